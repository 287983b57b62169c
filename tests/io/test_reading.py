import pickle
import struct

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

import napari_smre as smre
from napari_smre.io.reading import open_stack

PIXELS = np.random.default_rng(0).integers(0, 4096, (4, 3, 21, 34)).astype(np.uint16)
DIALECTS = {
    "imagej": {"imagej": True},
    "one directory": {"imagej": True, "truncate": True},
    "big-endian": {"imagej": True, "byteorder": ">"},
    "ome": {"ome": True},
    "bigtiff": {"bigtiff": True},
    "lzw": {"compression": "lzw", "predictor": True},
    "tiled zstd": {"compression": "zstd", "tile": (16, 16)},
}


def saved(path, pixels=PIXELS, axes="TCYX", metadata=(), **options):
    metadata = {"axes": axes, **dict(metadata)}
    tifffile.imwrite(path, pixels, photometric="minisblack", metadata=metadata, **options)
    return path


@pytest.fixture(scope="module")
def dialects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dialects")
    return {
        name: open_stack(saved(folder / f"{name}.tif", **options))
        for name, options in DIALECTS.items()
    }


def index_of(length):
    return st.integers(-length, length - 1) | st.slices(length)


@given(key=st.tuples(*map(index_of, PIXELS.shape)))
def test_any_index_of_any_dialect_is_numpys(dialects, key):
    for stack in dialects.values():
        assert stack.axes == "TCYX"
        np.testing.assert_array_equal(stack.data[key], PIXELS[key], strict=True)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_file_cut_anywhere_never_gives_other_pixels(tmp_path, dialect):
    content = saved(tmp_path / "whole.tif", **DIALECTS[dialect]).read_bytes()
    for length in np.linspace(3, len(content) - 20, 24).astype(int):
        (tmp_path / "cut.tif").write_bytes(content[:length])
        try:
            pixels = open_stack(tmp_path / "cut.tif").data[...]
        except smre.InputError:
            continue
        np.testing.assert_array_equal(pixels, PIXELS, err_msg=f"{length} of {len(content)} bytes")


def test_pixels_are_read_late_and_travel_as_a_path(tmp_path):
    path = saved(tmp_path / "a.tif", imagej=True)
    stack, plain = smre.read(path), open_stack(path)
    tifffile.memmap(path)[0, 0, 0, 0] = 9999
    assert stack.data[0, 0, 0, 0].compute() == 9999
    packed = pickle.dumps(plain.data)
    assert len(packed) < PIXELS.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(packed)[1:], PIXELS[1:])


def test_an_imagej_stack_over_4_gb(tmp_path):
    path = tmp_path / "long.tif"
    shape, metadata = (2100, 1024, 1024), {"axes": "TYX"}
    tifffile.imwrite(path, shape=shape, dtype="<u2", imagej=True, truncate=True, metadata=metadata)
    with path.open("r+b") as file:
        file.seek(-2, 2)
        file.write(struct.pack("<H", 77))
    stack = smre.read(path)
    assert (stack.axes, stack.data.shape) == ("TYX", shape)
    assert stack.data[-1, -1, -1].compute() == 77
    path.unlink()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"imagej": True, "resolution": (10, 5), "metadata": {"unit": "um"}}, {"X": 0.1, "Y": 0.2}),
        (
            {
                "imagej": True,
                "resolution": (0.02, 0.02),
                "metadata": {"unit": "nm", "spacing": 300},
            },
            {"X": 0.05, "Y": 0.05, "Z": 0.3},
        ),
        ({"imagej": True, "resolution": (1, 1), "metadata": {"unit": "pixel"}}, {}),
        ({"resolution": (1e5, 1e5), "resolutionunit": "CENTIMETER"}, {"X": 0.1, "Y": 0.1}),
        ({"resolution": (300, 300), "resolutionunit": "INCH"}, {}),
        ({"resolution": (118.11, 118.11), "resolutionunit": "CENTIMETER"}, {}),
        ({"ome": True, "metadata": {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm"}}, {"X": 0.065}),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1e7, "PhysicalSizeY": 1e7}}, {}),
    ],
)
def test_pixel_sizes(tmp_path, options, expected):
    path = saved(tmp_path / "a.tif", axes="ZCYX", **options)
    assert smre.read(path).pixel_size == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "is empty"), (b"not an image", "is not a TIFF"), (b"II*\0\xff\xff\0\0", "damaged")],
)
def test_what_is_no_image_is_refused(tmp_path, content, words):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(smre.InputError, match=words):
        smre.read(tmp_path / "a.tif")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_absurd_header_is_refused(tmp_path, compression):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PIXELS[0, 0], compression=compression, metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(2_000_000, dtype="I")
    with pytest.raises(smre.InputError, match=r"2000000 × 2000000 pixels"):
        smre.read(path)


@pytest.mark.parametrize("shape", [(10**6, 10**6), (10**9, 2, 2)])
def test_an_absurd_zarr_is_refused(tmp_path, shape):
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="u1")
    with pytest.raises(smre.InputError, match="claims an image of shape"):
        smre.read(tmp_path / "a.zarr")


def test_a_folder_is_read_in_natural_order(tmp_path):
    for number in range(1, 13):
        tifffile.imwrite(tmp_path / f"frame{number}.tif", np.full((5, 6), number, np.uint8))
    (tmp_path / "._frame1.tif").write_bytes(b"left by macOS")
    stack = smre.read(tmp_path)
    assert stack.axes == "TYX"
    assert stack.data[:, 0, 0].compute().tolist() == list(range(1, 13))


def test_a_folder_with_two_counters(tmp_path):
    for time, channel in np.ndindex(4, 3):
        tifffile.imwrite(tmp_path / f"cell_t{time}_c{channel}.tif", PIXELS[time, channel])
    stack = smre.read(tmp_path)
    assert stack.axes == "TCYX"
    np.testing.assert_array_equal(stack.data, PIXELS)
    (tmp_path / "cell_t2_c1.tif").unlink()
    with pytest.raises(smre.InputError, match="missing"):
        smre.read(tmp_path)


def test_a_folder_of_unrelated_images_is_no_movie(tmp_path):
    for name in ("actin1.tif", "tubulin2.tif"):
        tifffile.imwrite(tmp_path / name, PIXELS[0, 0])
    with pytest.raises(smre.InputError, match="not one numbered sequence"):
        smre.read(tmp_path)


def test_series_of_different_sizes(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(PIXELS[0, 0])
        tiff.write(PIXELS[1, 1, :9])
    assert "holds 2 images" in smre.read(tmp_path / "a.ome.tif").notes[0]
    np.testing.assert_array_equal(
        smre.read(tmp_path / "a.ome.tif", series=1).data, PIXELS[1, 1, :9]
    )
    with pytest.raises(smre.InputError, match="series is 2"):
        smre.read(tmp_path / "a.ome.tif", series=2)


@pytest.mark.parametrize("version", ["FormatV04", "FormatV05"])
def test_an_ome_zarr_by_the_reference_library(tmp_path, version):
    import ome_zarr.format
    import ome_zarr.writer

    form = getattr(ome_zarr.format, version)()
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=form.zarr_format)
    group.create_array("0", shape=PIXELS.shape, dtype=PIXELS.dtype)[:] = PIXELS
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    scale = [{"type": "scale", "scale": [50.0, 1.0, 80.0, 70.0]}]
    ome_zarr.writer.write_multiscales_metadata(
        group, [{"path": "0", "coordinateTransformations": scale}], fmt=form, axes=axes
    )
    stack = smre.read(tmp_path / "a.zarr")
    assert (stack.axes, stack.pixel_size, stack.time_step) == ("TCYX", {"Y": 0.08, "X": 0.07}, 0.05)
    np.testing.assert_array_equal(stack.data, PIXELS)

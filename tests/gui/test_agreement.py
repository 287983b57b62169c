"""Every front end gives the same region the same result, from one plan."""

from dataclasses import replace

import numpy as np
import pytest

import napari_smre as smre
from benchmarks.scenes import OFFSET
from benchmarks.volumes import SAMPLES, Microscope, expose_stack
from napari_smre.gui.tasks import output
from napari_smre.gui.tasks.preview import preview_steps
from napari_smre.gui.viewer.tags import tags
from napari_smre.io.writers.writing import write
from napari_smre.jobs.deconvolution import tiles
from napari_smre.jobs.deconvolution.planning import channel
from napari_smre.jobs.recipes.settings_file import from_toml
from napari_smre.progress import finish
from tests.batch.samples import pixels_of, run, spots

REGION = np.s_[5:35, 110:150]
"""It holds a seam of the tiles, and the preview's window for it is not the whole image."""


def recording(path, model, depth):
    microscope = Microscope(model, 1.2, 1.33, 0.52, 0.08, 0.25)
    shot, _ = expose_stack(SAMPLES["filaments"], 9001, (12, 40, 240), microscope.kernel, 1000)
    optics = {"na": 1.2, "wavelengths": (0.52,), "modalities": (model,), "refractive_index": 1.33}
    sizes = {"Y": 0.08, "X": 0.08}
    if depth:
        write(path, smre.Stack(shot.image, "ZYX", sizes | {"Z": 0.25}, **optics))
    else:
        write(path, smre.Stack(shot.image[6], "YX", sizes, **optics))
    return path


@pytest.mark.parametrize(
    ("model", "depth", "bound"),
    [
        pytest.param("confocal", False, 0.01, id="2D"),
        pytest.param("confocal", True, 0.01, id="confocal"),
        pytest.param("widefield", True, 0.05, id="widefield", marks=pytest.mark.slow),
    ],
)
def test_array_file_preview_and_widget_agree(viewer, user, tmp_path, model, depth, bound):
    source = recording(tmp_path / "in.ome.tif", model, depth)
    viewer.open(source, plugin="napari-smre")
    user.wait()
    request, planned = user.widget.inputs.request(), user.widget.estimates.plan
    assert len(planned.layout.spatial) == 2 + depth
    region = (*request.index[:-2], *REGION)
    found = {"preview": finish(preview_steps(request, planned, REGION))}
    (layer,) = user.run()
    recipe = from_toml(tags(layer)["settings"])
    assert "2 tiles" in run(source, tmp_path / "a.ome.zarr", replace(recipe, tile=128)).summary
    found |= {"widget": layer.data[region], "file": pixels_of(tmp_path / "a.ome.zarr")[region]}
    array = smre.deconvolve(pixels_of(source), **recipe.solver).image[region]
    light = np.linalg.norm(array - OFFSET)
    errors = {name: np.linalg.norm(each - array) / light for name, each in found.items()}
    print(errors)
    assert max(errors.values()) < bound, errors


def test_run_keeps_the_previews_plan_until_the_pixels_change(viewer, user, image, monkeypatch):
    fits, find_noise = [], channel.find_noise
    layer = viewer.add_image(image())
    user.wait()
    monkeypatch.setattr(channel, "find_noise", lambda *a: fits.append(a) or find_noise(*a))
    user.run()
    assert not fits
    layer.data[:] *= 3  # napari announces neither this nor the painting of a mask as new data
    (result,) = user.run()
    assert len(fits) == 1
    np.testing.assert_array_equal(result.data, smre.deconvolve(layer.data, 1.5).image)


def test_an_image_too_large_for_memory_is_run_in_tiles(viewer, user, monkeypatch, tmp_path, hold):
    monkeypatch.setattr(output, "user_cache_path", lambda *_, **__: tmp_path)
    monkeypatch.setattr(output, "available_memory", lambda: 0)
    monkeypatch.setattr(tiles, "choose_edge", lambda *_: 64)
    pixels = spots((70, 170))
    viewer.add_image(pixels)
    (result,) = user.run()
    assert "Solved in 6 tiles" in user.message
    whole = smre.deconvolve(pixels, 1.5).image
    assert np.linalg.norm(result.data[:] - whole) < 0.01 * np.linalg.norm(whole - 100)
    reached = hold(finished=2)
    user.click("Run")
    reached()
    user.click("Cancel")
    user.wait()
    assert "2 of 6 tiles were finished" in user.message

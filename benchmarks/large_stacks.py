"""Memory, time and tiles under a widefield PSF: python -m benchmarks.large_stacks

On Linux or macOS. `--large` adds two simulated stacks, which take about ten minutes.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import fft

import napari_smre as smre
from benchmarks.real_stacks import DAPI_OPTICS, DATA, dapi, rival
from benchmarks.report import hardware, write_table
from benchmarks.scale import MEASURE, SMRE
from benchmarks.scenes import OFFSET, record
from benchmarks.volumes import nuclei
from napari_smre.imaging.psf.building import make_psf

OPTICS = "file,na=1.45,wavelength=0.461,pixel_size=0.13,z_step=0.3,refractive_index=1.512"


def field_of_nuclei(depth, edge, period):
    """A widefield stack of nuclei that repeat sideways, so that haze enters from everywhere."""
    rng, cell = np.random.default_rng(0), (depth, period // 2, period // 2)
    sample = np.block([[nuclei(rng, cell, np.array(cell)) for _ in range(2)] for _ in range(2)])
    kernel, grid = make_psf(DAPI_OPTICS, (depth, edge, edge)).kernel, (2 * depth, period, period)
    wrapped = np.zeros(grid)
    places = ((np.arange(n) - n // 2) % size for n, size in zip(kernel.shape, grid, strict=True))
    np.add.at(wrapped, np.ix_(*places), kernel)
    light = fft.irfftn(fft.rfftn(sample, grid) * fft.rfftn(wrapped), grid)[:depth]
    photons = 20 + 1000 * light / light.max()
    repeats = -(-edge // period)
    planes = (record(rng, np.tile(each, (repeats, repeats))[:edge, :edge]) for each in photons)
    return np.stack([each.astype(np.uint16) for each in planes])


def command(folder, image, *flags):
    """The result, peak bytes and seconds of `smre deconvolve`."""
    source, output = Path(folder) / "in.tif", Path(folder) / "out.ome.tif"
    tifffile.imwrite(source, image, metadata={"axes": "ZYX"})
    words = [sys.executable, "-c", SMRE, "deconvolve", source, "-o", output, "--psf", OPTICS]
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", MEASURE, *words, *flags], text=True)
    seconds, result = time.perf_counter() - start, tifffile.imread(output)
    output.unlink()
    return result, float(printed.split()[0]), seconds


def timed(work):
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def dapi_rows(folder):
    stack = dapi(DATA)
    smre.deconvolve(stack.image[:12, :32, :32], DAPI_OPTICS)  # so that compiling is not counted
    result, ours = timed(lambda: smre.deconvolve(stack.image, stack.psf))
    theirs = timed(lambda: rival(stack.image, result.plan.channels[0].psf.kernel))[1]
    yield "DAPI: time with refinement, over 50 accelerated RL iterations", f"{ours / theirs:.1f}"
    yield "DAPI: the command's peak memory", f"{command(folder, stack.image)[1] / 1e6:.0f} MB"


def tile_rows(folder):
    image = field_of_nuclei(40, 384, 160)
    whole, tiled = (command(folder, image, "--tile", edge)[0] for edge in ("0", "128"))
    miss = np.linalg.norm(tiled - whole) / np.linalg.norm(whole - OFFSET)
    yield "40 × 384 × 384: tiles of 128 differ from the whole by", f"{miss:.1%}"


def large_rows(folder):
    _, peak, seconds = command(folder, field_of_nuclei(60, 1024, 256))
    yield "60 × 1024 × 1024: the command's peak memory", f"{peak / 1e9:.1f} GB"
    yield "60 × 1024 × 1024: its time", f"{seconds / 60:.0f} minutes"


def main():
    with tempfile.TemporaryDirectory() as folder:
        parts = (dapi_rows, tile_rows, large_rows) if "--large" in sys.argv else (dapi_rows,)
        rows = [row for part in parts for row in part(folder)]
    write(rows)


def write(rows):
    note = f"{hardware()}. `python -m benchmarks.large_stacks --large`."
    write_table("large-stacks", ["Measure", "Result"], rows, note)


if __name__ == "__main__":
    main()

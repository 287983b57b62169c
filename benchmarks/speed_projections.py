"""The parts of an iteration, and our projections beside the paper's literal ones."""

import time
import timeit
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import fft, ndimage
from skimage import data

import napari_smre as smre
from benchmarks import textbook
from napari_smre.backends.cpu.runtime.workers import Program, Workers
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.jobs.deconvolution.solve import solve_steps
from napari_smre.progress import finish
from napari_smre.threads import thread_count, thread_limit

PAPER = {"noise": 3.0, "regularizer": "tv", "detail": 0, "backend": "cpu"}
TOLERANCE = 1e-3


def iteration_and_ffts(image, psf):
    """Seconds for the mean iteration, with its tests and reweighting; its FFTs; and SciPy's."""
    stamps, spaces, iterate = [], [], CpuWorkspace.iterate

    def timed(space, step, **steps):
        iterate(space, step, **steps)
        stamps.append(time.perf_counter())
        spaces[:] = [space]

    with patch.object(CpuWorkspace, "iterate", timed):
        smre.deconvolve(image, psf, backend="cpu", max_iterations=41)
    workers, x_step = Workers(thread_count()), Program(*spaces[0]._update_x)
    spaces[0]._penalties[:] = (1, 0, 1, 0)
    ffts = timeit.timeit(lambda: workers.run(x_step), number=40)
    workers.release()
    pair = np.ones((2, *spaces[0]._model.grid[1:]), np.float32)
    with fft.set_workers(workers.size):
        scipys = timeit.timeit(lambda: [fft.irfft2(fft.rfft2(each)) for each in pair], number=40)
    return (stamps[40] - stamps[0]) / 40, ffts / 40, scipys / 40


def _beside_literal(side, projection, project):
    """Our whole run, and the same with the literal projection in each iteration. One thread each.

    The literal ones are timed on the points that our iterations 10, 30 and 50 project.
    """
    truth = data.camera()[:: 512 // side, :: 512 // side].astype(float)
    image = ndimage.gaussian_filter(truth, 2) + np.random.default_rng(0).normal(0, 3, truth.shape)
    points, iterate = [], CpuWorkspace.iterate

    def recorded(space, step, **steps):
        iterate(space, step, **steps)
        points.append(space._observed(space._state.v_r, 0)[0].copy())

    def solved(plan):
        return finish(solve_steps(image[None], plan))

    with patch.object(CpuWorkspace, "iterate", recorded):
        result = smre.deconvolve(image, 2, projection=projection, **PAPER)
    project(points[0][:40, :40].copy(), result.bounds)  # compile
    times = [
        timeit.timeit(lambda p=p: project(p, result.bounds), number=1) for p in points[10:51:20]
    ]
    untested = replace(result.settings, tolerance=0, max_iterations=result.iterations)
    plan = replace(result.plan.channels[0], tests=False, settings=untested)
    with thread_limit(1):
        rest = timeit.repeat(lambda: solved(plan), number=1, repeat=3)
        whole = timeit.repeat(lambda: solved(result.plan.channels[0]), number=1, repeat=3)
    return min(whole), min(rest) + np.mean(times) * result.iterations


def rows():
    """`(work, baseline, our seconds, the baseline's seconds)` for each projection."""
    families = {
        shape: textbook.exact_family(shape, range(1, 16)) for shape in [(40, 40), (256, 256)]
    }

    def dense(point, bounds):
        textbook.dense_dykstra(point, families[point.shape], bounds, TOLERANCE)

    def literal(point, bounds):
        textbook.literal_incomplete(point, bounds, TOLERANCE)

    return [
        ("Exact, 256², one thread", "dense Dykstra †", *_beside_literal(256, "exact", dense)),
        (
            "Incomplete, 512², one thread",
            "the literal passes †",
            *_beside_literal(512, "incomplete", literal),
        ),
    ]

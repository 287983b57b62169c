"""Solve images of one channel under a plan: in batches, and side by side on the CPU."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np

from napari_smre.backends.host import host_backend
from napari_smre.backends.protocol import Backend, DeviceMemoryError
from napari_smre.backends.select import choose_backend
from napari_smre.compiling import CompileError
from napari_smre.jobs.deconvolution.batches import STAGE, Batches, Reporter, Solved
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.preparation.masking import Frame
from napari_smre.progress import Progress, Steps
from napari_smre.solver.grid import grid_shape
from napari_smre.threads import in_background, started, thread_count, thread_limit

_SECONDS_PER_REPORT = 0.05
_LARGEST_SIDE_BY_SIDE = 1 << 21
"""A larger batch gets all threads to itself, so that only one is in memory."""
_BYTES_PER_GRID_PIXEL = {2: 100, 3: 120}
_BYTES_FOR_COVARIANCE = 15
_BYTES_PER_PIXEL, _BYTES_PER_NEIGHBOUR, _BYTES_FOR_ERRORS = 30, 16, 40


def memory_needed(shape: tuple[int, ...], plan: ChannelPlan) -> int:
    """An upper estimate of the bytes that solving one image of the spatial `shape` takes."""
    grid = math.prod(grid_shape(shape, plan.psf, plan.levels.contrast))
    oriented = plan.settings.regularizer == "oriented-hessian"
    each = _BYTES_PER_GRID_PIXEL[len(shape)] + (_BYTES_FOR_COVARIANCE if oriented else 0)
    settings = plan.settings
    more = _BYTES_PER_NEIGHBOUR * 2 * math.ceil(settings.temporal)
    more += _BYTES_FOR_ERRORS if settings.uncertainty else 0
    return grid * each + math.prod(shape) * (_BYTES_PER_PIXEL + more)


def solve_steps(
    images: np.ndarray | list[Frame],
    plan: ChannelPlan,
    *,
    mask: np.ndarray | None = None,
    variance: np.ndarray | None = None,
    core: tuple[slice, ...] = (),
    report: Reporter = lambda done, _: Progress(STAGE, done),
    divisible: Callable[[], object] = lambda: False,
) -> Steps[Solved]:
    """Solve `(N, [Z,] Y, X)` images or tiles, in counts. The tallies count their `core`.

    `mask` is true where a pixel is to be ignored. A `variance` replaces the plan's noise model.
    Frames that are examined already bring both. If one image is too large for the GPU, the CPU
    takes over, unless the images are `divisible` into tiles: then `DeviceMemoryError` is raised.
    """
    job = Batches(images, plan, mask, variance, core)
    backend, fell_back = choose_backend(plan.settings.backend), False
    size = max(1, backend.batch_pixels // math.prod(job.model.grid))
    while pending := [number for number in range(len(images)) if number not in job.tallies]:
        size = min(size, len(pending))
        batches = [pending[start : start + size] for start in range(0, len(pending), size)]
        try:
            yield from _side_by_side(job, backend, batches, report)
        except CompileError:
            backend, size = host_backend(), 1
        except DeviceMemoryError:
            if size == 1 and divisible():
                raise
            if size == 1:
                backend, fell_back = host_backend(), True
            size = max(1, size // 2)
    tallies = [
        replace(job.tallies[number], backend=backend.name, fell_back=fell_back)
        for number in range(len(images))
    ]
    return Solved(job.image, job.residual, job.unexplained, job.masked, tallies, job.standard_error)


def _side_by_side(
    job: Batches, backend: Backend, batches: list[list[int]], report: Reporter
) -> Steps[None]:
    """Let each thread take batches from one queue. This thread also reports.

    It takes the first batch, so that the image in the picture stands still during a report.
    """
    small = len(batches[0]) * math.prod(job.model.grid) <= _LARGEST_SIDE_BY_SIDE
    cores, queue, stop = thread_count(), iter(batches[1:]), threading.Event()

    def assist() -> None:
        with thread_limit(1), closing(job.steps(backend, queue)) as steps:
            while not stop.is_set() and next(steps, None):
                pass

    own, due, done = job.steps(backend, chain(batches[:1], queue)), 0.0, 0.0
    shared = batches[1:cores] if backend.threaded and small else []
    helpers = [in_background(cores - 1, assist) for _ in shared]
    try:
        running = True
        while running:
            with thread_limit(1 if helpers else cores):
                progress = next(own, None)
            # Alone, report every iteration, for those who keep intermediate results.
            if progress and helpers and time.monotonic() < due:
                continue
            running = bool(progress or wait(started(helpers), _SECONDS_PER_REPORT).not_done)
            for helper in helpers:
                if helper.done() and not helper.cancelled():
                    helper.result()
            done = max(done, job.fraction)
            yield report(done, progress.picture if progress else None)
            due = time.monotonic() + _SECONDS_PER_REPORT
    finally:
        stop.set()
        own.close()
        wait(started(helpers))

"""Solve images of one channel under a plan: in batches, and side by side on the CPU."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from napari_smre.backends.cpu.backend import CpuBackend
from napari_smre.backends.problem import Model
from napari_smre.backends.protocol import Backend, DeviceMemoryError
from napari_smre.backends.select import choose_backend
from napari_smre.jobs import masking
from napari_smre.jobs.diagnosis import Tally
from napari_smre.jobs.masking import Frame
from napari_smre.jobs.plan import ChannelPlan
from napari_smre.progress import Progress, Steps
from napari_smre.solver.admm import admm
from napari_smre.solver.estimator import make_model
from napari_smre.solver.grid import grid_shape
from napari_smre.solver.schedule import make_schedule
from napari_smre.solver.stopping import Monitor, Solution, StoppingRule
from napari_smre.threads import parallel_map, thread_count

STAGE = "Deconvolving"

_SECONDS_PER_REPORT = 0.05
_LARGEST_SIDE_BY_SIDE = 1 << 21
"""A larger batch gets all threads to itself, so that only one is in memory."""
_BYTES_PER_GRID_PIXEL = {2: 100, 3: 120}
_BYTES_PER_PIXEL = 30

Picture = Callable[[], np.ndarray]
# Yields the share of a batch that is done, and the picture of its first frame.
BatchSteps = Generator[tuple[float, Picture | None], None, None]


@dataclass(frozen=True)
class Solved:
    """Results and maps, each in the shape of the images."""

    image: np.ndarray
    residual: np.ndarray
    unexplained: np.ndarray
    masked: np.ndarray
    tally: Tally


def memory_needed(shape: tuple[int, ...], plan: ChannelPlan) -> int:
    """An upper estimate of the bytes that solving one image of the spatial `shape` takes."""
    grid = math.prod(grid_shape(shape, plan.psf))
    return grid * _BYTES_PER_GRID_PIXEL[len(shape)] + math.prod(shape) * _BYTES_PER_PIXEL


def solve_steps(
    images: np.ndarray,
    plan: ChannelPlan,
    *,
    mask: np.ndarray | None = None,
    variance: np.ndarray | None = None,
    core: tuple[slice, ...] = (),
) -> Steps[Solved]:
    """Solve `(N, [Z,] Y, X)` whole images, tiles or crops. Progress pictures show the first.

    Args:
        images: The data, in counts.
        plan: Their channel's plan.
        mask: True where a pixel is to be ignored.
        variance: The noise's variance at each pixel, in place of the plan's model.
        core: The part of each image whose pixels the tally counts.
    """
    job = _Job(images, plan, mask, variance, core)
    backend = choose_backend(plan.settings.backend)
    model = make_model(plan.estimator, images.shape[1:])
    if variance is not None:
        model = replace(model, gain=0)
    size, fell_back = max(1, backend.batch_pixels // math.prod(model.grid)), False
    while pending := [number for number in range(len(images)) if number not in job.tallies]:
        size = min(size, len(pending))
        try:
            yield from _side_by_side(job, backend, model, pending, size)
        except DeviceMemoryError:
            if size == 1:
                backend, fell_back = CpuBackend(), True
            size = max(1, size // 2)
    tally = sum((job.tallies[number] for number in range(len(images))), Tally())
    tally = replace(tally, backend=backend.name, fell_back=fell_back)
    return Solved(job.image, job.residual, job.unexplained, job.masked, tally)


def _side_by_side(
    job: "_Job", backend: Backend, model: Model, pending: list[int], size: int
) -> Steps[None]:
    """Give each thread a lane, which works through batches and pauses now and then to report."""
    queue = deque(pending[start : start + size] for start in range(0, len(pending), size))
    shared = backend.threaded and size * math.prod(model.grid) <= _LARGEST_SIDE_BY_SIDE
    count = min(thread_count(), len(queue)) if shared else 1
    reports: dict[int, tuple[float, Picture | None]] = {}

    def lane() -> Generator[bool, None, None]:
        while numbers := _popped(queue):
            with closing(job.batch_steps(backend, model, numbers)) as steps:
                for fraction, picture in steps:
                    reports[numbers[0]] = (fraction * len(numbers), picture)
                    yield True
            reports[numbers[0]] = (len(numbers), None)

    def advance(steps: Generator[bool, None, None]) -> bool:
        while next(steps, False):
            # A lone image reports every iteration, for those who keep intermediate results.
            if count == 1 or time.monotonic() > deadline:
                return True
        return False

    running = lanes = [lane() for _ in range(count)]
    before, total = len(job.tallies), len(job.image)
    try:
        while running:
            deadline = time.monotonic() + _SECONDS_PER_REPORT
            alive = parallel_map(advance, running)
            running = [steps for steps, busy in zip(running, alive, strict=True) if busy]
            done = before + sum(share for share, _ in reports.values())
            yield Progress(STAGE, done / total, picture=reports.get(0, (0, None))[1])
    finally:
        for steps in lanes:
            steps.close()


def _popped(queue: deque[list[int]]) -> list[int]:
    try:
        return queue.popleft()
    except IndexError:
        return []


class _Job:
    """The inputs and outputs of one call. Batches write to disjoint parts."""

    def __init__(
        self,
        images: np.ndarray,
        plan: ChannelPlan,
        mask: np.ndarray | None,
        variance: np.ndarray | None,
        core: tuple[slice, ...],
    ) -> None:
        self._images, self._plan, self._core = images, plan, core
        self._extras = [
            None if each is None else np.broadcast_to(each, images.shape)
            for each in (mask, variance)
        ]
        self.image, self.residual = (np.zeros(images.shape, np.float32) for _ in range(2))
        self.unexplained, self.masked = (np.zeros(images.shape, bool) for _ in range(2))
        self.tallies: dict[int, Tally] = {}

    def batch_steps(self, backend: Backend, model: Model, numbers: list[int]) -> BatchSteps:
        """Solve the images with these numbers together."""
        plan, frames = self._plan, {}
        for number in numbers:
            mask, variance = (None if each is None else each[number] for each in self._extras)
            frame = masking.examined(self._images[number], plan, mask, variance)
            if plan.blank or frame.blank:
                self._copy(number, frame)
            else:
                frames[number] = frame
        if not frames:
            return
        yield 0, None
        schedule = make_schedule(plan.estimator)
        rule = StoppingRule(
            tolerance=plan.settings.tolerance,
            earliest=schedule.settled,
            limit=plan.settings.max_iterations,
            tests=plan.tests,
        )
        batch, sizes = masking.laid_out(list(frames.values()), plan, model)
        monitor = Monitor(rule, sizes)
        with backend.workspace(model, batch) as space:
            del batch

            def picture() -> np.ndarray:
                return self._in_counts(space.picture(0))

            for _ in admm(space, schedule, monitor, tests=plan.tests):
                yield monitor.fraction, picture if numbers[0] in frames else None
        for position, (number, frame) in enumerate(frames.items()):
            self._store(number, frame, monitor.solutions.pop(position))

    def _in_counts(self, image: np.ndarray) -> np.ndarray:
        image *= self._plan.levels.unit
        image += self._plan.noise.offset
        return image.reshape(self.image.shape[1:])

    def _copy(self, number: int, frame: Frame) -> None:
        used = frame.reasons == masking.USED
        if self._plan.blank or (frame.reasons == masking.SATURATED).all():
            self.image[number] = frame.pixels
        else:
            self.image[number] = frame.pixels[used][0] if used.any() else self._plan.noise.offset
        self._count(number, frame, Tally(blank=1))

    def _store(self, number: int, frame: Frame, solution: Solution) -> None:
        image, residual, unexplained = solution.outcome
        self.image[number] = self._in_counts(image)
        self.residual[number] = residual.reshape(frame.pixels.shape)
        self.unexplained[number] = unexplained.reshape(frame.pixels.shape)
        tally = Tally(
            unconverged=int(not solution.converged),
            iterations=solution.iterations,
            worst_ratio=solution.worst_ratio,
            history=tuple(solution.history),
        )
        self._count(number, frame, tally)

    def _count(self, number: int, frame: Frame, tally: Tally) -> None:
        self.masked[number] = frame.reasons != masking.USED
        reasons = frame.reasons[self._core]
        counts = np.bincount(reasons[reasons != masking.USED], minlength=5).tolist()
        self.tallies[number] = replace(
            tally,
            images=1,
            pixels=reasons.size,
            invalid=counts[masking.INVALID],
            user_masked=counts[masking.USER_MASKED],
            saturated=counts[masking.SATURATED],
            outliers=counts[masking.OUTLIER],
            unexplained=int(np.count_nonzero(self.unexplained[number][self._core])),
        )

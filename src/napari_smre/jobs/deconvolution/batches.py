"""Solve batches of images, and keep the results and their counts."""

import weakref
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_smre.backends.protocol import Backend, Workspace
from napari_smre.jobs.deconvolution.checks.balance import light_balance
from napari_smre.jobs.deconvolution.checks.diagnosis import Tally
from napari_smre.jobs.deconvolution.checks.misfit import excess_detail
from napari_smre.jobs.deconvolution.passes import Asking, Pass, Passes
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.preparation import masking
from napari_smre.jobs.deconvolution.preparation.masking import Frame
from napari_smre.jobs.deconvolution.temporal.sharing import own_residual
from napari_smre.jobs.deconvolution.uncertainty import EXPOSURES, Spread
from napari_smre.progress import Progress, Steps
from napari_smre.solver.admm import solve
from napari_smre.solver.stopping import Solution

STAGE = "Deconvolving"

_SEARCH_EVERY = 16
"""One image in so many is searched for signs of too wide a PSF."""
_FIRST_PASS = 0.9
"""Its share of the work. Later passes take the images that the tests held back."""

Picture = Callable[[], np.ndarray]
Reporter = Callable[[float, Picture | None], Progress]
"""Makes a report from the share that is done and the first image's current estimate."""


class Solved(NamedTuple):
    """Results and maps, each in the shape of the images, and each image's tally."""

    image: np.ndarray
    residual: np.ndarray
    unexplained: np.ndarray
    masked: np.ndarray
    tallies: list[Tally]
    standard_error: np.ndarray | None = None

    @property
    def tally(self) -> Tally:
        """Of all the images."""
        return sum(self.tallies, Tally())


class Batches:
    """The inputs and outputs of one call of `solve_steps`. Batches write to disjoint parts."""

    def __init__(
        self,
        images: np.ndarray | list[Frame],
        plan: ChannelPlan,
        mask: np.ndarray | None,
        variance: np.ndarray | None,
        core: tuple[slice, ...],
    ) -> None:
        self._images, self._plan, self._core = images, plan, core
        if isinstance(images, list):
            shape, mapped = (len(images), *images[0].pixels.shape), True
        else:
            shape, mapped = images.shape, variance is not None
        self._passes = Passes(plan, shape[1:], mapped=mapped)
        self.model = self._passes.model
        self._extras = [
            None if each is None else np.broadcast_to(each, shape) for each in (mask, variance)
        ]
        self.image, self.residual = (np.zeros(shape, np.float32) for _ in range(2))
        self.unexplained, self.masked = (np.zeros(shape, bool) for _ in range(2))
        self.standard_error = np.zeros(shape, np.float32) if plan.settings.uncertainty else None
        self._runs = 1 + (EXPOSURES if plan.settings.uncertainty else 0)
        self.tallies: dict[int, Tally] = {}
        self._running: dict[int, float] = {}
        self._runs_done: dict[int, int] = {}

    @property
    def fraction(self) -> float:
        """The share of the work that is done."""
        return min((len(self.tallies) + sum(self._running.copy().values())) / len(self.image), 1)

    def steps(self, backend: Backend, batches: Iterable[list[int]]) -> Steps[None]:
        """Solve each batch of image numbers in turn. Only image 0 shows in pictures."""
        for numbers in batches:
            for asked in self._asking(numbers):
                yield Progress(STAGE, 0)
                batch, sizes = masking.laid_out([*asked.frames.values()], self._plan, asked.model)
                few = self._passes.windows if asked.first else None
                with backend.workspace(asked.model, batch) as space:
                    del batch
                    # A report that someone still holds must not keep the workspace in memory.
                    report = partial(self._report, numbers, asked, weakref.proxy(space))
                    schedule = self._passes.schedule
                    asked.found = yield from solve(space, schedule, asked.rule, sizes, report, few)
                del space

    def _asking(self, numbers: list[int]) -> Asking[None]:
        """Ask for the passes of one batch, and store what they give."""
        self._runs_done[numbers[0]], frames = 0, self._examined(numbers)
        found = yield from self._passes.solutions(frames, simulated=False)
        tallies = {n: self._store(n, frame, found.pop(n)) for n, frame in frames.items()}
        if self.standard_error is not None:
            spreads = {n: Spread(each, self.residual[n], self._plan) for n, each in frames.items()}
            for _ in range(EXPOSURES):
                self._runs_done[numbers[0]] += 1
                exposures = {n: each.exposure() for n, each in spreads.items()}
                found = yield from self._passes.solutions(exposures, simulated=True)
                for n, spread in spreads.items():
                    spread.add(self._in_counts(found.pop(n).outcome.image))
            for n, spread in spreads.items():
                self.standard_error[n] = spread.standard_error()
        self._running.pop(numbers[0], None)
        for n, frame in frames.items():
            self._count(n, frame, tallies[n])

    def _examined(self, numbers: list[int]) -> dict[int, Frame]:
        """The frames that need solving. Blank ones are done here."""
        frames = {}
        for number in numbers:
            mask, variance = (None if each is None else each[number] for each in self._extras)
            if not isinstance(frame := self._images[number], Frame):
                frame = masking.examined(frame, self._plan, mask, variance)
            if self._plan.blank or frame.blank:
                self._copy(number, frame)
            else:
                frames[number] = frame
        return frames

    def _report(self, numbers: list[int], asked: Pass, space: Workspace, done: float) -> Progress:
        run = self._runs_done[numbers[0]]
        done = _FIRST_PASS * done if asked.first else _FIRST_PASS + (1 - _FIRST_PASS) * done
        unfinished = sum(number not in self.tallies for number in numbers)
        self._running[numbers[0]] = unfinished * (run + done) / self._runs
        shown = 0 in asked.frames and not run
        return Progress(STAGE, done, picture=partial(self._picture, space) if shown else None)

    def _picture(self, space: Workspace) -> np.ndarray:
        return self._in_counts(space.picture(0))

    def _in_counts(self, image: np.ndarray) -> np.ndarray:
        image *= self._plan.levels.unit
        image += self._plan.zero
        if self._plan.settings.nonnegative:  # against rounding
            np.maximum(image, self._plan.noise.offset, out=image)
        return image.reshape(self.image.shape[1:])

    def _copy(self, number: int, frame: Frame) -> None:
        used = frame.reasons == masking.USED
        if self._plan.blank or (frame.reasons == masking.SATURATED).all():
            self.image[number] = frame.pixels
        else:
            self.image[number] = frame.pixels[used][0] if used.any() else self._plan.noise.offset
        self._count(number, frame, Tally(blank=1))

    def _store(self, number: int, frame: Frame, solution: Solution) -> Tally:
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
        plan, image, residual = self._plan, self.image[number], self.residual[number]
        if number % _SEARCH_EVERY == 0 and plan.tests and plan.fits_closely:
            excess = excess_detail(residual, image, plan.psf.sigma, plan.noise.correlation)
            tally += Tally(excess_detail=excess)
        if frame.recorded is not None:
            residual[:] = own_residual(frame, residual, plan)
            frame = replace(frame, pixels=frame.recorded, variance=None)
        if frame.variance is None:
            tally += light_balance(frame, image, residual, plan, self._core)
        if planes := frame.planes:
            tally += Tally(lost=planes.lost, flicker=planes.flicker, bleaching=planes.bleaching)
        return tally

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

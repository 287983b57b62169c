"""Which runs of ADMM a batch needs: one of all frames, and more only where the tests fail."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from napari_smre.backends.problem import Model
from napari_smre.backends.protocol import Outcome
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.preparation.masking import Frame, laid_out
from napari_smre.solver.model_error import ExtraVariance, needs_second_pass
from napari_smre.solver.regularizers import make_model, make_schedule
from napari_smre.solver.schedule import Schedule
from napari_smre.solver.stopping import Solution, StoppingRule
from napari_smre.solver.windows import Window, cropped, pasted, windows_around

T = TypeVar("T")


@dataclass
class Pass:
    """One run of ADMM. Whoever takes it fills in `found` before asking for the next."""

    frames: dict[int, Frame]
    model: Model
    rule: StoppingRule
    first: bool = False
    """Whether these are whole frames that have no solution yet."""
    found: list[Solution | None] = field(default_factory=list)


Asking = Generator[Pass, None, T]


class Passes:
    """For the frames of one channel and shape."""

    def __init__(self, plan: ChannelPlan, shape: tuple[int, ...], *, mapped: bool) -> None:
        """With `mapped`, each frame brings its own variance."""
        self._plan, self._mapped = plan, mapped
        self.model = self._model_for(shape)

    @cached_property
    def schedule(self) -> Schedule:
        """Of every pass."""
        return make_schedule(self._plan.estimator)

    def windows(self, places: np.ndarray) -> list[Window]:
        """Those in which to solve `places` again, or none if the whole frame is as quick."""
        return windows_around(places, self._plan.psf, self._plan.halo)

    def solutions(
        self, frames: dict[int, Frame], *, simulated: bool
    ) -> Asking[dict[int, Solution]]:
        """Ask for the passes that these frames need."""
        # Simulated data fit the model.
        found = yield from self._solved(frames, self.model, waits=not simulated, first=True)
        whole = {}
        for number, frame in frames.items():
            if (failed := found[number].failed) is not None:
                found[number] = yield from self._in_windows(frame, found[number], failed)
            if not needs_second_pass(first := found[number].outcome, self.model):
                continue
            if self.windows(first.unexplained):
                again = self._in_windows(frame, found[number], first.unexplained, noisier=True)
                found[number] = yield from again
            else:
                whole[number] = self._noisier(frame, first, self.model)
        return found | (yield from self._solved(whole, self.model, waits=False))

    def _model_for(self, shape: tuple[int, ...]) -> Model:
        model = make_model(self._plan.estimator, shape)
        return replace(model, gain=0) if self._mapped else model

    def _noisier(self, frame: Frame, first: Outcome, model: Model) -> Frame:
        alone, _ = laid_out([frame], self._plan, model)
        return replace(frame, extra=ExtraVariance(first, alone, model))

    def _in_windows(
        self, frame: Frame, solution: Solution, places: np.ndarray, *, noisier: bool = False
    ) -> Asking[Solution]:
        parts = []
        for window in self.windows(places):
            own = frame.within(window)
            model = self._model_for(own.pixels.shape)
            if noisier:
                own = self._noisier(own, cropped(solution.outcome, window), model)
            found = yield from self._solved({-1: own}, model, waits=not noisier)
            parts.append((window, found[-1]))
        return pasted(solution, parts, places, self._plan.psf, self.model)

    def _solved(
        self, frames: dict[int, Frame], model: Model, *, waits: bool, first: bool = False
    ) -> Asking[dict[int, Solution]]:
        """Without `waits`, tests that would wait for the estimate are left out."""
        kept: dict[int, Solution] = {}
        while left := {number: each for number, each in frames.items() if number not in kept}:
            rule = StoppingRule(
                tolerance=self._plan.settings.tolerance,
                earliest=self.schedule.settled,
                limit=self._plan.settings.max_iterations,
                tests=self._plan.tests and (waits or not self.schedule.testing),
                own_contrast=model.squared,
                recorded=(8, 32) if 0 in left else (),
            )
            yield (asked := Pass(left, model, rule, first))
            for (number, frame), solution in zip(left.items(), asked.found, strict=True):
                if solution:
                    kept[number] = frame.extra.restated(solution) if frame.extra else solution
            asked.found.clear()
        return kept

"""When a frame is done. Each frame of a batch stops as it would alone."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from napari_smre.backends.protocol import Outcome, Workspace

PASSING_RATIO = 1.02
"""A test counts as passed up to this multiple of its bound."""
CHECK_EVERY = 4


@dataclass(frozen=True, kw_only=True)
class StoppingRule:
    """Stop when the estimate is still and its residual passes the tests."""

    tolerance: float
    earliest: int
    """Until this iteration the objective itself changes."""
    limit: int
    tests: bool
    recorded: tuple[int, ...] = ()
    """Iterations at which to test just for the history."""
    own_contrast: bool = False
    """Whether change is measured against the estimate's contrast, where that exceeds the data's."""
    patience: int = sys.maxsize
    """From this iteration on, a frame with unexplained pixels is done: the model is wrong."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """One finished frame."""

    outcome: Outcome
    worst_ratio: float
    converged: bool
    iterations: int
    history: list[tuple[int, float, float]]
    """Iteration, relative change, and worst ratio among explained pixels (NaN if not measured)."""
    failed: np.ndarray | None = None
    """If the tests have yet to act: the pixels of those that fail."""


class Monitor:
    """Watches a batch, and keeps each frame's solution from the moment that it is done."""

    def __init__(self, rule: StoppingRule, sizes: np.ndarray) -> None:
        """`sizes` holds the norm against which each frame's change is measured."""
        self.rule, self._sizes, self._checked = rule, sizes.copy(), 0
        self._histories: list[list[tuple[int, float, float]]] = [[] for _ in sizes]
        self.iteration = 0
        self.solutions: dict[int, Solution] = {}

    @property
    def finished(self) -> bool:
        """Whether every frame has a solution."""
        return len(self.solutions) == len(self._sizes)

    @property
    def fraction(self) -> float:
        """A guess at the share of the work that is done."""
        likely = 1 - math.exp(-2 * self.iteration / max(self.rule.earliest, 60))
        return 1 if self.finished else max(likely, self.iteration / self.rule.limit)

    def advance(self, space: Workspace) -> None:
        """Count an iteration, and every few look at the result."""
        self.iteration += 1
        rule, iteration = self.rule, self.iteration
        if iteration % CHECK_EVERY and iteration < rule.limit:
            return
        changes = np.sqrt(space.snapshot())
        if rule.own_contrast and self._checked <= rule.earliest - CHECK_EVERY < iteration:
            for frame, size in enumerate(self._sizes):
                estimate = space.picture(frame)
                self._sizes[frame] = max(size, float(estimate.std()) * math.sqrt(estimate.size))
        changes = changes / (self._sizes * (iteration - self._checked))
        self._checked = iteration
        running = [frame for frame in range(len(changes)) if frame not in self.solutions]
        still = (changes < rule.tolerance) & (iteration >= rule.earliest)
        ratios = np.full(len(changes), np.nan)
        # Testing costs half an iteration, so it waits until its answer can matter.
        due = iteration in rule.recorded or iteration >= rule.patience
        if tested := rule.tests and (still[running].any() or due):
            ratios = space.worst_ratios(explained_only=True)
        converged = still & ~(ratios > PASSING_RATIO)
        for frame in running if tested and iteration >= rule.patience else ():
            converged[frame] |= space.outcome(frame).unexplained.any()
        for frame in running:
            self._histories[frame].append((iteration, float(changes[frame]), float(ratios[frame])))
        if done := [frame for frame in running if converged[frame] or iteration >= rule.limit]:
            outcomes = [space.outcome(frame) for frame in done] if tested else []
            if not tested or any(each.unexplained.any() for each in outcomes):
                ratios = space.worst_ratios(explained_only=False)
            for frame, outcome in zip(done, outcomes or map(space.outcome, done), strict=True):
                if iteration < rule.earliest:  # a test that fails on the way says nothing
                    outcome.unexplained[:] = False
                self.solutions[frame] = Solution(
                    outcome=outcome,
                    worst_ratio=float(ratios[frame]),
                    converged=bool(converged[frame]),
                    iterations=iteration,
                    history=self._histories[frame],
                )

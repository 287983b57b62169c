"""What ADMM does at which iteration.

One penalty cannot suit both the bright and the dark parts of an image, whose noise differs. So the
penalties rise: small ones let the bright parts and the coarse shape converge, larger ones the dark
parts, and the largest settle the few tests that still fail. Those are slow to reach the optimum,
so for a tight tolerance they fall again in the end. None of this moves the optimum.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from napari_smre.backends.problem import Penalties, Step

_ALPHA = 1.8
"""The over-relaxation."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The penalties pass through `levels` at the iterations `knots`, geometrically, then stay."""

    knots: tuple[int, ...]
    levels: np.ndarray
    """One row of `Penalties` for each knot."""
    reweightings: range
    screenings: range
    testing: "Schedule | None" = None
    """If given, the tests wait until the estimate is still, and then this schedule takes over."""
    reach: tuple[int, ...] | None = None
    """For `testing`: how far from a failed test its result is used. None is everywhere."""
    wiener_start: bool = False
    """Whether the first iteration only filters the data, so that no split holds their noise."""
    earliest: int = 0
    """Before this iteration, the penalties are such that a small change means nothing."""

    @property
    def settled(self) -> int:
        """The iteration from which a small change means that the solution is near."""
        return max(max(self.reweightings, default=0) + 8, self.earliest)

    def step(self, iteration: int) -> Step:
        """The constants of an iteration, counted from 0."""
        return self._steps[min(iteration, len(self._steps) - 1)]

    @cached_property
    def _steps(self) -> list[Step]:
        logs = [
            np.interp(range(self.knots[-1] + 2), self.knots, each) for each in np.log(self.levels).T
        ]
        levels = [Penalties(*row) for row in np.exp(logs).T.tolist()]
        later = (Step(_ALPHA, rho, before) for before, rho in pairwise(levels))
        if not self.wiener_start:
            return [Step(1, levels[0], levels[0]), *later]
        # With α = 0 the splits r and z stay 0, and with so small a penalty p hardly counts.
        first = levels[0]._replace(p=1e-3 * levels[0].p)
        # A penalty of 0 before the second iteration starts the dual variable of z at 0.
        return [Step(0, first, first), Step(1, levels[1], first._replace(z=0)), *list(later)[1:]]

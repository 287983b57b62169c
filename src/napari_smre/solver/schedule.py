"""What ADMM does at which iteration."""

from dataclasses import dataclass

import numpy as np

from napari_smre.backends.problem import Penalties, Step
from napari_smre.solver.estimator import Estimator, blur_width

_RELAX = 1.8


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Small penalties find the coarse shape quickly, and larger ones then settle it."""

    first: Penalties
    last: Penalties
    ramp: int
    """The iterations over which the penalties go from `first` to `last`, geometrically."""
    reweightings: range
    screen_every: int

    @property
    def settled(self) -> int:
        """The iteration from which a small change means that the solution is near."""
        return max(self.reweightings, default=0) + 8

    def step(self, iteration: int) -> Step:
        """The constants of an iteration, counted from 0."""
        before, now = (self._penalties(max(at, 0)) for at in (iteration - 1, iteration))
        return Step(_RELAX if iteration else 1, now, before)

    def _penalties(self, iteration: int) -> Penalties:
        share = min(iteration / self.ramp, 1)
        pairs = zip(self.first, self.last, strict=True)
        return Penalties(*(first * (last / first) ** share for first, last in pairs))


# For each plain regulariser: the first and last penalties at a contrast of 16, and the powers of
# the contrast with which they grow.
_PLAIN = {
    "tv": ((1, 0.08, 0.02), (12, 0.6, 0.14), (0.5, -0.9, -0.6)),
    "hessian": ((0.6, 0.08, 0.02), (12, 1.4, 0.22), (0.5, -0.6, -0.6)),
    "l2": ((0.08, 1, 0.007), (2, 1, 0.06), (-0.8, 0, -1.8)),
}


def make_schedule(estimator: Estimator) -> Schedule:
    """The schedule under which `estimator` converges soonest."""
    if estimator.adaptive:
        strength = float(np.clip(estimator.contrast, 2, 100)) / 8
        scale = estimator.firmness * strength ** np.array([0.3, -0.45, 0.2])
        scale[1] *= blur_width(estimator.psf) ** -2.1
        return Schedule(
            first=Penalties(*scale * (0.022, 0.002, 0.002)),
            last=Penalties(*scale * (0.12, 0.045, 0.005)),
            ramp=50,
            reweightings=range(0, 37, 6),
            screen_every=8,
        )
    first, last, powers = map(np.array, _PLAIN[estimator.regularizer])
    scale, least = (estimator.contrast / 16) ** powers, estimator.detail * np.array([0.2, 0, 0.005])
    return Schedule(
        first=Penalties(*np.maximum(first * scale, least)),
        last=Penalties(*np.maximum(last * scale, least)),
        ramp=60,
        reweightings=range(0),
        screen_every=4,
    )

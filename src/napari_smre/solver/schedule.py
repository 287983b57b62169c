"""What ADMM does at which iteration."""

from dataclasses import dataclass

from napari_smre.backends.problem import Penalties, Step


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Small penalties find the coarse shape quickly, and larger ones then settle it."""

    first: Penalties
    last: Penalties
    ramp: int
    """The iterations over which the penalties go from `first` to `last`, geometrically."""
    relax: float
    reweightings: range
    screen_every: int

    @property
    def settled(self) -> int:
        """The iteration from which a small change means that the solution is near."""
        return max(self.reweightings, default=0) + 8

    def step(self, iteration: int) -> Step:
        """The constants of an iteration, counted from 0."""
        before, now = (self._penalties(max(at, 0)) for at in (iteration - 1, iteration))
        return Step(self.relax if iteration else 1, now, before)

    def _penalties(self, iteration: int) -> Penalties:
        share = min(iteration / self.ramp, 1)
        pairs = zip(self.first, self.last, strict=True)
        return Penalties(*(first * (last / first) ** share for first, last in pairs))

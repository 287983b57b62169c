"""What ADMM does at which iteration.

One penalty cannot suit both the bright and the dark parts of an image, whose noise differs. So the
penalties rise: small ones let the bright parts and the coarse shape converge, larger ones the dark
parts, and the largest settle the few tests that still fail. They do not move the optimum.
"""

from dataclasses import dataclass

import numpy as np

from napari_smre.backends.problem import Penalties, Step
from napari_smre.solver.estimator import Estimator, blur_width

_RELAX = 1.8
T=dict(e0=-2.6,e1=-2.6,z0=-5.2,z1=-4.2,p0=-6.5,p1=-6,zs=-2.4,zt=-2,zc=-.3,zd=-.5,ec=.3,ed=0,pc=0,se=80,sz=3,sp=100,k1=48,k2=56,k3=88,last=36,every=6)

# For each plain regulariser: the first and the usual penalties at a contrast of 16, and the powers
# of the contrast with which they grow.
_PLAIN = {
    "tv": ((1, 0.08, 0.02), (12, 0.6, 0.14), (0.5, -0.9, -0.6)),
    "hessian": ((0.6, 0.08, 0.02), (12, 1.4, 0.22), (0.5, -0.6, -0.6)),
    "l2": ((0.08, 1, 0.007), (2, 1, 0.06), (-0.8, 0, -1.8)),
}


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The penalties pass through `levels` at the iterations `knots`, geometrically."""

    knots: tuple[int, ...]
    levels: tuple[np.ndarray, ...]
    reweightings: range
    screen_every: int

    @property
    def settled(self) -> int:
        """The iteration from which a small change means that the solution is near."""
        return max(self.reweightings, default=0) + 8

    def step(self, iteration: int) -> Step:
        """The constants of an iteration, counted from 0."""
        logs = [np.interp([iteration, iteration - 1], self.knots, each) for each in np.log(self.levels).T]
        now, before = np.exp(logs).T.tolist()
        return Step(_RELAX if iteration else 1, Penalties(*now), Penalties(*before))


def make_schedule(estimator: Estimator) -> Schedule:
    """The schedule under which `estimator` converges soonest."""
    return _adaptive(estimator) if estimator.adaptive else _plain(estimator)


def _adaptive(estimator: Estimator) -> Schedule:
    bright, dark = estimator.peak_noise**-2, estimator.background_noise**-2
    strength = float(np.clip(estimator.peak / estimator.peak_noise, 3, 100)) / 20
    width = blur_width(estimator.psf)
    first = np.exp([T['e0'],T['z0'],T['p0']])*[bright,bright,(bright*dark)**.5]*strength**np.array([T['ec'],T['zc'],T['pc']])*[1,width**T['zs'],1]*estimator.firmness
    usual = np.exp([T['e1'],T['z1'],T['p1']])*dark*strength**np.array([T['ed'],T['zd'],T['pc']])*[1,width**T['zt'],1]*estimator.firmness
    return Schedule(
        knots=(0, T['k1'], T['k2'], T['k3']),
        levels=(first, usual, usual, usual * (T['se'],T['sz'],T['sp'])),
        reweightings=range(0, T['last']+1, T['every']),
        screen_every=8,
    )


def _plain(estimator: Estimator) -> Schedule:
    first, usual, powers = map(np.array, _PLAIN[estimator.regularizer])
    scale, least = (estimator.contrast / 16) ** powers, estimator.detail * np.array([0.2, 0, 0.005])
    first, usual = (np.maximum(each * scale, least) for each in (first, usual))
    return Schedule(
        knots=(0, 60, 80, 140),
        levels=(first, usual, usual, usual * (10, 4, 20)),
        reweightings=range(0),
        screen_every=4,
    )

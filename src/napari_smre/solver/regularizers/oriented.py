"""The default regulariser, Σ hᵀS⁻¹h / 2 over the second differences h.

S estimates the covariance of h from the curvature and the light nearby, so that curvature across
a filament is cheap and along it dear. Lengths are set against the PSF's width, and brightness
against the noise that is left after averaging over the PSF, so the rules hold for any sampling.
"""

import math
import sys
from collections.abc import Mapping

import numpy as np

from napari_smre.backends.problem import Adaptation
from napari_smre.imaging.psf.building import Psf
from napari_smre.solver import tuning
from napari_smre.solver.estimator import Appearance, Estimator, lateral_sigma
from napari_smre.solver.passband import core_share, energy, gaussian_energy, is_hazy, strength
from napari_smre.solver.regularizers.base import Regularizer, Terms, smoothing
from napari_smre.solver.schedule import Schedule
from napari_smre.solver.windows import reach_of_tests

_CEILING = 16
"""In units of the usual `detail`. Bright structure on the border asks most of the tests."""
_SOFT_FLOOR = 2
"""In standard deviations of the data term's gradient under pure noise."""
_LIFT = 0.4
"""The background is the second percentile of means of 25 pixels, 2 / 5 σ below an even one."""
_COARSE = 0.6
"""With a smaller σ in pixels, the blur depends on a point's place within its pixel. No kernel
describes that, and removing haze amplifies the error."""
_WIDEST = 1.15
"""The rule for `psf_error` was fitted on PSFs up to this many times too wide, and is held there."""
_RISE = (4, 12, 4)
"""The factors by which the penalties grow until the weights are held."""
_HAZE_SETTLED = 68
_PLANE_FACTORS = {
    28: (0.56, 0.36, 0.56),
    32: (0.5, 0.12, 0.3),
    38: (0.5, 0.12, 0.3),
    48: (1, 1, 1),
    56: (1, 4, 4),
    80: (1, 4, 4),
    96: (1, 0.03, 0.3),
}
"""On the penalties, by iteration. Bright points converge only under small ones, which they get once
the weights are held. Large ones then still them, so that tiles stop alike. The last small ones are
for a tight tolerance."""


def soft_floor(psf: Psf, detail: float) -> float:
    """Holds the estimate at the background against noise, but not against a dark region.

    In a thick sample even the darkest data hold haze, and the truth lies well below them.
    """
    return _SOFT_FLOOR * detail * math.sqrt(energy(psf))


class OrientedHessian(Regularizer):
    """See the module."""

    follows_data = True

    def usual_detail(self, psf: Psf, seen: Appearance) -> float:
        fitted = _fitted(psf)
        height = np.clip(seen.height / math.sqrt(gaussian_energy(psf)) / 150, 0.1, 10)
        factors = (height**fitted.by_height, seen.thickness**fitted.by_thickness)
        width = (_width(psf) / 2) ** fitted.by_width
        if is_hazy(psf):
            width *= min(lateral_sigma(psf) / _COARSE, 1) ** 2
        return fitted.detail * seen.signal**1.5 * width * float(math.prod(factors))

    def usual_psf_error(self, psf: Psf, seen: Appearance) -> float:
        # An image cannot look narrower than its PSF, so the shortfall is the PSF's error.
        fitted = _fitted(psf)
        shortfall = max(fitted.thinnest - max(seen.width or math.inf, 1 / _WIDEST), 0)
        return math.hypot(fitted.psf_error, fitted.by_narrowness * shortfall)

    def terms(self, estimator: Estimator) -> Terms:
        psf, fitted = estimator.psf, _fitted(estimator.psf)
        detail, width, faintest = _weight(psf, estimator.detail), _width(psf), _faintest(psf)
        scales = (*(fitted.axial * each for each in estimator.scales[:-2]), *estimator.scales[-2:])
        floor = soft_floor(psf, detail) * (fitted.hazy_floor if is_hazy(psf) else 1)
        # Averaging over blocks, and interpolating between them, add a variance of 1 pixel².
        in_blocks = math.sqrt(max(1 - (fitted.window * width) ** -2, 0)) / 2
        return Terms(
            scales=scales,
            detail=detail,
            ceiling=_CEILING * self._tests_weight(estimator),
            adaptation=Adaptation(
                smoothing=smoothing(fitted.window * width, (*scales[:-2], in_blocks, in_blocks)),
                epsilon=fitted.epsilon * (faintest / width**2) ** 2,
                power=fitted.power,
                light=fitted.light / faintest,
                light_power=fitted.light_power,
                isotropy=fitted.isotropy,
            ),
            lift=_lift(estimator),
            soft_floor=floor / estimator.background_noise,
            # The data term's mean over PSFs whose widths scatter by `psf_error`.
            damping=detail * (estimator.psf_error * width**2 / estimator.peak_noise) ** 2,
            squared=True,
        )

    def _tests_weight(self, estimator: Estimator) -> float:
        """What the tests ask for does not fall with `detail`."""
        seen = Appearance(estimator.contrast, math.inf, estimator.height)
        return _weight(estimator.psf, max(estimator.detail, self.usual_detail(estimator.psf, seen)))

    def schedule(self, estimator: Estimator) -> Schedule:
        # Each penalty lies near the curvature of its split's term. For z that is the weight at
        # the geometric mean of the faintest and the brightest structure.
        psf, fitted = estimator.psf, _fitted(estimator.psf)
        detail = _weight(psf, estimator.detail)
        middle = _faintest(psf) * 2 * max(estimator.height, 2) / strength(psf)
        weight = (middle / _width(psf) ** 4) ** -fitted.power
        # The data weigh less where they are bright, and converge slowly under too large a penalty.
        curvatures = np.array(
            [detail / max(estimator.peak_noise, 1), weight, detail * strength(psf) ** 2]
        )
        usual = curvatures * (fitted.rho_r, fitted.rho_z, fitted.rho_p)
        tests = self._tests_weight(estimator)
        large = np.array([2 * tests, 4 * usual[1], 12 * usual[2] * tests / detail])
        factors: Mapping[int, tuple[float, ...]]
        factors = _PLANE_FACTORS if psf.kernel.ndim == 2 else {48: (1, 1, 1)}
        testing = {0: usual, 4: large, 24: large, 60: large * (20, 1, 20)}
        if is_hazy(psf):
            haze = core_share(psf) ** -2
            factors, start = _hazy_factors(haze), usual * (2, 4, haze / 8)
            large *= (1, 1, haze / 48)
            testing = {0: start, 8: large, 24: large, 48: large * (20, 1, 6)}
        return Schedule(
            knots=(0, *factors),
            levels=np.array([usual / _RISE, *(usual * each for each in factors.values())]),
            reweightings=range(1, 32, 6),
            wiener_start=True,
            earliest=_HAZE_SETTLED if is_hazy(psf) else 0,
            screenings=range(0),
            testing=Schedule(
                knots=tuple(testing),
                levels=np.array([*testing.values()]),
                # The weights follow the tests, or they would hold back what the tests bring out.
                reweightings=range(2, 15, 4),
                screenings=range(0, sys.maxsize, 4),
                reach=reach_of_tests(psf),
            ),
        )


def _hazy_factors(haze: float) -> dict[int, tuple[float, float, float]]:
    """On the penalties, by iteration. The coarse shape passes `haze` times the power of detail.

    Detail converges under a small penalty on the floor, but the coarse shape then fits the data
    with negative light, and stands still. So that penalty twice sweeps the range between the two.
    """
    still = (2, 8, haze / 4)
    sweeps = {32: (1, 1, 5), 48: (1, 4, haze), 52: (1, 1, haze**0.3), _HAZE_SETTLED: still}
    return sweeps | {160: still, 192: (1, 1, haze**0.5)}


def _fitted(psf: Psf) -> tuning.Oriented:
    return tuning.VOLUMES if psf.kernel.ndim == 3 else tuning.PLANES


def _lift(estimator: Estimator) -> float:
    lift = _LIFT * estimator.background_noise
    if estimator.psf.kernel.ndim == 3:
        return lift
    # A floor at the very background lets noise only add light, which counts in a dim plane.
    return float(np.clip(0.15 * (estimator.light - lift), 0, lift))


def _width(psf: Psf) -> float:
    """Below this, the pixels blur more than the PSF does."""
    return max(lateral_sigma(psf), 0.7)


def _faintest(psf: Psf) -> float:
    """The brightness of a patch of the PSF's size that just shows in noise of σ 1."""
    return math.sqrt(gaussian_energy(psf)) / strength(psf)


def _weight(psf: Psf, detail: float) -> float:
    """The data's weight for a `detail`, whose usual values are then like those of "hessian".

    Per patch of the PSF's size, it sets the data against the regulariser at the faintest level.
    """
    power, width = _fitted(psf).power, _width(psf)
    regularizer = (_faintest(psf) / width**2) ** (2 - 2 * power)
    return detail / 16 * regularizer / gaussian_energy(psf)

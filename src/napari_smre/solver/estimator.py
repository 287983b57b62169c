"""From the settings and what is known of the data to the objective and ADMM's penalties.

The constants were fitted on the scenes of `benchmarks/scenes.py`, with other seeds and photographs
than the scoreboard reports on. They depend only on what a whole image or movie shares, so that
its frames, tiles and previews agree.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_smre.backends.problem import Adaptation, Model, Penalties
from napari_smre.imaging.psf import Psf
from napari_smre.solver.grid import grid_shape, transfer
from napari_smre.solver.regularizers import make_stencil, roughness
from napari_smre.solver.schedule import Schedule

T = dict(
    ld=2.4,
    ds=1.0,
    dc=0,
    p=0.88,
    le=-3.6,
    es=0,
    ls=0.5,
    lb=-3.9,
    lk=0.6,
    e0=-3.0,
    e1=-1.5,
    z0=-7.5,
    z1=-3.3,
    p0=-5.5,
    p1=-5,
    zs=-1.2,
    zt=-1.2,
    zc=0,
    pc=0,
    ec=0,
    relax=1.8,
    ramp=50,
    last=36,
    every=6,
    ceil=4,
    ce=1000,
    a0=0,
    a1=0,
    b0=0,
    b1=0,
    c0=-3,
    c1=-3,
    ramp0=60,
    adm=4,
)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """What is minimised. Levels are in units of the typical noise σ, with no light at 0."""

    psf: Psf
    scales: tuple[float, ...]
    """Per axis, 1 over the sample spacing in pixels."""
    regularizer: str
    detail: float
    nonnegative: bool
    projection: str
    bounds: Mapping[int, float]
    gain: float
    background: float
    background_noise: float
    contrast: float
    """The root mean square of the light above the background, at least 1."""

    @property
    def adaptive(self) -> bool:
        """Whether the regulariser's weight follows the estimate."""
        return self.regularizer == "hessian" and self.detail > 0


def _width(psf: Psf) -> float:
    """The lateral blur, relative to a σ of 2 pixels, within the range that was fitted."""
    return float(np.clip(math.sqrt(psf.sigma[-1] * psf.sigma[-2]), 0.7, 8)) / 2


def usual_detail(regularizer: str, psf: Psf, contrast: float) -> float:
    """The `detail` that gives the least error under white noise of the assumed size."""
    return math.exp(T["ld"]) * _width(psf) ** T["ds"] * (contrast / 8) ** T["dc"]


def make_model(estimator: Estimator, shape: tuple[int, ...]) -> Model:
    """The objective for images of the spatial `shape`."""
    psf, grid = estimator.psf, grid_shape(shape, estimator.psf)
    stencil = make_stencil(estimator.regularizer, estimator.scales)
    pushes = estimator.adaptive and estimator.nonnegative
    depth, height, width = (1, *shape)[-3:]
    return Model(
        shape=(depth, height, width),
        grid=grid,
        transfer=transfer(psf, grid),
        factors=psf.factors and (np.ones(1, np.float32), *psf.factors)[-3:],
        gain=estimator.gain,
        stencil=stencil,
        roughness=roughness(stencil, grid),
        adaptation=_adaptation(estimator) if estimator.adaptive else None,
        ridge=estimator.contrast**-2 if estimator.regularizer == "l2" else 0,
        floor=0 if estimator.nonnegative else -np.inf,
        background=estimator.background,
        push=math.exp(T["lk"]) / estimator.background_noise if pushes else 0,
        detail=estimator.detail,
        ceiling=T["ceil"] * estimator.detail if estimator.adaptive else T["ce"],
        projection=estimator.projection,
        bounds=estimator.bounds,
    )


def _adaptation(estimator: Estimator) -> Adaptation:
    smoothing = []
    for scale in (0, *estimator.scales)[-3:]:
        sigma = math.exp(T["ls"]) * scale
        radius = int(3 * sigma + 0.5)
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
        smoothing.append((taps / taps.sum()).astype(np.float32))
    along_z, along_y, along_x = smoothing
    return Adaptation(
        smoothing=(along_z, along_y, along_x),
        brightness=math.exp(T["lb"]),
        rest=math.exp(T["le"]) * _width(estimator.psf) ** T["es"],
        power=T["p"],
    )


def make_schedule(estimator: Estimator) -> Schedule:
    """The penalties and when to reweight and screen."""
    e, w, c, d = math.exp, _width(estimator.psf), estimator.contrast / 8, estimator.detail
    if estimator.adaptive:
        first = Penalties(
            d * e(T["e0"]) * c ** T["ec"],
            d * e(T["z0"]) * w ** T["zs"] * c ** T["zc"],
            d * e(T["p0"]) * c ** T["pc"],
        )
        last = Penalties(
            d * e(T["e1"]) * c ** T["ec"],
            d * e(T["z1"]) * w ** T["zt"] * c ** T["zc"],
            d * e(T["p1"]) * c ** T["pc"],
        )
        return Schedule(
            first=first,
            last=last,
            ramp=T["ramp"],
            relax=T["relax"],
            reweightings=range(0, T["last"] + 1, T["every"]),
            screen_every=8,
        )
    first = Penalties(e(T["a0"]), e(T["b0"]), e(T["c0"]))
    last = Penalties(e(T["a1"]), e(T["b1"]), e(T["c1"]))
    return Schedule(
        first=first,
        last=last,
        ramp=T["ramp0"],
        relax=T["relax"],
        reweightings=range(0),
        screen_every=T["adm"],
    )

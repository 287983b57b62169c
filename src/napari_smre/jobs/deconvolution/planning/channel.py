"""Resolve what all images of one channel share, from a sample of them."""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_smre.errors import InputError
from napari_smre.imaging.noise.calibration import Calibration
from napari_smre.imaging.noise.camera import CameraNoise
from napari_smre.imaging.noise.defects import NARROW_PSF, blanked, find_outliers, saturation_level
from napari_smre.imaging.psf.building import Psf, make_psf
from napari_smre.imaging.psf.specs import OpticalPSF, is_unchanged
from napari_smre.imaging.psf.width import estimate_sigma
from napari_smre.jobs.axes import Layout
from napari_smre.jobs.deconvolution.planning.coarse_noise import without_structure
from napari_smre.jobs.deconvolution.planning.effective_optics import (
    is_open,
    is_widefield,
    optics_steps,
    usual_sigma,
)
from napari_smre.jobs.deconvolution.planning.levels import (
    Levels,
    find_noise,
    measure_levels,
    sigma_at,
)
from napari_smre.jobs.deconvolution.planning.sampling import (
    STAGE,
    Sample,
    sample_steps,
    volume_steps,
)
from napari_smre.jobs.deconvolution.preparation.plane_light import PlaneLight
from napari_smre.jobs.deconvolution.temporal.radius import radius_steps
from napari_smre.jobs.settings import DeconvolveSettings
from napari_smre.notices import Notice
from napari_smre.progress import Progress, Steps, part
from napari_smre.solver.constraints.bounds import subset_bounds
from napari_smre.solver.estimator import Appearance, Estimator, lateral_sigma
from napari_smre.solver.grid import haze_margin, reach
from napari_smre.solver.passband import is_hazy
from napari_smre.solver.regularizers import REGULARIZERS

_BLANK = Notice("blank-channel", "It looks blank, so it was copied as it is.")
_COPIED = Notice("channel-unchanged", "It was copied unchanged, and not deconvolved.")
_TOO_FAST = Notice(
    "moves-too-fast",
    "The sample changes too much from frame to frame to share light over time, so each frame was "
    "solved alone. Record faster, or correct the drift first.",
)
_STRIP = 8
"""In units of the PSF's σ."""
_ESTIMATED = (
    "The PSF's σ was estimated from the image as {:.2f} pixels. Thick structures widen that "
    "estimate, and too wide a PSF makes them look thin. Give the optics or a bead if you can."
)


@dataclass(frozen=True, kw_only=True)
class ChannelPlan:
    """How to solve any image of one channel."""

    settings: DeconvolveSettings
    """This channel's, with nothing left open."""
    psf: Psf
    nominal: OpticalPSF | None = None
    """The optics as they were given, before the data named their model or refined them."""
    noise: CameraNoise
    bounds: dict[int, float]
    levels: Levels
    calibration: Calibration | None = None
    fineness: float = 1
    """The factor in the default `detail` for how thin the sample's structures are."""
    apparent_width: float | None = None
    """See `Appearance.width`."""
    fits_closely: bool = False
    """Whether a right PSF would leave nothing but noise in the residual."""
    noise_too_low: bool = False
    """Whether the noise was given, and the data show more."""
    warnings: tuple[Notice, ...] = ()
    tests: bool = True
    """False switches the multiscale tests off."""
    blank: bool = False
    """Whether the channel holds nothing, and is copied."""
    planes: PlaneLight | None = None
    """For a tile, the light of its stack's planes. A whole stack is measured as it is solved."""
    checksum: int = 0
    """Of the sample that it was planned from."""

    @property
    def widefield(self) -> bool:
        """Whether the PSF is 3D, and puts its light in every plane."""
        return self.psf.kernel.ndim == 3 and is_widefield(self.settings.psf, self.psf)

    @property
    def halo(self) -> tuple[int, ...]:
        """Per spatial axis, the overlap that makes a tile agree with the whole image."""
        least = (4, 16, 16)[-self.psf.kernel.ndim :]
        halo = [3 * far + near for far, near in zip(reach(self.psf), least, strict=True)]
        if is_hazy(self.psf):
            # Every plane shines on every other, and haze from far aside is as from outside.
            halo[1:] = (min(each, 3 * haze_margin(self.psf)) for each in halo[1:])
        return tuple(halo)

    @property
    def zero(self) -> float:
        """The counts that the solver calls 0, and below which it takes the variance to be constant.

        Read noise, which an estimate cannot tell from shot noise, has a longer low tail than that.
        Were the variance to fall on below the background, chance lows would fail the tests.
        """
        offset = self.noise.offset
        return max(self.levels.background, offset) if self.noise.gain else offset

    @property
    def estimator(self) -> Estimator:
        """The plan in the solver's terms."""
        settings, levels = self.settings, self.levels
        background = max(levels.background - self.zero, 0)
        assert settings.regularizer is not None
        # Without a weight on the data, the Hessian is not reweighted either.
        plain = settings.regularizer == "oriented-hessian" and not settings.detail
        return Estimator(
            psf=self.psf,
            scales=_axis_scales(settings.psf, self.psf),
            regularizer="hessian" if plain else settings.regularizer,
            detail=settings.detail or 0,
            psf_error=settings.psf_error or 0,
            floor=(self.noise.offset - self.zero) / levels.unit if settings.nonnegative else None,
            projection=settings.projection,
            bounds=self.bounds,
            gain=self.noise.gain / levels.unit,
            background=background / levels.unit,
            background_noise=sigma_at(levels.background, self.noise) / levels.unit,
            light=(levels.mean - levels.background) / levels.unit,
            contrast=levels.contrast,
            peak=max(abs(levels.peak - self.zero) / levels.unit, 1),
            peak_noise=sigma_at(levels.peak, self.noise) / levels.unit,
        )


def _with_detail(plan: ChannelPlan, sample: Sample, excess: float) -> ChannelPlan:
    """`plan` with the `detail` and `psf_error` that suit its sample, if those were left open.

    `excess` is as in `FoundNoise`.
    """
    settings, psf, levels = plan.settings, plan.psf, plan.levels
    assert settings.regularizer is not None
    rules, rise = REGULARIZERS[settings.regularizer], levels.peak - levels.background
    plain = Appearance(
        levels.contrast, rise / levels.unit, rise / sigma_at(levels.peak, plan.noise)
    )
    seen = plain
    if rules.follows_data and settings.detail != 0:
        with suppress(InputError):  # too small or too faint to tell
            sigma = estimate_sigma(sample.planes, plan.noise, tiles=4)[0]
            seen = plain._replace(width=sigma / (lateral_sigma(psf) or 1))
    usual, error = rules.usual_detail(psf, seen), rules.usual_psf_error(psf, seen)
    detail = float(f"{usual / excess:.4g}") if settings.detail is None else settings.detail
    if settings.psf_error is None and error is not None:
        # The allowance acts on the padding too, which would outweigh a strip of a few rows.
        strip = min(sample.planes.shape[-2:]) < _STRIP * lateral_sigma(psf)
        settings = replace(settings, psf_error=0.0 if strip else round(error, 3))
    return replace(
        plan,
        settings=replace(settings, detail=detail),
        fineness=usual / rules.usual_detail(psf, plain),
        apparent_width=seen.width,
        fits_closely=rules.follows_data and detail > 0.9 * usual / excess,
    )


def channel_steps(
    image: Any,
    mask: Any,
    layout: Layout,
    channel: int,
    settings: DeconvolveSettings,
    earlier: ChannelPlan | None,
) -> Steps[ChannelPlan]:
    sample = yield from part(sample_steps(image, mask, layout, channel), 0, 0.2)
    checksum = zlib.crc32(np.ascontiguousarray(sample.planes).data)
    if earlier and earlier.checksum == checksum:
        return earlier
    shape, nominal = layout.image_shape, settings.psf
    # A widefield kernel is large, so it is built only once its optics are settled.
    first = replace(nominal, model="gaussian") if is_open(nominal) else nominal
    psf = make_psf((1.0,) * len(shape) if isinstance(nominal, str) else first, shape)
    bounds = subset_bounds(shape, settings.projection, settings.max_edge, settings.confidence)
    copied = is_unchanged(nominal)
    if copied or (layout.channels > 1 and settings.noise is None and _is_blank(sample)):
        noise = CameraNoise(gain=0, read_noise=1)
        given, _ = yield from optics_steps(nominal, psf, None, noise)
        settings = replace(settings, psf=given)
        plan = ChannelPlan(settings=settings, psf=psf, noise=noise, bounds=bounds, levels=Levels())
        return replace(
            plan,
            blank=True,
            warnings=(_COPIED if copied else _BLANK,),
        )
    saturation = _drop_saturated(sample, settings.saturation)
    yield Progress(STAGE, 0.25)
    found = find_noise(sample, settings.noise)
    sigma = NARROW_PSF if isinstance(nominal, str) else usual_sigma(nominal, psf)
    if _drop_outliers(sample.planes, found.noise, sigma):
        # They counted as noise, and may have hidden the saturation level.
        saturation = _drop_saturated(sample, saturation)
        found = find_noise(sample, settings.noise)
    if settings.noise is None:
        found = without_structure(found, sample, max(usual_sigma(nominal, psf)[-2:]))
    volume = None
    if len(shape) == 3:  # a given kernel too is held against the stack's modality
        volume = yield from part(volume_steps(image, mask, layout, channel), 0.3, 0.4)
        if saturation is not None:
            volume[volume >= saturation] = np.nan
        _drop_outliers(volume, found.noise, sigma)
    spec, told = yield from part(optics_steps(nominal, psf, volume, found.noise), 0.4, 0.9)
    yield Progress(STAGE, 0.9)
    if is_open(nominal):
        psf = make_psf(spec, shape)
    elif isinstance(nominal, str):
        psf = make_psf(spec := estimate_sigma(sample.planes, found.noise), shape)
        psf = replace(psf, warnings=(Notice("psf-estimated", _ESTIMATED.format(psf.sigma[-1])),))
    levels, level_warnings = measure_levels(sample.planes, found.noise, settings.nonnegative)
    plan = ChannelPlan(
        settings=replace(settings, psf=spec, noise=found.noise, saturation=saturation),
        psf=psf,
        nominal=nominal if isinstance(nominal, OpticalPSF) else None,
        noise=found.noise,
        bounds=bounds,
        levels=levels,
        calibration=found.calibration,
        noise_too_low=found.too_low,
        warnings=(*told, *psf.warnings, *found.warnings, *level_warnings),
        checksum=checksum,
    )
    if settings.temporal is True:
        radius = yield from radius_steps(image, mask, layout, channel, psf.sigma, found.noise)
        plan = replace(plan, warnings=plan.warnings if radius else (*plan.warnings, _TOO_FAST))
        plan = replace(plan, settings=replace(plan.settings, temporal=radius))
    return _with_detail(plan, sample, found.excess)


def _drop_saturated(sample: Sample, given: float | None) -> float | None:
    """Set the sample's saturated pixels to NaN, and return their level."""
    level = saturation_level(sample.planes) if given is None else given
    if level is not None:
        sample.planes[sample.planes >= level] = np.nan
    if np.isnan(sample.planes).all():
        raise InputError(
            "Every pixel is NaN, masked or saturated. Check the image, its mask and the "
            "saturation level."
        )
    return level


def _drop_outliers(planes: np.ndarray, noise: CameraNoise, sigma: tuple[float, ...]) -> bool:
    """Set blanked, hot and dead pixels to NaN, and return whether there were any."""
    outliers = blanked(planes, noise)
    outliers |= find_outliers(planes, np.isfinite(planes) & ~outliers, noise, sigma)
    planes[outliers] = np.nan
    return bool(outliers.any())


def _is_blank(sample: Sample) -> bool:
    return not np.fmin.reduce(sample.planes, axis=None) < np.fmax.reduce(sample.planes, axis=None)


def _axis_scales(spec: Any, psf: Psf) -> tuple[float, ...]:
    """Planes that lie further apart than pixels may differ more."""
    if psf.kernel.ndim == 2:
        return (1.0, 1.0)
    if isinstance(spec, OpticalPSF) and spec.z_step:
        return (min(spec.pixel_size / spec.z_step, 1.0), 1.0, 1.0)
    # Without the optics, a PSF is taken to be at least twice as long as it is wide.
    lateral = max(math.sqrt(psf.sigma[1] * psf.sigma[2]), 0.5)
    return (float(np.clip(psf.sigma[0] / (2 * lateral), 0.1, 1)), 1.0, 1.0)

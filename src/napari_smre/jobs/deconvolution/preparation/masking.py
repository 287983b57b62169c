"""Find the pixels to ignore, and lay images out as the solver wants them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from napari_smre.backends.problem import Batch, Model
from napari_smre.imaging.noise.defects import blanked, find_outliers, too_sharp
from napari_smre.jobs.axes import Index
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.levels import sigma_at
from napari_smre.jobs.deconvolution.planning.plan import Plan
from napari_smre.jobs.deconvolution.planning.sampling import STAGE
from napari_smre.jobs.deconvolution.preparation.plane_light import (
    PlaneLight,
    Summary,
    divided,
    plane_light,
    summarised,
)
from napari_smre.progress import Progress, Steps
from napari_smre.solver.model_error import ExtraVariance, psf_variance
from napari_smre.solver.padding import extend, fading, fill_gaps, level, mirrored
from napari_smre.solver.passband import core_share, is_hazy

USED, INVALID, USER_MASKED, SATURATED, OUTLIER = range(5)

_QUIET = 3
"""An image with less contrast than this, in noise σ, has its change measured against this."""


@dataclass(frozen=True)
class Frame:
    """One image with the reason, if any, why each pixel is ignored."""

    pixels: np.ndarray
    reasons: np.ndarray
    variance: np.ndarray | None
    extra: ExtraVariance | None = None
    planes: PlaneLight | None = None
    """What was measured of a z-stack's planes."""
    factors: tuple[float, ...] = ()
    """By what the light of each plane has been divided in `pixels`, if at all."""
    recorded: np.ndarray | None = None
    """The frame's own pixels, where `pixels` and `variance` are those of a mean over time."""

    @property
    def blank(self) -> bool:
        """Whether there is nothing to deconvolve: the used pixels, if any, are all alike."""
        used = self.reasons == USED
        return not np.any((self.pixels != self.pixels.flat[used.argmax()]) & used)

    def within(self, window: tuple[slice, slice]) -> "Frame":
        """The part of every plane that lies in these rows and columns."""
        names = (name for name, each in vars(self).items() if isinstance(each, np.ndarray))
        return replace(self, **{name: getattr(self, name)[..., *window] for name in names})


def examined(
    pixels: np.ndarray, plan: ChannelPlan, mask: np.ndarray | None, variance: np.ndarray | None
) -> Frame:
    """Mark the pixels that do not measure light, and even out a z-stack's planes."""
    reasons = _reasons(pixels, plan, mask)
    if variance is not None:
        reasons[~np.isfinite(variance)] = INVALID
    if variance is not None or plan.blank:
        return Frame(pixels, reasons, variance)
    _mark_borders(reasons, pixels, plan)
    planes = plan.planes
    if planes is None and pixels.ndim == 3:
        planes = _measured(list(map(_summary, pixels, reasons)), plan)
    if planes is not None:
        lost = np.isin(planes.start + np.arange(len(pixels)), planes.lost)
        reasons[lost] = np.where(reasons[lost] == USER_MASKED, USER_MASKED, INVALID)
    _mark_outliers(reasons, pixels, plan)
    if planes is None or not plan.settings.correct_planes or set(planes.factors) == {1}:
        return Frame(pixels, reasons, None, planes=planes)
    even = divided(pixels, planes.factors, plan.noise.offset)
    return Frame(even, reasons, None, planes=planes, factors=planes.factors)


def plane_light_steps(data: Any, mask: Any, whole: Plan, index: Index) -> Steps[PlaneLight]:
    """Measure the whole z-stack at `index` once for all its tiles, one plane at a time."""
    layout, key = whole.layout, tuple(at for at in index if not isinstance(at, slice))
    if key in whole.planes:
        return whole.planes[key]
    plan, depth, summaries = whole.channels[layout.channel(index)], layout.image_shape[0], []
    for z in range(depth):
        yield Progress(STAGE, z / depth)
        at = layout.within(index, (slice(z, z + 1), slice(None), slice(None)))
        pixels = layout.read(data, at)[0]
        reasons = _reasons(pixels, plan, None if mask is None else layout.read(mask, at)[0])
        _mark_borders(reasons, pixels, plan)
        summaries.append(_summary(pixels, reasons))
    return whole.planes.setdefault(key, _measured(summaries, plan))


def dark_after(factor: float, plan: ChannelPlan) -> float:
    """The variance at the solver's zero in a plane whose light was divided by `factor`."""
    noise = plan.noise
    return (sigma_at(noise.offset + factor * (plan.zero - noise.offset), noise) / factor) ** 2


def noise_sigma(levels: np.ndarray, plan: ChannelPlan) -> np.ndarray:
    """The noise's σ at these counts, as the solver has it."""
    noise = plan.noise
    return np.sqrt(noise.gain * np.maximum(levels - plan.zero, 0) + dark_after(1, plan))


def fitted(frame: Frame, residual: np.ndarray, plan: ChannelPlan) -> np.ndarray:
    """The blurred result in counts, from its `residual`. Ignored pixels stay as they are."""
    if frame.variance is not None:
        return np.asarray(frame.pixels - residual * np.sqrt(frame.variance))
    own = noise_sigma(np.where(frame.reasons == USED, frame.pixels, plan.zero), plan)
    return np.asarray(frame.pixels - in_counts(residual, own, dark_after(1, plan), plan))


def in_counts(
    residual: np.ndarray, sigma: np.ndarray, dark: float, plan: ChannelPlan
) -> np.ndarray:
    """Data less fit, from a `residual` that is that over the mean of their two σ.

    `sigma` is the data's, and `dark` the least variance.
    """
    of_fit = np.maximum(sigma - plan.noise.gain / 2 * residual, math.sqrt(dark))
    return np.asarray(residual * (sigma + of_fit) / 2)


def _reasons(pixels: np.ndarray, plan: ChannelPlan, mask: np.ndarray | None) -> np.ndarray:
    reasons = np.zeros(pixels.shape, np.uint8)
    if plan.settings.saturation is not None:
        reasons[pixels >= np.float64(plan.settings.saturation)] = SATURATED
    if mask is not None:
        reasons[mask != 0] = USER_MASKED
    if pixels.dtype.kind == "f":
        reasons[~np.isfinite(pixels)] = INVALID
    return reasons


def _mark_borders(reasons: np.ndarray, pixels: np.ndarray, plan: ChannelPlan) -> None:
    reasons[blanked(pixels, plan.noise) & (reasons == USED)] = INVALID


def _mark_outliers(reasons: np.ndarray, pixels: np.ndarray, plan: ChannelPlan) -> None:
    searched, model = reasons == USED, (plan.noise, plan.psf.sigma)
    # A hot pixel may read the saturation level or more, but must not start the solver there.
    if (saturated := reasons == SATURATED).any():
        reasons[saturated & too_sharp(pixels, searched | saturated, *model)] = OUTLIER
        searched |= saturated & (pixels != plan.settings.saturation)
    reasons[find_outliers(pixels, searched, *model)] = OUTLIER


def _summary(plane: np.ndarray, reasons: np.ndarray) -> Summary:
    # Without its saturated pixels, a plane would look dim.
    return summarised(plane, (reasons == USED) | (reasons == SATURATED))


def _measured(summaries: list[Summary], plan: ChannelPlan) -> PlaneLight:
    return plane_light(summaries, plan.noise, plan.psf.sigma[0], plan.widefield)


def laid_out(frames: Sequence[Frame], plan: ChannelPlan, model: Model) -> tuple[Batch, np.ndarray]:
    """The frames on the solver's grid, and the norm of each one's contrast."""
    unit, observed = plan.levels.unit, tuple(map(slice, model.shape))
    batch = Batch(*(np.zeros((len(frames), *model.grid), np.float32) for _ in Batch._fields))
    sizes = np.empty(len(frames))
    beyond = level if is_hazy(plan.psf) else fading(plan.psf.sigma) if model.squared else mirrored
    for number, (frame, data, dark) in enumerate(zip(frames, *batch, strict=True)):
        pixels, reasons = frame.pixels.reshape(model.shape), frame.reasons.reshape(model.shape)
        # Saturated pixels start at their level, the closest to the truth that is known.
        known = (reasons == USED) | (reasons == SATURATED)
        with np.errstate(over="ignore", invalid="ignore"):
            precision = np.result_type(pixels.dtype, np.float32)
            np.divide(np.subtract(pixels, plan.zero, dtype=precision), unit, out=data[observed])
        fill_gaps(data[observed], known)
        extend(data, model.shape, beyond)
        sizes[number] = math.sqrt(pixels.size * (float(data[observed].var()) + _QUIET**2))
        if frame.variance is None:
            dark[:] = -((sigma_at(plan.zero, plan.noise) / unit) ** 2)
            for z, factor in enumerate(frame.factors):
                dark[z] = -_evened_dark(data[z], factor, plan)
        else:
            dark[observed] = -np.maximum(frame.variance.reshape(model.shape) / unit**2, 1e-6)
            fill_gaps(dark[observed], np.isfinite(dark[observed]))
            margins = [(0, full - seen) for full, seen in zip(model.grid, model.shape, strict=True)]
            dark[:] = np.pad(dark[observed], margins, mode="symmetric")
        if plan.settings.psf_error and model.squared:
            dark -= psf_variance(data, plan.psf.sigma, plan.settings.psf_error)
        if frame.extra:
            frame.extra.add_to(dark)
        np.negative(dark[observed], out=dark[observed], where=reasons == USED)
    # Without its haze, an image has that much more contrast.
    return batch, sizes / core_share(plan.psf)


def _evened_dark(data: np.ndarray, factor: float, plan: ChannelPlan) -> np.ndarray:
    """The variance that a corrected plane has besides the shot noise that the solver expects.

    Dividing the light by `factor` divides the gain by it, but the solver has one gain for all.
    """
    unit = plan.levels.unit
    floor = dark_after(factor, plan) / unit**2
    light = np.maximum(scipy.ndimage.uniform_filter(data, 3), 0)
    return np.maximum(floor + plan.noise.gain / unit * (1 / factor - 1) * light, floor / 2)

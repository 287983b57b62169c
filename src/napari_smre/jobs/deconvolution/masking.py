"""Find the pixels to ignore, and lay images out as the solver wants them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_smre.backends.problem import Batch, Model
from napari_smre.imaging.defects import find_outliers
from napari_smre.imaging.noise import dark_variance
from napari_smre.jobs.deconvolution.levels import sigma_at
from napari_smre.jobs.deconvolution.plan import ChannelPlan
from napari_smre.solver.grid import extend, fill_gaps
from napari_smre.solver.leeway import Leeway

USED, INVALID, USER_MASKED, SATURATED, OUTLIER = range(5)

_QUIET = 3
"""An image with less contrast than this, in noise σ, has its change measured against this."""


@dataclass(frozen=True)
class Frame:
    """One image with the reason, if any, why each pixel is ignored."""

    pixels: np.ndarray
    reasons: np.ndarray
    variance: np.ndarray | None
    leeway: Leeway | None = None

    @property
    def blank(self) -> bool:
        """Whether there is nothing to deconvolve: the used pixels, if any, are all alike."""
        used = self.reasons == USED
        return not np.any((self.pixels != self.pixels.flat[used.argmax()]) & used)


def examined(
    pixels: np.ndarray, plan: ChannelPlan, mask: np.ndarray | None, variance: np.ndarray | None
) -> Frame:
    """Mark the pixels that do not measure light."""
    noise, reasons = plan.noise, np.zeros(pixels.shape, np.uint8)
    if plan.settings.saturation is not None:
        reasons[pixels >= np.float64(plan.settings.saturation)] = SATURATED
    if mask is not None:
        reasons[mask != 0] = USER_MASKED
    if pixels.dtype.kind == "f":
        reasons[~np.isfinite(pixels)] = INVALID
    if variance is not None:
        reasons[~np.isfinite(variance)] = INVALID
    elif not plan.blank:
        # The detector cannot read 0 then: these are borders that registration or stitching left.
        if noise.offset > 8 * math.sqrt(dark_variance(noise)) and pixels.any():
            reasons[(pixels == 0) & (reasons == USED)] = INVALID
        reasons[find_outliers(pixels, reasons == USED, noise, plan.psf.sigma)] = OUTLIER
    return Frame(pixels, reasons, variance)


def laid_out(frames: Sequence[Frame], plan: ChannelPlan, model: Model) -> tuple[Batch, np.ndarray]:
    """The frames on the solver's grid, and the norm of each one's contrast."""
    unit, observed = plan.levels.unit, tuple(map(slice, model.shape))
    batch = Batch(*(np.zeros((len(frames), *model.grid), np.float32) for _ in Batch._fields))
    sizes = np.empty(len(frames))
    for number, (frame, data, dark) in enumerate(zip(frames, *batch, strict=True)):
        pixels, reasons = frame.pixels.reshape(model.shape), frame.reasons.reshape(model.shape)
        # Saturated pixels start at their level, the closest to the truth that is known.
        known = (reasons == USED) | (reasons == SATURATED)
        with np.errstate(over="ignore", invalid="ignore"):
            precision = np.result_type(pixels.dtype, np.float32)
            np.divide(np.subtract(pixels, plan.zero, dtype=precision), unit, out=data[observed])
        fill_gaps(data[observed], known)
        extend(data, model.shape)
        sizes[number] = math.sqrt(pixels.size * (float(data[observed].var()) + _QUIET**2))
        if frame.variance is None:
            dark[:] = -((sigma_at(plan.zero, plan.noise) / unit) ** 2)
        else:
            dark[observed] = -np.maximum(frame.variance.reshape(model.shape) / unit**2, 1e-6)
            fill_gaps(dark[observed], np.isfinite(dark[observed]))
            margins = [(0, full - seen) for full, seen in zip(model.grid, model.shape, strict=True)]
            dark[:] = np.pad(dark[observed], margins, mode="symmetric")
        if frame.leeway:
            frame.leeway.grant(dark)
        np.negative(dark[observed], out=dark[observed], where=reasons == USED)
    return batch, sizes

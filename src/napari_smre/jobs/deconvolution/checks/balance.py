"""The last check: does the result, blurred again, hold the data's light?"""

import numpy as np
import scipy

from napari_smre.imaging.psf.kernels import marginals
from napari_smre.jobs.deconvolution.checks.diagnosis import Tally
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.preparation.masking import USED, Frame, dark_after, in_counts

_CHANCE = 6
"""A plane's misfit counts beyond this many σ of its noise."""


def light_balance(
    frame: Frame,
    image: np.ndarray,
    residual: np.ndarray,
    plan: ChannelPlan,
    core: tuple[slice, ...],
) -> Tally:
    """Compare the `core` of a frame with its result `image` and its `residual`."""
    noise, shape = plan.noise, (-1, *image.shape[-2:])
    planes, *window = (*[slice(None)] * 3, *core)[-3:]
    arrays = (each.reshape(shape)[:, *window] for each in (frame.pixels, image, residual))
    used = frame.reasons.reshape(shape)[:, *window] == USED
    factors, rows = frame.factors or (1.0,) * len(used), []
    for pixels, result, errors, counted, factor in zip(*arrays, used, factors, strict=True):
        if not counted.all():
            pixels, errors = pixels[counted], errors[counted]
        data = np.subtract(pixels, plan.zero, dtype=np.result_type(pixels, np.float32))
        floor, size = dark_after(factor, plan), data.size
        variance = floor + noise.gain / factor * np.maximum(data, 0)
        misfit = in_counts(errors, np.sqrt(variance), floor, plan)
        light = data.sum(dtype=float) + size * (plan.zero - noise.offset)
        held = result.mean(dtype=float) - noise.offset
        sums = (-misfit.sum(dtype=float), variance.sum(dtype=float))
        rows.append((light, *sums, held, size / counted.size))
    light, misfit, variance, held, shares = np.array(rows).T
    outside = 0.0
    if image.ndim == 3 and not plan.widefield:
        again = scipy.ndimage.convolve1d(held, marginals(plan.psf.kernel)[0], mode="nearest")
        # With gaps, the result's light and the data's are those of different pixels.
        gap = (light + misfit - again * used[0].size) * (shares > 0.999)
        outside = float(gap[planes].sum())
    light, misfit, variance = light[planes], misfit[planes], variance[planes]
    total = misfit.sum() * (abs(misfit.sum()) > _CHANCE * np.sqrt(variance.sum()))
    misfit *= np.abs(misfit) > _CHANCE * np.sqrt(variance)
    # A dark plane or tile is held against the channel's usual light.
    usual = plan.levels.contrast * plan.levels.unit * used[0].size
    worst = np.max(np.abs(misfit) / np.maximum(light, usual / 2))
    return Tally(
        light=float(light.sum()), misfit=float(total), outside=outside, worst_plane=float(worst)
    )

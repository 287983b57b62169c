"""Give each frame the light of its neighbours in time.

A frame's estimate is penalised for its misfit to the neighbours' data too, under weights that the
tests set. That equals fitting their weighted mean, whose noise is lower. A frame depends on those
within `temporal` of it alone, so a movie can be cut anywhere.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from napari_smre.imaging.noise.camera import dark_variance
from napari_smre.jobs.axes import Index, Layout
from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.sampling import STAGE
from napari_smre.jobs.deconvolution.preparation.masking import (
    SATURATED,
    USED,
    Frame,
    fitted,
    noise_sigma,
)
from napari_smre.jobs.deconvolution.temporal.windows import (
    StepTests,
    light_of,
    step_variances,
    window_weights,
)
from napari_smre.progress import Progress, Steps
from napari_smre.threads import parallel_map, thread_count

_AT_ONCE = 2
"""Each thread holds a copy of its window."""
_MEASURABLE = 100
"""A frame's total light counts if it exceeds its noise so many times."""


def shared_frames(
    read: Callable[[Index], Steps[Frame]], images: list[Index], layout: Layout, plan: ChannelPlan
) -> Steps[list[Frame]]:
    """The frames of `images`, each with its `variance`. `read` gives any image of the movie."""
    radius, tests = math.ceil(plan.settings.temporal), StepTests(plan.psf.sigma, plan.noise)
    axis, shared = layout.axes.index("T"), dict[int, Frame]()

    def order(number: int) -> tuple[tuple[int, ...], Any]:
        """One position or plane after another, so that only one window is held."""
        index = images[number]
        others = index[:axis] + index[axis + 1 :]
        return tuple(at for at in others if isinstance(at, int)), index[axis]

    held: dict[Any, tuple[Frame, np.ndarray, np.ndarray]] = {}

    def window(number: int) -> tuple[list[Any], np.ndarray]:
        own, time = order(number)
        times, weights = window_weights(time, layout.shape[axis], radius)
        return [(own, n) for n in times], weights

    def share(number: int) -> None:
        keys, weights = window(number)
        _, lights, coarse = zip(*(held[key] for key in keys), strict=True)
        trust = tests.trust(tests.squares(np.array(coarse), weights))
        shared[number] = _shared(held[order(number)][0], lights, weights, trust, tests, plan)

    numbers, size = sorted(range(len(images)), key=order), min(thread_count(), _AT_ONCE)
    for group in (numbers[start : start + size] for start in range(0, len(numbers), size)):
        wanted = {key: images[number] for number in group for key in window(number)[0]}
        held = {key: held[key] for key in wanted if key in held}
        for key in [each for each in wanted if each not in held]:
            yield Progress(STAGE, 0)
            frame = yield from read((*wanted[key][:axis], key[1], *wanted[key][axis + 1 :]))
            light = light_of(frame.pixels, np.isin(frame.reasons, (USED, SATURATED)), plan.noise)
            held[key] = (frame, light, tests.coarse(light))
        parallel_map(share, group)
    return [shared[number] for number in range(len(images))]


def own_residual(frame: Frame, residual: np.ndarray, plan: ChannelPlan) -> np.ndarray:
    """The `residual` of a shared frame, as that of its own pixels under their own noise."""
    assert frame.recorded is not None
    fit = fitted(frame, residual, plan)
    own = np.where(frame.reasons == USED, frame.recorded, fit)
    return np.asarray(2 * (own - fit) / (noise_sigma(own, plan) + noise_sigma(fit, plan)))


def _shared(
    frame: Frame,
    lights: Sequence[np.ndarray],
    weights: np.ndarray,
    trust: np.ndarray,
    tests: StepTests,
    plan: ChannelPlan,
) -> Frame:
    if frame.blank:
        return frame
    own, noise = lights[weights[0].argmax()], plan.noise
    mean, steps, window = own.copy(), np.diff(weights, axis=0), np.array(lights)
    for step, share in zip(steps, trust, strict=True):
        mean += tests.fine(share, own.shape) * np.einsum("t,t...->...", step, window)
    left = np.einsum("j,j...->...", step_variances(weights), (1 - trust) ** 2)
    left = tests.fine(left + weights[-1] @ weights[-1], own.shape)
    # A weight that followed each datum would lose light.
    level = np.maximum(scipy.ndimage.uniform_filter(mean, 3), plan.zero - noise.offset)
    variance = noise.gain * level + np.float32(dark_variance(noise))
    # Flicker and fast bleaching are too faint in any one box, so the frame keeps its own total.
    if (total := mean.sum(dtype=float)) > _MEASURABLE * variance.sum(dtype=float) ** 0.5:
        mean *= np.float32(own.sum(dtype=float) / total)
    pixels = mean + np.float64(noise.offset)
    return replace(frame, pixels=pixels, variance=variance * left, recorded=frame.pixels)

"""Each pixel's standard error: its spread over exposures simulated from the blurred result."""

import zlib
from dataclasses import replace

import numpy as np
import scipy

from napari_smre.jobs.deconvolution.planning.channel import ChannelPlan
from napari_smre.jobs.deconvolution.planning.plan import Plan
from napari_smre.jobs.deconvolution.preparation.masking import USED, Frame, fitted, noise_sigma

EXPOSURES = 4
_BROAD = 16
"""In units of the PSF's σ: so wide a mean holds next to no noise."""
_POOLING = 0.35
"""So few exposures give a rough variance, which is averaged over this share of the PSF's σ."""


def without_errors(plan: Plan) -> Plan:
    """`plan` for the image alone."""
    channels = tuple(
        replace(each, settings=replace(each.settings, uncertainty=False)) for each in plan.channels
    )
    return replace(plan, channels=channels, settings=replace(plan.settings, uncertainty=False))


class Spread:
    """Makes the exposures of one frame, and gathers their results."""

    def __init__(self, frame: Frame, residual: np.ndarray, plan: ChannelPlan) -> None:
        # Where a floor holds the result above the data, the exposures must lie below it too.
        widths = [round(_BROAD * each) + 1 for each in plan.psf.sigma]
        residual = residual - scipy.ndimage.uniform_filter(residual, widths)
        own = (
            frame
            if frame.recorded is None
            else replace(frame, pixels=frame.recorded, variance=None)
        )
        self._fit = fitted(own, residual, plan)
        self._frame, self._plan, self._count = frame, plan, 0
        self._mean, self._squares = np.zeros((2, *residual.shape), np.float32)
        # Each frame has its own noise, which does not depend on its batch.
        self._rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(frame.pixels).data))

    def exposure(self) -> Frame:
        """The frame with fresh noise."""
        frame, noise = self._frame, self._rng.standard_normal(self._fit.shape, np.float32)
        for axis, shared in zip((-2, -1), self._plan.noise.correlation, strict=True):
            # A mix with the next pixel, at an angle whose double has twice this as its sine.
            angle = np.arcsin(np.clip(2 * shared, -1, 1)) / 2
            noise = np.cos(angle) * noise + np.sin(angle) * np.roll(noise, 1, axis)
        used = frame.reasons == USED
        fit = np.where(used, self._fit, 0)
        sigma = noise_sigma(fit, self._plan) if frame.variance is None else np.sqrt(frame.variance)
        return replace(frame, pixels=np.where(used, fit + sigma * noise, frame.pixels))

    def add(self, result: np.ndarray) -> None:
        """Count the result of an exposure, by Welford's rule."""
        self._count += 1
        change = result - self._mean
        self._mean += change / self._count
        self._squares += change * (result - self._mean)

    def standard_error(self) -> np.ndarray:
        """In counts."""
        widths = [_POOLING * each for each in self._plan.psf.sigma]
        # The variance follows the light, so that a spot's does not spread to its surroundings.
        levels = self._plan.levels
        light = np.maximum(self._mean - levels.background, 0) + 0.1 * levels.unit
        squares, around = (
            scipy.ndimage.gaussian_filter(each, widths) for each in (self._squares, light)
        )
        variance = squares * (light / around) / (self._count - 1)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

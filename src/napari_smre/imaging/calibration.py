"""Estimate the detector's noise from the data."""

from dataclasses import dataclass

import numpy as np

from napari_smre.errors import InputError
from napari_smre.imaging.noise import CameraNoise


@dataclass(frozen=True, eq=False)
class Calibration:
    """A noise model and the measurements it was fitted to."""

    noise: CameraNoise
    means: np.ndarray
    variances: np.ndarray
    method: str
    warnings: tuple[str, ...] = ()


def calibrate(
    frames: np.ndarray, *, valid: np.ndarray | None = None, repeats: bool = False
) -> Calibration:
    """Fit a noise model to `(N, Y, X)` planes of one channel."""
    from scipy import ndimage

    data = np.where(True if valid is None else valid, frames, np.nan).astype(np.float64)
    high = np.diff(np.diff(data, 2, axis=1), 2, axis=2) / 6
    level = ndimage.correlate(data, np.ones((1, 3, 3)) / 9)[:, 1:-1, 1:-1]
    good = np.isfinite(high)
    if good.sum() < 64 or not high[good].any():
        raise InputError("The image is too small or too smooth to show its noise. Give noise.")
    high, level = high[good], level[good]
    bins = np.array_split(np.argsort(level), 32)
    means = np.array([level[b].mean() for b in bins])
    variances = np.array([np.mean(high[b] ** 2) for b in bins]) + 1e-6 * high.var()
    gain, floor = np.polyfit(means - means[0], variances, 1, w=1 / (variances + variances.mean() / 10))
    gain, floor = max(gain, 0), max(floor, variances.min())
    dark = min(floor / gain, means[0] - min(0, means[0])) if gain else 0
    noise = CameraNoise(gain=gain, offset=means[0] - dark, read_noise=max(floor - gain * dark, 0) ** 0.5)
    return Calibration(noise, means, variances, "one image")

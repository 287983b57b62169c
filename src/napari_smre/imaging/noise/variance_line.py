"""Fit a straight line to the noise's variance against the mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from napari_smre.imaging.noise.patches import FINE_BAND, Band, Patches, in_parts, levels, powers

_BINS = 16
_FEWEST_PER_BIN = 30
"""Degrees of freedom, which give a variance to √(2/30), about a quarter."""
# No detector is exactly linear, so a bin of many dark patches must not outvote all bright ones.
_MODEL_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class VarianceLine:
    """`variance = intercept + slope * mean`, and the bins it was fitted to."""

    slope: float
    intercept: float
    means: np.ndarray
    variances: np.ndarray
    fitted: np.ndarray
    """Which bins count. The others are clipped at the lowest value."""

    def __call__(self, level: np.ndarray | float) -> np.ndarray:
        return np.maximum(self.intercept + self.slope * level, 0)


@dataclass(frozen=True, eq=False)
class _BandPower:
    """The variance that one band measures on each patch."""

    level: np.ndarray
    variance: np.ndarray
    freedom: int

    def is_noise(self, line: VarianceLine, significance: float, among: Any = ...) -> np.ndarray:
        """Where noise alone would read this much with a probability above `significance`."""
        level, variance = self.level[among], self.variance[among]
        expected = np.maximum(line(level), np.interp(level, line.means, line.variances))
        # In the dark, one amplified photon reads far more than Gaussian noise would.
        photon = line.slope**2
        return variance <= chdtri(self.freedom, significance) / self.freedom * expected + photon


def fit_line(
    patches: Patches, along_y: np.ndarray, along_x: np.ndarray, step: float
) -> VarianceLine:
    """Fit the variance of the patches that hold neither fine structure nor hot pixels.

    `along_y` and `along_x` are the noise's autocorrelations, and `step` is the smallest
    difference between values.
    """

    # Structure shows in a coarser band long before it reaches a finer one. Patches with too much
    # of it for the fine band may still serve with the finest, which has fewer readings.
    degrees = [FINE_BAND, (0.49, 0.67), (0.9, 1), (0.66, 0.86)]
    bands = [Band.between(patches.light.shape[1:], *each) for each in degrees]
    fine, above_fine, finest, above_finest = (
        # Nearly nothing is left of smoothed noise in a band, and its estimate may be negative.
        _BandPower(level, power / max(band.response(along_y, along_x), 1e-3), len(band))
        for band, level, power in zip(
            bands, levels(bands, patches), powers(bands, patches), strict=True
        )
    )
    ordered = in_parts(lambda part: np.sort(part.reshape(len(part), -1), axis=1), patches.light)
    lowest = ordered[:, 0].min()
    at_lowest, touching = np.zeros(len(patches)), ordered[:, 0] == lowest
    at_lowest[touching] = np.mean(ordered[touching] == lowest, axis=1)

    order = np.argsort(fine.level, kind="stable")

    def fit(smooth: np.ndarray, used: np.ndarray) -> VarianceLine:
        kept = order[used[order]]  # nearly in order, which spares most of the sorting
        return _fit_bins(
            np.where(smooth, fine.level, finest.level)[kept],
            np.where(smooth, fine.variance, finest.variance)[kept],
            np.where(smooth, fine.freedom, finest.freedom)[kept] * patches.independent,
            at_lowest[kept],
            lowest,
        )

    spiked = _has_spike(ordered, step)
    line = fit(np.ones(len(patches), bool), ~spiked | (spiked.mean() > 0.5))
    for _ in range(4):
        smooth = above_fine.is_noise(line, 3e-3) & fine.is_noise(line, 1e-6)
        kept, rough = smooth.copy(), np.flatnonzero(~smooth)
        kept[rough] = above_finest.is_noise(line, 1e-9, rough) & finest.is_noise(line, 1e-6, rough)
        if kept.mean() < 0.02:
            break
        line = fit(smooth, kept)
    return line


def fit_smoothed_line(patches: Patches) -> VarianceLine:
    """The line of data with no fine grain, up to a factor. Structure inflates its slope."""
    band = Band.between(patches.light.shape[1:], 0.42, 0.6)
    freedom = np.full(len(patches), len(band) * patches.independent)
    return _fit_bins(band.level(patches), band.power(patches), freedom, np.zeros(len(patches)), 0)


def _has_spike(ordered: np.ndarray, step: float) -> np.ndarray:
    """Whether a patch's extreme pixel lies far outside the span of the others."""
    rank = max(1, ordered.shape[1] // 20)
    low, high = ordered[:, rank], ordered[:, -1 - rank]
    beyond = np.maximum(ordered[:, -1] - high, low - ordered[:, 0])
    return beyond > 1.501 * (high - low + 2 * step)


def _fit_bins(
    level: np.ndarray,
    variance: np.ndarray,
    freedom: np.ndarray,
    at_lowest: np.ndarray,
    lowest: float,
) -> VarianceLine:
    order = np.argsort(level, kind="stable")
    level, variance, freedom, at_lowest = (
        each[order] for each in (level, variance, freedom, at_lowest)
    )
    starts = _bin_starts(level, variance, freedom)
    totals = np.add.reduceat(freedom, starts)
    means, variances, clipping = (
        np.add.reduceat(each * freedom, starts) / totals for each in (level, variance, at_lowest)
    )
    errors = np.sqrt(2 / totals)
    clear = (clipping < 0.05) | (means - lowest > 2 * np.sqrt(variances))
    if clear.sum() >= 3 and not clear.all():
        slope, intercept, error = _robust_line(means[clear], variances[clear], errors[clear])
        # Photon counts are often 0 too, but they stay on the line.
        if np.max((intercept + slope * means - 1.1 * variances)[~clear]) > 3 * error(lowest):
            return VarianceLine(slope, intercept, means, variances, clear)
    slope, intercept, _ = _robust_line(means, variances, errors)
    return VarianceLine(slope, intercept, means, variances, np.ones(means.size, bool))


def _bin_starts(level: np.ndarray, variance: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Cut sorted levels into bins that resolve both the crowded dark and the sparse bright end."""
    shares = np.arange(1, _BINS) / _BINS
    by_level = np.searchsorted(level, level[0] + shares**2 * (level[-1] - level[0]))
    cuts = np.union1d(by_level, (shares * level.size).astype(int))
    below, summed = (np.append(0, np.cumsum(each)) for each in (freedom, variance))
    # A patch's level is noisy, and bins narrower than that noise bias the slope. A field with
    # no contrast has only such bins; their slope still tells shot noise from Gaussian noise.
    for width in (1.5, 0.75, 0):
        starts = [0]
        for cut in cuts.tolist():
            start = starts[-1]
            enough = min(below[cut] - below[start], below[-1] - below[cut]) >= _FEWEST_PER_BIN
            spread = np.sqrt(max(summed[cut] - summed[start], 0) / max(cut - start, 1))
            if enough and level[cut] - level[start] > width * spread:
                starts.append(cut)
        if len(starts) > 2:
            break
    return np.array(starts)


def _robust_line(
    means: np.ndarray, variances: np.ndarray, errors: np.ndarray
) -> tuple[float, float, Callable[[float], float]]:
    """Slope, intercept and the line's standard error at a level.

    The slope is 0 unless the bins show that it is positive.
    """
    if not variances.any():
        return 0.0, 0.0, lambda level: 0.0
    floor = 0.1 * variances[variances > 0].min()
    relative = np.hypot(errors, _MODEL_ERROR)
    expected, robust_weights = variances, np.ones(means.size)
    for _ in range(12):
        weights = robust_weights / (relative * np.maximum(expected, floor)) ** 2
        centre, height = (weights @ each / weights.sum() for each in (means, variances))
        leverage = weights @ (means - centre) ** 2
        slope = (weights * (means - centre)) @ (variances - height) / (leverage or 1)
        scatter = np.linalg.norm(weights * (means - centre) * errors * np.maximum(expected, floor))
        if means.size == 1 or slope * leverage < 3 * scatter:
            slope = 0.0
        line = height + slope * (means - centre)
        expected = np.maximum(line, variances / 2)
        residuals = (variances - line) / (relative * np.maximum(expected, floor))
        robust_weights = 1 / (1 + (residuals / 3) ** 2)  # Cauchy's

    def standard_error(level: float) -> float:
        return float(np.sqrt(1 / weights.sum() + (level - centre) ** 2 / (leverage or 1)))

    return float(slope), float(height - slope * centre), standard_error

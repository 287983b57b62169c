"""Estimate the detector's noise from the data."""

from dataclasses import dataclass, replace

import numpy as np

from napari_smre.errors import InputError
from napari_smre.imaging.noise import correlation
from napari_smre.imaging.noise.camera import CameraNoise, dark_variance
from napari_smre.imaging.noise.patches import FINE_BAND, Band, Patches, roughness, sample_patches
from napari_smre.imaging.noise.variance_line import VarianceLine, fit_line, fit_smoothed_line
from napari_smre.notices import Notice
from napari_smre.threads import both

_PATCHES = 16384
_FEWEST_PIXELS = 500
_FEW_PIXELS = 2000
_FEW_VALUES = 8
_GIVE_NOISE = "Give the noise: its σ in counts, or the camera's gain, offset and read noise."
_PROCESSED = (
    "The data look already denoised, interpolated, simulated or very coarsely sampled: {}. The "
    "noise estimate is rough, and fine detail in the result may be false. Use the detector's raw "
    "data if you have them, or give the noise."
)
_CLIPPED = (
    "The dark parts are clipped: {:.0%} of the pixels read {:g}. The noise was measured in "
    "brighter parts, and faint structure may be missing. Record with a higher offset, and "
    "subtract no background."
)
_LASTING_GRAIN = Notice(
    "fixed-pattern",
    "Much of the pixel grain is the same from frame to frame and was not counted as noise. If it "
    "is the camera's fixed pattern, correct that first; if the frames were averaged over time, use "
    "the raw ones.",
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A noise model and the measurements behind it."""

    noise: CameraNoise
    means: np.ndarray
    """The mean of each bin of patches, in counts."""
    variances: np.ndarray
    """The noise's variance in each bin, in counts squared."""
    fitted: np.ndarray
    """False for the bins that were left out of the fit because they are clipped."""
    method: str
    warnings: tuple[Notice, ...] = ()

    @property
    def processed(self) -> bool:
        """Whether the data look denoised or interpolated."""
        return any(each.code == "data-processed" for each in self.warnings)


def calibrate(
    frames: np.ndarray, *, valid: np.ndarray | None = None, repeats: bool = False
) -> Calibration:
    """Fit a noise model to `(N, Y, X)` planes of one channel.

    Args:
        frames: Whole planes or crops, with no pixels skipped.
        valid: False where a pixel is to be ignored, for example because it is saturated.
        repeats: Whether planes 0 and 1, 2 and 3, and so on are consecutive exposures. Their
            differences are then used, in which even the finest structure cancels if it is still.
    """
    usable = np.isfinite(frames) if valid is None else np.isfinite(frames) & valid
    values = _distinct_values(frames, usable)
    if _is_fill(values):
        usable &= frames > values[0]
        values = values[1:]
    if (lit := _below_stuck(values)) < values.size:
        stuck = usable & (frames >= values[lit])
        # The core of a very bright point stands as far apart, but its values do not repeat.
        if np.count_nonzero(stuck) >= 2 * np.unique(frames[stuck]).size:
            usable, values = usable & ~stuck, values[:lit]
    step = float(np.diff(values).min())
    differences = repeats and len(frames) > 1
    found, (along_y, along_x) = _sampled(frames, usable, differences=differences)
    if found is None and differences:
        differences = False
        found, (along_y, along_x) = _sampled(frames, usable, differences=False)
    if found is None:
        raise InputError(
            f"The image, of shape {frames.shape[1:]} with {np.count_nonzero(usable)} usable "
            f"pixels, has too few varying ones side by side to show its noise. {_GIVE_NOISE}"
        )
    darkest, patches = found
    line = fit_line(patches, along_y, along_x, step)
    correlation = (float(along_y[1]), float(along_x[1]))

    warnings = []
    lowest = float(patches.light.min())
    if _is_noiseless(patches, line, step):
        line, darkest = _from_flattest(patches), lowest
        warnings.append(_processed("they hold almost no pixel noise"))
    elif _is_shared(correlation):
        line, darkest = _from_flattest(patches) if min(correlation) > 0.55 else line, lowest
        shared = "neighbours share their noise (correlation {:.2f} along y, {:.2f} along x)"
        warnings.append(_processed(shared.format(*correlation)))
    elif _is_patchy(patches, line, step):
        warnings.append(_processed("some parts are far smoother than others as bright"))
    elif not line.fitted.all():
        share = np.mean(frames[usable] <= lowest)
        warnings.append(Notice("dark-clipped", _CLIPPED.format(share, lowest)))
    if differences and _has_lasting_grain(patches):
        warnings.append(_LASTING_GRAIN)
    if (pixels := np.count_nonzero(usable)) < _FEW_PIXELS:
        warnings.append(
            Notice(
                "noise-rough",
                f"The noise was estimated from {pixels} pixels, so roughly. {_GIVE_NOISE}",
            )
        )
    method = "differences between frames" if differences else "the fine grain of single images"
    noise = _with_rounding(_camera_noise(line, darkest, lowest, correlation), step)
    return Calibration(noise, line.means, line.variances, line.fitted, method, tuple(warnings))


def _processed(sign: str) -> Notice:
    return Notice("data-processed", _PROCESSED.format(sign))


def _distinct_values(frames: np.ndarray, usable: np.ndarray) -> np.ndarray:
    values = frames[usable]
    if values.size == 0:
        raise InputError(
            "Every pixel is NaN, masked or saturated, so the noise cannot be estimated. Check the "
            "image and its mask."
        )
    lowest, highest = values.min(), values.max()
    if lowest == highest:
        raise InputError(
            f"The image is {lowest:g} everywhere, so it shows no noise to estimate. Check that it "
            f"is the right image or channel. {_GIVE_NOISE}"
        )
    sample = values[:: values.size // 100_000 | 1]
    return np.unique(np.append(sample, [lowest, highest])).astype(np.float64)


def _is_fill(values: np.ndarray) -> bool:
    """Whether the lowest value stands far below all others, as the border of a registered image."""
    if values.size <= _FEW_VALUES:
        return False
    return bool(values[1] - values[0] > 2.01 * (values[_FEW_VALUES] - values[1]))


def _below_stuck(values: np.ndarray) -> int:
    """How many values are left without the highest few, if those lie beyond a gap.

    The gap is wider than the range below it. Light has no such gaps, but stuck pixels do.
    """
    beyond = np.flatnonzero(np.diff(values) > values[:-1] - values[0]) + 1
    return int(
        beyond[beyond > max(_FEW_VALUES, values.size - _FEW_VALUES)].min(initial=values.size)
    )


def _sampled(
    frames: np.ndarray, usable: np.ndarray, *, differences: bool
) -> tuple[tuple[float, Patches] | None, tuple[np.ndarray, np.ndarray]]:
    """The darkest level with the patches that show noise, and the noise's autocorrelations."""

    def levels() -> tuple[float, Patches] | None:
        patches = _patches(frames, usable, differences=differences)
        return None if patches is None else (_darkest_level(patches), _without_blanks(patches))

    def correlations() -> tuple[np.ndarray, np.ndarray]:
        wide = sample_patches(frames, usable, correlation.EDGE, 4096, differences=differences)
        return correlation.autocorrelations(_without_blanks(wide))

    return both(levels, correlations)


def _patches(frames: np.ndarray, usable: np.ndarray, *, differences: bool) -> Patches | None:
    """Patches of 8², or smaller ones where scattered invalid pixels leave too few of those."""
    if max(frames.shape[1:]) < 4:
        return None
    enough = np.clip(np.count_nonzero(usable) // 8, _FEWEST_PIXELS, 50_000)
    for edge, fewest in ((8, enough), (4, _FEWEST_PIXELS)):
        patches = sample_patches(frames, usable, edge, _PATCHES, differences=differences)
        if patches.light.size >= fewest and np.ptp(patches.grain) > 0:
            return patches
    return None


def _darkest_level(patches: Patches) -> float:
    """A level that the darkest part of the image does not fall below by much."""
    lowest = patches.light.min()
    if np.mean(patches.light == lowest) > 0.01:
        return float(lowest)
    # Without this allowance, the luckiest of thousands of dark patches would decide.
    means = patches.light.mean(axis=(1, 2))

    def least(among: np.ndarray) -> float:
        margins = 2.5 * np.sqrt(roughness(patches.where(among)) / patches.light[0].size)
        return float(np.min(means[among] + margins))

    # No patch that is brighter than the darkest one's level can undercut that.
    return least(means <= least(means == means.min()))


def _without_blanks(patches: Patches) -> Patches:
    """Drop the constant patches of the commonest value: padding, zeroed areas, repeated frames."""
    corner = patches.grain[:, 0, 0]
    blank = corner == patches.grain[:, -1, -1]
    blank[blank] = np.all(patches.grain[blank] == corner[blank, None, None], axis=(1, 2))
    if not blank.any():
        return patches
    levels, counts = np.unique(corner[blank], return_counts=True)
    others = ~blank | (corner != levels[counts.argmax()])
    return patches.where(others) if others.any() else patches


def _is_noiseless(patches: Patches, line: VarianceLine, step: float) -> bool:
    """Whether the fine grain is no more than rounding leaves. Sparse photon counts have a gain."""
    brightest = float(line(line.means[-1]))
    if brightest <= (1e-5 * np.ptp(patches.light)) ** 2:
        return True
    rounding = brightest < step**2 / 4 and line.slope < step / 2
    return bool(rounding and np.median(roughness(patches)) > 1.3 * brightest)


def _is_shared(correlation: tuple[float, float]) -> bool:
    # A scanner's electronics smooth the noise too, but along one axis only.
    return min(correlation) > 0.15 or max(correlation) > 0.65 or min(correlation) < -0.2


def _is_patchy(patches: Patches, line: VarianceLine, step: float) -> bool:
    """Whether many patches lack the grain of their level, as after an edge-preserving filter."""
    band = Band.between(patches.light.shape[1:], *FINE_BAND)
    level = band.level(patches)
    expected = line(level)
    # Raw data are patchy too where they are clipped, rounded or hold only a few photons.
    informative = expected > max(3 * line.slope**2, step**2)
    informative &= level >= line.means[line.fitted][0]
    if len(band) < 10 or np.count_nonzero(informative) < 400:
        return False
    # Gaussian noise reads under a tenth of its variance on 0.02% of the patches.
    return bool(np.mean(band.power(patches)[informative] < 0.1 * expected[informative]) > 0.015)


def _has_lasting_grain(patches: Patches) -> bool:
    """Whether the mean of two frames is far grainier than their difference allows."""
    band = Band.between(patches.light.shape[1:], *FINE_BAND)
    mean = replace(patches, grain=patches.light)
    return bool(np.mean(2 * band.power(mean) > 3 * band.power(patches)) > 0.5)


def _from_flattest(patches: Patches) -> VarianceLine:
    """With no fine grain left, only the flattest parts show the noise.

    Structure passes for noise there, so σ is held between 0.1% and 3% of the data's range.
    """
    line = fit_smoothed_line(patches)
    span = np.ptp(patches.light)
    least = max(line.variances.min(), (1e-9 * span) ** 2, 1e-30)  # blank patches have no span
    ratios = roughness(patches) / np.maximum(line(patches.light.mean(axis=(1, 2))), least)
    # A plane takes up part of any smooth noise, and the flattest patches are so partly by luck.
    scale = 2 * float(np.quantile(ratios, 0.05))
    scale = min(scale, (0.03 * span) ** 2 / max(float(line(patches.light.max())), least))
    slope = scale * line.slope
    intercept = max(scale * line.intercept, (1e-3 * span) ** 2 - slope * line.means[0])
    return replace(line, slope=slope, intercept=intercept, variances=scale * line.variances)


def _with_rounding(noise: CameraNoise, step: float) -> CameraNoise:
    """Values in steps are never less noisy than their rounding, whatever the fitted line says."""
    lacking = step**2 / 12 - dark_variance(noise)
    if lacking <= 0:
        return noise
    return replace(noise, read_noise=(noise.read_noise**2 + lacking) ** 0.5)


def _camera_noise(
    line: VarianceLine, darkest: float, lowest_pixel: float, correlation: tuple[float, float]
) -> CameraNoise:
    """Offset and read noise cannot be told apart, so take the lowest offset that is plausible.

    That is the level at which the variance would vanish, unless it is below both 0 and the data.
    """
    # Gaussian noise about 0 has negative pixels. With shot noise they mean that a background was
    # subtracted, perhaps too much of it.
    allowance = 0 if line.slope else 3 * float(np.sqrt(line(darkest)))
    least = min(0, darkest, lowest_pixel + allowance)
    noiseless_level = -line.intercept / line.slope if line.slope else -np.inf
    y, x = np.clip(correlation, -0.99, 0.99).tolist()
    return CameraNoise(
        gain=line.slope,
        offset=min(max(noiseless_level, least), darkest),
        read_noise=float(np.sqrt(line(least))) if least > noiseless_level else 0,
        correlation=(y, x),
    )

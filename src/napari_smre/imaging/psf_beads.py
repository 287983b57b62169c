"""Extract a PSF from an image of beads."""

import numpy as np
import scipy

from napari_smre.errors import InputError
from napari_smre.imaging import kernels
from napari_smre.imaging.psf_specs import BeadPSF


def bead_kernel(bead: BeadPSF) -> tuple[np.ndarray, list[str]]:
    """The brightest bead with no background, centred on the data's grid; and warnings."""
    image = bead.image.astype(np.float64)
    finite = np.isfinite(image)
    if not finite.all():
        raise InputError(
            f"The bead image has {np.count_nonzero(~finite)} NaN or infinite values. Crop it to a "
            "bead without them."
        )
    background, noise = _background(image)
    light = _without_spikes(image - background, noise)
    smooth = scipy.ndimage.gaussian_filter(light, 1)
    smooth_noise = max(noise * 0.29 ** (image.ndim / 2), _background(smooth)[1])
    if smooth.max() <= 8 * smooth_noise or smooth.max() < -smooth.min():
        raise InputError(
            f"No bead stands out of the bead image: its background is {background:.4g} ± "
            f"{noise:.2g} and its brightest pixel {image.max():.4g}. Use a brighter bead, with "
            "some dark surroundings."
        )
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    own, warnings = _own_region(smooth, peak, smooth_noise)
    # Clipping the noise of faint pixels at 0 would leave a pedestal, so they are averaged first.
    kernel = np.where(
        own, np.where(smooth > 2 * noise, light, np.minimum(smooth, light + noise)), 0
    )
    kernel = np.maximum(kernel, 0)
    centre = kernels.core_centre(scipy.ndimage.gaussian_filter(kernel, 1, mode="constant"))
    warnings += _quality_warnings(image, kernel, centre)
    return kernels.recentred(kernel, centre.tolist(), _steps(bead)), warnings


def _background(image: np.ndarray) -> tuple[float, float]:
    """Level and σ of the lateral rim, where even a defocused bead is faint."""
    rim = np.ones(image.shape[-2:], bool)
    rim[tuple(slice(1 + n // 16, -1 - n // 16) for n in image.shape[-2:])] = False
    values = image[..., rim]
    low, level = np.percentile(values, [16, 50])
    near = values[np.abs(values - level) <= 4 * (level - low)]
    return (float(near.mean()), float(near.std())) if near.size else (float(level), 0.0)


def _without_spikes(light: np.ndarray, noise: float) -> np.ndarray:
    """Replace hot pixels: no usable bead is five times brighter than all its neighbours."""
    ring = np.ones((1,) * (light.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    around = scipy.ndimage.maximum_filter(light, footprint=ring, mode="mirror")
    return np.where(light > 5 * np.maximum(around, 0) + 6 * noise, around, light)


def _own_region(
    smooth: np.ndarray, peak: tuple[np.intp, ...], noise: float
) -> tuple[np.ndarray, list[str]]:
    """The pixels lit by the bead at `peak`, less those nearer to another bead."""
    top = smooth.max(axis=0) if smooth.ndim == 3 else smooth
    floor = max(0.1 * smooth[peak], 8 * noise)
    rows, columns = np.nonzero((top == scipy.ndimage.maximum_filter(top, 5)) & (top > floor))
    cores = scipy.ndimage.label(top > 0.8 * smooth[peak])[0]
    others = cores[rows, columns] != cores[peak[-2:]]
    y, x = np.ogrid[: top.shape[0], : top.shape[1]]
    nearest = np.hypot(rows - peak[-2], columns - peak[-1])[others].min(initial=np.inf)
    near = np.hypot(y - peak[-2], x - peak[-1]) <= nearest / 2
    lit = scipy.ndimage.label((smooth > 2 * noise) & near)[0]
    warnings = []
    if others.any():
        warnings.append(
            f"The bead image holds {others.sum() + 1} beads. The brightest, at y {peak[-2]}, x "
            f"{peak[-1]}, was used out to {nearest / 2:.0f} pixels. If that is a clump, crop the "
            "image to a single bead."
        )
    return lit == lit[peak], warnings


def _quality_warnings(image: np.ndarray, kernel: np.ndarray, centre: np.ndarray) -> list[str]:
    warnings = []
    at_top = np.count_nonzero(image == image.max())
    if at_top > 2**image.ndim:
        warnings.append(
            f"The bead is saturated: {at_top} pixels read {image.max():g}, so the PSF is too wide. "
            "Record it with less light."
        )
    room = np.minimum(centre + 0.5, np.array(image.shape) - 0.5 - centre)
    if np.any((room < 2 * np.array(kernels.core_sigma(kernel))) & (np.array(image.shape) > 1)):
        warnings.append(
            "The bead is cut off by the edge of its image, so the PSF is lopsided or too narrow. "
            "Use a bead with room on all sides."
        )
    return warnings


def _steps(bead: BeadPSF) -> list[float]:
    """The size of the data's pixels in those of the bead image."""
    if bead.pixel_size is None or bead.bead_pixel_size is None:
        return [1.0] * bead.image.ndim
    ratio = np.divide(bead.pixel_size, bead.bead_pixel_size)
    if not np.all((ratio >= 0.1) & (ratio <= 100)):
        raise InputError(
            f"The bead's pixel size is {bead.bead_pixel_size} and the data's {bead.pixel_size}, "
            "too far apart to resample. Give both in the same unit."
        )
    return ratio.tolist() if ratio.ndim else [1.0] * (bead.image.ndim - 2) + [float(ratio)] * 2

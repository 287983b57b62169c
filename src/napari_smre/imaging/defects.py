"""Find pixels that do not measure light: saturated, hot and dead ones."""

import numpy as np
from numba import njit

from napari_smre.imaging.noise import CameraNoise


def saturation_level(frames: np.ndarray) -> float | None:
    """The level at which the detector clips, if these frames reach it."""
    top = frames.max()
    if frames.dtype.kind in "iu" and top >= 255 and (int(top) + 1).bit_count() == 1:
        return float(top) if 1 < np.count_nonzero(frames == top) < frames.size / 2 else None
    return None


def find_outliers(
    image: np.ndarray, valid: np.ndarray, noise: CameraNoise, sigma: tuple[float, ...]
) -> np.ndarray:
    """Mark the valid pixels that a PSF of `sigma` could not have produced."""
    planes = np.ascontiguousarray(image, np.float32).reshape(-1, *image.shape[-2:])
    found = np.zeros(planes.shape, bool)
    _mark(planes, noise.gain, noise.offset, noise.read_noise**2, found)
    return found.reshape(image.shape) & valid


@njit(nogil=True, cache=True)
def _mark(planes: np.ndarray, gain: float, offset: float, floor: float, found: np.ndarray) -> None:
    for z in range(planes.shape[0]):
        for y in range(1, planes.shape[1] - 1):
            for x in range(1, planes.shape[2] - 1):
                p = planes[z]
                low = min(p[y - 1, x] + p[y + 1, x], p[y, x - 1] + p[y, x + 1]) / 2
                spread = np.sqrt(gain * max(p[y, x] - offset, 0) + floor)
                found[z, y, x] = p[y, x] - offset > 2 * max(low - offset, 0) + 7 * spread

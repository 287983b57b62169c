"""Windowed spectra, and sums over rings of equal spatial frequency."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_smre.errors import InputError

SMALLEST_SIDE = 16
_MOST_MISSING = 0.05
_TAPER = 0.125
"""The share of each side, at each end, over which the image fades out."""


def checked_image(image: Any, name: str) -> np.ndarray:
    """`image` as 2D float64, with any non-finite pixels filled in."""
    shape = tuple(length for length in np.shape(image) if length != 1)
    if len(shape) != 2 or min(shape) < SMALLEST_SIDE:
        raise InputError(
            f"{name} has shape {np.shape(image)}. Resolution is measured on one 2D image of at "
            f"least {SMALLEST_SIDE}×{SMALLEST_SIDE} pixels: choose one plane, or a larger area."
        )
    values = np.asarray(image).reshape(shape)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values. Use an image of real numbers.")
    values = values.astype(np.float64)
    finite = np.isfinite(values)
    if not finite.any() or np.ptp(values[finite]) == 0:
        raise InputError(f"{name} is blank: its pixels do not differ. Use an image with structure.")
    if (share := 1 - finite.mean()) > _MOST_MISSING:
        raise InputError(
            f"{name} is NaN or infinite in {share:.0%} of its pixels, and the gaps would pass for "
            "fine detail. Crop it to an area that is complete."
        )
    return values if finite.all() else _filled(values, ~finite)


def _filled(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Fill the gaps smoothly. A step that two images share would correlate at every frequency."""
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    padded = np.pad(values[tuple(nearest)], 1, mode="edge")
    y, x = np.add(np.nonzero(missing), 1)
    for _ in range(100):
        padded[y, x] = (
            padded[y - 1, x] + padded[y + 1, x] + padded[y, x - 1] + padded[y, x + 1]
        ) / 4
    return padded[1:-1, 1:-1]


def standardized(image: Any, name: str) -> np.ndarray:
    """`checked_image` with mean 0 and variance 1."""
    values = checked_image(image, name)
    return (values - values.mean()) / values.std()


def checked_pixel_size(pixel_size: Any) -> float:
    """`pixel_size` as a positive float."""
    if not isinstance(pixel_size, Real) or not 0 < float(pixel_size) < math.inf:
        raise InputError(f"pixel_size is {pixel_size!r}. Use one positive number.")
    return float(pixel_size)


def spectrum(image: np.ndarray) -> np.ndarray:
    """The half-plane Fourier transform, with the borders faded so that they add no signal."""
    ramps = []
    for length in image.shape:
        inward = (np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5) / length
        ramps.append(np.sin(np.pi / 2 * np.minimum(inward / _TAPER, 1)) ** 2)
    window = np.outer(*ramps)
    return fft.rfft2((image - np.average(image, weights=window)) * window)


class Rings:
    """Rings up to the Nyquist frequency, one frequency step of the shorter side wide."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        side = min(shape)
        self.radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
        """Of each coefficient, in cycles per pixel."""
        self.frequency = np.arange(side // 2 + 1) / side
        """Of each ring, in cycles per pixel."""
        self._index = np.rint(self.radius * side).astype(np.intp).ravel()
        # A column of the half plane stands for its mirror image too, unless it is its own.
        self._copies = np.where(2 * np.arange(self.radius.shape[1]) % shape[1], 2.0, 1.0)
        self.count = self.sum(np.ones(self.radius.shape))
        """The coefficients in each full ring."""

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum real half-plane `values` over each full ring."""
        return np.bincount(self._index, (values * self._copies).ravel())[: len(self.frequency)]


def power_spectrum(image: Any, *, pixel_size: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Spatial frequencies above 0, and the mean power in each ring over that of the strongest."""
    values = standardized(image, "The image")
    rings = Rings(values.shape)
    power = (rings.sum(np.abs(spectrum(values)) ** 2) / rings.count)[1:]
    return rings.frequency[1:] / checked_pixel_size(pixel_size), power / power.max()

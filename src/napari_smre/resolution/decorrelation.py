"""Image decorrelation analysis (Descloux, Grußmayer, Radenovic, Nat. Methods 16, 918, 2019).

The spectrum is correlated with its own phases inside a growing disc. The correlation peaks where
a wider disc adds more noise than signal. High-pass filters push that peak outwards, and the
furthest peak is the image's cut-off.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_smre.resolution.rings import Rings, checked_pixel_size, spectrum, standardized

_FILTERS = 20
_NARROWEST_FILTER = 0.15
"""σ in pixels of the last blur that is subtracted."""
_PROMINENCE = 1e-3
_WEAKEST_PEAK = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Decorrelation:
    """The decorrelation curves of one image."""

    frequency: np.ndarray
    """The disc's radius, in cycles per unit of the pixel size."""
    curves: np.ndarray
    """One row for the image, then one for each ever stronger high-pass filter."""
    resolution: float | None
    note: str
    """Why there is no resolution, in words; otherwise empty."""


def decorrelation(image: Any, *, pixel_size: float = 1.0) -> Decorrelation:
    """Estimate the resolution of one 2D image whose noise has not been smoothed."""
    values = standardized(image, "The image")
    rings = Rings(values.shape)
    amplitude = np.abs(spectrum(values))
    curves = [_curve(amplitude, rings)]
    for sigma in np.geomspace(min(values.shape) / 8, _NARROWEST_FILTER, _FILTERS):
        passed = -np.expm1(-2 * (np.pi * sigma * rings.radius) ** 2)
        curves.append(_curve(amplitude * passed, rings))
    ring = max(map(_peak, curves))
    frequency = rings.frequency / checked_pixel_size(pixel_size)
    note = "No peak: the image is noise throughout, or holds signal up to the pixel size."
    return Decorrelation(
        frequency=frequency,
        curves=np.array(curves),
        resolution=float(1 / frequency[ring]) if ring else None,
        note="" if ring else note,
    )


def _curve(amplitude: np.ndarray, rings: Rings) -> np.ndarray:
    energy = rings.sum(amplitude**2).sum()
    return np.cumsum(rings.sum(amplitude)) / np.sqrt(energy * np.cumsum(rings.count))


def _peak(curve: np.ndarray) -> int:
    """The ring of the highest maximum that the curve clearly falls from again, or 0."""
    lowest_after = np.minimum.accumulate(curve[::-1])[::-1]
    heights = np.where(curve - lowest_after > _PROMINENCE, curve, 0)
    return int(heights.argmax()) if heights.max() > _WEAKEST_PEAK else 0

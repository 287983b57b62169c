"""Place images and the PSF on a periodic grid with room for light from beyond the borders."""

import math
from itertools import count

import numpy as np

from napari_smre.imaging.psf.building import Psf
from napari_smre.imaging.psf.kernels import radii
from napari_smre.solver.passband import is_hazy

_LOST_LIGHT = 0.003
_LEAST_MARGIN = 5
_HAZE_MARGIN = 20
_STEEP = {2: 40, 3: 100}
"""From this contrast, in noise σ, opposite borders need more room to meet without ripples."""
_MOST_ROOM = {2: 4, 3: 2}
"""In a volume it costs far more."""


def reach(psf: Psf) -> tuple[int, ...]:
    """Per axis, the distance within which nearly all of a point's light falls."""
    return radii(psf.kernel, _LOST_LIGHT)


def haze_margin(psf: Psf) -> int:
    """Sideways. Haze from further out is smooth, and light within this margin can stand for it."""
    return max(_HAZE_MARGIN, round(5 * max(psf.sigma[1:])))


def grid_shape(shape: tuple[int, ...], psf: Psf, contrast: float) -> tuple[int, int, int]:
    """(Z, Y, X) of a fast FFT size with a margin for each border. A plane has Z = 1."""
    # Opposite borders meet with a curvature of the contrast over the gap's square.
    room = min(math.ceil(math.sqrt(contrast / _STEEP[len(shape)])), _MOST_ROOM[len(shape)])
    gaps = [2 * room * max(distance, _LEAST_MARGIN) for distance in reach(psf)]
    if is_hazy(psf):
        # A whole stack's depth keeps the first plane from shining on the last from behind.
        most = (shape[0], 2 * haze_margin(psf), 2 * haze_margin(psf))
        gaps = [min(gap, max(own, 2 * _LEAST_MARGIN)) for gap, own in zip(gaps, most, strict=True)]
    depth, height, width = [1, *(n + gap for n, gap in zip(shape, gaps, strict=True))][-3:]
    # Planes consist of blocks of 2 × 2 pixels.
    return _fast_length(depth), 2 * _fast_length(-(-height // 2)), 2 * _fast_length(-(-width // 2))


def _fast_length(least: int) -> int:
    """The next with no prime factor above 5: it divides a high power of 30."""
    return next(length for length in count(least) if pow(30, 64, length) == 0)


def make_otf(psf: Psf, grid: tuple[int, int, int]) -> np.ndarray:
    """The PSF's `rfftn`, with its middle at the origin.

    Haze that reaches past the grid wraps round, as if the sample went on beyond the image.
    """
    spectrum = psf.kernel.reshape((1,) * (3 - psf.kernel.ndim) + psf.kernel.shape)
    # One axis at a time, so that only the last transform has the grid's size.
    for axis in (2, 1, 0):
        size = spectrum.shape[axis]
        lines = np.moveaxis(spectrum, axis, 0)
        folded = np.zeros((grid[axis], *lines.shape[1:]), lines.dtype)
        for index, line in enumerate(lines):
            folded[(index - size // 2) % grid[axis]] += line * grid[axis]
        # With its usual norm, NumPy would work in double precision.
        if axis == 2:
            folded = np.fft.rfft(folded, axis=0, norm="forward")
        elif grid[axis] > 1:
            np.fft.fft(folded, axis=0, norm="forward", out=folded)
        spectrum = np.moveaxis(folded, 0, axis)
    return np.ascontiguousarray(spectrum, np.complex64)

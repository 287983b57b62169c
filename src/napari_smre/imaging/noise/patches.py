"""Small patches of an image, and their split into smooth structure and fine grain.

A microscope passes almost nothing that alternates from pixel to pixel, so the highest
polynomials on a patch see noise alone. Unlike cosines, they are blind to slopes and curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_smre.threads import parallel_map

FINE_BAND = (0.78, 1)
"""The degrees that measure noise: on 8 × 8 pixels, the ten polynomials of degree 11 to 14."""
_BLOCK = 32
_PIXELS_PER_PART = 1 << 17


@dataclass(frozen=True, eq=False)
class Patches:
    """Both arrays are (count, height, width), in float64."""

    light: np.ndarray
    """The counts."""
    grain: np.ndarray
    """What holds the noise: the counts again, or the difference of two exposures over √2."""
    independent: float
    """The share of the patches that is new information, given their overlap."""

    def __len__(self) -> int:
        return len(self.light)

    def where(self, chosen: np.ndarray) -> "Patches":
        """The patches for which `chosen` is true."""
        if chosen.all():
            return self
        light = self.light[chosen]
        grain = light if self.grain is self.light else self.grain[chosen]
        return Patches(light, grain, self.independent)


def sample_patches(
    frames: np.ndarray, valid: np.ndarray, edge: int, limit: int, *, differences: bool
) -> Patches:
    """Up to `limit` wholly valid patches of `(N, Y, X)` frames, the same ones on every call.

    Differences are those of frames 0 and 1, 2 and 3, and so on.
    """
    stride = 2 if differences else 1
    shape = (min(edge, frames.shape[1]), min(edge, frames.shape[2]))
    values, usable = (sliding_window_view(each, shape, axis=(1, 2)) for each in (frames, valid))
    # Patches that overlap so much add little, and are worth their time only where there are few.
    step = edge // 4 if 2 * frames.size <= limit * (edge // 4) ** 2 else edge // 2
    starts = usable[: len(frames) - differences : stride, ::step, ::step, 0, 0]
    places = np.flatnonzero(starts)
    density = min(1, limit / max(places.size, 1))
    if density < 1:
        places = np.sort(np.random.default_rng(0).choice(places, limit, replace=False))
    t, y, x = np.unravel_index(places, starts.shape)
    t, y, x = t * stride, y * step, x * step
    if not valid.all():
        whole = usable[t, y, x].all(axis=(1, 2))
        if differences:
            whole &= usable[t + 1, y, x].all(axis=(1, 2))
        t, y, x = t[whole], y[whole], x[whole]
    light = grain = values[t, y, x].astype(np.float64)
    if differences:
        later = values[t + 1, y, x]
        light, grain = (light + later) / 2, (light - later) / np.sqrt(2)
    layers = np.prod([edge / step for side in frames.shape[1:] if side > edge])
    overlap = density * layers
    # Measured on white noise: fine polynomials live in a patch's middle, so overlap costs little.
    return Patches(light, grain, 1 / max(1, 0.6 + 0.3 * float(overlap)))


def in_parts(function: Callable[[np.ndarray], np.ndarray], patches: np.ndarray) -> np.ndarray:
    """`function(patches)`, in parts that the threads share."""
    size = max(1, _PIXELS_PER_PART // (patches.shape[1] * patches.shape[2]))
    parts = [patches[start : start + size] for start in range(0, max(len(patches), 1), size)]
    return np.concatenate(parallel_map(function, parts))


@cache
def polynomials(size: int) -> np.ndarray:
    """Orthonormal polynomials on `size` points; row k has degree k."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), size - 1))[0].T


@dataclass(frozen=True, eq=False)
class Band:
    """The products of two polynomials whose degrees add up to a given range."""

    filters: np.ndarray
    """(count, height, width)."""

    @classmethod
    def between(cls, shape: tuple[int, ...], lowest: float, highest: float) -> "Band":
        """The range is a share of the highest total degree. Lines along an axis are left out."""
        y, x = np.indices(shape)
        degree = (y + x) / (sum(shape) - 2)
        chosen = (degree >= lowest) & (degree <= highest) & (y >= shape[0] // 4)
        chosen &= x >= shape[1] // 4
        rows, columns = polynomials(shape[0])[y[chosen]], polynomials(shape[1])[x[chosen]]
        return cls(rows[:, :, None] * columns[:, None, :])

    def __len__(self) -> int:
        return len(self.filters)

    def power(self, patches: Patches) -> np.ndarray:
        """Each patch's mean squared coefficient: for white noise, an estimate of its variance."""
        return powers([self], patches)[0]

    def level(self, patches: Patches) -> np.ndarray:
        """Each patch's mean, with the pixels weighted as in `power`."""
        return levels([self], patches)[0]

    def response(self, along_y: np.ndarray, along_x: np.ndarray) -> float:
        """The mean `power` of noise of variance 1 with these autocorrelations."""
        y, x = (
            lags[np.abs(np.subtract.outer(np.arange(size), np.arange(size)))]
            for lags, size in zip((along_y, along_x), self.filters.shape[1:], strict=True)
        )
        return float(np.sum(self.filters * (y @ self.filters @ x)) / len(self))


def powers(bands: list[Band], patches: Patches) -> np.ndarray:
    """`Band.power` of several bands, in one pass over the patches."""
    filters, sizes = np.concatenate([band.filters for band in bands]), list(map(len, bands))
    means = np.repeat(np.eye(len(bands)) / sizes, sizes, axis=1)[..., None]

    def power(part: np.ndarray) -> np.ndarray:
        return _products(_products(part, filters)[..., None] ** 2, means)

    return np.ascontiguousarray(in_parts(power, patches.grain).T)


def levels(bands: list[Band], patches: Patches) -> np.ndarray:
    """`Band.level` of several bands."""
    weights = np.array([np.mean(band.filters**2, axis=0) for band in bands])
    return np.ascontiguousarray(in_parts(lambda part: _products(part, weights), patches.light).T)


def _products(patches: np.ndarray, filters: np.ndarray) -> np.ndarray:
    # In small blocks: one large product would wake BLAS's threads, which then spin against ours.
    size, whole = patches.shape[1] * patches.shape[2], len(patches) // _BLOCK * _BLOCK
    columns = np.ascontiguousarray(filters.reshape(-1, size).T)
    blocks = patches[:whole].reshape(-1, _BLOCK, size) @ columns
    return np.concatenate(
        [blocks.reshape(-1, len(filters)), patches[whole:].reshape(-1, size) @ columns]
    )


def roughness(patches: Patches) -> np.ndarray:
    """Each patch's variance about its best plane: noise at all scales, and any structure."""
    return in_parts(_about_plane, patches.grain)


def _about_plane(grain: np.ndarray) -> np.ndarray:
    height, width = grain.shape[1:]
    rows, columns = polynomials(height), polynomials(width)
    centred = grain - grain.mean(axis=(1, 2), keepdims=True)
    slopes = [np.outer(rows[0], line) for line in columns[1:2]]
    slopes += [np.outer(line, columns[0]) for line in rows[1:2]]
    tilt = sum(np.einsum("nyx,yx->n", centred, slope) ** 2 for slope in slopes)
    total = np.einsum("nyx,nyx->n", centred, centred)
    return np.maximum(total - tilt, 0) / (height * width - 1 - len(slopes))

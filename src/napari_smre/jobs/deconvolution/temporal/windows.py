"""Ever longer means over time, and the tests that say how far each may be trusted.

Each mean is the value, at the frame's own time, of a straight line fitted through a window of
frames. So steady bleaching or drift biases it little, even at a movie's end. The step from one mean
to the next is pure noise where nothing changes, and independent of the other steps.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from napari_smre.imaging.noise.camera import CameraNoise, dark_variance
from napari_smre.jobs.deconvolution.planning.levels import shared_noise
from napari_smre.solver.padding import fill_gaps

_BLUR = 0.7
"""The steps are tested under this share of the PSF's σ."""
_BOXES = (1, 3, 7, 15)
"""Their edges, in bins of about the PSF's σ."""
_CHANCE = 1.6
"""The standard deviations by which a box's mean square may exceed that of noise."""
_STRICTNESS = 10
"""A step is halved where a box exceeds its bound by one over this."""


def window_weights(time: int, length: int, radius: int) -> tuple[range, np.ndarray]:
    """The frames within `radius`, and a row of weights on them for radii 0, 1, 2, 4 and so on."""
    frames = range(max(time - radius, 0), min(time + radius + 1, length))
    return frames, _weights(frames.start - time, frames.stop - time, radius)


@lru_cache(256)
def _weights(start: int, stop: int, radius: int) -> np.ndarray:
    lags, rows = np.arange(start, stop), []
    for own in radii(radius):
        inside = np.abs(lags) <= own
        rows.append(np.zeros(len(lags), np.float32))
        rows[-1][inside] = np.linalg.pinv(np.vander(lags[inside], 2))[1]
    return np.array(rows)


def light_of(pixels: np.ndarray, known: np.ndarray, noise: CameraNoise) -> np.ndarray:
    """The counts above the offset, filled in where they are not `known`."""
    light = np.subtract(pixels, noise.offset, dtype=np.float64).astype(np.float32)
    fill_gaps(light, known)
    return light


def radii(radius: int) -> list[int]:
    """0, the powers of two below `radius`, and `radius`."""
    return sorted({0, radius, *(1 << n for n in range(radius.bit_length()))})


def step_variances(weights: np.ndarray) -> np.ndarray:
    """Of the steps between the means, in units of one frame's."""
    return np.asarray(np.square(np.diff(weights, axis=0)).sum(axis=1))


class StepTests:
    """The multiscale tests of those steps, on binned (Z,) Y, X images."""

    def __init__(self, sigma: tuple[float, ...], noise: CameraNoise) -> None:
        self._noise = noise
        self.bins = [1 << max(round(math.log2(each + 0.5)), 0) for each in sigma]
        self._blur = [_BLUR * each / size for each, size in zip(sigma, self.bins, strict=True)]
        pulses = (scipy.ndimage.gaussian_filter(np.eye(1, 21, 10)[0], each) for each in self._blur)
        self._energies = [float(each @ each) for each in pulses]
        self._share = math.prod(self._energies) / math.prod(self.bins) * shared_noise(noise)

    def coarse(self, image: np.ndarray) -> np.ndarray:
        """`image` binned and blurred, which leaves little but what the PSF passes."""
        for axis, size in enumerate(self.bins):
            lines = np.moveaxis(image, axis, 0)
            if short := -len(lines) % size:
                lines = np.concatenate(
                    [lines, lines.take(range(-1, -1 - short, -1), 0, mode="wrap")]
                )
            image = np.moveaxis(
                sum((lines[n::size] for n in range(1, size)), lines[::size]) / size, 0, axis
            )
        return np.asarray(scipy.ndimage.gaussian_filter(image, self._blur, mode="constant"))

    def fine(self, image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A binned `image` at each of the pixels."""
        for axis, size in enumerate(self.bins):
            image = image.repeat(size, axis)
        return image[tuple(map(slice, shape))]

    def squares(self, coarse: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each step's square over that of noise, from a window of `coarse` frames above zero."""
        means = np.einsum("jt,t...->j...", weights, coarse)
        noise = self._noise.gain * np.maximum(means[1:], 0) + dark_variance(self._noise)
        scales = np.maximum(step_variances(weights), 1e-6) * np.float32(self._share)
        return np.asarray((np.diff(means, axis=0) ** 2 / noise).T / scales).T

    def trust(self, squares: np.ndarray) -> np.ndarray:
        """The share of each step that is taken: 1 where every box looks like noise."""
        excess = np.zeros_like(squares)
        for edge in _BOXES:
            freedom = math.prod(max(edge * each, 1) for each in self._energies)
            bound = 1 + _CHANCE * math.sqrt(2 / freedom) + _CHANCE**2 / freedom
            means = scipy.ndimage.uniform_filter(squares, (1, *[edge] * len(self.bins)))
            np.maximum(excess, means - np.float32(bound), out=excess)
        return np.asarray(np.minimum.accumulate(1 / (1 + _STRICTNESS * excess)))

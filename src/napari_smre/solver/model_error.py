"""Model error: extra noise variance where the model is wrong.

No PSF is exact, and in a bright image its error exceeds the noise; `psf_variance` allows for that.
Where the tests still cannot be met, they raise the data's weight to its ceiling in vain, which
brings out speckle. Such an image is solved again, with the noise there taken to be larger.
"""

from dataclasses import replace

import numpy as np
import scipy

from napari_smre.backends.host import worst_ratio
from napari_smre.backends.problem import Batch, Model
from napari_smre.backends.protocol import Outcome
from napari_smre.solver.stopping import Solution

_UNFITTED = 0.07
"""The share of a PSF's error that stays in the residual. The estimate takes up the rest."""
_SURROUNDINGS = 1.5
"""In units of the PSF's σ."""
_NOTHING_PASSES = 30
"""The square of frequency times σ from which both filters of `psf_variance` are under 10⁻⁵."""
_WINDOW = (1, 7, 7)
_MARGIN = 2
"""The first pass fitted part of the misfit, and the smoother second will not."""
_WIDESPREAD = 0.01
_RIM, _WIDE_RIM = (1, 3, 3), (21, 21, 21)
_EVEN_FACTOR = 2
"""For the squared regulariser, which smooths in proportion to the variance and so needs a limit.

A wrong 3D PSF misfits by a little over a wide region, and a small misfit is no safer for that.
"""


def psf_variance(data: np.ndarray, sigma: tuple[float, ...], error: float) -> np.ndarray:
    """The variance that a relative `error` in the PSF's width adds to (Z, Y, X) data on the grid.

    Widening the PSF by a share δ changes the image by δ σ² ∇²y. That is measured on the data,
    blurred once more against their noise, and averaged over the PSF's surroundings.
    """
    grid, widths = data.shape[-2:], sigma[-2:]
    down, along = np.fft.fftfreq(grid[0]) * widths[0], np.fft.rfftfreq(grid[1]) * widths[1]
    down, along = (((2 * np.pi * each) ** 2).astype(np.float32) for each in (down, along))
    radius = np.add.outer(down, along[along < _NOTHING_PASSES]).clip(0, 1.5 * _NOTHING_PASSES)
    change, window = radius * np.exp(-radius / 2), np.exp(-radius * _SURROUNDINGS**2 / 2)
    # A smooth misfit is seen by all the pixels under the PSF at once.
    scale = np.float32((_UNFITTED * error) ** 2 * max(4 * np.pi * widths[0] * widths[1], 1))
    variance = np.empty_like(data)
    for plane, own in zip(data, variance, strict=True):
        np.maximum(_filtered(_filtered(plane, change) ** 2, scale * window), 0, out=own)
    return variance


def _filtered(plane: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """`gains` are the first columns of a half spectrum, and the others are 0."""
    spectrum = scipy.fft.fft(scipy.fft.rfft(plane)[:, : gains.shape[1]], axis=0)
    spectrum *= gains
    return np.asarray(scipy.fft.irfft(scipy.fft.ifft(spectrum, axis=0), plane.shape[1]))


def _misfit(residual: np.ndarray) -> np.ndarray:
    squares = residual**2
    return np.maximum(np.maximum(scipy.ndimage.uniform_filter(squares, _WINDOW), squares / 3), 1)


def needs_second_pass(first: Outcome, model: Model) -> bool:
    """Whether to solve again. Under the squared regulariser the tests bring out no speckle."""
    return float(first.unexplained.mean()) > (_WIDESPREAD if model.squared else 0)


class ExtraVariance:
    """Extra noise variance in and beside the unexplained parts of one frame."""

    def __init__(self, first: Outcome, alone: Batch, model: Model) -> None:
        """`alone` holds just the frame that `first` is the outcome of."""
        self._model, self._unexplained = model, first.unexplained
        around = _WIDE_RIM if model.squared else _RIM
        self._near = np.nonzero(scipy.ndimage.maximum_filter(first.unexplained, around))
        self._data, dark = (each[0][self._near].astype(float) for each in alone)
        self._dark = np.abs(dark)
        factor = _EVEN_FACTOR if model.squared else _MARGIN * _misfit(first.residual)[self._near]
        sigma = self._sigma_behind(first.residual[self._near], self._dark)
        self._extra = (factor - 1) * sigma**2

    def add_to(self, dark: np.ndarray) -> None:
        """Add the extra variance to the frame's part of `Batch.dark`."""
        dark[self._near] += np.copysign(self._extra, dark[self._near])

    def restated(self, second: Solution) -> Solution:
        """The second pass's solution, judged by the noise that was first assumed."""
        image, residual, unexplained = second.outcome
        errors = residual[self._near]
        difference = errors * self._sigma_behind(errors, self._dark + self._extra)
        roots = (self._root(level, self._dark) for level in (self._data, self._data - difference))
        residual[self._near] = 2 * difference / sum(roots)
        outcome = Outcome(image, residual, unexplained | self._unexplained)
        return replace(second, outcome=outcome, worst_ratio=worst_ratio(self._model, residual))

    def _root(self, level: np.ndarray, dark: np.ndarray) -> np.ndarray:
        return np.sqrt(self._model.gain * np.maximum(level, 0) + dark)

    def _sigma_behind(self, errors: np.ndarray, dark: np.ndarray) -> np.ndarray:
        """Solve `error · (root(data) + root(fit)) / 2 = data - fit` for the mean of the roots."""
        gain, own = self._model.gain, self._root(self._data, dark)
        shift = gain * errors / 4
        square = np.maximum((own - shift) ** 2 + gain * np.minimum(self._data, 0), 0)
        return (own + np.maximum(np.sqrt(square) - shift, np.sqrt(dark))) / 2

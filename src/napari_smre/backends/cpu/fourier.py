"""The blur and the x-step, with FFTs in place and in cache-sized pieces."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_smre.backends.cpu.filters import SeparableFilter
from napari_smre.backends.cpu.jit import kernel
from napari_smre.backends.problem import Model, Penalties
from napari_smre.threads import parallel_map

# Fixed piece sizes keep the result independent of the number of threads.
_PIECE_PIXELS = 1 << 16
# A separable PSF with more taps than this, over all axes, is quicker to apply by FFT.
_MOST_TAPS = 200


@kernel
def _divide(
    parts: np.ndarray,
    power: np.ndarray,
    roughness: np.ndarray,
    penalties: tuple[np.float32, ...],
    first: int,
    last: int,
) -> None:
    """Divide columns `first` to `last` of a spectrum, given as real and imaginary parts in turn."""
    data, regularizer, rest = penalties
    for frame in range(parts.shape[0]):
        for row in range(parts.shape[1]):
            for i in range(np.uintp(first), np.uintp(last)):
                total = data * power[row, i] + regularizer * roughness[row, i] + rest
                parts[frame, row, i + i] /= total
                parts[frame, row, i + i + np.uintp(1)] /= total


@kernel
def _multiply(
    out: np.ndarray, parts: np.ndarray, transfer: np.ndarray, adjoint: bool, first: int, last: int
) -> None:
    """Laid out as for `_divide`: set `out` to transfer · parts, or add the adjoint's product."""
    for frame in range(parts.shape[0]):
        for row in range(parts.shape[1]):
            for i in range(np.uintp(first), np.uintp(last)):
                re, im = i + i, i + i + np.uintp(1)
                a, b = transfer[row, re], transfer[row, im]
                c, d = parts[frame, row, re], parts[frame, row, im]
                if adjoint:
                    out[frame, row, re] += a * c + b * d
                    out[frame, row, im] += a * d - b * c
                else:
                    out[frame, row, re], out[frame, row, im] = a * c - b * d, a * d + b * c


class FourierStep:
    """Four real FFTs and one division; two FFTs if the PSF is separable.

    A spectrum is held as (frames, lines, columns). The lines are the rows of a plane or the planes
    of a volume: each is transformed on its own, and then strips of columns are, across the lines.
    """

    def __init__(self, model: Model, frames: int) -> None:
        self._line_shape = model.grid[2:] if model.grid[0] == 1 else model.grid[1:]
        lines = math.prod(model.grid) // math.prod(self._line_shape)
        transfer = model.transfer.reshape(lines, -1)
        self._ridge, self._roughness = model.ridge, model.roughness.reshape(lines, -1)
        self._transfer, self._power = transfer, transfer.real**2 + transfer.imag**2
        self._spectra = np.empty((2, frames, *transfer.shape), np.complex64)
        self._filters = None
        if model.factors and sum(taps.size for taps in model.factors) <= _MOST_TAPS:
            flipped = [taps[::-1] for taps in model.factors]
            self._filters = [SeparableFilter(f, model.grid) for f in (flipped, model.factors)]
        tall = max(1, _PIECE_PIXELS // math.prod(self._line_shape))
        self._lines = _pieces(frames * lines, tall if tall < 8 else tall // 8 * 8)
        self._columns = _pieces(transfer.shape[1], max(1, _PIECE_PIXELS // lines // 32) * 32)

    def scratch(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Two flat images in the spectra's memory. `blur` may overwrite the first, `solve` both."""
        first, second = (each.reshape(-1).view(np.float32)[:size] for each in self._spectra)
        return first, second

    def blur(self, source: np.ndarray, out: np.ndarray) -> None:
        """Convolve with the PSF."""

        def multiply(columns: slice) -> None:
            self._spectra[0, ..., columns] *= self._transfer[:, columns]

        if self._filters:
            self._filters[0].apply(source, out)
        else:
            self.through_spectra([source], multiply, [out])

    def solve(self, estimate: np.ndarray, fit: np.ndarray, penalties: Penalties) -> None:
        """From the pull on x and the fit's target, to x and its fit, in place."""
        weights = (penalties.data, penalties.regularizer, penalties.floor + self._ridge)
        tables = (self._power, self._roughness, tuple(map(np.float32, weights)))

        def divide(columns: slice) -> None:
            _divide(self._spectra[0].view(np.float32), *tables, columns.start, columns.stop)

        def gather_divide_and_blur(columns: slice) -> None:
            (own, fitted), span = self._spectra.view(np.float32), (columns.start, columns.stop)
            _multiply(own, fitted, self._transfer.view(np.float32), True, *span)
            divide(columns)
            _multiply(fitted, own, self._transfer.view(np.float32), False, *span)

        if self._filters:
            self._filters[1].apply(fit, estimate, add=True)
            self.through_spectra([estimate], divide, [estimate])
            self.blur(estimate, fit)
        else:
            self.through_spectra([estimate, fit], gather_divide_and_blur, [estimate, fit])

    def through_spectra(
        self, sources: list[np.ndarray], change: Callable[[slice], object], outs: list[np.ndarray]
    ) -> None:
        """Transform `sources`, call `change` on each strip of columns, and transform back."""
        *planar, width = self._line_shape
        spectra: Any = self._spectra[: len(sources)]
        lines = spectra.reshape(len(sources), -1, *planar, width // 2 + 1)
        pieces = [(image, some) for image in range(len(sources)) for some in self._lines]

        def forward(piece: tuple[int, slice]) -> None:
            source, spectrum = sources[piece[0]].reshape(-1, *planar, width), lines[piece]
            np.fft.rfft(source[piece[1]], norm="ortho", out=spectrum)
            if planar:
                np.fft.fft(spectrum, axis=1, norm="ortho", out=spectrum)

        def across(columns: slice) -> None:
            strip = spectra[..., columns]
            np.fft.fft(strip, axis=2, norm="ortho", out=strip)
            change(columns)
            np.fft.ifft(strip, axis=2, norm="ortho", out=strip)

        def backward(piece: tuple[int, slice]) -> None:
            out, spectrum = outs[piece[0]].reshape(-1, *planar, width), lines[piece]
            if planar:
                np.fft.ifft(spectrum, axis=1, norm="ortho", out=spectrum)
            np.fft.irfft(spectrum, width, norm="ortho", out=out[piece[1]])

        parallel_map(forward, pieces)
        parallel_map(across, self._columns)
        parallel_map(backward, pieces)


def _pieces(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]

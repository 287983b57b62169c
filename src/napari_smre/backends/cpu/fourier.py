"""The blur and the x-step, with FFTs in place and in cache-sized pieces."""

from collections.abc import Callable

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
    spectra: np.ndarray,
    transfer: np.ndarray,
    roughness: np.ndarray,
    penalties: tuple[np.float32, np.float32, np.float32],
    first: int,
    last: int,
) -> None:
    """Columns `first` to `last` of x's spectrum. A second spectrum is the fit's, in and out."""
    data, regularizer, rest = penalties
    columns = range(np.uintp(first), np.uintp(last))
    for frame in range(spectra.shape[1]):
        for row in range(spectra.shape[2]):
            if len(spectra) == 2:
                for i in columns:
                    spectra[0, frame, row, i] += (
                        transfer[row, i].conjugate() * spectra[1, frame, row, i]
                    )
            for i in columns:
                h, value = transfer[row, i], spectra[0, frame, row, i]
                power = h.real * h.real + h.imag * h.imag
                scale = np.float32(1) / (data * power + regularizer * roughness[row, i] + rest)
                spectra[0, frame, row, i] = complex(value.real * scale, value.imag * scale)
            if len(spectra) == 2:
                for i in columns:
                    spectra[1, frame, row, i] = transfer[row, i] * spectra[0, frame, row, i]


class FourierStep:
    """Four real FFTs and one division; two FFTs if the PSF is separable."""

    def __init__(self, model: Model, frames: int) -> None:
        depth, height, width = model.grid
        self._model = model
        self._spectra = np.empty((2, frames, *model.transfer.shape), np.complex64)
        self._filters = None
        if model.factors and sum(taps.size for taps in model.factors) <= _MOST_TAPS:
            flipped = tuple(taps[::-1] for taps in model.factors)
            self._filters = [SeparableFilter(f, model.grid) for f in (flipped, model.factors)]
        rows = max(8, _PIECE_PIXELS // width // 8 * 8)
        self._rows = [slice(r, r + rows) for r in range(0, frames * depth * height, rows)]
        columns = max(16, _PIECE_PIXELS // (frames * height) // 16 * 16)
        half = width // 2 + 1
        self._columns = [slice(c, min(c + columns, half)) for c in range(0, half, columns)]

    def scratch(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Two flat images that borrow the spectra's memory. `solve` overwrites both."""
        first, second = (each.reshape(-1).view(np.float32)[:size] for each in self._spectra)
        return first, second

    def blur(self, source: np.ndarray, out: np.ndarray) -> None:
        """Convolve with the PSF. This overwrites the first scratch image."""
        if self._filters:
            self._filters[0].apply(source, out, self.scratch(source.size)[0])
            return

        def multiply(columns: slice) -> None:
            self._spectra[0, ..., columns] *= self._model.transfer[..., columns]

        self._through_spectra([source], multiply, [out])

    def solve(self, estimate: np.ndarray, fit: np.ndarray, penalties: Penalties) -> None:
        """From the pull on x and the fit's target, to x and its fit, in place."""
        model = self._model
        images = [estimate] if self._filters else [estimate, fit]
        half = model.transfer.shape[-1]
        spectra = self._spectra[: len(images)].reshape(len(images), len(self._spectra[0]), -1, half)
        tables = (model.transfer.reshape(-1, half), model.roughness.reshape(-1, half))
        weights = (penalties.data, penalties.regularizer, penalties.floor + model.ridge)
        shared = (spectra, *tables, tuple(map(np.float32, weights)))
        if self._filters:
            self._filters[1].apply(fit, estimate, self.scratch(fit.size)[0], add=True)
        self._through_spectra(images, lambda c: _divide(*shared, c.start, c.stop), images)
        if self._filters:
            self.blur(estimate, fit)

    def _through_spectra(
        self, sources: list[np.ndarray], change: Callable[[slice], None], outs: list[np.ndarray]
    ) -> None:
        depth, _, width = self._model.grid
        spectra = self._spectra[: len(sources)]
        lines = spectra.reshape(len(sources), -1, width // 2 + 1)
        pieces = [(image, rows) for image in range(len(sources)) for rows in self._rows]
        axes = (3,) if depth == 1 else (3, 2)

        def forward(piece: tuple[int, slice]) -> None:
            source = sources[piece[0]].reshape(-1, width)[piece[1]]
            np.fft.rfft(source, norm="ortho", out=lines[piece])

        def across(columns: slice) -> None:
            strip = spectra[..., columns]
            for axis in axes:
                np.fft.fft(strip, axis=axis, norm="ortho", out=strip)
            change(columns)
            for axis in axes:
                np.fft.ifft(strip, axis=axis, norm="ortho", out=strip)

        def backward(piece: tuple[int, slice]) -> None:
            out = outs[piece[0]].reshape(-1, width)[piece[1]]
            np.fft.irfft(lines[piece], width, norm="ortho", out=out)

        parallel_map(forward, pieces)
        parallel_map(across, self._columns)
        parallel_map(backward, pieces)

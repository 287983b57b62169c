"""Slow changes that would pass for blinking: drift and bleaching. Each takes a pass to measure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_smre.cumulants.frames import as_float
from napari_smre.progress import Progress, Steps
from napari_smre.resolution.rings import spectrum

Reader = Callable[[int, int], np.ndarray]
Cuts = list[tuple[int, int]]

_KNOTS = 12
"""The drift is measured on this many stretches of the movie, and interpolated between them."""
_DECAY_RATES = (4, 12, 36)
"""Of the exponentials that describe bleaching, per length of the movie."""


@dataclass(frozen=True)
class Drift:
    """The sample's displacement in pixels, `(T, 2)`, from where it was in the first frame."""

    path: np.ndarray

    def removed(self, block: np.ndarray, begin: int) -> np.ndarray:
        """The block, whose first frame is number `begin`, aligned with the first frame."""
        aligned = as_float(block)
        for frame, shift in zip(aligned, self.path[begin:], strict=False):
            frame[:] = _shifted(frame, -shift)
        return aligned

    def seen(self, axis: int, coordinates: np.ndarray, length: int) -> np.ndarray:
        """Which `coordinates` along an axis of `length` pixels stayed in the field of view."""
        path = self.path[:, axis]
        return (coordinates + path.min() >= -0.75) & (coordinates + path.max() <= length - 0.25)


def drift_steps(read: Reader, cuts: Cuts) -> Steps[Drift]:
    """Measure the drift by registering the means of stretches of the movie."""
    length = cuts[-1][1]
    knots = min(_KNOTS, max(2, length // 40))
    stretch = np.arange(length) * knots // length
    frames = np.bincount(stretch)
    means = np.zeros((knots, *read(0, 1).shape[1:]))
    for begin, end in cuts:
        for frame, knot in zip(read(begin, end), stretch[begin:end], strict=True):
            means[knot] += frame / frames[knot]
        yield Progress("Measuring drift", 0.7 * end / length)

    shifts = np.zeros((knots, 2))
    total = means[0].copy()
    for knot in range(1, knots):
        shifts[knot] = shifts[knot - 1]
        # The faded borders pull an estimate towards 0, so what is left over is measured again.
        for _ in range(3):
            shifts[knot] += _displacement(total, _shifted(means[knot], -shifts[knot]))
        total += _shifted(means[knot], -shifts[knot])
        yield Progress("Measuring drift", 0.7 + 0.3 * knot / knots)

    # Blinking jitters each estimate; a low-order curve follows a stage's drift and not that.
    times = np.bincount(stretch, np.arange(length)) / frames / length
    curve = np.polynomial.polynomial.polyfit(times, shifts, max(1, knots // 3))
    path = np.polynomial.polynomial.polyval(np.arange(length) / length, curve).T
    return Drift(path - path[0])


def _shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """A Fourier shift, which unlike a spline does not smooth the noise by a varying amount."""
    margin = int(np.abs(shift).max()) + 8
    after = [fft.next_fast_len(n + 2 * margin, real=True) - n - margin for n in image.shape]
    padded = np.pad(image, [(margin, each) for each in after], mode="symmetric")
    moved = ndimage.fourier_shift(fft.rfft2(padded), shift, n=padded.shape[1])
    return fft.irfft2(moved, padded.shape)[margin : -after[0], margin : -after[1]]


def _displacement(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The peak of the band-passed cross-correlation, to a fraction of a pixel."""
    radius = np.hypot(fft.fftfreq(image.shape[0])[:, None], fft.rfftfreq(image.shape[1]))
    band = radius**2 * np.exp(-((radius / 0.2) ** 2))
    match = fft.irfft2(spectrum(image) * spectrum(reference).conj() * band, image.shape)
    y, x = np.unravel_index(match.argmax(), match.shape)
    found = []
    for line, peak in ((match[:, x], int(y)), (match[y], int(x))):
        before, top, after = line.take([peak - 1, peak, peak + 1], mode="wrap")
        curvature = 2 * top - before - after
        fraction = (after - before) / (2 * curvature) if curvature > 0 else 0
        found.append((peak + len(line) // 2) % len(line) - len(line) // 2 + fraction)
    return np.array(found)


@dataclass(frozen=True)
class Bleaching:
    """Each pixel's slow course: `curves`, `(T, K)`, weighted by `amounts`, `(K, Y, X)`."""

    curves: np.ndarray
    amounts: np.ndarray

    def removed(self, block: np.ndarray, begin: int) -> np.ndarray:
        """The block without the fading inside it. Its mean, and so its noise, is kept."""
        curves = self.curves[begin : begin + len(block)]
        level = as_float(block)
        for frame, weights in zip(level, curves - curves.mean(axis=0), strict=True):
            frame -= np.einsum("k,kyx->yx", weights.astype(np.float32), self.amounts)
        return level


def bleaching_steps(read: Reader, cuts: Cuts) -> Steps[Bleaching]:
    """Fit a line and a few exponentials to each pixel, so that each may fade at its own rate."""
    length = cuts[-1][1]
    time = np.arange(length) / length
    # A decay within a few frames could not be told from blinking.
    decays = [np.exp(-rate * time) for rate in _DECAY_RATES if length / rate >= 8]
    curves = np.linalg.qr(np.stack([np.ones(length), time, *decays], axis=1))[0][:, 1:]
    first = as_float(read(0, 1)[0])
    amounts = np.zeros((curves.shape[1], *first.shape), np.float32)
    for begin, end in cuts:
        change = (read(begin, end) - first).astype(np.float32, copy=False)
        amounts += np.einsum("tk,tyx->kyx", curves[begin:end].astype(np.float32), change)
        yield Progress("Measuring bleaching", end / length)
    return Bleaching(curves, amounts)

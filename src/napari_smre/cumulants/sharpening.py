"""The PSF of a SOFI image, and linear ways to finish the image."""

import numpy as np
from scipy import fft, ndimage

_DAMPING = 0.03
"""Fourier reweighting gives up where the SOFI image's transfer function falls below this."""


def cumulant_kernel(kernel: np.ndarray, order: int, zoom: int) -> np.ndarray:
    """The microscope's PSF to the power `order`, on a grid `zoom` times as fine; sum 1."""
    axes = [np.arange((length - 1) * zoom + 1) / zoom for length in kernel.shape]
    grid = np.meshgrid(*axes, indexing="ij")
    # A PSF's root is smoother than the PSF, so it interpolates better from few pixels.
    root = ndimage.map_coordinates(
        np.sqrt(kernel.clip(0), dtype=float), grid, order=5, mode="nearest"
    )
    power = (root.clip(0) / root.max()) ** (2 * order)
    return power / power.sum()


def reweighted(image: np.ndarray, sigma: tuple[float, ...], order: int) -> np.ndarray:
    """Fourier reweighting: from a Gaussian PSF of σ/√n towards σ/n. σ is in the image's pixels."""
    y, x = (np.pi * s * np.arange(n) / n for s, n in zip(sigma, image.shape, strict=True))
    exponent = -0.5 * (y[:, None] ** 2 + x**2)
    weights = (1 + _DAMPING) * np.exp(exponent / order**2) / (np.exp(exponent / order) + _DAMPING)
    return fft.idctn(fft.dctn(image) * weights).astype(np.float32)


def linearized(image: np.ndarray, order: int) -> np.ndarray:
    """The signed root, which is proportional to an emitter's brightness."""
    return np.sign(image) * np.abs(image) ** np.float32(1 / order)

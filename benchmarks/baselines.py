"""The classical deconvolutions that the scoreboard compares with, given every advantage."""

import numpy as np
from scipy import fft, ndimage


def _padded(image, sigma):
    reach = [int(6 * s) + 2 for s in np.broadcast_to(sigma, image.ndim)]
    view = tuple(slice(r, -r) for r in reach)
    return np.pad(image, [(r, r) for r in reach], mode="symmetric"), view


def richardson_lucy(image, sigma, background, offset, iterations):
    """Yield each Richardson-Lucy iterate, with padded borders and the known background."""
    photons, view = _padded(np.maximum(image - offset, 0), sigma)
    level = np.float32(background - offset)
    estimate = np.full_like(photons, max(photons.mean() - level, 1e-3))
    for _ in range(iterations):
        ratio = photons / (ndimage.gaussian_filter(estimate, sigma) + level + 1e-6)
        estimate *= ndimage.gaussian_filter(ratio, sigma)
        yield estimate[view] + background


def wiener(image, sigma):
    """Yield Wiener filters with a Laplacian prior over a range of strengths."""
    padded, view = _padded(image, sigma)
    spectrum = fft.dctn(padded)
    squared = sum(np.ix_(*[(np.pi * np.arange(n) / n) ** 2 for n in padded.shape]))
    widths = zip(np.broadcast_to(sigma, image.ndim), padded.shape, strict=True)
    transfer = np.exp(-0.5 * sum(np.ix_(*[(s * np.pi * np.arange(n) / n) ** 2 for s, n in widths])))
    for strength in np.logspace(-4, 2, 19):
        yield fft.idctn(spectrum * transfer / (transfer**2 + strength * squared**2))[view]

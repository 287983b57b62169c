"""Scenes with a known truth, and their noisy exposures."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial
from skimage import color, data

GAIN, OFFSET, READ_NOISE = 2.0, 100.0, 1.5  # counts per photon, counts, photons
MARGIN = 20  # the sample goes on beyond the field of view


def _field(rng, shape, scale):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), scale, mode="wrap")
    return field / field.std()


def _scatter(shape, points, brightness, width):
    canvas = np.zeros(shape)
    corner = np.floor(points).astype(int)
    for step in np.ndindex((2,) * len(shape)):
        share = np.prod(1 - np.abs(points - corner - step), axis=1)
        np.add.at(canvas, tuple(((corner + step) % shape).T), share * brightness)
    return ndimage.gaussian_filter(canvas, width, mode="wrap")


def filaments(rng, shape):
    steps, paths = 3 * max(shape), []
    count = int(rng.integers(8, 20) * max(shape) / 200)
    for _ in range(count):
        heading = rng.standard_normal(len(shape)) + 0.02 * rng.standard_normal(
            (steps, len(shape))
        ).cumsum(0)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        paths.append(rng.uniform(0, shape) + 0.3 * heading.cumsum(0))
    brightness = np.repeat(rng.uniform(0.3, 1, count), steps)
    return _scatter(shape, np.concatenate(paths), brightness, rng.uniform(0.6, 1.0))


def spots(rng, shape):
    count = int(np.prod(shape) / rng.uniform(200, 600) / 6 ** (len(shape) - 2))
    points = rng.uniform(0, shape, (count, len(shape)))
    return _scatter(shape, points, rng.uniform(0.2, 1, count), rng.uniform(0.7, 1.3))


def _cell_distances(rng, shape):
    count = max(4, int(np.prod(np.divide(shape, 32))))
    grid = np.stack([axis + 2 * _field(rng, shape, 8) for axis in np.indices(shape)], axis=-1)
    return spatial.KDTree(rng.uniform(0, shape, (count, len(shape)))).query(grid, k=2)


def membranes(rng, shape):
    distance, _ = _cell_distances(rng, shape)
    wall = np.exp(-0.5 * (np.diff(distance)[..., 0] / rng.uniform(1.5, 2.5)) ** 2)
    return wall * np.exp(0.3 * _field(rng, shape, 10)) + 0.08


def cells(rng, shape):
    body = ndimage.gaussian_filter((_field(rng, shape, 11) > 0.2).astype(float), rng.uniform(1, 3))
    return body * np.exp(0.25 * _field(rng, shape, 7) + 0.08 * _field(rng, shape, 2.5))


def flat(rng, shape):
    _, nearest = _cell_distances(rng, shape)
    levels = np.maximum(rng.uniform(-0.3, 1, nearest.max() + 1), 0)
    return ndimage.gaussian_filter(levels[nearest[..., 0]], 0.5)


def texture(rng, shape):
    return np.exp(0.4 * _field(rng, shape, rng.uniform(1.2, 2)) + 0.3 * _field(rng, shape, 5))


def photograph(rng, shape, names=("camera", "coins", "chelsea")):
    picture = getattr(data, rng.choice(names))()
    picture = color.rgb2gray(picture) if picture.ndim == 3 else picture / 255
    top, left = (
        rng.integers(0, have - want) for have, want in zip(picture.shape, shape, strict=True)
    )
    return picture[top : top + shape[0], left : left + shape[1]]


def _over_cells(scene):
    def mixed(rng, shape):
        sharp, smooth = scene(rng, shape), cells(rng, shape)
        return sharp / sharp.max() + 0.12 * smooth / smooth.max()

    return mixed


SCENES = {
    "filaments": filaments,
    "spots": spots,
    "membranes": membranes,
    "smooth cells": cells,
    "flat regions": flat,
    "texture": texture,
    "photograph": photograph,
    "spots in cells": _over_cells(spots),
    "filaments in cells": _over_cells(filaments),
}


@dataclass(frozen=True)
class Exposure:
    """A camera image with what it should have been, all in counts."""

    image: np.ndarray
    truth: np.ndarray
    blurred: np.ndarray
    background: float
    sigma: float | tuple

    def error(self, result):
        """The result's distance from the truth, over the image's."""
        return np.linalg.norm(result - self.truth) / np.linalg.norm(self.image - self.truth)


def record(rng, mean):
    """The camera's counts for the `mean` photons."""
    photons = rng.poisson(mean) + rng.normal(0, READ_NOISE, mean.shape)
    return np.round(GAIN * photons + OFFSET).astype(np.float32)


def light(scene, rng, shape, sigma, peak):
    """The mean photons on each pixel, `peak` at most; the same with no blur; and the background."""
    sample = scene(rng, tuple(n + 2 * MARGIN for n in shape))
    view = tuple(slice(MARGIN, -MARGIN) for _ in shape)
    blurred = ndimage.gaussian_filter(sample, sigma)[view]
    background = peak * rng.uniform(0.01, 0.05)
    exposure = (peak - background) / blurred.max()
    return exposure * blurred + background, exposure * sample[view] + background, background


def expose(scene, seed, shape, sigma, peak):
    """Image `scene` with a Gaussian PSF, `peak` photons at most, a background and a camera."""
    rng = np.random.default_rng(seed)
    photons = light(scene, rng, shape, sigma, peak)
    blurred, truth, background = (GAIN * each + OFFSET for each in photons)
    return Exposure(record(rng, photons[0]), truth, blurred, background, sigma)

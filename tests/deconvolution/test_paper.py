"""The paper's estimator under the default stopping rule."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_smre as smre
from benchmarks import textbook
from benchmarks.scenes import SCENES, expose

PAPER = {"regularizer": "tv", "detail": 0, "nonnegative": False}
FAMILIES = {"exact": textbook.exact_family, "incomplete": textbook.incomplete_family}
both = pytest.mark.parametrize("projection", FAMILIES)


def observed(truth, sigma, noise):
    blurred = ndimage.gaussian_filter(truth, sigma)
    return blurred + np.random.default_rng(0).normal(0, noise, truth.shape)


def total_variation(image):
    return sum(np.abs(np.diff(image.astype(float), axis=a)).sum() for a in range(image.ndim))


@both
def test_default_stopping_passes_the_tests_near_the_limit(projection):
    image = observed(data.camera()[90:186, 190:300].astype(float), 2, 3)
    result = smre.deconvolve(image, 2, noise=3, projection=projection, **PAPER)
    limit = smre.deconvolve(image, **{**result.settings, "tolerance": 0, "max_iterations": 1200})

    assert result.converged
    assert not limit.converged
    assert not result.unexplained.any()
    assert total_variation(result.image) == pytest.approx(total_variation(limit.image), rel=0.03)
    inner = (slice(8, -8),) * 2  # nearer the border, light from beyond it counts too
    residual = (image - ndimage.gaussian_filter(result.image.astype(float), 2)) / 3
    assert result.residual[inner] == pytest.approx(residual[inner], abs=1e-3)
    boxes = FAMILIES[projection](image.shape, result.bounds)
    worst = textbook.worst_ratio(result.residual, boxes, result.bounds)
    assert 0.99 < worst <= 1.02
    assert result.worst_ratio == pytest.approx(worst, rel=1e-4)


@both
def test_the_papers_experiment(projection):
    truth = data.camera().astype(float)
    image = observed(truth, 4, 1)
    result = smre.deconvolve(image, 4.0, noise=1.0, projection=projection, **PAPER)
    ratio = np.linalg.norm(result.image - truth) / np.linalg.norm(image - truth)
    assert ratio == pytest.approx(0.8, abs=0.04)
    assert total_variation(result.image) < total_variation(truth)
    assert result.converged
    assert result.warnings == []


@both
def test_a_volume_passes_its_tests(projection):
    truth = np.zeros((14, 30, 27))
    truth[4:10, 8:20, 5:22] = 30
    image = observed(truth, (1.5, 1, 1), 1)
    result = smre.deconvolve(image, (1.5, 1, 1), noise=1, projection=projection, **PAPER)
    boxes = FAMILIES[projection](image.shape, result.bounds)
    assert max(result.bounds) == 8
    assert 0.99 < textbook.worst_ratio(result.residual, boxes, result.bounds) <= 1.02
    assert np.linalg.norm(result.image - truth) < 0.5 * np.linalg.norm(image - truth)


def test_more_confidence_gives_a_simpler_image():
    image = observed(data.camera()[90:154, 190:254].astype(float), 2, 3)
    low, high = (smre.deconvolve(image, 2, noise=3, confidence=c, **PAPER) for c in (0.5, 0.999))
    assert total_variation(high.image) < 0.98 * total_variation(low.image)


def test_the_ceiling_does_not_bind_on_a_volume_of_spots():
    sigma = (2, 1.3, 1.3)
    image = expose(SCENES["spots"], 5, (16, 32, 32), sigma, 1000).image
    assert not smre.deconvolve(image, sigma, regularizer="tv", detail=0).unexplained.any()


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_tight_tolerance_is_reached(options):
    image = observed(data.camera()[90:138, 190:238].astype(float), 2, 3)
    tight = {"tolerance": 2e-5, "max_iterations": 5000}
    assert smre.deconvolve(image, 2, noise=3, **options, **tight).converged

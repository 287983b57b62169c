"""Simulated detectors: each turns mean photon numbers into one noisy exposure."""

import numpy as np

from benchmarks import scenes


def light(scene, seed, shape, sigma, peak):
    """The mean photons on each pixel, `peak` at most, and what they would be with no blur."""
    return scenes.light(scene, np.random.default_rng(seed), shape, sigma, peak)[:2]


def camera(rng, photons):
    return scenes.record(rng, photons).astype(float)


def counter(rng, photons):
    return rng.poisson(photons).astype(float)


def emccd(rng, photons):
    return np.round(rng.gamma(rng.poisson(photons), 15) + rng.normal(500, 8, photons.shape))


def scanner(rng, photons):
    """A PMT whose electronics smooth the signal along the line."""
    pulses = rng.gamma(4 * rng.poisson(photons), 1) + rng.normal(50, 3, photons.shape)
    return np.round(0.8 * pulses + 0.2 * np.roll(pulses, 1, axis=-1))


def subtracted(rng, photons):
    return camera(rng, photons) - 130


def clipped(rng, photons):
    """Eight bits, with the black level set too low."""
    return np.clip(np.round(camera(rng, photons) / 2 - 56), 0, 255)


def unit_range(rng, photons):
    return camera(rng, photons) / 65535


def gaussian(rng, photons):
    return photons + rng.normal(0, 5, photons.shape)


def variance_error(noise, detector, levels):
    """The model's largest relative error, with its sign, against flat fields at these levels."""
    rng = np.random.default_rng(0)
    fields = [detector(rng, np.full(100_000, float(level))) for level in levels]
    errors = [float(noise.variance(field.mean())) / field.var() - 1 for field in fields]
    return max(errors, key=abs)

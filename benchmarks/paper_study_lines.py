"""Line pairs of known gap: how close can two lines be and still show a dip between them?"""

import numpy as np
from scipy.interpolate import PchipInterpolator

from napari_smre.imaging.simulation import line_pair, record, render
from napari_smre.imaging.simulation_blinking import two_state

SIGMA = 2.0
GAPS = (0, 1.5, 2.0, 2.4, 2.8, 3.2, 3.6, 4.0, 4.4)
"""Gap 0 is a single line, which must not split."""
BACKGROUND = 20
DIP = 0.2
_PITCH = 18
_MARGIN = 4
_PHASE = 0.25
"""Neither on a pixel, which would favour a dip, nor between two, which would hide it."""


def line_movie(gaps=GAPS, *, frames=600, length=32, photons=500, spacing=1.0, seed=0):
    """Vertical pairs side by side, with an emitter every `spacing` pixels that is on for 30%."""
    rng = np.random.default_rng(seed)
    pairs = [
        line_pair(_centre(index), gap, -3 * SIGMA, length + 3 * SIGMA, spacing)
        for index, gap in enumerate(gaps)
    ]
    positions = np.concatenate(pairs)
    positions[:, 0] += rng.uniform(-0.5, 0.5, len(positions)) * spacing
    brightness = photons * two_state(rng, frames, len(positions), on=3, off=7)
    light = render(positions, brightness, (length, _PITCH * len(gaps)), SIGMA)
    return record(rng, light, background=BACKGROUND)


def _centre(index):
    return _PITCH * (index + 0.5) + _PHASE


def profiles(result, count):
    """Distances from a pair's centre, and each pair's mean profile on the result's own pixels."""
    margin = round(_MARGIN / result.scale)
    profile = result.image[margin:-margin].mean(axis=0, dtype=float)
    x = result.origin + result.scale * np.arange(len(profile))
    distance = np.linspace(-5, 5, 201)
    # This interpolation never overshoots, so it cannot invent a dip.
    curve = PchipInterpolator(x, profile)
    return distance, np.array([curve(_centre(index) + distance) for index in range(count)])


def dips(result, gaps=GAPS):
    """For each pair, how far the profile falls between two maxima, as a share of the lower one."""
    distance, found = profiles(result, len(gaps))
    left = np.maximum.accumulate(found, axis=1)
    right = np.maximum.accumulate(found[:, ::-1], axis=1)[:, ::-1]
    peaks = np.minimum(left, right)
    # A faint side lobe is no second line.
    counted = (peaks > 0.25 * found.max(axis=1, keepdims=True)) & (np.abs(distance) < 2)
    return np.where(counted, 1 - found / np.where(counted, peaks, 1), 0).max(axis=1)


def smallest_gap(depths, gaps=GAPS):
    """The gap from which on every pair shows the dip; interpolated, and inf if none does."""
    last = max([1, *np.flatnonzero(np.asarray(depths) < DIP)])
    if last == len(gaps) - 1:
        return np.inf
    return float(np.interp(DIP, depths[last : last + 2], gaps[last : last + 2]))

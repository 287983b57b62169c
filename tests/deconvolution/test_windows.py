"""Where few tests fail, only windows around them are solved again."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_smre as smre
from benchmarks.real_stacks import DAPI_OPTICS
from benchmarks.scenes import GAIN, OFFSET, READ_NOISE, SCENES, expose, record
from napari_smre.backends.cpu.backend import CpuBackend
from napari_smre.imaging.psf.building import make_psf
from napari_smre.solver import windows
from napari_smre.threads import thread_limit

SIDE, SIGMA, PLACE = 480, 1.5, (300, 130)
CAMERA = smre.CameraNoise(gain=GAIN, offset=OFFSET, read_noise=GAIN * READ_NOISE)
PAPER = {"regularizer": "tv", "detail": 0}


@cache
def flawed(photons):
    """Membranes, with one spot that is sharper than the PSF."""
    light = (expose(SCENES["membranes"], 7, (SIDE, SIDE), SIGMA, 300).blurred - OFFSET) / GAIN
    spot = np.zeros_like(light)
    spot[PLACE] = photons
    return record(np.random.default_rng(1), light + ndimage.gaussian_filter(spot, 1.1))


def solved(monkeypatch, image, options):
    """The result, and the shapes of all that was solved for it."""
    shapes, workspace = [], CpuBackend.workspace
    with monkeypatch.context() as patch:
        patch.setattr(
            CpuBackend, "workspace", lambda *a: shapes.append(a[1].shape) or workspace(*a)
        )
        return smre.deconvolve(image, SIGMA, noise=CAMERA, backend="cpu", **options), shapes


@pytest.mark.parametrize(
    ("photons", "options", "unexplained"),
    [(2000, {}, False), (3000, {}, True), (30_000, {}, True), (3000, PAPER, True)],
)
def test_a_window_gives_what_the_whole_would(monkeypatch, photons, options, unexplained):
    ours, shapes = solved(monkeypatch, flawed(photons), options)
    assert len(shapes) > 1
    assert sum(map(math.prod, shapes[1:])) < SIDE**2 / 3
    monkeypatch.setattr(windows, "_LARGEST_SHARE", 0)
    whole, shapes = solved(monkeypatch, flawed(photons), options)
    assert set(shapes) == {(1, SIDE, SIDE)}

    near = tuple(slice(n - 8, n + 9) for n in PLACE)
    for part in (near, ...):
        miss = np.linalg.norm(ours.image[part] - whole.image[part])
        assert miss < 0.02 * np.linalg.norm(whole.image[part] - OFFSET)
    assert ours.converged
    assert ours.unexplained.any() == whole.unexplained.any() == unexplained
    assert np.sum(ours.unexplained != whole.unexplained) <= 0.05 * whole.unexplained.sum()
    assert ours.worst_ratio == pytest.approx(whole.worst_ratio, rel=0.05)
    assert (ours.worst_ratio <= 1.02) != unexplained


def test_a_frame_with_windows_is_the_same_on_one_thread():
    movie, options = np.array([flawed(2000), flawed(0), flawed(30_000)]), {"noise": CAMERA}
    together = smre.deconvolve(movie, SIGMA, axes="TYX", **options)
    with thread_limit(1):
        serial = smre.deconvolve(movie, **together.settings)
    np.testing.assert_array_equal(serial.image, together.image)
    assert together.unexplained.any(axis=(1, 2)).tolist() == [False, False, True]


@given(st.lists(st.tuples(st.integers(0, 899), st.integers(0, 1110)), min_size=1, max_size=5))
def test_windows_hold_every_blend_with_its_halo_once(points):
    psf, places = make_psf((1.0, 2.0), (900, 1111)), np.zeros((1, 900, 1111), bool)
    places[0, *np.transpose(points)] = True
    covered = np.zeros(places.shape[1:], int)
    for window in windows.windows_around(places, psf, (20, 30)):
        covered[window] += 1
    blended = windows.share_near(places, windows.reach_of_tests(psf))[0] > 1e-4
    assert covered.max() == 1
    assert covered[ndimage.maximum_filter(blended, (41, 61))].all()


def test_many_failures_and_haze_get_no_windows():
    places = np.zeros((4, 900, 900), bool)
    places[1, 40, 40] = True
    assert windows.windows_around(places, make_psf((1.0,) * 3, places.shape), (9, 9, 9))
    assert not windows.windows_around(places, make_psf(DAPI_OPTICS, (30, 64, 64)), (9, 9, 9))
    places[1, ::100, ::100] = True
    assert not windows.windows_around(places, make_psf((1.0,) * 3, places.shape), (9, 9, 9))

"""The solver on z-stacks: under a widefield PSF, on bright points, and on real microscopes."""

from functools import cache

import numpy as np
import pytest

import napari_smre as smre
from benchmarks import real_stacks
from benchmarks.large_stacks import field_of_nuclei
from benchmarks.scenes import OFFSET, SCENES, expose
from benchmarks.volumes import SAMPLES, Microscope, expose_stack
from benchmarks.z_stacks import best_rival
from napari_smre.imaging.psf.building import make_psf
from napari_smre.jobs.deconvolution.tiles import cut
from napari_smre.solver.grid import grid_shape
from napari_smre.solver.passband import core_share, energy
from tests.batch.samples import pixels_of, recipe_of, run, saved
from tests.warned import warned

WIDEFIELD = Microscope("widefield", 1.2, 1.33, 0.52, 0.12, 0.35)
CONFOCAL = Microscope("confocal", 1.2, 1.33, 0.52, 0.08, 0.25)


@cache
def stack(sample="membranes", microscope=WIDEFIELD, peak=1000, shape=(20, 48, 48)):
    return expose_stack(SAMPLES[sample], 9001, shape, microscope.kernel, peak)


def test_what_a_psf_passes():
    gaussian = make_psf((2.0, 1.5, 1.5), (30, 30, 30))
    assert energy(gaussian) == pytest.approx((4 * np.pi) ** -1.5 / (2 * 1.5 * 1.5), rel=1e-3)
    shape = (20, 48, 48)
    assert core_share(gaussian) == core_share(make_psf(CONFOCAL.kernel(shape), shape)) == 1
    # Each plane holds the same light, so the core's share falls as the stack gets deeper.
    thin, deep = (
        core_share(make_psf(WIDEFIELD.kernel(s), s)) for s in ((10, 96, 96), (20, 96, 96))
    )
    assert thin / deep == pytest.approx(39 / 19, rel=0.1)


def test_a_widefield_grid_is_twice_as_deep_and_little_wider():
    shape = (40, 200, 100)
    assert grid_shape(shape, make_psf(real_stacks.DAPI_OPTICS, shape), 1000) == (80, 240, 144)


@pytest.mark.parametrize("sample", ["membranes", "nuclei", "thick"])
def test_a_widefield_stack_comes_out_as_well_as_richardson_lucy_can(sample):
    shot, kernel = stack(sample)
    result = smre.deconvolve(shot.image, kernel)
    assert result.settings.regularizer == "oriented-hessian"
    assert result.converged
    assert result.warnings == []
    assert shot.error(result.image) < 1.05 * shot.error(best_rival(shot, kernel))


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"regularizer": "hessian"}, 0.5),
        ({"regularizer": "tv"}, 0.6),
        pytest.param({"regularizer": "l2"}, 0.8, marks=pytest.mark.slow),
        pytest.param({"regularizer": "tv", "detail": 0}, 0.8, marks=pytest.mark.slow),
    ],
)
def test_every_regulariser_converges_under_a_widefield_psf(options, most):
    shot, kernel = stack()
    result = smre.deconvolve(shot.image, kernel, **options)
    assert result.converged
    assert result.unexplained.mean() < 0.01
    assert shot.error(result.image) < most


@pytest.mark.parametrize("regularizer", ["oriented-hessian", "hessian"])
@pytest.mark.parametrize("limit", [8, 40])
def test_a_run_that_is_cut_short_is_unconverged_and_not_unexplained(regularizer, limit):
    shot, kernel = stack("spots", peak=20_000)
    result = smre.deconvolve(shot.image, kernel, regularizer=regularizer, max_iterations=limit)
    assert not result.converged
    assert not result.unexplained.any()


@pytest.mark.parametrize("peak", [5000, 50_000])
def test_bright_spots_under_the_right_gaussian_are_explained(peak):
    shot = expose(SCENES["spots"], 9002, (20, 48, 48), (2.0, 1.3, 1.3), peak)
    result = smre.deconvolve(shot.image, shot.sigma)
    assert result.unexplained.mean() < 0.005
    assert shot.error(result.image) < 0.35
    light = (result.image - OFFSET).sum() / (shot.truth - OFFSET).sum()
    assert light == pytest.approx(1, abs=0.02)


def test_too_wide_a_psf_is_caught_in_a_stack():
    shot = expose(SCENES["filaments"], 9003, (20, 48, 48), (2.0, 1.3, 1.3), 1000)
    assert smre.deconvolve(shot.image, shot.sigma).warnings == []
    result = smre.deconvolve(shot.image, (3.0, 2.0, 2.0))
    assert result.converged
    assert warned(result, "psf-too-wide") or warned(result, "unexplained", "too wide")


def test_a_deep_widefield_stack_does_not_stop_with_light_below_the_floor():
    """Cutting that light off would add it to the result."""
    result = smre.deconvolve(field_of_nuclei(60, 96, 96), real_stacks.DAPI_OPTICS)
    assert result.warnings == []
    assert abs(result.residual.mean()) < 0.2


def test_stored_settings_repeat_a_stack():
    shot, kernel = stack()
    first = smre.deconvolve(shot.image, kernel)
    np.testing.assert_array_equal(smre.deconvolve(shot.image, **first.settings).image, first.image)


def test_every_tile_holds_all_planes_under_a_widefield_psf():
    shot, kernel = stack()
    halo = smre.deconvolve(shot.image, kernel, max_iterations=1).plan.channels[0].halo
    assert all(tile.window[0] == slice(0, 20) for tile in cut(shot.image.shape, 8, halo, (1, 1, 1)))


@pytest.mark.slow
def test_tiles_under_a_widefield_psf_have_no_seams(tmp_path):
    shot, kernel = stack("thick", shape=(16, 40, 300))
    source = saved(tmp_path / "in.tif", shot.image, "ZYX")
    outcome = run(source, tmp_path / "a.ome.zarr", recipe_of(kernel, tile=100))
    assert "3 tiles" in outcome.summary
    tiled, whole = pixels_of(tmp_path / "a.ome.zarr"), smre.deconvolve(shot.image, kernel).image
    for part in (np.s_[:], np.s_[..., 98:102], np.s_[..., 198:202]):
        assert np.linalg.norm((tiled - whole)[part]) < 0.03 * np.linalg.norm(whole[part] - OFFSET)


def measured(load, folder):
    real = load(folder)
    result = smre.deconvolve(real.image, real.psf)
    return real, result, [measure(result.image) for measure in real.measures.values()]


@pytest.mark.slow
def test_the_dapi_nucleus_loses_its_haze_and_keeps_its_chromatin(data_dir):
    real, result, (ends, fine) = measured(real_stacks.dapi, data_dir)
    rival = real_stacks.rival(real.image, result.plan.channels[0].psf.kernel)
    assert ends < 0.25
    assert fine > 0.7 * list(real.measures.values())[1](rival)
    assert result.unexplained.mean() < 0.05


@pytest.mark.slow
def test_the_widefield_nucleus_comes_to_resemble_its_confocal_image(data_dir):
    assert measured(real_stacks.nucleus, data_dir)[2][0] > 0.78


def test_the_bars_come_out_hollow(data_dir):
    likeness, hollow = measured(real_stacks.bars, data_dir)[2]
    assert likeness > 0.72
    assert hollow < 0.62

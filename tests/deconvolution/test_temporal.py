"""Time points that inform each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_smre as smre
from benchmarks import time_lapses
from benchmarks.movies import MOVIES, expose_movie, flash_shares
from benchmarks.scenes import GAIN, OFFSET, SCENES, light, record
from napari_smre.cli.main import main
from napari_smre.jobs.deconvolution.temporal.windows import radii, step_variances, window_weights
from napari_smre.jobs.recipes.equivalents import command_line
from napari_smre.jobs.recipes.settings_file import load
from tests.batch.samples import blinking, pixels_of, recipe_of, run, saved
from tests.warned import warned


def movie(name="drifting filaments", peak=50, speed=0.1, shape=(12, 48, 48), sigma=2.0):
    return expose_movie(MOVIES[name], 7200, shape, sigma, peak, speed)


def still(brightness, seed=7201):
    """One scene at each `brightness`, and its mean photons."""
    rng = np.random.default_rng(seed)
    mean = np.multiply.outer(brightness, light(SCENES["membranes"], rng, (48, 48), 2.0, 60)[0])
    return record(rng, mean), mean


@given(st.integers(2, 40), st.integers(1, 20), st.data())
def test_each_mean_is_a_fitted_line_and_its_steps_are_independent(length, radius, data):
    time = data.draw(st.integers(0, length - 1))
    times, weights = window_weights(time, length, radius)
    values, lags = np.random.default_rng(0).normal(size=len(times)), np.array(times) - time
    for own, row in zip(radii(radius)[1:], weights[1:], strict=True):
        inside = np.abs(lags) <= own
        assert row @ values == pytest.approx(
            np.polyfit(lags[inside], values[inside], 1)[1], abs=1e-5
        )
    assert step_variances(weights).sum() + weights[-1] @ weights[-1] == pytest.approx(1, abs=1e-5)


def test_what_is_masked_has_no_say_in_the_radius():
    frames, _ = still(np.ones(12))
    mask = np.zeros(frames.shape, bool)
    frames[::2, :20, :20], mask[:, :20, :20] = 5000, True
    options = {"axes": "TYX", "temporal": True, "max_iterations": 4, "noise": 12}
    radii = [smre.deconvolve(frames, 2, mask=m, **options).settings.temporal for m in (mask, None)]
    assert radii[0] > radii[1] == 0


@pytest.mark.parametrize("name", MOVIES)
@pytest.mark.parametrize(("speed", "most"), [(0.1, 0.8), (1.2, 1.05), (5, 1.05)])
def test_it_helps_a_slow_movie_and_does_no_harm_to_a_fast_one(name, speed, most):
    shot = movie(name, speed=speed, shape=(16, 48, 48))
    alone, shared = map(shot.error, time_lapses.both(shot.image, 2.0))
    assert shared < most * alone


def test_a_movie_that_is_too_fast_says_so():
    result = smre.deconvolve(movie(peak=200, speed=5).image, 2, axes="TYX", temporal=True)
    assert warned(result, "moves-too-fast")
    assert result.settings.temporal == 0


def test_a_flash_stays_in_its_frame():
    kept, leaked = flash_shares(7202)
    assert kept > 0.9
    assert leaked < 0.05


@pytest.mark.parametrize(
    "brightness", [np.repeat([1, 1.5], 7), 0.93 ** np.arange(14)], ids=["step", "bleaching"]
)
def test_brightness_follows_the_sample(brightness):
    frames, mean = still(brightness)
    result = smre.deconvolve(frames, 2, axes="TYX", temporal=8).image
    found = (result - OFFSET).sum(axis=(1, 2)) / GAIN
    assert found == pytest.approx(mean.sum(axis=(1, 2)), rel=0.025)


def test_a_step_in_one_part_of_the_field_stays_a_step():
    frames, mean = still(np.ones(14))
    mean[7:, :, 24:] *= 1.5
    frames = record(np.random.default_rng(0), mean)
    result = (smre.deconvolve(frames, 2, axes="TYX", temporal=8).image - OFFSET) / GAIN
    for half in (np.s_[:, :, :18], np.s_[:, :, 30:]):
        assert result[half].sum(axis=(1, 2)) == pytest.approx(mean[half].sum(axis=(1, 2)), rel=0.05)


def test_the_residual_is_that_of_the_recorded_frames():
    result = smre.deconvolve(movie().image, 2, axes="TYX", temporal=True)
    assert result.residual.std() == pytest.approx(1, abs=0.06)
    assert abs(np.mean(result.residual[1:] * result.residual[:-1])) < 0.1
    assert result.warnings == []


def test_ignored_pixels_and_a_blank_frame_do_not_spread():
    shot = movie()
    frames, mask = shot.image.copy(), np.zeros(shot.image.shape, bool)
    frames[3, 10:14, 10:14], frames[5, 30, 30], frames[8] = np.nan, 60_000, OFFSET
    frames[6, 20:23], mask[6, 20:23] = 1e30, True
    clean, flawed = (
        smre.deconvolve(each, 2, axes="TYX", temporal=4, mask=mask) for each in (shot.image, frames)
    )
    others = np.arange(len(frames)) != 8
    errors = [np.linalg.norm((each.image - shot.truth)[others]) for each in (flawed, clean)]
    assert errors[0] < 1.25 * errors[1]
    assert flawed.masked[3, 10, 10]
    assert flawed.masked[5, 30, 30]
    assert np.all(flawed.image[8] == OFFSET)


@pytest.mark.parametrize("projection", ["exact", "incomplete"])
def test_volumes_share_their_light_too(projection):
    sigma = (1.5, 1.3, 1.3)
    shot = movie("moving vesicles", 30, 0.1, (7, 8, 24, 24), sigma)
    alone, shared = (
        smre.deconvolve(shot.image, sigma, axes="TZYX", temporal=each, projection=projection)
        for each in (False, True)
    )
    assert shot.error(shared.image) < 0.9 * shot.error(alone.image)


def test_positions_and_channels_do_not_mix():
    frames = np.stack([movie(name).image for name in MOVIES], axis=1)
    together = smre.deconvolve(frames, 2, axes="TPYX", temporal=2)
    swapped = smre.deconvolve(
        frames[:, ::-1].swapaxes(0, 1), **{**together.settings, "axes": "PTYX"}
    )
    difference = swapped.image[::-1].swapaxes(0, 1) - together.image
    assert np.linalg.norm(difference) < 0.01 * np.linalg.norm(together.image - OFFSET)
    first = smre.deconvolve(frames, 2, axes="TCYX", temporal={0: 2})
    alone = smre.deconvolve(frames[:, 1], 2, axes="TYX")
    np.testing.assert_array_equal(first.image[:, 1], alone.image)


def test_a_file_in_pieces_has_no_seam_and_its_settings_repeat_it(tmp_path):
    frames = movie(shape=(70, 24, 24)).image
    source, output = saved(tmp_path / "in.tif", frames, "TYX"), tmp_path / "a.ome.tif"
    assert main(["deconvolve", str(source), "-o", str(output), "--psf", "2", "--temporal"]) == 0
    recipe = load(output)
    assert recipe.solver.temporal >= 8
    assert f"--temporal {recipe.solver.temporal:g}" in command_line(recipe)
    whole = smre.deconvolve(frames, **recipe.solver).image
    np.testing.assert_allclose(pixels_of(output), whole, atol=0.01)


def test_tiles_agree_with_the_whole(tmp_path):
    frames = movie(shape=(6, 40, 200)).image
    run(
        saved(tmp_path / "in.tif", frames, "TYX"),
        tmp_path / "a.tif",
        recipe_of(2, temporal=2, tile=64),
    )
    whole = smre.deconvolve(frames, 2, axes="TYX", temporal=2).image
    error = np.linalg.norm(pixels_of(tmp_path / "a.tif") - whole)
    assert error < 0.01 * np.linalg.norm(whole - OFFSET)


@pytest.mark.slow
def test_real_dim_frames_come_closer_to_a_bright_exposure(data_dir):
    alone, shared = time_lapses.acsn_scores()
    assert shared <= 0.85 * alone


def test_it_is_refused_without_time_and_before_sofi():
    with pytest.raises(smre.InputError, match="Name the time axis T"):
        smre.deconvolve(movie().image, 2, axes="ZYX", temporal=True)
    with pytest.raises(smre.InputError, match="smooth away the blinking"):
        smre.sofi(blinking(), deconvolve="before", psf=1.5, temporal=True)
    with pytest.raises(smre.InputError, match="or True or False"):
        smre.deconvolve(movie().image, 2, axes="TYX", temporal=-1)

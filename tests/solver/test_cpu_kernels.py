"""The CPU's FFTs, weights and whole iterations against NumPy and SciPy in double precision."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import fft, ndimage

from napari_smre.backends.cpu.fourier import FourierStep
from napari_smre.backends.cpu.rows import Rows, aligned
from napari_smre.backends.cpu.team import Program, Team
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.backends.problem import Adaptation, Batch, Model, Penalties, Step
from napari_smre.solver.regularizers import make_stencil, roughness

AXES = (-3, -2, -1)
LENGTHS = sorted({fft.next_fast_len(n, real=True) for n in range(1, 8700)})


def lengths(least, most):
    return st.sampled_from([n for n in LENGTHS if least <= n <= most])


grids = st.tuples(st.just(1) | lengths(2, 12), lengths(2, 50), lengths(2, 100))


def random_model(grid, regularizer="hessian", taps=(3, 3, 3)):
    rng = np.random.default_rng(0)
    kernel = rng.random(grid) ** 20
    stencil = make_stencil(regularizer, (0.4, 1, 1) if grid[0] > 1 else (1, 1))
    smoothing = tuple((rng.random(n) if n > 1 else np.ones(1)).astype(np.float32) for n in taps)
    return Model(
        shape=grid,
        grid=grid,
        transfer=np.fft.rfftn(kernel / kernel.sum()).astype(np.complex64),
        gain=0.3,
        stencil=stencil,
        roughness=roughness(stencil, grid),
        adaptation=Adaptation(smoothing=smoothing, rest=0.03, power=0.82),
        ridge=0.1,
        floor=-1,
        background=2,
        push=0.4,
        detail=0.7,
        ceiling=100,
        projection="exact",
        bounds={1: 1e30},
    )


def x_step(model, pull, target, data, regularizer, rest):
    pull, target = (np.fft.rfftn(each.astype(float), axes=AXES) for each in (pull, target))
    x = pull + model.transfer.conj() * target
    x /= data * np.abs(model.transfer) ** 2 + regularizer * model.roughness + rest
    return [np.fft.irfftn(each, model.grid, AXES) for each in (x, x * model.transfer)]


def assert_x_step_is_numpys(frames, grid):
    model, rows = random_model(grid), Rows.of(frames, *grid)
    images = np.random.default_rng(1).standard_normal((2, frames, *grid), np.float32)
    pair, penalties = aligned(2, rows.size), np.array([2, 0.1, 0.5], np.float32)
    rows.pixels(pair[0])[:], rows.pixels(pair[1])[:] = images
    Team(1).run(Program(*FourierStep(model, rows, 1).phases(pair, penalties)))
    for flat, expected in zip(pair, x_step(model, *images, *penalties), strict=True):
        np.testing.assert_allclose(rows.pixels(flat), expected, atol=1e-5)


@given(st.integers(1, 3), grids)
def test_the_x_step_is_numpys(frames, grid):
    assert_x_step_is_numpys(frames, grid)


@pytest.mark.parametrize("axis", range(3))
def test_the_x_step_is_numpys_at_every_length(axis):
    for length in LENGTHS[1:]:
        assert_x_step_is_numpys(1, tuple(length if n == axis else 3 for n in range(3)))


def differences(stencil, image, sign=1):
    """Each component of D; with sign -1, of Dᵀ on that component's own image."""
    images = image if sign < 0 else [image] * len(stencil.weights)
    return np.array(
        [
            sum(w * np.roll(each, -sign * o, AXES) for o, w in zip(offsets, weights, strict=True))
            for each, offsets, weights in zip(images, *stencil[:2], strict=True)
        ]
    ).reshape(-1, *image.shape[-4:])


def textbook_admm(model, data, dark, steps):
    """The iterations of `problem.Step` with no active subset, and a weight set in the first."""
    stencil, rule = model.stencil, model.adaptation
    x, fit = x_step(model, data, 0 * data, 0, 0, 1)

    def variance():
        return model.gain * np.maximum(fit, 0) + np.abs(dark)

    activity = np.sqrt((differences(stencil, x) ** 2).sum(axis=0) / variance()) + rule.rest
    for axis, taps in zip(AXES, rule.smoothing, strict=True):
        activity = ndimage.correlate1d(activity, taps, axis, mode="wrap")
    weight = activity**-rule.power / np.sqrt(variance())

    def residual(v, penalty):
        return np.where(dark > 0, v * penalty / (penalty + model.detail / variance()), v)

    def shrunk(v, penalty):
        norm = np.abs(v) if stencil.group == 1 else np.linalg.norm(v, axis=0)
        return v * np.maximum(1 - weight / (penalty * norm + 1e-30), 0)

    def held(v, penalty):
        lifted = np.where(v < model.background, np.minimum(v + model.push / penalty, 2), v)
        return np.maximum(lifted, model.floor)

    v, z = [0, 0, data], [0, 0, held(data, steps[0].before.floor)]
    for relax, now, before in steps:
        targets = (data - fit, differences(stencil, x), x)
        for n, proximal in enumerate((residual, shrunk, held)):
            v[n] = relax * targets[n] + (1 - relax) * z[n] + before[n] / now[n] * (v[n] - z[n])
            z[n] = proximal(v[n], now[n])
        aims = [2 * each - own for each, own in zip(z, v, strict=True)]
        pull = now.floor * aims[2] + now.regularizer * differences(stencil, aims[1], -1).sum(axis=0)
        x, fit = x_step(model, pull, now.data * (data - aims[0]), *now[:2], now.floor + model.ridge)
    return np.maximum(x, model.floor)


@pytest.mark.parametrize("regularizer", ["hessian", "tv", "l2"])
@given(grids, st.tuples(*[st.sampled_from([1, 3, 11])] * 3), st.booleans())
@example((1, 48, 30), (1, 11, 11), False)
@example((1, 36, 32), (1, 11, 11), True)
@example((3, 18, 15), (3, 11, 11), False)
def test_iterations_are_the_textbooks(regularizer, grid, taps, admit):
    assert_iterations_are_the_textbooks(regularizer, grid, taps, admit)


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 5, 9])
def test_iterations_are_the_textbooks_however_the_bands_cut_the_planes(depth):
    for height in (n for n in LENGTHS if 2 <= n <= 36):
        assert_iterations_are_the_textbooks("hessian", (depth, height, 5), (3, 3, 3), False)


def assert_iterations_are_the_textbooks(regularizer, grid, taps, admit):
    model, rng = random_model(grid, regularizer, taps), np.random.default_rng(2)
    data = rng.normal(3, 4, (2, *grid)).astype(np.float32)
    dark = (rng.uniform(0.5, 2, data.shape) * rng.choice([1, 1, -1], data.shape)).astype(np.float32)
    levels = [Penalties(*rng.uniform(0.3, 2, 3)) for _ in range(5)]
    steps = [Step(1.8 if n else 1, levels[n + 1], levels[n]) for n in range(4)]
    expected = textbook_admm(model, data, dark, steps)
    space = CpuWorkspace(model, Batch(data.copy(), dark), Team(1))
    for n, step in enumerate(steps):
        space.iterate(step, reweight=n == 0, admit=admit and n % 2 == 1)
    changes = space.snapshot()
    np.testing.assert_allclose([space.picture(0), space.picture(1)], expected, atol=5e-4)
    np.testing.assert_allclose(changes, ((expected - data) ** 2).sum(axis=AXES), rtol=1e-3)

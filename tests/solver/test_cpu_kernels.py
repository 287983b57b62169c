"""The CPU's FFTs, weights and whole iterations against NumPy and SciPy in double precision."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import fft

from napari_smre.backends.cpu.kernels.fourier import FourierStep
from napari_smre.backends.cpu.runtime.rows import Rows, aligned
from napari_smre.backends.cpu.runtime.workers import Program, Workers
from napari_smre.backends.cpu.workspace import CpuWorkspace
from napari_smre.backends.problem import Adaptation, Batch, Model, Penalties, Step
from napari_smre.backends.reference import ReferenceWorkspace
from napari_smre.solver.constraints.bounds import subset_bounds
from napari_smre.solver.regularizers.stencils import make_stencil, roughness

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
    isotropy = 0.05 if regularizer == "oriented-hessian" else np.inf
    return Model(
        shape=grid,
        grid=grid,
        otf=np.fft.rfftn(kernel / kernel.sum()).astype(np.complex64),
        gain=0.3,
        stencil=stencil,
        roughness=roughness(stencil, grid),
        adaptation=Adaptation(
            smoothing=smoothing,
            epsilon=0.03,
            power=0.82,
            light=0.2,
            light_power=0.7,
            isotropy=isotropy,
        ),
        ridge=0.1,
        floor=-1,
        background=2,
        soft_floor=0.4,
        detail=0.7,
        ceiling=100,
        projection="exact",
        bounds={1: 1e30},
        squared=regularizer.endswith("-hessian"),
    )


def x_step(model, f, g, rho_r, rho_z, diagonal, damping):
    f, g = (np.fft.rfftn(each.astype(float), axes=AXES) for each in (f, g))
    x = f + model.otf.conj() * g
    power = np.abs(model.otf) ** 2
    x /= rho_r * power + (rho_z + damping * power) * model.roughness + diagonal
    return [np.fft.irfftn(each, model.grid, AXES) for each in (x, x * model.otf)]


def assert_x_step_is_numpys(frames, grid):
    model, rows = random_model(grid), Rows.of(frames, *grid)
    images = np.random.default_rng(1).standard_normal((2, frames, *grid), np.float32)
    pair, penalties = aligned(2, rows.size), np.array([2, 0.1, 0.5, 0.3], np.float32)
    rows.pixels(pair[0])[:], rows.pixels(pair[1])[:] = images
    Workers(1).run(Program(*FourierStep(model, rows, 1).phases(pair, penalties)))
    for flat, expected in zip(pair, x_step(model, *images, *penalties), strict=True):
        np.testing.assert_allclose(rows.pixels(flat), expected, atol=1e-5)


@given(st.integers(1, 3), grids)
def test_the_x_step_is_numpys(frames, grid):
    assert_x_step_is_numpys(frames, grid)


@pytest.mark.parametrize("axis", range(3))
def test_the_x_step_is_numpys_at_every_length(axis):
    for length in LENGTHS[1:]:
        assert_x_step_is_numpys(1, tuple(length if n == axis else 3 for n in range(3)))


@pytest.mark.parametrize("regularizer", ["oriented-hessian", "hessian", "tv", "l2"])
@given(grids, st.tuples(*[st.sampled_from([1, 3, 11])] * 3), st.booleans())
@example((1, 48, 30), (1, 11, 11), False)
@example((1, 36, 32), (1, 11, 11), True)
@example((1, 6, 60), (1, 3, 3), False)
@example((3, 18, 15), (3, 11, 11), False)
def test_iterations_are_the_references(regularizer, grid, taps, admit):
    assert_iterations_are_the_references(regularizer, grid, taps, admit)


def test_the_oriented_regularizer_refuses_an_odd_grid():
    with pytest.raises(ValueError, match="blocks of 2"):
        random_model((1, 8, 9), "oriented-hessian")


@pytest.mark.parametrize("regularizer", ["oriented-hessian", "hessian"])
@pytest.mark.parametrize("depth", [1, 2, 3, 4, 5, 9])
def test_iterations_are_the_references_however_the_bands_cut_the_planes(regularizer, depth):
    for height in (n for n in LENGTHS if 2 <= n <= 36):
        assert_iterations_are_the_references(regularizer, (depth, height, 5), (3, 3, 3), False)


@pytest.mark.parametrize("ceiling", [3, 1000])
@pytest.mark.parametrize(
    ("shape", "grid"), [((1, 35, 41), (1, 40, 45)), ((7, 11, 18), (9, 15, 20))]
)
def test_iterations_under_failing_tests_are_the_references(shape, grid, ceiling):
    bounds = subset_bounds(shape[shape[0] == 1 :], "incomplete", 15, 0.9)
    model = replace(random_model(grid), shape=shape, projection="incomplete", bounds=bounds)
    ours, reference = iterated(replace(model, ceiling=ceiling), admit=True, count=8)
    ratios = [space.worst_ratios(explained_only=False) for space in (ours, reference)]
    np.testing.assert_allclose(*ratios, rtol=1e-3)
    assert ratios[0].min() > 1
    for found, expected in zip(ours.outcome(1), reference.outcome(1), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-3)
    assert ours.outcome(1).unexplained.any() == (ceiling == 3)


def assert_iterations_are_the_references(regularizer, grid, taps, admit):
    if regularizer == "oriented-hessian":
        grid = (grid[0], *(n + n * (n % 2) for n in grid[1:]))
    ours, reference = iterated(random_model(grid, regularizer, taps), admit)
    for frame in range(2):
        np.testing.assert_allclose(ours.picture(frame), reference.picture(frame), atol=5e-4)


def iterated(model, admit, count=4):
    """The CPU's and the reference's workspaces, after the same steps on noise."""
    rng = np.random.default_rng(2)
    data = rng.normal(3, 4, (2, *model.grid)).astype(np.float32)
    dark = (rng.uniform(0.5, 2, data.shape) * rng.choice([1, 1, -1], data.shape)).astype(np.float32)
    for axis, length in enumerate(model.shape, 1):
        np.moveaxis(dark, axis, 0)[length:] = -1
    levels = [Penalties(*rng.uniform(0.3, 2, 3)) for _ in range(count + 1)]
    reference = ReferenceWorkspace(model, Batch(data, dark))
    spaces = CpuWorkspace(model, Batch(data, dark), Workers(1)), reference
    for n in range(count):
        for space in spaces:
            step = Step(1.8 if n else 1, levels[n + 1], levels[n])
            space.iterate(step, reweight=n % 2 == 0, admit=admit and n % 2 == 1)
    np.testing.assert_allclose(*(space.snapshot() for space in spaces), rtol=1e-3)
    return spaces

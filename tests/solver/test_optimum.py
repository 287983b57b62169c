"""The solver's limit against a conic solver's optimum, on the padded periodic grid."""

from functools import reduce
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, sparse

import napari_smre as smre
from benchmarks import textbook
from napari_smre.backends.cpu.workspace import CpuWorkspace

ASYMMETRIC = np.array([[0, 1, 0, 0, 0], [1, 3, 6, 4, 1], [0, 0, 2, 1, 1]]) / 20


def along(grid, axis, weights):
    """The matrix of `Σ weight · x[i + offset]` along one axis of a periodic grid."""
    line = sum(w * np.roll(np.eye(grid[axis]), offset, axis=1) for offset, w in weights.items())
    factors = [line if each == axis else sparse.eye(n) for each, n in enumerate(grid)]
    return sparse.csr_matrix(reduce(sparse.kron, factors))


def convolution(grid, kernel):
    total = 0
    for index in zip(*np.nonzero(kernel), strict=True):
        shifts = (along(grid, a, {kernel.shape[a] // 2 - i: 1}) for a, i in enumerate(index))
        total = total + kernel[index] * reduce(sparse.csr_matrix.dot, shifts)
    return total


def regularizer(name, x, grid, scales, contrast):
    first = [scale * along(grid, axis, {1: 1, 0: -1}) for axis, scale in enumerate(scales)]
    if name == "tv":
        return sum(cp.norm1(each @ x) for each in first)
    if name == "l2":
        return cp.sum_squares(x) / (2 * contrast**2)
    second = [each.T @ each for each in first] + [2**0.5 * a @ b for a, b in combinations(first, 2)]
    return cp.sum(cp.norm(cp.vstack([each @ x for each in second]), axis=0))


def members(shape, boxes):
    """For each size of subset, the flat pixel numbers as (subsets, pixels), and the edges."""
    numbers, groups = np.arange(np.prod(shape)).reshape((1, *shape)[-3:]), {}
    for z0, y0, x0, z1, y1, x1, edge in boxes:
        pixels = numbers[z0:z1, y0:y1, x0:x1].ravel()
        groups.setdefault((edge, pixels.size), []).append(pixels)
    return [(edge, np.array(rows)) for (edge, _), rows in groups.items()]


@pytest.mark.parametrize(
    ("shape", "psf", "options"),
    [
        ((13, 14), 1.0, {"regularizer": "tv"}),
        ((13, 14), 1.0, {"regularizer": "l2"}),
        ((13, 14), 1.0, {"regularizer": "hessian", "nonnegative": False}),
        ((14, 11), ASYMMETRIC, {"regularizer": "tv", "projection": "incomplete"}),
        ((14, 11), ASYMMETRIC, {"regularizer": "l2", "nonnegative": False, "detail": 0.05}),
        ((12, 13), np.outer([1, 5, 2], [3, 4, 1]) / 64, {"regularizer": "tv", "detail": 0.5}),
        pytest.param(
            (4, 6, 6),
            (0.5, 0.5, 0.5),
            {"regularizer": "tv"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_optimum_is_a_conic_solvers(shape, psf, options, monkeypatch):
    rng = np.random.default_rng(4)
    truth = 12.0 * (ndimage.gaussian_filter(rng.standard_normal(shape), 1.5) > 0)
    blur = ndimage.convolve if np.ndim(psf) == 2 else ndimage.gaussian_filter
    image, mask = blur(truth, psf) + rng.standard_normal(shape), rng.random(shape) < 0.05
    spaces, outcome = [], CpuWorkspace.outcome
    monkeypatch.setattr(CpuWorkspace, "outcome", lambda s, f: spaces.append(s) or outcome(s, f))
    options = {"detail": 0, "max_edge": 4, "tolerance": 0, "max_iterations": 2000} | options
    result = smre.deconvolve(image, psf, noise=1.0, mask=mask, backend="cpu", **options)
    assert not result.unexplained.any()

    plan, grid = result.plan.channels[0], spaces[0]._model.grid[-len(shape) :]
    x = cp.Variable(np.prod(grid), nonneg=result.settings.nonnegative)
    seen = np.arange(x.size).reshape(grid)[tuple(map(slice, shape))].ravel()
    fit = convolution(grid, plan.psf.kernel.astype(float))[seen] @ x
    residual = cp.multiply(~result.masked.ravel(), image.ravel() - fit)
    objective = options["detail"] / 2 * cp.sum_squares(residual) + regularizer(
        options["regularizer"], x, grid, plan.estimator.scales, plan.levels.contrast
    )
    exact = result.settings.projection == "exact"
    boxes = (textbook.exact_family if exact else textbook.incomplete_family)(shape, result.bounds)
    tests = [
        cp.norm(cp.reshape(residual[rows.ravel()], rows.shape, order="C"), axis=1)
        <= result.bounds[edge] ** 0.5
        for edge, rows in members(shape, boxes)
    ]
    # At its usual 1e-8, Clarabel fails or not with the rounding of the problem's numbers.
    accuracy = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-6)
    optimum = cp.Problem(cp.Minimize(objective), tests).solve(solver=cp.CLARABEL, **accuracy)
    assert max(test.dual_value.max() for test in tests) > 1e-3, "no test binds"

    x.value = spaces[0]._state.rows.pixels(spaces[0]._state.snapshot).ravel().astype(float)
    assert objective.value == pytest.approx(optimum, rel=1e-3)
    assert result.residual.ravel() == pytest.approx(residual.value, abs=1e-3)
    assert textbook.worst_ratio(residual.value.reshape(shape), boxes, result.bounds) < 1.002
    assert np.array_equal(result.image.ravel(), x.value[seen])

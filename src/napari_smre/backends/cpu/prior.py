"""The steps of the regulariser and the floor, on rows `first` to `last` of flat arrays."""

import numpy as np

from napari_smre.backends.cpu.data import variance
from napari_smre.backends.cpu.jit import inlined, kernel
from napari_smre.backends.cpu.rows import Grid, place, row_start, wrapped
from napari_smre.backends.problem import TAPS, Stencil

f32 = np.float32


@inlined
def _second_pixel(
    at: tuple[int, int, int], offsets: np.ndarray, k: int, j: int, sign: int, grid: Grid
) -> np.uintp:
    """The flat index of tap `j` of component `k`, for the row's pixel x = 1."""
    start = row_start(at, sign * offsets[k, j, 0], sign * offsets[k, j, 1], grid)
    return start + np.uintp(1 + sign * offsets[k, j, 2])


@inlined
def _end_pixel(
    at: tuple[int, int, int], offsets: np.ndarray, k: int, j: int, sign: int, grid: Grid, x: int
) -> np.uintp:
    """The same for a pixel at either end of the row, whose taps may wrap."""
    start = row_start(at, sign * offsets[k, j, 0], sign * offsets[k, j, 1], grid)
    return start + np.uintp(wrapped(x + sign * offsets[k, j, 2], grid[2]))


@inlined
def _differences(
    image: np.ndarray,
    at: tuple[int, int, int],
    stencil: Stencil,
    k: int,
    grid: Grid,
    line: np.ndarray,
) -> None:
    """One row of component `k` of D · image."""
    offsets, weights, _ = stencil
    a, b = _second_pixel(at, offsets, k, 0, 1, grid), _second_pixel(at, offsets, k, 1, 1, grid)
    c, d = _second_pixel(at, offsets, k, 2, 1, grid), _second_pixel(at, offsets, k, 3, 1, grid)
    p, q, r, s = weights[k, 0], weights[k, 1], weights[k, 2], weights[k, 3]
    for x in range(np.uintp(grid[2] - 2)):
        line[x + np.uintp(1)] = (
            p * image[a + x] + q * image[b + x] + r * image[c + x] + s * image[d + x]
        )
    for end in (0, grid[2] - 1):
        line[end] = 0
        for j in range(TAPS):
            line[end] += weights[k, j] * image[_end_pixel(at, offsets, k, j, 1, grid, end)]


@kernel
def shrink(
    estimate: np.ndarray,
    weight: np.ndarray,
    memory: tuple[np.ndarray, np.ndarray],
    stencil: Stencil,
    grid: Grid,
    constants: tuple[f32, f32, f32],
    first: int,
    last: int,
) -> None:
    """Update v of z = Dx, and per group of components the `mirror` with 2 z - v = mirror · v."""
    (v, mirror), (relax, carry, penalty) = memory, constants
    slope = f32(0.5) * (f32(1) - relax - carry)
    width = np.uintp(grid[2])
    line, norm = np.empty(grid[2], f32), np.empty(grid[2], f32)
    for row in range(first, last):
        at, here = place(row, grid), np.uintp(row * grid[2])
        for g in range(len(mirror)):
            for x in range(width):
                norm[x] = f32(1e-30)
            for k in range(g * stencil.group, (g + 1) * stencil.group):
                _differences(estimate, at, stencil, k, grid, line)
                for x in range(width):
                    kept = carry + slope + slope * mirror[g, here + x]
                    value = relax * line[x] + kept * v[k, here + x]
                    v[k, here + x] = value
                    norm[x] += value * value
            for x in range(width):
                cut = weight[here + x] / (penalty * np.sqrt(norm[x]))
                mirror[g, here + x] = max(f32(1) - cut - cut, f32(-1))


@inlined
def _lifted(value: f32, background: f32, lift: f32, floor: f32) -> f32:
    """The proximal map of the push towards the background and of the floor."""
    return max(max(value, min(value + lift, background)), floor)


@kernel
def pull(
    estimate: np.ndarray,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    stencil: Stencil,
    grid: Grid,
    constants: tuple[f32, f32, f32, f32, f32, f32, f32],
    first: int,
    last: int,
) -> None:
    """Update v of p = x, and replace x by `ρ (2 p - v) + ρ Dᵀ (2 z - v)`."""
    (v, mirror, v_floor), (offsets, weights, group) = memory, stencil
    relax, before, now, penalty, background, push, floor = constants
    for row in range(first, last):
        at, here = place(row, grid), np.uintp(row * grid[2])
        for i in range(here, here + np.uintp(grid[2])):
            old = _lifted(v_floor[i], background, push / before, floor)
            value = relax * estimate[i] + (f32(1) - relax) * old + before / now * (v_floor[i] - old)
            v_floor[i] = value
            estimate[i] = now * (f32(2) * _lifted(value, background, push / now, floor) - value)
        for k in range(len(v)):
            g = k // group
            a = _second_pixel(at, offsets, k, 0, -1, grid)
            b = _second_pixel(at, offsets, k, 1, -1, grid)
            c = _second_pixel(at, offsets, k, 2, -1, grid)
            d = _second_pixel(at, offsets, k, 3, -1, grid)
            p, q, r, s = weights[k, 0], weights[k, 1], weights[k, 2], weights[k, 3]
            for x in range(np.uintp(grid[2] - 2)):
                estimate[here + np.uintp(1) + x] += penalty * (
                    p * v[k, a + x] * mirror[g, a + x]
                    + q * v[k, b + x] * mirror[g, b + x]
                    + r * v[k, c + x] * mirror[g, c + x]
                    + s * v[k, d + x] * mirror[g, d + x]
                )
            for end in (0, grid[2] - 1):
                for j in range(TAPS):
                    tap = _end_pixel(at, offsets, k, j, -1, grid, end)
                    estimate[here + np.uintp(end)] += (
                        penalty * weights[k, j] * v[k, tap] * mirror[g, tap]
                    )


@kernel
def activity(
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray],
    stencil: Stencil,
    grid: Grid,
    constants: tuple[f32, f32],
    out: np.ndarray,
    precision: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`Adaptation`'s activity before smoothing, plus its rest; and 1 / s."""
    (estimate, fit, dark), (gain, rest) = arrays, constants
    width = np.uintp(grid[2])
    line, norm = np.empty(grid[2], f32), np.empty(grid[2], f32)
    for row in range(first, last):
        at, here = place(row, grid), np.uintp(row * grid[2])
        for x in range(width):
            norm[x] = 0
        for k in range(len(stencil.weights)):
            _differences(estimate, at, stencil, k, grid, line)
            for x in range(width):
                norm[x] += line[x] * line[x]
        for x in range(width):
            i = here + x
            scale = f32(1) / np.sqrt(variance(fit[i], dark[i], gain))
            out[i], precision[i] = np.sqrt(norm[x]) * scale + rest, scale

"""ADMM's `update_z` and `update_p`. Each works on one band of a `State`."""

from typing import Any

from napari_smre.backends.cpu.kernels.stencil import around, differences, transposed
from napari_smre.backends.cpu.runtime.jit import inlined
from napari_smre.backends.cpu.runtime.lanes import (
    Lanes,
    full,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    stretched,
)
from napari_smre.backends.cpu.runtime.rows import repeat_ends, rows_of, vectors_of


def update_z(arguments: Any, band: int, _: int) -> None:
    """Update v_z and its reflection, on either the inner rows or the others.

    Inner rows can wait until their band is in cache for `update_p`: no other band needs them.
    """
    s, taps, inner = arguments[0]
    rows, alpha, rho = s.rows, s.step[0].alpha, s.step[0].rho_z
    rescale = s.step[0].rho_z_before / rho
    slope, twice, squared = (1 - alpha - rescale) / 2, 2 / rho, s.model[0].squared > 0
    for row in rows_of(band, rows):
        if taps.inner[row] != inner:
            continue
        stencil = around(row, taps)
        for i in vectors_of(row, rows):
            groups = differences(stencil, s.estimate, i)
            for g in range(len(groups)):
                # (1 - α) z + u, as a multiple of the old v.
                factor = rescale + slope + slope * load(s.reflection, g * rows.size + i)
                norm = full(1e-30)
                for k in range(len(groups[g])):
                    at = (g * len(groups[g]) + k) * rows.size + i
                    v = alpha * groups[g][k] + factor * load(s.v_z, at)
                    store(s.v_z, at, v)
                    norm += v * v
                weight = load(s.weight, i)
                cut = 2 * weight / (weight + rho) if squared else twice * weight / sqrt(norm)
                store(s.reflection, g * rows.size + i, maximum(1 - cut, -1))
        repeat_ends(s.v_z, row, rows)
        repeat_ends(s.reflection, row, rows)


def update_z_oriented(arguments: Any, band: int, _: int) -> None:
    """Update w_z under a covariance S, where z = v - (I + ρ S)⁻¹ v."""
    s, taps, inner = arguments[0]
    rows, blocks, alpha, rho, n = s.rows, s.blocks, s.step[0].alpha, s.step[0].rho_z, s.rows.size
    rescale = s.step[0].rho_z_before / rho
    for row in rows_of(band, rows):
        if taps.inner[row] != inner:
            continue
        stencil = around(row, taps)
        near = row // 2 * blocks.pitch
        far = (row + stencil[2][2 + row % 2] // rows.pitch) // 2 * blocks.pitch
        for i in vectors_of(row, rows):
            groups, column = differences(stencil, s.estimate, i), (i - row * rows.pitch) // 2
            diagonal = 4 / 3 / rho / load(s.weight, i)
            for g in range(len(groups)):
                at, (a, b, c) = 3 * g * n + i, groups[g]
                v = (
                    a + rescale * (a - load(s.reflection, at)),
                    b + rescale * (b - load(s.reflection, at + n)),
                    c + rescale * (c - load(s.reflection, at + 2 * n)),
                )
                first = 6 * g * blocks.size + column
                u = _solved((s.covariance, first + near, first + far, blocks.size), diagonal, v)
                for k in range(3):
                    w = (alpha - 1) * v[k] - alpha * diagonal * u[k] + (2 - alpha) * groups[g][k]
                    store(s.reflection, at + k * n, w)
        repeat_ends(s.reflection, row, rows)


@inlined
def _entry(matrix: tuple, e: int) -> Lanes:
    """Of 4 T / 3, from the nearer and the farther row of blocks."""
    entries, near, far, apart = matrix
    return stretched(load(entries, near + e * apart) + 1 / 3 * load(entries, far + e * apart))


@inlined
def _solved(matrix: tuple, diagonal: Lanes, v: tuple) -> tuple:
    """(diagonal · I + matrix)⁻¹ v. Cramer's rule on all three rows would lose every digit."""
    m01, m02, over = _entry(matrix, 3), _entry(matrix, 4), 1 / (diagonal + _entry(matrix, 0))
    l1, l2 = m01 * over, m02 * over
    m11, m22 = diagonal + _entry(matrix, 1) - l1 * m01, diagonal + _entry(matrix, 2) - l2 * m02
    m12, v1, v2 = _entry(matrix, 5) - l2 * m01, v[1] - l1 * v[0], v[2] - l2 * v[0]
    inverse = 1 / (m11 * m22 - m12 * m12)
    u1, u2 = (m22 * v1 - m12 * v2) * inverse, (m11 * v2 - m12 * v1) * inverse
    return v[0] * over - l1 * u1 - l2 * u2, u1, u2


@inlined
def _prox_floor(v: Lanes, background: float, shift: float, floor: float) -> Lanes:
    """The proximal map of the soft floor at the background and of the hard one."""
    return maximum(maximum(v, minimum(v + shift, background)), floor)


def update_p(arguments: Any, band: int, _: int) -> None:
    """Update v_p, and replace x by ρ_p (2 p - v_p) + ρ_z Dᵀ (2 z - v_z).

    2 z - v_z comes as `v_z` and `factors`; see `stencil.transposed`.
    """
    s, taps, v_z, factors = arguments[0]
    rows, step, model = s.rows, s.step[0], s.model[0]
    alpha, rho_z, rho_p, before = step.alpha, step.rho_z, step.rho_p, step.rho_p_before
    background, soft_floor, floor = model.background, model.soft_floor, model.floor
    for row in rows_of(band, rows):
        stencil = around(row, taps)
        for i in vectors_of(row, rows):
            from_z = transposed(stencil, v_z, factors, rows.size, i)
            previous = load(s.v_p, i)
            p = _prox_floor(previous, background, soft_floor / before, floor)
            v = alpha * load(s.estimate, i) + (1 - alpha) * p
            v += before / rho_p * (previous - p)
            from_p = 2 * _prox_floor(v, background, soft_floor / rho_p, floor) - v
            store(s.v_p, i, v)
            store(s.estimate, i, rho_p * from_p + rho_z * from_z)

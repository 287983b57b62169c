"""ADMM's `reweight`: the regulariser's weight from x, as `problem.Adaptation` defines it."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_smre.backends.cpu.kernels.data import variance
from napari_smre.backends.cpu.kernels.state import State
from napari_smre.backends.cpu.kernels.stencil import Taps, around, differences
from napari_smre.backends.cpu.runtime.binding import Arguments, Phase
from napari_smre.backends.cpu.runtime.jit import inlined
from napari_smre.backends.cpu.runtime.lanes import (
    LANES,
    Lanes,
    arange,
    binary_exponent,
    full,
    load,
    maximum,
    pair_sums,
    sqrt,
    store,
    truncated,
    two_to_the,
    where,
)
from napari_smre.backends.cpu.runtime.rows import (
    Rows,
    aligned,
    repeat_ends,
    round_up,
    rows_of,
    vectors_of,
)
from napari_smre.backends.problem import Adaptation

_LOG_2 = math.log(2)
_EXP2_SERIES = np.array([_LOG_2**n / math.factorial(n) for n in range(9, -1, -1)], np.float32)


class _Rule(NamedTuple):
    """The numbers of `Adaptation`."""

    epsilon: float
    power: float
    light: float
    light_power: float
    isotropy: float


def reweighting(state: State, taps: Taps, rule: Adaptation, threads: int) -> list[Phase]:
    """The phases, which overwrite `squares` and `spare`."""
    oriented, (along_z, along_y, along_x) = len(state.covariance) > 0, rule.smoothing
    rows = state.blocks if oriented else state.rows
    lines = aligned(threads, round_up(rows.pitch + along_x.size, LANES))
    own = Arguments((state, taps, _Rule(*(float(getattr(rule, name)) for name in _Rule._fields))))
    steps = [[own.bind(_measure_products if oriented else _measure_activity)]]
    for image in state.covariance if oriented else [state.weight]:
        source = image
        if along_z.size > 1:
            source = state.spare
            across = Arguments((rows, image, source, along_z, rows.height, rows.depth))
            steps.append([across.bind(_smooth_across)])
        across = Arguments((rows, source, state.squares, along_y, 1, rows.height))
        along = Arguments((rows, state.squares, image, along_x, lines))
        steps += [[across.bind(_smooth_across)], [along.bind(_smooth_along)]]
    steps[-1].append(own.bind(_weigh_products if oriented else _weigh))
    return [Phase(rows.bands, kernels) for kernels in steps]


@inlined
def _noise(s: State, i: int) -> Lanes:
    return variance(load(s.fit, i), load(s.dark, i), s.model[0].gain)


@inlined
def _noise_and_brightness(s: State, rule: _Rule, i: int) -> tuple:
    """`Adaptation`'s s² and q."""
    noise = _noise(s, i)
    if not rule.light:
        return noise, full(1)
    above = maximum(load(s.estimate, i) - s.model[0].background, 0)
    return noise, _exp2(rule.light_power * _log2(1 + rule.light * above / sqrt(noise)))


def _measure_activity(arguments: Any, band: int, _: int) -> None:
    """Put the activity, not yet smoothed, in `weight`."""
    s, taps, rule = arguments[0]
    squared = s.model[0].squared > 0
    for row in rows_of(band, s.rows):
        stencil = around(row, taps)
        for i in vectors_of(row, s.rows):
            groups, norm = differences(stencil, s.estimate, i), full(0)
            for g in range(len(groups)):
                for k in range(len(groups[g])):
                    norm += groups[g][k] * groups[g][k]
            noise, q = _noise_and_brightness(s, rule, i)
            store(
                s.weight, i, ((norm / noise if squared else sqrt(norm / noise)) + rule.epsilon) / q
            )


def _measure_products(arguments: Any, band: int, _: int) -> None:
    """For a band of blocks: put q s² in `weight`, and C, not yet smoothed, in `covariance`."""
    s, taps, rule = arguments[0]
    rows, blocks = s.rows, s.blocks
    for line in rows_of(band, blocks):
        for row in range(2 * line, 2 * line + 2):
            for i in vectors_of(row, rows):
                noise, q = _noise_and_brightness(s, rule, i)
                store(s.weight, i, noise * q)
            stencil = around(row, taps)
            # Column x + 1 holds pixel x, so a block's pixels lie in an odd and the next column.
            for x in range(0, rows.width, 2 * LANES):
                i, at = row * rows.pitch + x + 1, line * blocks.pitch + x // 2 + 1
                left, right = (
                    differences(stencil, s.estimate, i),
                    differences(stencil, s.estimate, i + LANES),
                )
                one, other = _share(s, x, i), _share(s, x + LANES, i + LANES)
                noise = (_noise(s, i) * one, _noise(s, i + LANES) * other)
                least = pair_sums(noise[0], noise[1]) * (rule.epsilon / (3 * len(left)))
                for g in range(len(left)):
                    first, second = _products(left[g], one), _products(right[g], other)
                    for e in range(6):
                        place = (6 * g + e) * blocks.size + at
                        value = pair_sums(first[e], second[e]) + (least if e < 3 else full(0))
                        store(s.covariance, place, value + row % 2 * load(s.covariance, place))


@inlined
def _share(s: State, x: int, i: int) -> Lanes:
    """The factor on a pixel's products in its block's mean, or 0 beyond the row."""
    return where(arange(x) < s.rows.width, 0.25 / maximum(load(s.weight, i), 1e-30), 0)


@inlined
def _products(h: tuple, scale: Lanes) -> tuple:
    """The `ENTRIES` of scale · h hᵀ."""
    a, b, c = scale * h[0], scale * h[1], scale * h[2]
    return a * h[0], b * h[1], c * h[2], a * h[1], a * h[2], b * h[2]


def _smooth_across(arguments: Any, band: int, _: int) -> None:
    """Filter along an axis of `length` places that lie `step` rows apart."""
    rows: Rows
    rows, source, out, taps, step, length = arguments[0]
    for row in rows_of(band, rows):
        own = row // step % length
        first = (own - taps.size // 2) % length
        for i in vectors_of(row, rows):
            place, summed = first, full(0)
            for j in range(taps.size):
                summed += taps[j] * load(source, i + (place - own) * step * rows.pitch)
                place = place + 1 if place + 1 < length else 0
            store(out, i, summed)


def _smooth_along(arguments: Any, band: int, slot: int) -> None:
    """Filter along x."""
    rows: Rows
    rows, source, out, taps, lines = arguments[0]
    width, radius = rows.width, taps.size // 2
    for row in rows_of(band, rows):
        first = row * rows.pitch
        shift = slot * lines.shape[1] - first
        for i in vectors_of(row, rows):
            store(lines, shift + radius + i, load(source, i))
        for j in range(radius + 1):
            lines[slot, radius - j] = source[first + 1 + (-1 - j) % width]
            lines[slot, radius + 1 + width + j] = source[first + 1 + j % width]
        for i in vectors_of(row, rows):
            summed = full(0)
            for j in range(taps.size):
                summed += taps[j] * load(lines, shift + i + j)
            store(out, i, summed)


def _weigh(arguments: Any, band: int, _: int) -> None:
    """Turn the activity into the weight."""
    s, _taps, rule = arguments[0]
    squared = s.model[0].squared > 0
    for row in rows_of(band, s.rows):
        # In one loop, each step would wait for the one before.
        for i in vectors_of(row, s.rows):
            store(s.weight, i, -rule.power * _log2(load(s.weight, i) + 1e-30))
        for i in vectors_of(row, s.rows):
            noise, q = _noise_and_brightness(s, rule, i)
            store(s.weight, i, _exp2(load(s.weight, i)) / (q * (noise if squared else sqrt(noise))))


def _weigh_products(arguments: Any, band: int, _: int) -> None:
    """Turn C into T."""
    s, _taps, rule = arguments[0]
    entries, n = len(s.covariance), s.blocks.size
    for row in rows_of(band, s.blocks):
        for i in vectors_of(row, s.blocks):
            activity = full(1e-30)
            for first in range(0, entries, 6):
                for e in range(first, first + 3):
                    activity += load(s.covariance, e * n + i)
            size = _exp2(rule.power * _log2(activity)) / (1 + rule.isotropy)
            scale = size * (entries // 2) / activity
            for e in range(entries):
                value = scale * load(s.covariance, e * n + i)
                store(s.covariance, e * n + i, value + size * rule.isotropy if e % 6 < 3 else value)
        repeat_ends(s.covariance, row, s.blocks)


@inlined
def _log2(base: Lanes) -> Lanes:
    """For a positive value, from the series of artanh."""
    exponent = binary_exponent(base)
    mantissa = base * two_to_the(0 - exponent)
    ratio, series = (mantissa - 1) / (mantissa + 1), full(0)
    for n in range(13, 0, -2):
        series = series * (ratio * ratio) + 2 / (n * _LOG_2)
    return exponent + series * ratio


@inlined
def _exp2(logarithm: Lanes) -> Lanes:
    whole = truncated(logarithm)
    value = full(0)
    for n in range(_EXP2_SERIES.size):
        value = value * (logarithm - whole) + _EXP2_SERIES[n]
    return value * two_to_the(whole)

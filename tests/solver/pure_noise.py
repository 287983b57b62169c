"""Monte Carlo pass rates of pure noise. Shares no code with the bounds or with their fit."""

import math

import numpy as np
from scipy.stats import chi2


def offsets(edge):
    return [offset for offset in (0, 1, 2, 4, 8, 16) if offset < edge]


def subset_sums(squares, projection, edge):
    """The sum over every subset of one edge, as (subsets, trials). Trials are the last axis."""
    axes, trials = range(squares.ndim - 1), squares.shape[-1]
    if projection == "exact":
        for _ in axes:
            width = min(edge, len(squares))
            running = squares.cumsum(axis=0)
            squares = running[width - 1 :].copy()
            squares[1:] -= running[:-width]
            squares = np.moveaxis(squares, 0, -2)
        return squares.reshape(-1, trials)
    found = []
    for offset in offsets(edge):
        sums = squares
        for axis in axes:
            sums = np.add.reduceat(sums, sorted({0, *range(offset, sums.shape[axis], edge)}), axis)
        found.append(sums.reshape(-1, trials))
    return np.concatenate(found)


def pass_rates(shape, projection, all_bounds, trials):
    """For each `{edge: b}`, the share of noise images that pass every test."""
    rng = np.random.default_rng(1)
    batch = max(16, 2**17 // math.prod(shape))
    edges = list(all_bounds[0])
    largest = []
    for _ in range(-(-trials // batch)):
        squares = rng.standard_normal((*shape, batch), np.float32) ** 2
        largest.append([subset_sums(squares, projection, edge).max(axis=0) for edge in edges])
    largest = np.concatenate(largest, axis=1).T
    return [(largest <= list(bounds.values())).all(axis=1).mean() for bounds in all_bounds]


def huge_pass_rate(shape, projection, bounds, trials):
    """The pass rate of an image too large to simulate, from patches around one forced failure.

    Failures come in independent clumps, and a clump of k failures is counted 1/k by each.
    """
    rng = np.random.default_rng(1)
    reach, ndim = max(bounds), len(shape)
    exact = projection == "exact"
    grids = [(edge, offset) for edge in bounds for offset in ([0] if exact else offsets(edge))]
    counts = [math.prod(n - e + 1 if exact else n / e for n in shape) for e, _ in grids]
    tails = np.array([chi2.sf(bounds[edge], edge**ndim) for edge, _ in grids])
    failures = tails * counts
    shares = []
    for _ in range(trials // 50):
        squares = rng.standard_normal((*[3 * reach] * ndim, 50), np.float32) ** 2
        drawn = rng.choice(len(grids), 50, p=failures / failures.sum())
        sizes = [grids[index][0] ** ndim for index in drawn]
        totals = chi2.isf(tails[drawn] * rng.random(50), sizes)
        for trial, index in enumerate(drawn):
            edge, offset = grids[index]
            starts = reach + offset + edge * rng.integers(1 if exact else reach // edge, size=ndim)
            subset = squares[(*(slice(start, start + edge) for start in starts), trial)]
            subset *= totals[trial] / subset.sum()
        failed = sum((subset_sums(squares, projection, e) > b).sum(0) for e, b in bounds.items())
        shares.extend(1 / np.maximum(failed, 1))
    return math.exp(-failures.sum() * np.mean(shares))

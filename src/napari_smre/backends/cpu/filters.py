"""Separable periodic filtering, for Gaussian PSFs and for smoothing."""

from collections.abc import Sequence

import numpy as np

from napari_smre.backends.cpu.jit import inlined, kernel
from napari_smre.backends.cpu.rows import Grid, over_rows, place, row_start, wrapped


@inlined
def _accumulate(
    source: np.ndarray,
    starts: np.ndarray,
    taps: np.ndarray,
    total: np.ndarray,
    at: np.uintp,
    width: np.uintp,
) -> None:
    """Add the weighted runs of `source`, four at a time to spare loads and stores of `total`."""
    for j in range(0, taps.size, 4):
        a, b, c, d = starts[j], starts[j + 1], starts[j + 2], starts[j + 3]
        p, q, r, s = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
        for x in range(width):
            total[at + x] += (
                p * source[a + x] + q * source[b + x] + r * source[c + x] + s * source[d + x]
            )


@kernel
def _correlate_depth(
    source: np.ndarray,
    out: np.ndarray,
    grid: Grid,
    along_z: tuple[np.ndarray, int],
    first: int,
    last: int,
) -> None:
    """Rows `first` to `last` of `source` filtered along z."""
    taps, radius = along_z
    width, starts = np.uintp(grid[2]), np.empty(taps.size, np.uintp)
    for row in range(first, last):
        at, here = place(row, grid), np.uintp(row * grid[2])
        for j in range(taps.size):
            starts[j] = row_start(at, j - radius, 0, grid)
        for x in range(width):
            out[here + x] = 0
        _accumulate(source, starts, taps, out, here, width)


@kernel
def _correlate_plane(
    source: np.ndarray,
    out: np.ndarray,
    add: bool,
    grid: Grid,
    along_y: tuple[np.ndarray, int],
    along_x: tuple[np.ndarray, int],
    first: int,
    last: int,
) -> None:
    """Rows `first` to `last` of `source` filtered along y and x, written or added to `out`."""
    (y_taps, y_radius), (x_taps, x_radius) = along_y, along_x
    width, margin = np.uintp(grid[2]), np.uintp(x_radius)
    line = np.empty(grid[2] + x_taps.size, np.float32)
    starts, shifts = np.empty(y_taps.size, np.uintp), np.empty(x_taps.size, np.uintp)
    for j in range(x_taps.size):
        shifts[j] = j
    for row in range(first, last):
        at, here = place(row, grid), np.uintp(row * grid[2])
        for j in range(y_taps.size):
            starts[j] = row_start(at, 0, j - y_radius, grid)
        for x in range(width):
            line[margin + x] = 0
        _accumulate(source, starts, y_taps, line, margin, width)
        for j in range(x_radius):
            line[x_radius - 1 - j] = line[x_radius - 1 - j + grid[2]]
        for j in range(x_taps.size - x_radius):
            line[x_radius + grid[2] + j] = line[x_radius + wrapped(j, grid[2])]
        if not add:
            for x in range(width):
                out[here + x] = 0
        _accumulate(line, shifts, x_taps, out, here, width)


class SeparableFilter:
    """Correlation with one odd filter along each of Z, Y and X."""

    def __init__(self, factors: Sequence[np.ndarray], grid: Grid) -> None:
        self._grid = grid
        self._along = [
            (np.pad(taps, (0, -taps.size % 4)).astype(np.float32), taps.size // 2)
            for taps in factors
        ]

    def apply(
        self, source: np.ndarray, out: np.ndarray, scratch: np.ndarray, *, add: bool = False
    ) -> None:
        """Write or add the filtered `source` to `out`. The three flat arrays must be distinct."""
        grid, (along_z, along_y, along_x) = self._grid, self._along
        if along_z[1]:
            over_rows(_correlate_depth, (source, scratch, grid, along_z), source.size, grid)
            source = scratch
        over_rows(_correlate_plane, (source, out, add, grid, along_y, along_x), source.size, grid)

"""Separable periodic filtering, for Gaussian PSFs and for smoothing."""

from collections.abc import Sequence

import numpy as np

from napari_smre.backends.cpu.jit import kernel
from napari_smre.backends.cpu.rows import Grid, over_rows, place, row_start, wrapped
from napari_smre.backends.cpu.vector import weighted_sum


@kernel
def _correlate(
    source: np.ndarray,
    out: np.ndarray,
    add: bool,
    grid: Grid,
    taps: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    last: int,
) -> None:
    """Rows `first` to `last`. In a volume, each plane's rows are first filtered along z."""
    (_, _, width), (along_z, along_y, along_x) = grid, taps
    radius, deep = along_x.size // 2, along_z.size > 1
    # The last few rows of the z-filtered plane, so that it never exists as a whole.
    ring = np.empty(along_y.size * width * deep, np.float32)
    line, added = np.empty(width + 2 * radius, np.float32), np.empty(width, np.float32)
    starts = np.empty(max(along_z.size, along_y.size, along_x.size), np.intp)
    for row in range(first, last):
        at = place(row, grid)
        y, newest = at[2], along_y.size - 1
        for j in range(0 if row == first or y == 0 else newest, along_y.size * deep):
            for k in range(along_z.size):
                starts[k] = row_start(at, k - along_z.size // 2, j - newest // 2, grid)
            weighted_sum(source, starts, along_z, ring, (y + j) % along_y.size * width, width)
        for j in range(along_y.size):
            if deep:
                starts[j] = (y + j) % along_y.size * width
            else:
                starts[j] = row_start(at, 0, j - newest // 2, grid)
        weighted_sum(ring if deep else source, starts, along_y, line, radius, width)
        for j in range(radius):
            line[radius - 1 - j] = line[radius - 1 - j + width]
            line[radius + width + j] = line[radius + wrapped(j, width)]
        for j in range(along_x.size):
            starts[j] = j
        weighted_sum(line, starts, along_x, added if add else out, 0 if add else row * width, width)
        for x in range(np.uintp(width * add)):
            out[np.uintp(row * width) + x] += added[x]


class SeparableFilter:
    """Correlation with one odd filter along each of Z, Y and X. A lone tap along Z must be 1."""

    def __init__(self, factors: Sequence[np.ndarray], grid: Grid) -> None:
        self._grid, self._taps = grid, tuple(np.array(taps, np.float32) for taps in factors)

    def apply(self, source: np.ndarray, out: np.ndarray, *, add: bool = False) -> None:
        """Write or add the filtered `source` to `out`, another flat array."""
        over_rows(_correlate, (source, out, add, self._grid, self._taps), source.size, self._grid)

"""The incomplete projection: squares of edge 1, 2, 4 ... 32, nested in six shifted tilings."""

from collections.abc import Mapping

import numpy as np

from napari_smre.backends.cpu.jit import kernel
from napari_smre.backends.cpu.subset import relax_subset
from napari_smre.backends.geometry import DORMANT, VIOLATED, bound_table, tiling
from napari_smre.backends.problem import Field
from napari_smre.threads import parallel_spans

# The image's shape, a tile's pixels, the tile corners, then dimensions, first and last level.
Tiles = tuple[tuple[int, int, int], np.ndarray, np.ndarray, int, int, int]


@kernel
def _screen(
    squares: np.ndarray,
    tiles: Tiles,
    bounds: np.ndarray,
    admit: bool,
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: int,
    stop: int,
) -> None:
    """Sum each tile's squares level by level; wake the violated and drop the dormant."""
    shape, pixels, corners, dimensions, first, last = tiles
    multipliers, busy, worst = state
    sums, spare = np.empty(len(pixels), np.float32), np.empty(len(pixels), np.float32)
    edge = 1 << last
    _, depth, height, width = squares.shape
    flat, offsets = squares.reshape(-1), np.empty(len(pixels), np.uintp)
    for i in range(len(pixels)):
        offsets[i] = (pixels[i, 0] * height + pixels[i, 1]) * width + pixels[i, 2]
    for tile in range(start, stop):
        frame, front, top, left = corners[tile]
        room = min(
            shape[0] - front - 1 - pixels[-1, 0], shape[1] - top - edge, shape[2] - left - edge
        )
        if min(front, top, left, room) >= 0:
            corner = np.uintp(((frame * depth + front) * height + top) * width + left)
            for i in range(np.uintp(sums.size)):
                sums[i] = flat[corner + offsets[i]]
        else:
            for i in range(np.uintp(sums.size)):
                z, y, x = front + pixels[i, 0], top + pixels[i, 1], left + pixels[i, 2]
                inside = 0 <= z < shape[0] and 0 <= y < shape[1] and 0 <= x < shape[2]
                sums[i] = squares[frame, z, y, x] if inside else np.float32(0)
        stored, highest, strongest = 0, np.float32(0), np.float32(0)
        for level in range(last + 1):
            count = sums.size >> level * dimensions
            for halving in range(dimensions if level else 0):
                # Into another array, which lets the loop vectorise.
                for i in range(np.uintp(count << dimensions - 1 - halving)):
                    spare[i] = sums[i + i] + sums[i + i + np.uintp(1)]
                sums, spare = spare, sums
            if level < first:
                continue
            values, scale = multipliers[tile, stored:], np.float32(1) / bounds[1 << level]
            for i in range(count):
                ratio = sums[i] * scale
                highest = max(highest, ratio)
                if admit and values[i] <= np.float32(DORMANT):
                    values[i] = np.float32(DORMANT) if ratio > np.float32(VIOLATED) else 0
                strongest = max(strongest, values[i])
            stored += count
        busy[tile], worst[tile] = strongest > 0, highest


@kernel
def _sweep(
    field: Field, tiles: Tiles, bounds: np.ndarray, multipliers: np.ndarray, chosen: np.ndarray
) -> None:
    """Relax the active squares of the chosen tiles, from the smallest edge up."""
    shape, pixels, corners, dimensions, first, last = tiles
    for tile in chosen:
        frame, front, top, left = corners[tile]
        stored = 0
        for level in range(first, last + 1):
            edge, count = 1 << level, len(pixels) >> level * dimensions
            values = multipliers[tile, stored:]
            stored += count
            for i in range(count):
                if values[i] > 0:
                    corner = i << level * dimensions
                    z, y = front + pixels[corner, 0], top + pixels[corner, 1]
                    x = left + pixels[corner, 2]
                    low = (max(z, 0), max(y, 0), max(x, 0))
                    high = (
                        min(z + edge, shape[0]),
                        min(y + edge, shape[1]),
                        min(x + edge, shape[2]),
                    )
                    values[i] = relax_subset(field, frame, low, high, values[i], bounds[edge])


class _Pass:
    """The tiles of one shift, with their multipliers."""

    def __init__(self, tiles: Tiles, per_tile: int, bounds: np.ndarray) -> None:
        count = len(tiles[2])
        self._tiles, self._bounds = tiles, bounds
        self._multipliers = np.zeros((count, per_tile), np.float32)
        self._busy = np.zeros(count, np.bool_)

    def screen(self, squares: np.ndarray, admit: bool) -> np.ndarray:
        worst = np.empty(self._busy.size, np.float32)
        shared = (squares, self._tiles, self._bounds, admit, (self._multipliers, self._busy, worst))
        parallel_spans(lambda start, stop: _screen(*shared, start, stop), worst.size)
        return worst.reshape(len(squares), -1).max(axis=1)

    def sweep(self, field: Field) -> None:
        chosen = np.flatnonzero(self._busy)
        shared = (field, self._tiles, self._bounds, self._multipliers)
        parallel_spans(lambda start, stop: _sweep(*shared, chosen[start:stop]), chosen.size)


class CpuIncompleteProjection:
    """See `protocol.Projection`."""

    def __init__(self, frames: int, shape: tuple[int, int, int], bounds: Mapping[int, float]):
        layout, table = tiling(shape), bound_table(bounds)
        edge = 1 << layout.levels
        self._passes = []
        for shift in layout.passes:
            index = np.argwhere(np.ones((frames, *shift.tiles)))
            corners = np.ascontiguousarray(index * (1, edge, edge, edge) + (0, *shift.origin))
            levels = (layout.dimensions, shift.first_level, layout.levels)
            tiles = (shape, layout.pixels, corners, *levels)
            self._passes.append(_Pass(tiles, shift.multipliers, table))

    def screen(self, squares: np.ndarray, admit: bool) -> np.ndarray:
        return np.max([shift.screen(squares, admit) for shift in self._passes], axis=0)

    def sweep(self, field: Field) -> None:
        for shift in self._passes:
            shift.sweep(field)

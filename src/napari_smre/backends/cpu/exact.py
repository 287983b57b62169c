"""The exact projection: every square at every position, with a multiplier for each active one."""

from collections.abc import Mapping

import numpy as np

from napari_smre.backends.cpu.jit import kernel
from napari_smre.backends.cpu.subset import relax_subset
from napari_smre.backends.geometry import (
    CELL,
    DORMANT,
    SLOTS,
    VIOLATED,
    bound_table,
    cell_counts,
    cells_per_tile,
)
from napari_smre.backends.problem import Field
from napari_smre.threads import parallel_map, parallel_spans

_BAND = 8 * CELL


@kernel
def _integrate(squares: np.ndarray, top: int, integral: np.ndarray) -> None:
    """Running sums of each plane's rows from `top`. float32 would lose too many digits."""
    for z in range(integral.shape[0]):
        for y in range(integral.shape[1] - 1):
            source, above, here = squares[z, top + y], integral[z, y, 1:], integral[z, y + 1, 1:]
            running = 0.0
            for x in range(here.size):
                running += source[x]
                here[x] = above[x] + running


@kernel
def _worst_squares(
    integral: np.ndarray,
    z: int,
    shape: tuple[int, int, int],
    bounds: np.ndarray,
    ratios: np.ndarray,
    edges: np.ndarray,
) -> None:
    """For each corner in plane `z` of a band, the worst ratio to a bound and its edge."""
    depth, height, width = shape
    slab = integral[z].copy() if depth > 1 else integral[0]
    for edge in range(1, bounds.size):
        if z + min(edge, depth) > depth:
            break
        if 1 < edge <= depth:
            total, plane = slab.ravel(), integral[z + edge - 1].ravel()
            for i in range(total.size):
                total[i] += plane[i]
        tall, wide, scale = min(edge, height), min(edge, width), np.float32(1) / bounds[edge]
        for y in range(min(len(ratios), len(slab) - tall)):
            a, b, c, d = slab[y], slab[y, wide:], slab[y + tall], slab[y + tall, wide:]
            worst, which = ratios[y], edges[y]
            for x in range(b.size):
                ratio = np.float32((d[x] - c[x]) - (b[x] - a[x])) * scale
                which[x] = np.int32(edge) if ratio > worst[x] else which[x]
                worst[x] = max(ratio, worst[x])


@kernel
def _admit(
    ratios: np.ndarray, edges: np.ndarray, counts: np.ndarray, codes: np.ndarray, values: np.ndarray
) -> None:
    """In one row of cells, drop the dormant squares and add each cell's worst violated one."""
    for cell in range(counts.size):
        worst, code = np.float32(VIOLATED), 0
        for y in range(np.uintp(len(ratios))):
            for x in range(
                np.uintp(cell * CELL), np.uintp(min((cell + 1) * CELL, ratios.shape[1]))
            ):
                if ratios[y, x] > worst:
                    worst = ratios[y, x]
                    code = (edges[y, x] * CELL + np.intp(y)) * CELL + np.intp(x) % CELL
        kept = 0
        for slot in range(counts[cell]):
            if values[cell, slot] > np.float32(DORMANT):
                codes[cell, kept], values[cell, kept] = codes[cell, slot], values[cell, slot]
                code = 0 if codes[cell, kept] == code else code
                kept += 1
        if code and kept < SLOTS:
            codes[cell, kept], values[cell, kept] = code, DORMANT
            kept += 1
        counts[cell] = kept


@kernel
def _sweep(
    field: Field,
    active: tuple[np.ndarray, np.ndarray, np.ndarray],
    shape: tuple[int, int, int],
    bounds: np.ndarray,
    tile: int,
    rows: np.ndarray,
) -> None:
    """Relax the active squares of the given (frame, first cell row) rows of tiles."""
    counts, codes, values = active
    _, depth, cell_rows, cell_columns = counts.shape
    for index in range(len(rows)):
        frame, top = rows[index, 0], rows[index, 1]
        for colour in range(2):
            for left in range(colour * tile, cell_columns, 2 * tile):
                for z in range(depth):
                    for i in range(top, min(top + tile, cell_rows)):
                        for j in range(left, min(left + tile, cell_columns)):
                            for slot in range(counts[frame, z, i, j]):
                                edge, corner = divmod(codes[frame, z, i, j, slot], CELL * CELL)
                                y, x = i * CELL + corner // CELL, j * CELL + corner % CELL
                                high = (
                                    min(z + edge, shape[0]),
                                    min(y + edge, shape[1]),
                                    min(x + edge, shape[2]),
                                )
                                value = values[frame, z, i, j, slot]
                                values[frame, z, i, j, slot] = relax_subset(
                                    field, frame, (z, y, x), high, value, bounds[edge]
                                )


class CpuExactProjection:
    """See `protocol.Projection`."""

    def __init__(self, frames: int, shape: tuple[int, int, int], bounds: Mapping[int, float]):
        self._shape = shape
        self._bounds = bound_table(bounds)[: max(bounds) + 1]
        self._tile = cells_per_tile(max(bounds))
        cells = (frames, *cell_counts(shape))
        self._active = (
            np.zeros(cells, np.int32),
            np.zeros((*cells, SLOTS), np.int32),
            np.zeros((*cells, SLOTS), np.float32),
        )
        self._bands = [(f, top) for f in range(frames) for top in range(0, shape[1], _BAND)]
        self._rows_by_colour: list[np.ndarray] = []

    def screen(self, squares: np.ndarray, admit: bool) -> np.ndarray:
        worst = parallel_map(lambda band: self._screen_band(squares, *band, admit), self._bands)
        if admit:
            busy = self._active[0].any(axis=(1, 3))
            busy = np.logical_or.reduceat(busy, range(0, busy.shape[1], self._tile), axis=1)
            rows = np.argwhere(busy)
            coloured = (rows[rows[:, 1] % 2 == colour] * (1, self._tile) for colour in range(2))
            self._rows_by_colour = [np.ascontiguousarray(rows) for rows in coloured if len(rows)]
        return np.reshape(worst, (len(squares), -1)).max(axis=1)

    def _screen_band(self, squares: np.ndarray, frame: int, top: int, admit: bool) -> float:
        depth, height, width = self._shape
        reach = min(_BAND + self._bounds.size - 2, height - top)
        integral = np.zeros((depth, reach + 1, width + 1))
        _integrate(squares[frame], top, integral)
        edges = np.zeros((min(_BAND, reach), width), np.int32)
        worst = 0.0
        for z in range(depth):
            ratios = np.zeros(edges.shape, np.float32)
            _worst_squares(integral, z, self._shape, self._bounds, ratios, edges)
            worst = max(worst, float(ratios.max()))
            if admit:
                cells = slice(top // CELL, (top + _BAND) // CELL)
                _admit_rows(ratios, edges, *(array[frame, z, cells] for array in self._active))
        return worst

    def sweep(self, field: Field) -> None:
        for rows in self._rows_by_colour:
            self._sweep_rows(field, rows)

    def _sweep_rows(self, field: Field, rows: np.ndarray) -> None:
        shared = (field, self._active, self._shape, self._bounds, self._tile)
        parallel_spans(lambda start, stop: _sweep(*shared, rows[start:stop]), len(rows))


@kernel
def _admit_rows(
    ratios: np.ndarray, edges: np.ndarray, counts: np.ndarray, codes: np.ndarray, values: np.ndarray
) -> None:
    for row in range(len(counts)):
        pixels = slice(row * CELL, (row + 1) * CELL)
        _admit(ratios[pixels], edges[pixels], counts[row], codes[row], values[row])

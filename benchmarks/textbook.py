"""The paper's projections as it states them, for tests and benchmarks. No code is the package's."""

from itertools import product

import numpy as np
from numba import njit

SHIFTS = (0, 1, 2, 4, 8, 16)


def _boxes(shape, starts, edge):
    """Rows of (z0, y0, x0, z1, y1, x1, edge), cut at the borders."""
    low = np.array(list(product(*starts))).reshape(-1, len(shape))
    boxes = np.zeros((len(low), 7), np.int64)
    boxes[:, 3:6], boxes[:, 6] = 1, edge
    boxes[:, 3 - len(shape) : 3] = np.maximum(low, 0)
    boxes[:, 6 - len(shape) : 6] = np.minimum(low + edge, shape)
    return boxes


def exact_family(shape, edges):
    """Every square or cube of each edge at every position."""
    return np.concatenate(
        [_boxes(shape, [range(max(n - edge, 0) + 1) for n in shape], edge) for edge in edges]
    )


def _grid(shape, edge, shift):
    start = shift % edge - edge if shift % edge else 0
    return _boxes(shape, [range(start, n, edge) for n in shape], edge)


def incomplete_family(shape, edges):
    """Each edge's own grid, and that grid shifted diagonally."""
    return np.concatenate([_grid(shape, e, shift) for e in edges for shift in SHIFTS if shift < e])


def worst_ratio(residual, boxes, bounds):
    """The largest sum of squares over its bound."""
    squares = residual.astype(float).reshape((1,) * (3 - residual.ndim) + residual.shape) ** 2
    table = np.pad(squares.cumsum(0).cumsum(1).cumsum(2), ((1, 0),) * 3)
    sums = 0
    for z, y, x in product((0, 1), repeat=3):
        corner = table[boxes[:, 3 * z], boxes[:, 1 + 3 * y], boxes[:, 2 + 3 * x]]
        sums = sums + (-1) ** (3 - z - y - x) * corner
    return float(np.max(sums / _limits(boxes, bounds)))


def _limits(boxes, bounds):
    return np.array([bounds.get(edge, np.inf) for edge in range(boxes[:, 6].max() + 1)])[
        boxes[:, 6]
    ]


@njit(fastmath=True, error_model="numpy")
def _dykstra(x, boxes, limits, corrections, tolerance, most):
    previous = x.copy()
    for sweep in range(most):
        at = np.uintp(0)
        for s in range(len(boxes)):
            left, width = np.uintp(boxes[s, 2]), np.uintp(boxes[s, 5] - boxes[s, 2])
            total, i = x.dtype.type(0), at
            for z in range(np.uintp(boxes[s, 0]), np.uintp(boxes[s, 3])):
                for y in range(np.uintp(boxes[s, 1]), np.uintp(boxes[s, 4])):
                    for k in range(width):
                        total += (x[z, y, left + k] - corrections[i + k]) ** 2
                    i += width
            scale = x.dtype.type(np.sqrt(limits[s] / total) if total > limits[s] else 1)
            for z in range(np.uintp(boxes[s, 0]), np.uintp(boxes[s, 3])):
                for y in range(np.uintp(boxes[s, 1]), np.uintp(boxes[s, 4])):
                    for k in range(width):
                        shifted = x[z, y, left + k] - corrections[at + k]
                        x[z, y, left + k] = scale * shifted
                        corrections[at + k] = scale * shifted - shifted
                    at += width
        if ((x - previous) ** 2).sum() <= tolerance:
            return sweep + 1
        previous[:] = x
    return most


def dense_dykstra(point, boxes, bounds, tolerance, most=100_000):
    """Project with one correction vector for each subset. Returns the result and the sweeps."""
    x = point.reshape((1,) * (3 - point.ndim) + point.shape).copy()
    corrections = np.zeros(np.prod(boxes[:, 3:6] - boxes[:, :3], axis=1).sum(), x.dtype)
    sweeps = _dykstra(x, boxes, _limits(boxes, bounds), corrections, tolerance, most)
    return x.reshape(point.shape), sweeps


@njit(fastmath=True, error_model="numpy")
def _tile_dykstra(tile, limits, corrections, tolerance):
    """A tile in Morton order, in which each square is one run."""
    corrections[:] = 0
    previous, change = tile.copy(), np.inf
    while change > tolerance:
        for level in range(len(limits)):
            size, q = np.uintp(4**level), corrections[level]
            for start in range(np.uintp(0), np.uintp(tile.size), size):
                total = np.float32(0)
                for i in range(start, start + size):
                    total += (tile[i] - q[i]) ** 2
                scale = np.sqrt(limits[level] / total) if total > limits[level] else np.float32(1)
                for i in range(start, start + size):
                    shifted = tile[i] - q[i]
                    tile[i], q[i] = scale * shifted, scale * shifted - shifted
        change = 0.0
        for i in range(tile.size):
            change += (tile[i] - previous[i]) ** 2
            previous[i] = tile[i]


@njit
def _passes(padded, rows, columns, limits, tolerance):
    tile, corrections = np.empty(1024, np.float32), np.empty((6, 1024), np.float32)
    for shift in SHIFTS:
        for top in range(shift, padded.shape[0] - 32, 32):
            for left in range(shift, padded.shape[1] - 32, 32):
                for i in range(1024):
                    tile[i] = padded[top + rows[i], left + columns[i]]
                _tile_dykstra(tile, limits, corrections, tolerance)
                for i in range(1024):
                    padded[top + rows[i], left + columns[i]] = tile[i]


def literal_incomplete(point, bounds, tolerance):
    """Six passes over shifted 32 × 32 tiles, with Dykstra's algorithm restarted in each."""
    padded, index = np.pad(point.astype(np.float32), 32), np.arange(1024)
    rows, columns = (sum((index >> 2 * b + odd & 1) << b for b in range(5)) for odd in (1, 0))
    _passes(padded, rows, columns, np.float32([bounds[1 << k] for k in range(6)]), tolerance)
    return padded[32:-32, 32:-32]

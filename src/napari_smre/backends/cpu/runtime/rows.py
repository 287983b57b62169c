"""How a batch of periodic grids lies in memory, as flat float32 arrays of rows.

A row starts on a vector's boundary and holds pixel x in column x + 1. Where a kernel looks
sideways, columns 0 and `width + 1` repeat the row's last and first pixel. Other columns, and the
rows that fill the last band, hold finite values of no meaning.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_smre.backends.cpu.runtime.jit import inlined
from napari_smre.backends.cpu.runtime.lanes import LANES


class Rows(NamedTuple):
    """The sizes of a batch. Kernels share out bands, of LANES rows each."""

    frames: int
    depth: int
    height: int
    width: int
    pitch: int
    """The columns of a row, with room for its half spectrum."""
    bands: int
    size: int

    @classmethod
    def of(cls, frames: int, depth: int, height: int, width: int) -> "Rows":
        """The layout of an array of this shape."""
        pitch = round_up(width + 2, 2 * LANES)
        count = round_up(frames * depth * height, LANES)
        # Images that started at the same place in a page would compete for the same cache lines.
        size = round_up(count * pitch, 1024) + 5 * LANES
        return cls(frames, depth, height, width, pitch, count // LANES, size)

    def pixels(self, flat: np.ndarray) -> np.ndarray:
        """A view of shape (frames, Z, Y, X)."""
        shape = (self.frames, self.depth, self.height, self.pitch)
        return flat[: math.prod(shape)].reshape(shape)[..., 1 : self.width + 1]

    def holding(self, pixels: np.ndarray) -> np.ndarray:
        """A new flat array with these pixels."""
        flat = aligned(self.size)
        self.pixels(flat)[:] = pixels
        return flat


def round_up(number: int, unit: int) -> int:
    """The next multiple of `unit`."""
    return -(-number // unit) * unit


def aligned(*shape: int) -> np.ndarray:
    """Zeros of float32 that start on a vector's boundary, with a spare vector at either end."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * LANES, np.float32)
    start = LANES + -(memory.ctypes.data // 4) % LANES
    return memory[start : start + size].reshape(shape)


@inlined
def rows_of(band: int, rows: Rows) -> range:
    """The numbers of a band's rows."""
    return range(band * LANES, min((band + 1) * LANES, rows.frames * rows.depth * rows.height))


@inlined
def vectors_of(row: int, rows: Rows) -> range:
    """The flat indices of the vectors that cover a row's pixels."""
    return range(row * rows.pitch, row * rows.pitch + rows.width + 1, LANES)


@inlined
def repeat_ends(images: np.ndarray, row: int, rows: Rows) -> None:
    """Fill the columns beside a row, for a kernel that looks sideways."""
    first, last = row * rows.pitch + 1, row * rows.pitch + rows.width
    for k in range(len(images)):
        images[k, first - 1], images[k, last + 1] = images[k, last], images[k, first]

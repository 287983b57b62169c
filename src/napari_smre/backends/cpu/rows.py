"""Walk the rows of a periodic grid that is stored flat.

Indices are unsigned, which spares numba the check for negative ones and lets loops vectorise.
"""

from collections.abc import Callable

import numpy as np

from napari_smre.backends.cpu.jit import inlined
from napari_smre.threads import parallel_spans

Grid = tuple[int, int, int]

# Below this many pixels, waking another thread takes longer than the work.
_WORTH_SHARING = 1 << 17


def over_rows(kernel: Callable[..., None], arguments: tuple, size: int, grid: Grid) -> None:
    """Call `kernel(*arguments, first, last)` on all rows of images of `size` pixels."""
    if size < _WORTH_SHARING:
        kernel(*arguments, 0, size // grid[2])
    else:
        parallel_spans(lambda first, last: kernel(*arguments, first, last), size // grid[2])


@inlined
def wrapped(index: int, length: int) -> int:
    """`index` modulo `length`, without a division where it is in range."""
    return index if 0 <= index < length else index % length


@inlined
def place(row: int, grid: Grid) -> tuple[int, int, int]:
    """The number of the first plane of a row's frame, then the row's z and y."""
    plane, y = divmod(row, grid[1])
    z = plane % grid[0]
    return plane - z, z, y


@inlined
def row_start(at: tuple[int, int, int], dz: int, dy: int, grid: Grid) -> np.uintp:
    """The flat index of the first pixel of the row `(dz, dy)` away."""
    plane = at[0] + wrapped(at[1] + dz, grid[0])
    return np.uintp((plane * grid[1] + wrapped(at[2] + dy, grid[1])) * grid[2])

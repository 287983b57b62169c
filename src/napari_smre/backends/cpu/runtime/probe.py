"""One kernel that uses every kind of argument and every instruction, compared with NumPy."""

from typing import Any

import numpy as np

from napari_smre.backends.cpu.runtime import lanes
from napari_smre.backends.cpu.runtime.binding import Arguments, Phase
from napari_smre.backends.cpu.runtime.lanes import LANES
from napari_smre.backends.cpu.runtime.workers import Program, Workers

_WHOLE, _REAL = 3, 0.75


def _exercise(arguments: Any, piece: int, slot: int) -> None:
    (source, out), whole, real = arguments[0]
    a, b = lanes.load(source, 0), lanes.load(source, LANES + 1)
    lanes.prefetch(source, 0)
    lanes.transpose(source, 0, source.shape[1], out, 0, LANES)
    at = LANES * LANES
    lanes.store(out, at, (a + whole) * b / real - lanes.arange(out.shape[0]))
    lanes.store(out, at + LANES, lanes.where(a < b, lanes.sqrt(a), lanes.absolute(b)))
    lanes.store(out, at + 2 * LANES, lanes.maximum(a, b) - lanes.minimum(lanes.full(real), b))
    lanes.store(out, at + 3 * LANES, lanes.two_to_the(lanes.binary_exponent(a)))
    lanes.store(out, at + 4 * LANES, lanes.where(b > 0, lanes.truncated(a), lanes.total(a)))
    lanes.store(out, at + 5 * LANES, lanes.pair_sums(a, b) + lanes.largest(b) + source[2, 1])
    lanes.store(out, at + 6 * LANES, lanes.stretched(b))


def check_instructions() -> None:
    """Raise an error unless what numba and LLVM make of them gives NumPy's values."""
    source = (9 * np.sin(np.arange(LANES * (LANES + 1)))).astype(np.float32).reshape(LANES, -1)
    source[0] = np.abs(source[0]) + 0.1
    out = np.zeros((LANES + 7, LANES), np.float32)
    kernel = Arguments(((source, out), _WHOLE, _REAL)).bind(_exercise)
    Workers(1).run(Program(Phase(1, [kernel])))
    a, b = source[:2, :LANES]
    expected = [
        *source[:, :LANES].T,
        (a + _WHOLE) * b / _REAL - (len(out) + np.arange(LANES)),
        np.where(a < b, np.sqrt(a), np.abs(b)),
        np.maximum(a, b) - np.minimum(_REAL, b),
        2 ** np.floor(np.log2(a)),
        np.where(b > 0, np.trunc(a), a.sum()),
        np.reshape([a, b], (-1, 2)).sum(axis=1) + b.max() + source[2, 1],
        np.interp(np.arange(LANES) / 2 + 0.25, np.arange(LANES), b),
    ]
    if not np.allclose(out, expected, rtol=1e-5, atol=1e-4):
        raise ArithmeticError("a compiled test gave wrong values")

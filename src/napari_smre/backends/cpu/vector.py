"""A weighted sum of runs of an array, with the sums held in vector registers.

The compiler will not keep sums in registers across a loop over taps of unknown length, so that
loop is written with LLVM's portable vector type.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_smre.backends.cpu.jit import inlined

_LANES = 64


@intrinsic
def _sum_block(_: Any, source: Any, starts: Any, taps: Any, shift: Any, out: Any, at: Any) -> Any:
    """`out[at + i] = Σ_j taps[j] · source[starts[j] + shift + i]` for i below `_LANES`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, starts, taps, out = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 1, 2, 4)
        )
        vector, lanes = (ir.VectorType(kind, _LANES) for kind in (ir.FloatType(), ir.IntType(32)))

        def block(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, taps.nitems) as loop:
            start, tap = (builder.load(builder.gep(a.data, [loop.index])) for a in (starts, taps))
            first = builder.insert_element(vector(None), tap, ir.IntType(32)(0))
            weight = builder.shuffle_vector(first, first, lanes(None))
            run = builder.load(block(source, builder.add(start, values[3])), align=4)
            term = builder.fmul(weight, run, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), block(out, values[5]), align=4)

    return types.void(source, starts, taps, types.intp, out, types.intp), generate


@inlined
def weighted_sum(
    source: np.ndarray, starts: np.ndarray, taps: np.ndarray, out: np.ndarray, at: int, width: int
) -> None:
    """`out[at + x] = Σ_j taps[j] · source[starts[j] + x]` for x below `width`.

    `source`, `taps` and `out` are flat float32, `starts` is intp; `out` must not overlap the runs.
    """
    if width < _LANES:
        for x in range(width):
            total = np.float32(0)
            for j in range(taps.size):
                total += taps[j] * source[starts[j] + x]
            out[at + x] = total
        return
    for left in range(0, width, _LANES):
        x = min(left, width - _LANES)  # the last block overlaps the one before
        _sum_block(source, starts, taps, x, out, at + x)  # type: ignore[call-arg]

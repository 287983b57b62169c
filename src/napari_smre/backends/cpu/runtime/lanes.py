"""Vectors of float32 for kernels: `+ - * / < >` and these functions work on all lanes at once.

LLVM maps them to whatever registers the processor has. Its own vectoriser gives up on stencils,
FFTs and short rows. A number stands for a vector of that number, and indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

from napari_smre.backends.cpu.runtime.jit import instruction, plain

# What numba compiles for, which is also part of the key of its cache.
_CHOSEN = config.CPU_FEATURES  # type: ignore[attr-defined]
LANES = 16 if "+avx512f" in (get_host_cpu_features() if _CHOSEN is None else _CHOSEN) else 8
Lanes = Any
"""The annotation of a vector."""

FLOATS, _INTEGERS = (ir.VectorType(each, LANES) for each in (ir.FloatType(), ir.IntType(32)))


class _Vector(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.native = ir.VectorType(element, LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.native)


VECTOR, _mask = _Vector("lanes", ir.FloatType()), _Vector("mask", ir.IntType(1))


def broadcast(builder: Any, value: Any) -> Any:
    """LLVM's vector for a vector or a number."""
    if value.type == FLOATS:
        return value
    if isinstance(value.type, ir.IntType):
        value = builder.sitofp(value, ir.FloatType())
    first = builder.insert_element(FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def pointer(builder: Any, data: Any, index: Any) -> Any:
    """LLVM's pointer to the vector at an index."""
    return builder.bitcast(builder.gep(data, [index]), FLOATS.as_pointer())


def _overload(symbol: Any, result: _Vector, build: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> _Vector | None:
        return result if VECTOR in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(
            builder, *(broadcast(builder, plain(context, builder, *each)) for each in pairs)
        )

    type_callable(symbol)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(symbol, *kinds)(lower)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _overload(getattr(operator, _prefix + _name), VECTOR, getattr(ir.IRBuilder, _code))
_overload(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_overload(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


def _builtin(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    kind = ir.FunctionType(returns, [each.type for each in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, _INTEGERS(order))


def _extreme(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    a, b = broadcast(builder, a), broadcast(builder, b)
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _folded(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for bit in reversed(range(LANES.bit_length() - 1)):
        partner = _shuffled(builder, value, value, [i ^ 1 << bit for i in range(LANES)])
        value = combine(value, partner)
    return builder.extract_element(value, ir.IntType(32)(0))


@instruction(VECTOR)
def load(builder: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + LANES]`."""
    return builder.load(pointer(builder, array, index), align=4)


@instruction(types.void)
def store(builder: Any, array: Any, index: Any, value: Any) -> None:
    """Set what `load` reads."""
    builder.store(broadcast(builder, value), pointer(builder, array, index), align=4)


@instruction(types.void)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Start to fetch a place in memory, which need not exist."""
    place = builder.bitcast(builder.gep(array, [index]), cgutils.voidptr_t)
    read, into_second_cache, data = map(ir.IntType(32), (0, 2, 1))
    _builtin(builder, "llvm.prefetch.p0", ir.VoidType(), place, read, into_second_cache, data)


@instruction(VECTOR)
def full(builder: Any, value: Any) -> Any:
    """The number in every lane."""
    return broadcast(builder, value)


@instruction(VECTOR)
def arange(builder: Any, start: Any) -> Any:
    """`start`, `start + 1` and so on."""
    return builder.fadd(broadcast(builder, start), FLOATS([float(i) for i in range(LANES)]))


@instruction(VECTOR)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As in NumPy, and so are the next four."""
    return builder.select(mask, broadcast(builder, chosen), broadcast(builder, otherwise))


@instruction(VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return _extreme(builder, ">", a, b)


@instruction(VECTOR)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return _extreme(builder, "<", a, b)


@instruction(VECTOR)
def sqrt(builder: Any, value: Any) -> Any:
    return _builtin(builder, f"llvm.sqrt.v{LANES}f32", FLOATS, value)


@instruction(VECTOR)
def absolute(builder: Any, value: Any) -> Any:
    return _builtin(builder, f"llvm.fabs.v{LANES}f32", FLOATS, value)


@instruction(types.float32)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return _folded(builder, value, builder.fadd)


@instruction(types.float32)
def largest(builder: Any, value: Any) -> Any:
    """The largest of the lanes."""
    return _folded(builder, value, lambda a, b: _extreme(builder, ">", a, b))


@instruction(VECTOR)
def binary_exponent(builder: Any, value: Any) -> Any:
    """`floor(log2(value))` of a positive value."""
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([23] * LANES))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * LANES)), FLOATS)


@instruction(VECTOR)
def two_to_the(builder: Any, exponent: Any) -> Any:
    """2 to the power of a whole number from -126 to 127."""
    biased = builder.add(builder.fptosi(exponent, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), FLOATS)


@instruction(VECTOR)
def truncated(builder: Any, value: Any) -> Any:
    """Without the fraction."""
    return builder.sitofp(builder.fptosi(value, _INTEGERS), FLOATS)


@instruction(types.void)
def transpose(
    builder: Any, source: Any, start: Any, step: Any, out: Any, out_start: Any, out_step: Any
) -> None:
    """Read LANES vectors that lie `step` apart, and write their transpose `out_step` apart."""

    def places(data: Any, first: Any, apart: Any) -> list[Any]:
        offsets = (builder.mul(apart, apart.type(i)) for i in range(LANES))
        return [pointer(builder, data, builder.add(first, each)) for each in offsets]

    rows = [builder.load(place, align=4) for place in places(source, start, step)]
    for bit in (1 << n for n in range(LANES.bit_length() - 1)):
        low = [i - bit + LANES if i & bit else i for i in range(LANES)]
        high = [i + LANES if i & bit else i + bit for i in range(LANES)]
        rows = [
            _shuffled(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
            for i in range(LANES)
        ]
    for row, place in zip(rows, places(out, out_start, out_step), strict=True):
        builder.store(row, place, align=4)


@instruction(VECTOR)
def pair_sums(builder: Any, first: Any, second: Any) -> Any:
    """The sums of neighbouring lanes of the first vector, then of the second."""
    halves = (_shuffled(builder, first, second, list(range(n, 2 * LANES, 2))) for n in (0, 1))
    return builder.fadd(*halves)


@instruction(VECTOR)
def stretched(builder: Any, value: Any) -> Any:
    """The values at 0.25, 0.75, 1.25 and so on along the lanes, by linear interpolation."""
    parts = (
        builder.fmul(_shuffled(builder, value, value, [i // 2 + n for i in range(LANES)]), shares)
        for n, shares in enumerate(FLOATS([a, 1 - a] * (LANES // 2)) for a in (0.75, 0.25))
    )
    return builder.fadd(*parts)

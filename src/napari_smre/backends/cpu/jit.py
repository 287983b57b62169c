"""How the solver's CPU kernels are compiled, and bound to their arguments.

A kernel is `kernel(arguments, piece, slot)`. It reads its tuple from `arguments[0]` and does one
piece of the work, with row `slot` of any scratch array to itself. It is called from native code, so
it cannot allocate or raise, and its arrays must hold no NaN.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, cast

import numpy as np
from numba import cfunc, njit, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model, typeof_impl

from napari_smre.compiling import Function, with_cache

OPTIONS: dict[str, Any] = {
    # Infinities stay meaningful, which `fastmath=True` would not allow.
    "fastmath": {"nsz", "contract", "nnan"},
    "error_model": "numpy",
    "_nrt": False,
}
_compiling = threading.Lock()

Kernel = Callable[[Any, int, int], None]


@dataclass(frozen=True)
class Constant:
    """An argument for whose value a kernel is compiled. Only an `instruction` can read it."""

    value: tuple


class _ConstantKind(types.Opaque):
    def __init__(self, value: tuple) -> None:
        super().__init__(f"constant{value}")
        self.value = value


register_model(_ConstantKind)(models.OpaqueModel)
typeof_impl.register(Constant)(lambda constant, _: _ConstantKind(constant.value))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = OPTIONS | {"forceinline": True}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options)(function))


def instruction(returns: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let kernels call `build(builder, *values)`, which writes LLVM code in their place.

    An array arrives as the pointer to its data, a whole number as int64 and a real as float32.
    `returns` is a numba type, or a function from the arguments' types to one.
    """

    def decorate(build: Callable[..., Any]) -> Callable[..., Any]:
        def typed(_: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                pairs = zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True)
                result = build(builder, *(plain(context, builder, *pair) for pair in pairs))
                return context.get_dummy_value() if returns is types.void else result

            kind = returns if isinstance(returns, types.Type) else returns(*kinds)
            return kind(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__, typed.__doc__ = build.__name__, build.__doc__
        return cast(Callable[..., Any], intrinsic(typed))

    return decorate


def plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A value as `instruction` hands it on."""
    if isinstance(kind, _ConstantKind):
        return kind.value
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return [plain(context, builder, *part) for part in parts]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer | types.Float):
        common = types.int64 if isinstance(kind, types.Integer) else types.float32
        return context.cast(builder, value, kind, common)
    return value


class Arguments:
    """Nested tuples of arrays, ints and floats, laid out for native code and kept alive."""

    def __init__(self, values: tuple) -> None:
        self._values, self._kind = values, typeof(values)
        self._packed = np.fromiter(_words(values), np.int64)

    def task(self, kernel: Kernel) -> "Task":
        """`kernel` on these arguments. It is compiled, or read from the cache, at first use."""
        with _compiling:
            address = _native(kernel, self._kind).address
        return Task(self, (address, self._packed.ctypes.data))


class Task:
    """A kernel with its arguments."""

    def __init__(self, arguments: Arguments, addresses: tuple[int, int]) -> None:
        self._arguments, self.addresses = arguments, addresses


@cache
def _native(kernel: Kernel, kind: Any) -> Any:
    signature = types.void(types.CPointer(kind), types.int64, types.int64)
    return with_cache(partial(cfunc, signature, **OPTIONS), kernel)


def _words(value: Any) -> Iterator[int]:
    """numba's own layout. Asking numba for it would cost a compilation for each kind of tuple."""
    if isinstance(value, tuple):
        for each in value:
            yield from _words(each)
    elif isinstance(value, np.ndarray):
        no_owner = (0, 0)
        yield from (*no_owner, value.size, value.itemsize, value.ctypes.data)
        yield from (*value.shape, *value.strides)
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    elif isinstance(value, Constant):
        yield 0
    elif type(value) in (int, np.int64):
        yield value
    else:
        raise TypeError(f"A kernel cannot take a {type(value).__name__}. Pass an int or a float.")

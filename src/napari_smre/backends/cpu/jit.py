"""How the solver's CPU kernels are compiled, and bound to their arguments.

A kernel is `kernel(arguments, piece, slot)`. It reads its tuple from `arguments[0]` and does one
piece of the work, with row `slot` of any scratch array to itself. It is called from native code, so
it cannot allocate or raise, and its arrays must hold no NaN.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import numpy as np
from numba import cfunc, njit, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_smre.compiling import Function, compiled, with_cache

OPTIONS: dict[str, Any] = {
    # Infinities stay meaningful, which `fastmath=True` would not allow.
    "fastmath": {"nsz", "contract", "nnan"},
    "error_model": "numpy",
    "_nrt": False,
}
_PACKED_WORDS = 256
_compiling = threading.Lock()

Kernel = Callable[[Any, int, int], None]


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = OPTIONS | {"forceinline": True}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**options)(function))


def instruction(returns: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let kernels call `build(builder, *values)`, which writes LLVM code in their place.

    An array arrives as the pointer to its data, a whole number as int64 and a real as float32.
    """

    def decorate(build: Callable[..., Any]) -> Callable[..., Any]:
        def typed(_: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                pairs = zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True)
                result = build(builder, *(plain(context, builder, *pair) for pair in pairs))
                return context.get_dummy_value() if returns is types.void else result

            return returns(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__, typed.__doc__ = build.__name__, build.__doc__
        return cast(Callable[..., Any], intrinsic(typed))

    return decorate


def plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A value as `instruction` hands it on."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer | types.Float):
        common = types.int64 if isinstance(kind, types.Integer) else types.float32
        return context.cast(builder, value, kind, common)
    return value


class Arguments:
    """A tuple laid out for native code, which cannot read a bool. It keeps its arrays alive."""

    def __init__(self, values: tuple) -> None:
        self._values, self._kind = values, typeof(values)
        self._packed = np.empty(_PACKED_WORDS, np.int64)
        _pack(values, self._packed)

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


@intrinsic
def _write(_: Any, values: Any, packed: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        stored = context.get_data_type(values)
        assert context.get_abi_sizeof(stored) <= 8 * _PACKED_WORDS
        place = builder.bitcast(plain(context, builder, packed, given[1]), stored.as_pointer())
        context.pack_value(builder, values, given[0], place)

    return types.void(values, packed), generate


@compiled(no_cfunc_wrapper=True)
def _pack(values: tuple, packed: np.ndarray) -> None:
    _write(values, packed)  # type: ignore[call-arg]

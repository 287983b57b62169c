"""How the solver's CPU kernels are compiled, and bound to their arguments.

A kernel is `kernel(arguments, piece, slot)`. It reads its tuple from `arguments[0]` and does one
piece of the work, with row `slot` of any scratch array to itself. It is called from native code, so
it cannot allocate or raise, and its arrays must hold no NaN.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import cfunc, njit, typeof, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model, typeof_impl

from napari_smre.compiling import Function, with_cache

OPTIONS: dict[str, Any] = {
    # Infinities stay meaningful, which `fastmath=True` would not allow.
    "fastmath": {"nsz", "contract", "nnan"},
    "error_model": "numpy",
    "_nrt": False,
}
_compiling = threading.Lock()
_native: dict[Hashable, Any] = {}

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
        kinds = cast(Any, kind).types
        parts = zip(kinds, cgutils.unpack_tuple(builder, value, len(kinds)), strict=True)
        return [plain(context, builder, *part) for part in parts]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer | types.Float):
        common = types.int64 if isinstance(kind, types.Integer) else types.float32
        return context.cast(builder, value, kind, common)
    return value


@instruction(types.void)
def call(builder: Any, address: Any, *values: Any) -> None:
    """Call native code with whole numbers: for a task, its two addresses, piece and slot."""
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in values])
    builder.call(builder.inttoptr(address, kind.as_pointer()), values)


class Arguments:
    """Nested tuples of arrays, ints and floats, laid out for native code and kept alive."""

    def __init__(self, values: tuple) -> None:
        words: list[int] = []
        self._values, self._outline = values, _laid_out(values, words)
        self._packed = np.array(words, np.int64)

    def task(self, kernel: Kernel) -> "Task":
        """`kernel` on these arguments. It is compiled, or read from the cache, at first use."""
        with _compiling:
            key = (kernel, self._outline)
            if key not in _native:
                _native[key] = _compiled(kernel, typeof(self._values))
        return Task(self, (_native[key].address, self._packed.ctypes.data))


class Task:
    """A kernel with its arguments."""

    def __init__(self, arguments: Arguments, addresses: tuple[int, int]) -> None:
        self._arguments, self.addresses = arguments, addresses


def _compiled(kernel: Kernel, kind: Any) -> Any:
    """Each variant gets cache files of its own, which numba names after the function.

    numba would miss an edit to another file, and processes that add variants to one index at
    the same time can mix them up. Either could run code for another layout of the arguments.
    """
    signature = types.void(types.CPointer(kind), types.int64, types.int64)
    digest = sha256(f"{_circumstances()}{signature}".encode()).hexdigest()[:16]
    renamed = FunctionType(kernel.__code__, kernel.__globals__)
    renamed.__qualname__ = f"{kernel.__name__}_{digest}"
    return with_cache(partial(cfunc, signature, **OPTIONS), renamed)


@cache
def _circumstances() -> str:
    """The processor, and the source of all that a kernel may use."""
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.py"), *folder.parent.glob("*.py")])
    return get_host_cpu_features() + sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()


def _laid_out(value: Any, words: list[int]) -> Hashable:
    """Append `value` as numba would store it, and return all that its numba type depends on.

    Asking numba for either is slow.
    """
    if isinstance(value, tuple):
        return (type(value), *[_laid_out(each, words) for each in value])
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        no_owner = (0, 0)
        words += (*no_owner, value.size, value.itemsize, value.ctypes.data)
        words += (*value.shape, *value.strides)
        return (value.dtype, value.ndim)
    if isinstance(value, Constant):
        words.append(0)
        return value
    if type(value) not in (int, np.int64, float, np.float64):
        raise TypeError(f"A kernel takes ints, floats and arrays in C order, and not {value!r}.")
    real = isinstance(value, float)
    words.append(int(np.float64(value).view(np.int64)) if real else value)
    return float if real else int

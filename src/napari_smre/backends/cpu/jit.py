"""How every CPU kernel is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])

# These let loops vectorise. Infinities stay meaningful, which `fastmath=True` would not allow.
_FAST_MATH = {"nsz", "arcp", "contract", "reassoc", "nnan"}
# Python never calls a helper, and its wrappers would take as long to compile as the helper.
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL. Its arrays must hold no NaN."""
    compile_ = njit(
        nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True
    )
    return cast(Function, compile_(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    compile_ = njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy", **_NO_WRAPPERS)
    return cast(Function, compile_(function))

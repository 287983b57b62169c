"""How every CPU kernel is compiled."""

from typing import Any, cast

from numba import njit

from napari_smre.compiling import Function, compiled

_OPTIONS: dict[str, Any] = {
    # These let loops vectorise. Infinities stay meaningful, which `fastmath=True` would not allow.
    "fastmath": {"nsz", "arcp", "contract", "reassoc", "nnan"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL. Its arrays must hold no NaN."""
    return compiled(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, njit(**options)(function))

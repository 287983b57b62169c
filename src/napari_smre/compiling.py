"""numba's compiler, with its cache wherever one can be kept."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])


def with_cache(compiler: Callable[..., Any], function: Callable[..., object]) -> Any:
    """Apply a numba decorator, which is made by `compiler(cache=...)`."""
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return compiler(cache=False)(function)


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`njit` for a serial kernel that releases the GIL."""

    def decorate(function: Function) -> Function:
        return cast(Function, with_cache(partial(njit, nogil=True, **options), function))

    return decorate

"""The numba settings that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile with strict floating point."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with sums that may be reordered."""
    return _compile(function, fastmath=_VECTOR_MATH)


def inlined(function: Function) -> Function:
    """Compile into the calling kernel, which saves counting references to each array on every row."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


def _compile(function: Function, **options: Any) -> Function:
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # numba found no writable cache directory
        compiled = numba.njit(function, error_model="numpy", **options)
    return cast(Function, compiled)

"""Compiling the hot loops."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, and cache on disk where there is a place to write."""
    options = {"fastmath": _FAST, "error_model": "numpy", "nogil": True}
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no writable cache directory.
        return cast(Callable[P, R], numba.njit(**options)(function))

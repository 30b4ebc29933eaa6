"""Compile hot loops with numba."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(function: Callable[..., Any]) -> Any:
    """On first use, so that importing the package does not load numba."""
    from numba import njit

    # Sums may be reordered, which lets them use vector instructions. NaN and inf still hold.
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # there is nowhere to write the cache
        return njit(**options)(function)

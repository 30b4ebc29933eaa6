"""The bridge to R's survival package. R starts at the first conversion, and not on import.

`from_r` and `to_r` convert one object. `converter` does the same inside rpy2::

    with pymissurv.r_bridge.converter.context():
        curve = rpy2.robjects.r("survival::survfit(survival::Surv(1:3) ~ 1)")
"""

from functools import cache
from typing import Any

from .convert import build_converter, from_r, to_r

__all__ = ["converter", "from_r", "to_r"]

_converter = cache(build_converter)


def __getattr__(name: str) -> Any:
    if name == "converter":
        return _converter()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

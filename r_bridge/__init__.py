"""The bridge to R's survival package. R starts when it is first needed, and not on import.

`from_r` and `to_r` convert one object, and `run` runs code. `converter` converts inside rpy2::

    with pymissurv.r_bridge.converter.context():
        curve = rpy2.robjects.r("survival::survfit(survival::Surv(1:3) ~ 1)")

`read_rds` and `write_rds` need no R.
"""

from typing import Any

from .checks import cross_check
from .installation import RError, RWarning, install_r_package
from .live import from_r, run, to_r
from .rds import read_rds, write_rds
from .rules import default_converter as _default_converter
from .rules import wrap_converter

__all__ = [
    "RError",
    "RWarning",
    "converter",
    "cross_check",
    "from_r",
    "install_r_package",
    "read_rds",
    "run",
    "to_r",
    "wrap_converter",
    "write_rds",
]

converter: Any
"""An rpy2 converter with our rules, for ``with converter.context():``. It starts R on first use."""


def __getattr__(name: str) -> Any:
    if name == "converter":
        return _default_converter()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Our conversions, as rules that rpy2 applies by itself."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandas as pd

from pymissurv.columns.surv import Surv
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.states.curves import StateCurves
from pymissurv.results.fit import Fit

from .installation import RWarning
from .live import from_r, to_r
from .session import function, locked_r, robjects

# rpy2's own rules would lose an NA that is not a double's, a date, or a duration's unit.
_IS_OURS = """function(box) {
    x <- box[[1]]
    inherits(x, c("Surv", "survfit", "data.frame", "Date", "POSIXct", "difftime")) ||
        (is.atomic(x) && !is.double(x) && is.null(dim(x)) && anyNA(x))
}"""
_WARNING = re.compile(r"^Warning(?: in .*? )?:\s+(.*\n)", re.MULTILINE)


def wrap_converter(base: Any) -> Any:
    """Return a copy of an rpy2 converter, with our rules on top. `base` is not changed.

    Wrap last: adding pandas2ri to the result would hide our rules again.
    """
    r = robjects()
    converter = _converter_class()("pymissurv", template=base)

    # pandas2ri bypasses rules registered by R class, so these wrap the rules by storage type.
    def ours_or_base(value: Any) -> Any:
        with locked_r() as low:
            is_ours = function(_IS_OURS)(low.ListSexpVector([value]))[0]
        return from_r(value) if is_ours else base.rpy2py(value)

    with locked_r() as low:
        storages = ("Float", "Int", "Bool", "Str", "List")
        vectors = tuple(getattr(low, f"{name}SexpVector") for name in storages)
    special = [kind for kind in base.rpy2py.registry if issubclass(kind, vectors)]
    for kind in (*vectors, *special, r.vectors.FloatMatrix, r.ListVector, r.DataFrame):
        converter.rpy2py.register(kind, ours_or_base)
    for kind in (Surv, SurvivalCurve, StateCurves, Fit, pd.DataFrame, pd.Series):
        converter.py2rpy.register(kind, to_r)
    return converter


@cache
def default_converter() -> Any:
    r = robjects()
    with locked_r(), r.default_converter.context():
        from rpy2.robjects import numpy2ri, pandas2ri

    return wrap_converter(r.default_converter + numpy2ri.converter + pandas2ri.converter)


@cache
def _converter_class() -> Any:
    base = robjects().conversion.Converter

    @contextmanager
    def context(self: Any) -> Iterator[Any]:
        """Apply the rules, keep other threads out of R, and raise R's warnings on leaving."""
        with locked_r(), _warnings_raised(), base.context(self) as rules:
            yield rules

    return type("Converter", (base,), {"context": context})


@contextmanager
def _warnings_raised() -> Iterator[None]:
    """rpy2 shows a warning only as text on R's console, and only if R writes it at once."""
    from rpy2.rinterface_lib import callbacks

    written: list[str] = []
    console, callbacks.consolewrite_warnerror = callbacks.consolewrite_warnerror, written.append
    before = function("function() options(warn = max(getOption('warn'), 1L))")()
    try:
        yield
    finally:
        function("function(before) options(before)")(before)
        callbacks.consolewrite_warnerror = console
        text = "".join(written)
        if rest := _WARNING.sub("", text):
            console(rest)
        for message in _WARNING.findall(text):
            warnings.warn(message.strip(), RWarning, stacklevel=5)


def use_in_r_magic(shell: Any) -> None:
    """Load rpy2's `%%R`, and give it our rules: it ignores the surrounding context."""
    robjects()
    shell.extension_manager.load_extension("rpy2.ipython")
    magics = shell.magics_manager.registry["RMagics"]
    holder = getattr(magics, "options", magics)  # rpy2 3.6 moved it
    holder.converter = wrap_converter(holder.converter)

"""Start R through rpy2, from any thread, or say exactly why that cannot be done."""

import ctypes
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from .installation import SURVIVAL_ADVICE, rpy2_advice

_STARTING = threading.Lock()
_LIBRARY_PATH = "LD_LIBRARY_PATH"
_METHODS = Path(__file__).parent / "R" / "pymissurv" / "R" / "estimates.R"
_REGISTER = """function(path) {
    methods <- new.env(parent = baseenv())
    sys.source(path, methods)
    for (name in ls(methods, pattern = "[.]pymissurv_estimates$")) {
        generic <- sub("[.][^.]+$", "", name)
        registerS3method(generic, "pymissurv_estimates", methods[[name]], asNamespace("stats"))
    }
    methods$.onLoad()
}"""


def robjects() -> Any:
    """`rpy2.robjects`, with R running, and survival's methods and ours registered."""
    with _STARTING:
        return _start()


@cache
def _start() -> Any:
    first_and_in_a_worker = (
        "rpy2.robjects" not in sys.modules
        and threading.current_thread() is not threading.main_thread()
    )
    try:
        module = _import_in_a_worker() if first_and_in_a_worker else _import()
    except Exception as error:  # without R, or with too old an R, this is not an ImportError
        raise ImportError(f"This needs R and rpy2, which did not load. {rpy2_advice()}") from error
    low = sys.modules["rpy2.rinterface"]
    with sys.modules["rpy2.rinterface_lib.openrlib"].rlock:
        if not low.baseenv["requireNamespace"]("survival", quietly=True)[0]:
            raise ImportError(f"R lacks the survival package. {SURVIVAL_ADVICE}")
        low.baseenv["eval"](low.parse(_REGISTER), low.baseenv)(str(_METHODS))
    return module


def _import() -> Any:
    # rpy2 adds R's library path to the environment. This process never reads it again, and with
    # it a worker may load the system's libpython in place of its own.
    before = os.environ.get(_LIBRARY_PATH)
    try:
        import rpy2.robjects
    finally:
        if before is None:
            os.environ.pop(_LIBRARY_PATH, None)
        else:
            os.environ[_LIBRARY_PATH] = before
    return rpy2.robjects


def _import_in_a_worker() -> Any:
    """Undo the two things that rpy2 gets wrong there, so that the user's own calls still work."""
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    handler = get(signal.SIGINT)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "R is not initialized by the main thread")
        module = _import()
    # R has taken Ctrl-C, and only this thread has been given the default conversion rules.
    put(("PyOS_setsig", ctypes.pythonapi))(signal.SIGINT, handler)
    module.conversion.converter_ctx = ContextVar("converter", default=module.default_converter)
    return module


@contextmanager
def locked_r() -> Iterator[Any]:
    """rpy2's low level, which ignores the user's conversion rules, with other threads kept out."""
    robjects()
    with sys.modules["rpy2.rinterface_lib.openrlib"].rlock:
        yield sys.modules["rpy2.rinterface"]


@cache
def function(source: str) -> Any:
    """A function that we wrote, which sees only base R. Values go to it as objects."""
    with locked_r() as low:
        return low.baseenv["eval"](low.parse(source), low.baseenv)

"""Start R through rpy2, or say exactly why that cannot be done."""

import re
import shutil
import subprocess
from functools import cache
from typing import Any


def r_version() -> tuple[int, ...] | None:
    """The version of the R on the PATH, found without loading it."""
    program = shutil.which("R")
    if program is None:
        return None
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    match = re.search(r"version (\d+)\.(\d+)\.(\d+)", banner.stdout + banner.stderr)
    return tuple(map(int, match.groups())) if match else None


def _advice() -> str:
    version = r_version()
    if version is None:
        return (
            "No R was found on the PATH. Install R and its survival package, then run "
            "`pip install 'pymissurv[r]'` (for R before 4.5, 'pymissurv[r-legacy]')."
        )
    extra = "r" if version >= (4, 5) else "r-legacy"
    return f"For your R {'.'.join(map(str, version))}, run `pip install 'pymissurv[{extra}]'`."


@cache
def robjects() -> Any:
    """`rpy2.robjects`, with R running and the survival package's methods registered."""
    try:
        import rpy2.robjects
    except Exception as error:  # without R, or with too old an R, this is not an ImportError
        raise ImportError(f"This needs R and rpy2, which did not load. {_advice()}") from error
    rinterface = rpy2.rinterface
    if not rinterface.baseenv["requireNamespace"]("survival", quietly=True)[0]:
        raise ImportError("R lacks the survival package. In R, run install.packages('survival').")
    return rpy2.robjects


def rinterface() -> Any:
    """rpy2's low level, whose calls ignore whatever conversion rules the user has set."""
    robjects()
    import rpy2.rinterface

    return rpy2.rinterface


def call(function: str, *arguments: Any, **named: Any) -> Any:
    """Call a function of base R. Values go as objects, never as source text."""
    return rinterface().baseenv[function](*arguments, **named)

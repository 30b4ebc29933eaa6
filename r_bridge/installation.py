"""Find R without loading it, and install our R package into it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from pymissurv.errors import install_command

R_PACKAGE = Path(__file__).parent / "R" / "pymissurv"
SURVIVAL_ADVICE = "Run: Rscript -e 'install.packages(\"survival\")'"


class RError(RuntimeError):
    """R reported an error."""


class RWarning(UserWarning):
    """R gave a warning."""


def is_exported(name: str) -> bool:
    """Whether our R package has a function of that name."""
    namespace = (R_PACKAGE / "NAMESPACE").read_text(encoding="utf-8")
    return re.search(rf"export\([^)]*\b{name}\b", namespace) is not None


def r_program(name: str = "R") -> str | None:
    """The R that rpy2 would use: that of R_HOME, or else the one on the PATH."""
    home = os.environ.get("R_HOME")
    return (home and shutil.which(name, path=str(Path(home, "bin")))) or shutil.which(name)


def r_version() -> tuple[int, ...] | None:
    if (program := r_program()) is None:
        return None
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    match = re.search(r"version (\d+)\.(\d+)\.(\d+)", banner.stdout + banner.stderr)
    return tuple(map(int, match.groups())) if match else None


def r_install_command() -> str:
    if shutil.which("apt-get"):
        return "sudo apt-get install r-base-dev r-cran-survival"
    if sys.platform == "win32":
        return "winget install RProject.R"
    return "brew install r" if sys.platform == "darwin" else "sudo dnf install R"


def rpy2_extra(version: tuple[int, ...]) -> str:
    return "r" if version >= (4, 5) else "r-legacy"


def rpy2_advice() -> str:
    version = r_version()
    if version is None:
        return (
            f"No R was found on the PATH. Install it (`{r_install_command()}`), then run "
            f"`{install_command('r')}` (for R before 4.5, 'pymissurv[r-legacy]')."
        )
    return (
        f"For your R {'.'.join(map(str, version))}, run `{install_command(rpy2_extra(version))}`."
    )


def install_r_package(library: str | os.PathLike[str] | None = None) -> None:
    """Install the R package pymissurv, set to use this Python. It needs R's reticulate.

    Parameters
    ----------
    library : path, optional
        The R library. By default the first of R's own, or if that cannot be written, your personal
        one.
    """
    if (program := r_program("Rscript")) is None:
        raise RError(f"No R was found on the PATH. Run: {r_install_command()}")
    script = """
        given <- commandArgs(TRUE)
        for (name in c("reticulate", "survival")) if (!nzchar(system.file(package = name))) {
            stop("R lacks ", name, ". In R, run install.packages('", name, "').", call. = FALSE)
        }
        library <- c(given[-1], .libPaths())[1]
        if (length(given) < 2 && file.access(library, 2)) library <- Sys.getenv("R_LIBS_USER")
        dir.create(library, showWarnings = FALSE, recursive = TRUE)
        options(warn = 2)
        install.packages(given[1], library, repos = NULL, type = "source")
    """
    with TemporaryDirectory() as folder:
        source = shutil.copytree(
            R_PACKAGE, Path(folder, "pymissurv"), copy_function=shutil.copyfile
        )
        source.chmod(0o700)
        (source / "inst").mkdir()
        (source / "inst" / "python").write_text(f"{sys.executable}\n", encoding="utf-8")
        Path(folder, "install.R").write_text(script)
        where = [] if library is None else [str(Path(library).absolute())]
        command = [program, str(Path(folder, "install.R")), str(source), *where]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RError(f"The R package was not installed. R said:\n{done.stderr.strip()}")

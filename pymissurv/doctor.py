"""Report what is installed, and the command for whatever is missing or mismatched."""

import platform
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

from pymissurv import __version__
from pymissurv.errors import install_command
from pymissurv.r_bridge import installation

_EXTRAS = {
    "bayes": ("nutpie", "arviz"),
    "files": ("pyreadstat",),
    "lab": ("jupyterlab",),
}
_R_PACKAGES = (
    'for (name in commandArgs(TRUE)) cat(packageDescription(name, fields = "Version"), "")'
)


@dataclass(frozen=True)
class Finding:
    name: str
    state: str
    fix: str = ""


def examine() -> list[Finding]:
    findings = [
        Finding("pymissurv", __version__),
        Finding("Python", f"{platform.python_version()} ({sys.executable})"),
        *_examine_r(),
    ]
    for extra, packages in _EXTRAS.items():
        found = {name: _version(name) for name in packages}
        state = ", ".join(f"{name} {number or 'missing'}" for name, number in found.items())
        findings.append(
            Finding(f"extra {extra}", state, "" if all(found.values()) else _pip(extra))
        )
    return findings


def report(findings: list[Finding]) -> str:
    lines = []
    for each in findings:
        lines.append(f"{'--' if each.fix else 'ok'}  {each.name:<16}{each.state}")
        if each.fix:
            lines.append(f"{'':<20}run: {each.fix}")
    return "\n".join(lines)


def _examine_r() -> list[Finding]:
    r_version, rscript = installation.r_version(), installation.r_program("Rscript")
    if r_version is None or rscript is None:
        return [
            Finding("R", "missing; only the bridge needs it", installation.r_install_command()),
            Finding("rpy2", "needs R first", "pymissurv doctor, again once R is installed"),
        ]
    findings = [Finding("R", f"{'.'.join(map(str, r_version))} ({installation.r_program()})")]
    names = ["survival", "reticulate", "pymissurv"]
    numbers = _run([rscript, "-e", _R_PACKAGES, *names]).stdout.split()[-len(names) :]
    for name, number in zip(names, numbers or ["NA"] * len(names), strict=True):
        fix = f"Rscript -e 'install.packages(\"{name}\")'"
        is_right = number != "NA"
        if name == "pymissurv":
            fix, is_right = "pymissurv install-r-package", number == __version__
        state = "missing" if number == "NA" else number
        findings.append(Finding(f"R's {name}", state, "" if is_right else fix))
    return [*findings, _examine_rpy2(r_version)]


def _examine_rpy2(r_version: tuple[int, ...]) -> Finding:
    fix, number = _pip(installation.rpy2_extra(r_version)), _version("rpy2")
    if number is None:
        return Finding("rpy2", "missing", fix)
    # In a process of its own, since a mismatch can crash Python.
    trial = _run([sys.executable, "-c", "import rpy2.robjects"])
    if trial.returncode == 0:
        return Finding("rpy2", number)
    reason = (trial.stderr.strip().splitlines() or [""])[-1][:120]
    rebuild = f"{sys.executable} -m pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects && "
    return Finding(
        "rpy2", f"{number} does not load with this R ({reason})", f"{rebuild}{fix} --no-cache-dir"
    )


def _pip(extra: str) -> str:
    return f"{sys.executable} -m {install_command(extra)}"


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False)

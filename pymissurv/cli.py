"""The `pymissurv` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pymissurv import __version__
from pymissurv.errors import DataError


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            _run(arguments)
        finally:
            print(end="", flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python flushes once more as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _run(arguments: Sequence[str] | None) -> None:
    parser = argparse.ArgumentParser(
        prog="pymissurv",
        description="Survival analysis when the outcome is measured with error.",
    )
    parser.add_argument("--version", action="version", version=f"pymissurv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="correct a real analysis for an imperfect test")
    demo.add_argument(
        "--figure",
        type=Path,
        default=Path("pymissurv-demo.png"),
        metavar="FILE",
        help="where to save the figure, as .png, .svg or .pdf (default: %(default)s)",
    )
    commands.add_parser("doctor", help="check R, rpy2 and the extras, and say what to run")
    package = commands.add_parser("install-r-package", help="let R call this pymissurv")
    package.add_argument("--library", type=Path, metavar="FOLDER", help="the R library to use")
    lab = commands.add_parser("lab", help="open the workbench in JupyterLab")
    lab.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a table to start from")
    lab.add_argument("--port", type=int, help="by default 8888, or the next that is free")
    lab.add_argument("--no-browser", action="store_true", help="only print the address")
    options = parser.parse_args(arguments)
    try:
        _dispatch(options)
    except (DataError, ImportError, RuntimeError) as error:
        parser.exit(1, f"pymissurv: {error}\n")


def _dispatch(options: argparse.Namespace) -> None:
    match options.command:
        case "demo":
            from pymissurv.demo import run_demo

            run_demo(options.figure)
        case "doctor":
            from pymissurv.doctor import examine, report

            print(report(examine()))
        case "install-r-package":
            from pymissurv.r_bridge import install_r_package

            install_r_package(options.library)
            print("Installed. In R, run library(pymissurv).")
        case "lab":
            from pymissurv.widgets.launcher import launch

            launch(options.file, port=options.port, browser=not options.no_browser)

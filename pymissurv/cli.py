"""The `pymissurv` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from pymissurv import __version__
from pymissurv.errors import DataError


def main(arguments: Sequence[str] | None = None) -> int:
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
    options = parser.parse_args(arguments)

    from pymissurv.demo import run_demo

    try:
        run_demo(options.figure)
    except DataError as error:
        parser.exit(1, f"pymissurv: {error}\n")
    return 0

"""What `%load_ext pymissurv` does."""

from typing import Any

from pymissurv.r_bridge.rules import use_in_r_magic


def load(shell: Any) -> None:
    try:
        use_in_r_magic(shell)
    except ImportError as error:
        advice = str(error)

        def without_r(line: str, cell: str | None = None) -> None:
            raise ImportError(advice)

        shell.register_magic_function(without_r, "line_cell", "R")

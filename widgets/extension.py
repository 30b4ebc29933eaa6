"""What `%load_ext pymissurv` does."""

from typing import Any

from pymissurv.errors import DataError
from pymissurv.r_bridge.rules import use_in_r_magic

from .workbench import Workbench


def load(shell: Any) -> None:
    def pymissurv(line: str) -> Workbench:
        """Open the workbench: `%pymissurv`, `%pymissurv my_frame` or `%pymissurv my file.csv`."""
        name = line.strip().strip("'\"")
        if name.isidentifier() and name not in shell.user_ns:
            raise DataError(f"There is no variable '{name}'. Give a data frame's name, or a path.")
        return Workbench(shell.user_ns[name] if name.isidentifier() else name or None)

    shell.register_magic_function(pymissurv, "line")
    try:
        use_in_r_magic(shell)
    except ImportError as error:
        advice = str(error)

        def without_r(line: str, cell: str | None = None) -> None:
            raise ImportError(advice)

        shell.register_magic_function(without_r, "line_cell", "R")

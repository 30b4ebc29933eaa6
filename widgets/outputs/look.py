"""Which figure is drawn, and the words in it and in the table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..spelling import python_call, r_call

# The names of a fit's plotting methods.
CURVES, RATIOS, STATES = "plot", "plot_hazard_ratios", "plot_states"


@dataclass(frozen=True)
class Look:
    """A plotting method of the fit, with its options; and the options of `table`."""

    plot: str = CURVES
    plot_options: Mapping[str, Any] = field(default_factory=dict)
    table_options: Mapping[str, Any] = field(default_factory=dict)

    def python(self) -> tuple[str, str]:
        """The code for the figure, and for the table."""
        return (
            python_call(f"fit.{self.plot}", [], self.plot_options),
            python_call("fit.table", [], self.table_options),
        )

    def r(self) -> tuple[str, str]:
        return (
            r_call("plot_curves" if self.plot == CURVES else self.plot, ["fit"], self.plot_options),
            r_call("results_table", ["fit"], self.table_options),
        )

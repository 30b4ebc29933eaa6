"""The one description of a figure and its table, which can be run, or written as Python or as R."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pymissurv

from ..spelling import python_call, r_call

_IN_R = {"table": "results_table", "to_frame": "as.data.frame", "evaluate": "evaluate_fit"}
_VARIABLES = {"evaluate": "judged", "sensitivity_analysis": "varied"}


@dataclass(frozen=True)
class Use:
    """A method of a result, or a function of the package that takes one, with its options."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, subject: Any, **more: Any) -> Any:
        if self._is_function:
            return getattr(pymissurv, self.name)(subject, **self.options, **more)
        return getattr(subject, self.name)(**self.options, **more)

    def python(self, subject: str, into: str = "") -> str:
        write = partial(python_call, options=self.options)
        into += " = " * bool(into)
        if self._is_function:
            return write(f"{into}pm.{self.name}", [subject])
        return write(f"{into}{subject}.{self.name}", [])

    def r(self, subject: str, into: str = "") -> str:
        name = "plot_curves" if (self.name, subject) == ("plot", "fit") else self.name
        return r_call(into + " <- " * bool(into) + _IN_R.get(name, name), [subject], self.options)

    @property
    def _is_function(self) -> bool:
        return self.name in pymissurv.__all__


@dataclass(frozen=True)
class Look:
    """The `figure` and the `table` are of the fit, or of what `source` makes from it."""

    figure: Use = field(default_factory=lambda: Use("plot"))
    table: Use = field(default_factory=lambda: Use("table"))
    source: Use | None = None
    about: str = ""  # how to read it. That of a curve is written from its values.

    @property
    def subject(self) -> str:
        """Its name in the code."""
        return "fit" if self.source is None else _VARIABLES[self.source.name]

    def code(self, language: str, table: str = "table") -> list[str]:
        """The lines for any source, for the figure, and for the variable `table`."""
        write = Use.r if language == "R" else Use.python
        first = [] if self.source is None else [write(self.source, "fit", self.subject)]
        return [*first, write(self.figure, self.subject), write(self.table, self.subject, table)]

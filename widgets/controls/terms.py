"""Choose several columns: groups, covariates and their forms, and their true versions."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as ui
import numpy as np

from pymissurv.errors import counted

from ..data.guesses import Guesses
from ..parts import Menu
from ..spelling import in_formula, quoted
from .base import Column, Control
from .lists import Rows, Ticks


class Columns(Control):
    """The columns that have one of the `roles` are not offered."""

    def __init__(self, name: str, label: str, guesses: Guesses, roles: Sequence[Column]) -> None:
        self.guesses, self._roles = guesses, roles
        self.ticks = Ticks([x for x in guesses.names if guesses.frame[x].dtype.kind != "M"])
        super().__init__(name, label, [self.ticks])

    def arrange(self, *, in_full: bool) -> None:
        self.ticks.hide([] if in_full else [x.column for x in self._roles if x.applies()])

    def read(self) -> Any:
        return [*map(in_formula, self.ticks.chosen)]


class Covariates(Columns):
    """Each has a form: for a number its scale, and for categories their reference level."""

    def __init__(self, guesses: Guesses, roles: Sequence[Column]) -> None:
        super().__init__("terms", "Covariates", guesses, roles)
        self.forms = Rows(lambda name: ui.Dropdown(options=list(self._forms(name).items())))
        self.add([self.forms])

    def arrange(self, *, in_full: bool) -> None:
        super().arrange(in_full=in_full)
        self.forms.list({name: name for name in self.ticks.chosen if len(self._forms(name)) > 1})

    def read(self) -> list[str]:
        return [self.forms.current.get(name, in_formula(name)) for name in self.ticks.chosen]

    def doubt(self) -> str:
        found = ((x, self.guesses.special_codes(x) or {}) for x in self.ticks.chosen)
        return " ".join(
            f"'{name}' is {code} in {counted(count, 'row')}, which looks like a code for a missing "
            "value."
            for name, codes in found
            for code, count in codes.items()
        )

    def _forms(self, name: str) -> dict[str, str]:
        column, codes = in_formula(name), list(self.guesses.codes(name) or ())
        if self.guesses.column(name).dtype.kind == "b":
            return {}
        first, *others = codes or [""]
        against = {f"against {x}": f"relevel(factor({column}), ref = {quoted(x)})" for x in others}
        if self.guesses.kind(name) != "number":
            return {f"against {first}": column, **against}
        forms = {"per unit": column}
        if codes:
            as_groups = {f"against {first}": f"factor({column})", **against}
            return forms | {f"groups, {words}": term for words, term in as_groups.items()}
        forms["per 10 units"] = f"I({column} / 10)"
        if np.nanmin(self.guesses.as_numbers(name)) > 0:
            forms["per doubling"] = f"log2({column})"
        return forms


class TrueVersions(Control):
    """For each covariate, the column with its gold-standard value."""

    def __init__(self, terms: Covariates) -> None:
        self._terms, self.rows = terms, Rows(self._menu)
        super().__init__("gold_covariates", "True values of covariates", [self.rows])
        self.only_if(lambda: terms.ticks.chosen)

    def arrange(self, *, in_full: bool) -> None:
        self.rows.list({name: name for name in self._terms.ticks.chosen})

    def read(self) -> dict[str, str] | None:
        return {name: gold for name, gold in self.rows.current.items() if gold} or None

    def advice(self) -> str:
        """For a covariate that is itself what the review found."""
        guesses = self._terms.guesses
        for name in (x for x in self._terms.ticks.chosen if x in guesses.partial):
            complete = (x for x in guesses.names if x not in guesses.partial)
            recorded = next((f"'{x}'" for x in complete if guesses.gold_version(x) == name), None)
            return (
                f"'{name}' is blank in many rows, so it seems to be what the review found. Under "
                f"`terms`, tick {recorded or 'the version that everyone has'} in its place. Then, "
                f"under {self.key}, choose “truly {name}”."
            )
        return ""

    def _menu(self, name: str) -> Any:
        guesses = self._terms.guesses
        others = (x for x in dict.fromkeys([*guesses.partial, *guesses.names]) if x != name)
        choices = {f"truly {x}": x for x in others}
        return Menu("is right as recorded", choices, guesses.gold_version(name))


class SampledBy(Columns):
    def __init__(self, guesses: Guesses) -> None:
        super().__init__("sampled_by", "Reviews were drawn by", guesses, ())
        self.ticks.offer(
            [x for x in guesses.names if x not in guesses.partial and guesses.groups(x)]
        )
        self.ticks.value = tuple(guesses.named([r"review_stratum"]))
        self.hinted("With none ticked, by the recorded event.")

    def read(self) -> str | None:
        return " + ".join(super().read()) or None

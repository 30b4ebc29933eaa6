"""Choose whom to review, for the model that the panel describes."""

from collections.abc import Callable
from dataclasses import replace

import ipywidgets as ui
import pandas as pd

from pymissurv.columns.labels import unused_name
from pymissurv.display.report import table_html
from pymissurv.display.table_files import table_bytes
from pymissurv.errors import DataError, counted, quietly
from pymissurv.models.two_phase.planning import ValidationPlan, coefficient_names

from .controls.base import Incomplete, Typed, one_number
from .data.sources import Dataset
from .data.steps import prepared
from .messages import reworded
from .outputs import exports
from .outputs.calls import Call
from .outputs.code import python_script, r_script
from .parts import Guard, button, labelled, plain, row, show, styled, text

_SHARED_OPTIONS = ("gold", "gold_covariates", "sampled_by", "subset")


class Planner:
    def __init__(self, guard: Guard, explain: Callable[[str, bool], str]) -> None:
        self._explain = explain
        self.term = styled(ui.Dropdown(), "plan-term")
        self.n = Typed("n", "Reviews in all", "earlier ones too", one_number)
        self.seed = Typed("seed", "Seed", parse=one_number, start="1")
        self.button = button("Plan", "plan", guard(self._plan), main=True)
        self.output = text("", "table", "planned")
        for widget in (self.term, self.n.box, self.seed.box):
            widget.observe(lambda _: self._clear(), "value")
        fields = (labelled("The ratio that matters most", self.term), self.n.view, self.seed.view)
        body = ui.VBox([row(*fields, self.button, name="actions"), self.output])
        self.view = styled(ui.Accordion([body], titles=["Plan whom to review"]), "fold", "planner")
        self.withdraw()

    def withdraw(self) -> None:
        self._fitting: tuple[Dataset, Call] | None = None
        self._clear()
        show(self.view, False)

    def offer(self, dataset: Dataset, call: Call) -> None:
        """`call` is that of `validation_ph`. With nothing reviewed, there is no fit to make."""
        chosen, frame = self.term.value, prepared(dataset.frame, call.steps)
        with quietly():
            self.term.options = coefficient_names(call.formula, frame, call.options.get("subset"))
        self.term.value = (
            chosen if chosen in self.term.options else next(iter(self.term.options), None)
        )
        self._fitting = dataset, call
        show(self.view, True)
        if not {"gold", "gold_covariates"} & call.options.keys():
            self.view.selected_index = 0
            raise Incomplete(
                "No reviews are chosen. To fit, choose `gold_covariates` or `gold_time`. Or plan "
                "whom to review, below."
            )

    def _clear(self) -> None:
        self.plan: ValidationPlan | None = None
        self.output.value = ""

    def _plan(self) -> None:
        assert self._fitting is not None
        dataset, fitting = self._fitting
        try:
            if (n := self.n.read()) is None or (seed := self.seed.read()) is None:
                raise Incomplete("Type `n` and `seed`.")
            options = {k: x for k, x in fitting.options.items() if k in _SHARED_OPTIONS}
            options |= {"term": self.term.value, "n": n, "seed": seed}
            call = replace(fitting, function="plan_validation", options=options)
            with quietly():
                self.plan = call.run(dataset.frame)
            self.output.value = self._page(dataset, call, self.plan)
        except DataError as error:
            words = reworded(str(error), {"n": self.n, "seed": self.seed})[0]
            self.output.value = f'<p class="pm-warning">{plain(self._explain(words, False))}</p>'

    def _page(self, dataset: Dataset, call: Call, plan: ValidationPlan) -> str:
        frame = dataset.frame
        added: dict[str, pd.Series] = {}
        if "sampled_by" not in call.options:
            added[unused_name("review_stratum", frame)] = plan.strata
        strata = ", ".join(added) or call.options["sampled_by"]
        chosen = unused_name("review_now", frame)
        added[chosen] = pd.Series(frame.index.isin(plan.rows), frame.index).astype(int)
        about = (
            f"Review the {counted(len(plan.rows), 'row')} marked 1 in '{chosen}'. Add what "
            f"is found as new columns, load that file, and tick {strata} under `sampled_by`."
        )
        notes = "".join(
            f"<p>{plain(self._explain(x, False))}</p>" for x in (about, *plan.diagnostics)
        )
        planned = table_bytes(frame.assign(**added).reset_index(drop=True), ".csv")
        link = exports.link("plan.csv", "The table with the plan (CSV)", planned)
        code = {
            "Python": python_script(dataset, call.python("plan"), "print(plan)"),
            "R": r_script(call.r("plan"), "print(plan)"),
        }
        if (data := exports.data_rds(dataset, call.expressions)) is not None:
            link += exports.link("data.rds", "Data (.rds)", data)
        folded = f"<details><summary>The code</summary>{exports.code_html(code)}</details>"
        return notes + link + table_html(plan.allocation.reset_index()) + folded

"""What can be done with a result: read it, bootstrap it, vary it, check it in R, take it away."""

from collections.abc import Callable

import ipywidgets as ui

from pymissurv.estimators import ESTIMATORS
from pymissurv.results.view import FitView

from .outputs.result import Fitted
from .parts import NumberBox, button, labelled, row, show, styled, text
from .styling import Styling

_TITLES = ["Figure", "Details", "Methods", "Bootstrap", "What if?", "Check in R", "Export"]
_SPREAD = {"sensitivity": 0.1, "specificity": 0.02}
VARIED = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "error_correlation": "Correlation of errors",
}


class Tabs:
    def __init__(self, restyle: Callable[..., None]) -> None:
        self.tables, self.pinned = text("", "table", "estimates"), text("", "table", "pinned")
        self.styling, self.methods = Styling(restyle), text("", "methods")
        self.pin = button("Pin this fit", "pin")
        self.replicates = styled(NumberBox("1000"), "replicates")
        self.seed = styled(NumberBox("1"), "seed")
        self.bootstrap = button("Bootstrap", "bootstrap", main=True)
        self.about_bootstrap = text("", "hint")
        self.grids = {name: styled(ui.Text(), f"grid-{name}") for name in VARIED}
        self.grids["error_correlation"].placeholder = "as fitted; or 0, 0.1, 0.3"
        self._grid_views = {name: labelled(VARIED[name], x) for name, x in self.grids.items()}
        self.vary = button("Refit", "vary", main=True)
        self.about_varying = text("", "hint")
        self.term = styled(ui.Dropdown(), "term")
        self.varied, self.varied_notes = styled(ui.Image(), "varied"), text("", "notes")
        self.varied_table = text("", "table", "refits")
        self.variation = ui.VBox([self.term, self.varied, self.varied_notes, self.varied_table])
        words = "Let the report's notes name subjects by their ids"
        self.with_ids = styled(ui.Checkbox(description=words, indent=False), "with-ids")
        self.cross_check = button("Cross-check in R", "cross-check", main=True)
        self.checked, self.exports = text("", "table", "checked"), text("", "exports")
        about_pin = "A pinned fit stays in the figure, and below, to compare with the next."
        about_check = "R refits the special case in which the method is a standard one."
        pages = [
            [self.styling.view],
            [row(self.pin, text(about_pin, "hint")), self.tables, self.pinned],
            [self.methods],
            [
                row(
                    labelled("Replicates", self.replicates),
                    labelled("Seed", self.seed),
                    self.bootstrap,
                    name="actions",
                ),
                self.about_bootstrap,
            ],
            [
                self.about_varying,
                row(*self._grid_views.values(), self.vary, name="actions"),
                self.variation,
            ],
            [row(self.cross_check, text(about_check, "hint")), self.checked],
            [self.with_ids, self.exports],
        ]
        self.view = styled(ui.Tab([ui.VBox(page) for page in pages], titles=_TITLES), "tabs")
        self._suggested: dict[str, str] = dict.fromkeys(_SPREAD, "")

    @property
    def title(self) -> str:
        """That of the open tab."""
        return str(_TITLES[self.view.selected_index or 0])

    def outdate(self) -> None:
        """Take away all that belonged to the last result, except its greyed tables."""
        for each in (self.bootstrap, self.vary, self.cross_check):
            each.disabled = True
        self.checked.value = self.exports.value = self.methods.value = ""
        show(self.variation, False)

    def offer(self, fitted: Fitted) -> None:
        estimator, stated = ESTIMATORS[fitted.call.function], fitted.call.options
        is_pooled = len(FitView(fitted.fit).imputations) > 1
        self.cross_check.disabled = is_pooled
        self.bootstrap.disabled = is_pooled or estimator.samples
        self.vary.disabled = is_pooled or not estimator.accuracies
        self.about_bootstrap.value = (
            "This fit's limits come from its posterior, so it has no bootstrap."
            if estimator.samples
            else "Subjects are resampled, and the band above fills in. The notebook stays usable."
        )
        self.about_varying.value = (
            "Would the conclusion hold at another accuracy? List the values to try."
            if estimator.accuracies
            else "There is no accuracy to vary here. To compare options, pin a fit."
        )
        if is_pooled:
            words = "This is not for a fit with imputed values. To compare options, pin a fit."
            self.about_bootstrap.value = self.about_varying.value = words
        for name, view in self._grid_views.items():
            show(view, name in estimator.accuracies)
        for name, spread in _SPREAD.items():
            box = self.grids[name]
            if box.value == self._suggested[name]:  # what the user typed is kept
                box.value = self._suggested[name] = _values_around(stated.get(name), spread)


def _values_around(stated: object, spread: float) -> str:
    middle = stated if isinstance(stated, float) else 1 - spread
    values = (min(round(middle + step * spread, 3), 1) for step in (-1, 0, 1))
    return ", ".join(f"{x:g}" for x in dict.fromkeys(values))

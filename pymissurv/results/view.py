"""How the bridge, the widgets and `sensitivity_analysis` read any fit, beyond its public API."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.states.curves import StateCurves
from pymissurv.display.report import Report
from pymissurv.errors import DataError
from pymissurv.formula.design import Design
from pymissurv.formula.readable import Wording
from pymissurv.formula.syntax import names_in
from pymissurv.formula.table import Source
from pymissurv.inference.parallel import Progress
from pymissurv.results.fit import Fit
from pymissurv.results.regression import RegressionFit
from pymissurv.results.varying import Varier


@dataclass(frozen=True)
class FitView:
    fit: Fit

    @property
    def report(self) -> Report:
        """The title, facts, tables and notes that printing the fit shows."""
        return self.fit._report()

    @property
    def contrasts(self) -> dict[str, SurvivalCurve]:
        """The other curves to show beside the fit's own, by label."""
        return self.fit._contrasts()

    def state_curves(self, newdata: Any = None) -> StateCurves:
        """The fit's `states` at its curve's times. A DataError if it has none."""
        return self.fit._state_curves(newdata)

    @property
    def reader_summary(self) -> pd.DataFrame:
        """The first rows of `summary()`: those that mean something to a reader."""
        return self.fit._reader_summary()

    @property
    def coefficient_names(self) -> list[str] | None:
        """None if the fit is not a regression."""
        if not isinstance(self.fit, RegressionFit):
            return None
        return list(self.fit._estimates().index[: self.fit._terms.stop])

    @property
    def free_parameters(self) -> float:
        """What AIC counts, or NaN if the log-likelihood is not a true maximum."""
        return self.fit._free_parameters()

    @property
    def degrees_of_freedom(self) -> float:
        """Of the Student's t in Wald limits and tests."""
        return self.fit._degrees_of_freedom()

    @property
    def covariates(self) -> tuple[Design, Mapping[str, pd.Series]]:
        """A regression's design (with death, that of onset), and the columns behind it."""
        if not isinstance(self.fit, RegressionFit):
            raise DataError("This fit is not a regression, so it has no covariates.")
        return self.fit._design, self.fit._columns

    @property
    def covariate_columns(self) -> dict[str, pd.Series]:
        """Those behind a regression's terms and strata."""
        design, columns = self.covariates
        assert isinstance(self.fit, RegressionFit)
        terms = [design.terms, *(each.terms for _, _, each in self.fit._sections())]
        nodes = [node for each in terms for node in (*each.variables, *each.strata)]
        return {x: columns[x] for node in nodes for x in names_in(node) if x in columns}

    @property
    def subject_weights(self) -> Floats:
        """How many each of a regression's subjects stands for, in the order of its design."""
        assert isinstance(self.fit, RegressionFit)
        return self.fit._averager().weights

    @property
    def labels(self) -> list[str]:
        """The variables and levels that `labels` can rename in a table of ratios."""
        wording = Wording({})
        for _, _, design in self.fit._sections() if isinstance(self.fit, RegressionFit) else ():
            wording.rows(design)
        return [key for key, is_usual in wording.offered.items() if is_usual]

    @property
    def has_normal_limits(self) -> bool:
        """Whether the coefficients' limits follow from their errors and a normal quantile."""
        is_analytic = self.coefficient_names is not None and not self.n_replicates
        is_normal = self.fit._has_wald_limits() and self.degrees_of_freedom == float("inf")
        return is_analytic and self.fit.converged and is_normal

    @property
    def n_replicates(self) -> int:
        """0 unless the fit is bootstrapped."""
        return len(self.fit._draws or ())

    @property
    def imputations(self) -> Sequence[Fit]:
        """The fits that were pooled, or else the fit alone."""
        return self.fit._imputations if isinstance(self.fit, RegressionFit) else [self.fit]

    @property
    def source(self) -> Source | None:
        """The columns and expressions that the fit was given. A fit to a curve has none."""
        return self.fit._source

    def draws_curve(self, kind: Any) -> bool:
        """Whether that `kind` of `plot` is of the fit's curve."""
        return self.fit._draws_curve(kind)

    def curves(self, by: str | None) -> tuple[SurvivalCurve, dict[str, SurvivalCurve]]:
        """Those that `plot` draws: the fit's own, and its `contrasts`."""
        return self.fit._curves(by, naive=True)

    def bootstrap(
        self,
        n: int,
        seed: int,
        progress: Progress,
        cancel: threading.Event,
        preview: Callable[[Callable[[], Fit]], object],
    ) -> Fit:
        """As replicates arrive, `preview` is given a function that returns the fit so far."""
        fit = self.fit._bootstrap(n, seed, None, progress, cancel, preview)
        fit._bootstrap_notes().warn()
        return fit

    def varier(self, at: Any, cancel: threading.Event | None, *, alone: bool) -> Varier:
        return self.fit._varier(at, cancel, alone)

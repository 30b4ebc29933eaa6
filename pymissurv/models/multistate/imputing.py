"""What `missing="impute"` needs of this model."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.errors import Notes
from pymissurv.formula.model import Formula, right_side
from pymissurv.formula.syntax import Node
from pymissurv.formula.terms import Terms
from pymissurv.imputation import Imputer
from pymissurv.imputation.study import Cells, Study, conditions_of, refuse_frequencies
from pymissurv.models.multistate.fit import MultistateFit
from pymissurv.models.multistate.likelihood import Likelihood
from pymissurv.results.call import Call
from pymissurv.studies.multistate.read import Options


def imputed(
    imputer: Imputer, call: Call, formula: Formula, options: Options, notes: Notes
) -> MultistateFit | None:
    formulas, of_readings = [formula.right], list[Terms]()
    for name in ("transitions", "misread", "initial"):
        given = getattr(options, name)
        for text in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(text, str) and text.lstrip().startswith("~"):
                (of_readings if name == "misread" else formulas).append(right_side(text, name))
    uses = {"the outcome": [formula.outcome] if isinstance(formula.outcome, Node) else []}
    layout = options.id, options.time
    fit: MultistateFit | None = imputer.fit(
        call, formulas, of_readings, uses, layout, _study_of, notes
    )
    return fit


def _study_of(fit: MultistateFit) -> Study:
    solution = fit._solution.rough  # noqa: SLF001
    likelihood, histories, point = solution.likelihood, solution.histories, solution.best.point
    refuse_frequencies(histories.weights)
    rows, formulas = histories.rows, [each.covariates for each in solution.model.sources]
    is_known = histories.first_states.sum(axis=1) == 1
    first_state = histories.first_states.argmax(axis=1) * is_known
    named = histories.shown & (histories.shown.sum(axis=1, keepdims=True) == 1)
    return Study(
        cells=[Cells(x.design, rows.subjects.of_row[x.used], x.places) for x in formulas],
        likelihood=_Recoded(likelihood),
        point=point,
        scores=likelihood.subject_scores(point)[:, likelihood.coefficients],
        pools=solution.resampling()[1],
        conditions=conditions_of(first_state, rows.time[rows.first[:-1]]),
        has_event=np.logical_or.reduceat(named, rows.first[:-1]).sum(axis=1) > 1,
    )


@dataclass(frozen=True)
class _Recoded:
    fitted: Likelihood

    def __call__(self, coded: Sequence[Floats], weights: Floats | None) -> Likelihood:
        model, parts = copy(self.fitted.model), []
        for source, used in zip(model.sources, coded, strict=True):
            own = source.covariates
            values = np.zeros((len(own.used), used.shape[1]))
            values[own.used] = used
            offset = None if own.offset is None else values[:, -1]
            parts.append(source.coded(values[:, : own.matrix.shape[1]], offset))
        model.coded = np.vstack(parts)
        likelihood = Likelihood.of(model, self.fitted.pieces)
        return likelihood if weights is None else likelihood.reweighted(weights)

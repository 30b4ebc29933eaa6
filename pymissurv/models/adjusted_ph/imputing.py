"""What `missing="impute"` needs of this model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.errors import DataError, Notes
from pymissurv.formula.design import Design
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.imputation import Imputer
from pymissurv.imputation.study import Cells, Study, conditions_of, refuse_frequencies
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood
from pymissurv.models.adjusted_ph.model import OnsetModel, standardised
from pymissurv.results.call import Call
from pymissurv.studies.repeated.options import Options


def imputed(
    imputer: Imputer, call: Call, formula: Formula, options: Options, notes: Notes
) -> AdjustedPHFit | None:
    if options.baseline.kind == "nonparametric":
        raise DataError("baseline='nonparametric' has no covariates, so leave `missing` out.")
    logistic, outcome = options.logistic_terms(), formula.outcome
    formulas = [formula.right, options.death_terms(formula.right), logistic.pop("prevalent", None)]
    given = [each for each in formulas if each]
    uses = {f"the formula for `{name}`": each.variables for name, each in logistic.items()}
    layout: tuple[str | None, str | None] = (None, None)
    if isinstance(outcome, SurvCall):
        uses["the outcome"] = tuple(outcome.arguments.values())
    else:
        layout, uses["the outcome"] = (options.id or "id", options.time or "time"), (outcome,)
    fit: AdjustedPHFit | None = imputer.fit(call, given, (), uses, layout, _study_of, notes)
    return fit


def _study_of(fit: AdjustedPHFit) -> Study:
    solution = fit._solution  # noqa: SLF001
    model, point = solution.model, solution.best.point
    tests, size = model.tests, len(model.tests.ids)
    refuse_frequencies(tests.weights)
    designs = {id(each.design): each.design for each in tests.all_predictors}
    scores = model.likelihood.subject_scores(point)[:, : model.likelihood.prevalence.stop]
    return Study(
        cells=[_cells(each, size) for each in designs.values()],
        likelihood=_Recoded(model, [[*designs].index(id(x.design)) for x in tests.all_predictors]),
        point=point,
        scores=scores,
        pools=solution.pools(),
        conditions=conditions_of(tests.groups.codes, tests.entry_times),
        has_event=np.isfinite(tests.first_positive_time),
    )


def _cells(design: Design, size: int) -> Cells:
    """Periods by subjects, one period after another."""
    nodes = design.terms.variables
    shape = np.broadcast_shapes((1, size), *(design.places[node].shape for node in nodes))
    places = {node: np.broadcast_to(design.places[node], shape).ravel() for node in nodes}
    return Cells(design, np.tile(np.arange(size), shape[0]), places)


@dataclass(frozen=True)
class _Recoded:
    model: OnsetModel[Any]
    designs: list[int]  # the number of each of `all_predictors`

    def __call__(self, coded: Sequence[Floats], weights: Floats | None) -> Likelihood[Any]:
        model, tests, covariates, offsets = self.model, self.model.tests, [], []
        size, likelihood = len(tests.ids), model.likelihood
        for predictors, number in zip(tests.all_predictors, self.designs, strict=True):
            values = coded[number].reshape(len(coded[number]) // size, size, -1)
            values = values[0] if len(values) == 1 else values
            covariates.append(values[..., : len(predictors.design.column_names)])
            offsets.append(None if predictors.offset is None else values[..., -1])
        covariates[0] = tests.expanded(covariates[0], tests.changes)
        people = standardised(
            tests, model.scalings, covariates, offsets, tests.changes / model.unit
        )
        strata = []
        for each in likelihood.strata:
            members = each.members if len(likelihood.strata) > 1 else slice(None)
            strata.append(each.with_people(people.some(members, model.periods(each))))
        likelihood = replace(likelihood, strata=tuple(strata))
        if weights is None:
            return likelihood
        by_stratum = [weights[each.members] for each in strata]
        return likelihood.reweighted(by_stratum, weights[size:].reshape(-1, 2))

"""A maximum, with its parameters as users see them, their limits, and its bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, std_errors_of
from pymissurv.curves.resampled import resampled_limits
from pymissurv.errors import Notes
from pymissurv.formula.design import parameter_index
from pymissurv.inference.bootstrap import Pool, Replicate, ReplicateFailed
from pymissurv.inference.intervals import critical_value, normal_level, probability_band, rate_band
from pymissurv.inference.newton import for_zeros
from pymissurv.inference.profile.limits import Profile, limit_of
from pymissurv.inference.profile.path import Band, normal_band
from pymissurv.inference.sandwich import Sandwich
from pymissurv.inference.search.policy import Estimate, refitted
from pymissurv.inference.search.resampled import FromFit
from pymissurv.models.multistate.chances import mean_chances
from pymissurv.models.multistate.likelihood import LARGEST, Likelihood, first_pieces
from pymissurv.models.multistate.model import Block, Choice, Model
from pymissurv.models.multistate.solve import ROUGH, Starts, highest, solve, with_steps
from pymissurv.studies.multistate.histories import Histories

# From a point: some quantities, and their Jacobian.
Quantities = Callable[[Floats], tuple[Floats, Floats]]
chance_band: Band = partial(probability_band, scale="logit")


def groups_of(model: Model, block: Block, choice: Choice) -> Iterator[tuple[str, Ints]]:
    """The name of the odds in each of its groups, with the rows there."""
    if block.source is None or not block.groups:
        yield block.name, choice.rows
        return
    for label, is_in in zip(block.groups, model.coded[block.source.rows], strict=True):
        rows = choice.rows[is_in[choice.rows] > 0]
        yield f"{block.name}[{label}]", rows if len(rows) else choice.rows


def parameter_names(model: Model) -> pd.Index:
    designs = [(x.name, x.source.covariates.design) for x in model.blocks if x.source and x.scaling]
    names = [f"{name}[{term}]" for name, design in designs for term in design.names]
    for block in model.odds:
        parts = ("Intercept",) if block.scaling else block.groups
        names += [f"{block.name}[{each}]" for each in parts] or [block.name]
    for block, shape in zip(model.moves, model.baselines, strict=True):
        names += [f"{block.name}_{each}" for each in shape.names(model.unit)]
    return parameter_index(*names)


def reported(model: Model, point: Floats) -> tuple[Floats, Floats]:
    """Coefficients in their covariates' units, chances, and baselines at covariates of 0; and their
    Jacobian.
    """
    values, jacobian = point.copy(), np.zeros((model.size, model.size))
    for block, shape in zip(
        model.blocks, [*model.baselines, *[None] * len(model.odds)], strict=True
    ):
        if (scaling := block.scaling) is None:
            continue
        terms = block.terms
        levels = block.levels
        risk = float(scaling.risk_at_origin(point[block.terms]))
        values[terms] = point[terms] / scaling.scale
        jacobian[terms, terms] = np.diag(1 / scaling.scale)
        if shape is None:
            odds = point[levels.start]
            values[levels] = np.log(odds * risk) if odds else -np.inf
            slopes = np.array([[1 / odds if odds else 0, 1]])
        else:
            values[levels], slopes = shape.reported(point[levels], risk, model.unit)
        jacobian[levels, levels] = slopes[:, :-1]
        jacobian[levels, terms] = slopes[:, -1:] * scaling.origin
    for choice in (model.first, *model.readings):
        for number, block in enumerate(choice.odds):
            groups = () if block.scaling else groups_of(model, block, choice)
            for place, (_, rows) in enumerate(groups, block.levels.start):
                values[place], jacobian[place] = (
                    x[number] for x in mean_chances(model, choice, rows, point)
                )
    return values, jacobian


@dataclass(frozen=True, eq=False)
class Solution:
    likelihood: Likelihood
    best: Estimate
    conf_level: float

    @classmethod
    def of(cls, histories: Histories, conf_level: float, notes: Notes) -> "Solution":
        return cls(*solve(Model(histories), notes), conf_level)

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def histories(self) -> Histories:
        return self.model.histories

    @property
    def log_likelihood(self) -> float:
        """With the weights as the user gave them."""
        outside = self.likelihood.of_studies(self.best.point).value
        return (self.best.log_likelihood - outside) / self.histories.weights.scale + outside

    @cached_property
    def names(self) -> pd.Index:
        return parameter_names(self.model)

    @cached_property
    def reported(self) -> tuple[Floats, Floats]:
        return reported(self.model, self.best.point)

    @property
    def sandwich(self) -> Sandwich | None:
        histories = self.histories
        return (
            Sandwich(self.likelihood.weights, histories.clusters)
            if histories.needs_sandwich
            else None
        )

    @cached_property
    def influence(self) -> Floats:
        """How far each of the sandwich's units moves the point."""
        assert self.sandwich is not None
        scores = self.likelihood.subject_scores(self.best.point)
        return self.sandwich.totals(scores) @ self.best.inverse_information

    @cached_property
    def covariance(self) -> Floats:
        """Of the point: the inverse information, or else the sandwich."""
        bread = self.best.inverse_information
        if self.sandwich is None:
            return bread
        of_studies = -bread @ self.likelihood.of_studies(self.best.point).hessian @ bread
        return np.asarray(self.influence.T @ self.influence + of_studies)

    @cached_property
    def curve_covariance(self) -> Floats:
        """With an allowance for intensities' weights at 0, which `covariance` takes as known."""
        likelihood, point = self.likelihood, self.best.point
        at_zero = self.is_zero & (np.arange(len(point)) >= likelihood.accuracies.stop)
        if not at_zero.any():
            return self.covariance
        scores, weights = likelihood.subject_scores(point), likelihood.weights
        information = scores.T * weights @ scores - likelihood.of_studies(point).hessian
        free = likelihood.free(point) & ~(self.best.infinite | self.best.unidentified)
        return self.covariance + for_zeros(weights @ scores, information, free, at_zero)

    def covariance_of(self, jacobian: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(jacobian @ self.covariance @ jacobian.T)

    @property
    def degrees_of_freedom(self) -> float:
        clusters = self.histories.clusters
        return np.inf if clusters is None else int(clusters.max())

    @property
    def normal_level(self) -> float:
        """What to ask of a normal limit. With few clusters it is more than `conf_level`."""
        return normal_level(self.conf_level, self.degrees_of_freedom)

    def table(
        self,
        quantities: Quantities,
        band: Band,
        points: Floats | None = None,
        covariance: Floats | None = None,
    ) -> Floats:
        """Their estimates, errors and two limits: by the delta method, or from a bootstrap's
        `points`. A rate or a chance of 0 has its upper limit from the profile.
        """
        values, jacobian = quantities(self.best.point)
        covariance = self.curve_covariance if covariance is None else covariance
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.maximum((jacobian @ covariance * jacobian).sum(axis=1), 0))
            lower, upper = band(values, errors, np.array(critical_value(self.normal_level)))
        if (on_edge := (values == 0) & (lower == 0) | (values == 1) & (errors == 0)).any():
            others = np.array([values, *(quantities(each)[0] for each in self.edge_points)])
            lower, upper = np.where(on_edge, [others.min(0), others.max(0)], [lower, upper])
        if points is not None:
            replicates = np.array([quantities(each)[0] for each in points])
            errors = replicates.std(axis=0, ddof=1)
            lower, upper = resampled_limits(values, replicates, lower, upper, self.conf_level)
        return np.array([values, errors, lower, upper])

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """Of the reported parameters."""
        kind = np.zeros(self.model.size, dtype=np.intp)
        kind[self.model.moves[0].levels.start :] = 1
        for block in self.model.odds:
            kind[block.levels] = 0 if block.scaling else 2

        def band(values: Floats, errors: Floats, z: Floats) -> tuple[Floats, Floats]:
            each = np.array([x(values, errors, z) for x in (normal_band, rate_band, chance_band)])
            lower, upper = each[kind, :, np.arange(len(kind))].T
            return lower, upper

        _, _, lower, upper = self.table(partial(reported, self.model), band, None, self.covariance)
        return lower, upper

    def profile(self, place: int) -> Profile:
        refit = partial(refitted, Starts(self.likelihood))
        return Profile(refit, self.best.point, self.best.log_likelihood, place)

    def coefficient_limits(self, place: int) -> Floats:
        """By its profile likelihood."""
        error = float(std_errors_of(self.covariance)[place]) or np.inf
        found = self.profile(place).coefficient_limits(
            critical_value(self.conf_level), error, self.likelihood.spread[place]
        )
        return np.asarray(found * self.reported[1][place, place])

    @property
    def is_zero(self) -> Bools:
        return np.asarray(self.likelihood.mask(self.likelihood.baselines) & (self.best.point == 0))

    def is_never(self, move: Block) -> bool:
        """Whether its rate is 0 at all times."""
        shape = self.model.baselines[self.model.moves.index(move)]
        return bool(self.is_zero[move.levels][: None if shape.is_linear else 1].all())

    @cached_property
    def edge_points(self) -> list[Floats]:
        """For each parameter at 0, the maximum when it is held at its upper limit."""
        points, z = [], critical_value(self.normal_level)
        rough = self.rough
        slopes = np.abs(rough.likelihood(rough.best.point).gradient)
        for place in np.flatnonzero(self.is_zero).tolist():
            profile = rough.profile(place)
            step = z**2 / 2 / max(slopes[place], 1)
            limit = limit_of(lambda x, profile=profile: profile.root(x) - z, 0, LARGEST, step)  # type: ignore[misc]
            points.append(profile.at(limit).point)
        return points

    @cached_property
    def rough(self) -> "Solution":
        """With coarser steps, which will do for limits."""
        if not self.model.is_smooth:
            return self
        likelihood = with_steps(self.model, first_pieces(self.model), self.best.point, ROUGH)
        best = replace(self.best, log_likelihood=likelihood.value(self.best.point))
        return replace(self, likelihood=likelihood, best=best)

    def resampling(self) -> tuple["OneRefit", list[Pool]]:
        """Clusters are drawn, or else subjects; and each outside study's results."""
        histories, studies = self.histories, self.likelihood.studies
        everyone = np.arange(histories.n)
        pools = [
            Pool(everyone, self.likelihood.weights, histories.weights.sampling, histories.clusters)
        ]
        for number in np.unique(studies.study):
            cells = np.flatnonzero(studies.study == number)
            pools.append(Pool(histories.n + cells, studies.counts[cells]))
        return OneRefit(self.rough.likelihood, self.best.point), pools


@dataclass(frozen=True)
class OneRefit:
    likelihood: Likelihood
    start: Floats

    @cached_property
    def _from_fit(self) -> FromFit:
        return FromFit(self.likelihood, self.start)

    def __call__(self, weights: Floats) -> Replicate:
        resampled = self.likelihood.reweighted(weights)
        start = self._from_fit.start(resampled, resampled.weights)
        best = highest(resampled, start, needs_errors=False)
        if best.infinite.any():
            raise ReplicateFailed("a coefficient or a rate was infinite")
        if best.unidentified.any():
            raise ReplicateFailed("a parameter was not identified")
        if not best.converged:
            raise ReplicateFailed("the fit did not converge")
        return {"parameters": reported(self.likelihood.model, best.point)[0], "point": best.point}

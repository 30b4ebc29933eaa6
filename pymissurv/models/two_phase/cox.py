"""Cox's model with weights, late entry and strata, and with Efron's rule for ties, as in R.

Let r = exp(x'b). At a time with d events, whose mean weight is m, the k-th of them (from 0) has
the denominator D = (sum of w r over those at risk) - k / d (sum of w r over the d events). Then

    log-likelihood = sum over events of w x'b - m log D,    hazard = sum over events of m / D.

Scores and influences are derivatives in a subject's weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.inference.newton import Bounds, Derivatives, invert_information, maximise
from pymissurv.inference.risk_sets import RiskSets, RunningInfluence
from pymissurv.studies.two_phase import Records

_CENTRING_SAMPLE = 1000
# At a finite maximum Newton's next step is rounding error. Towards infinity it stays large.
_STEP_OF_COEFFICIENT, _STEP_OF_LOG_RISK = 1e-4, 1e-6
_FLAT = 1e-13  # information for each event, with the terms in units of their spread


@dataclass(frozen=True)
class Stratum:
    members: Ints
    sets: RiskSets
    x: Floats  # centred, and terms by members
    offset: Floats | float


class Events:
    """A stratum's events under one set of weights, in order of time."""

    def __init__(self, stratum: Stratum, weights: Floats) -> None:
        self.stratum, self.weights = stratum, weights.take(stratum.members)
        sets = stratum.sets
        who = np.flatnonzero(sets.event & (self.weights > 0))
        self.who = who[np.argsort(sets.last[who])]
        self.row = sets.last[self.who]
        self.starts = np.flatnonzero(np.diff(self.row, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(who))
        rank = np.arange(len(who)) - self.starts.repeat(self.sizes)
        self.share = rank / self.sizes.repeat(self.sizes)  # k / d
        self.mean_weight = self.tied_mean(self.weights[self.who])

    def tied_total(self, by_event: Floats) -> Floats:
        if len(self.starts) == len(self.who):
            return by_event
        return np.add.reduceat(by_event, self.starts).repeat(self.sizes)

    def tied_mean(self, by_event: Floats) -> Floats:
        return self.tied_total(by_event) / self.sizes.repeat(self.sizes)

    def by_row(self, by_event: Floats) -> Floats:
        return sum_by(self.row, by_event, len(self.stratum.sets.time))

    def at_risk(self, by_subject: Floats) -> Floats:
        """For each event, the total over its risk set."""
        whole = self.stratum.sets.at_risk(by_subject).take(self.row)
        return np.asarray(whole - self.share * self.tied_total(by_subject.take(self.who)))

    def while_at_risk(self, by_event: Floats) -> Floats:
        """For each subject, the total over the events in whose risk sets they are."""
        totals = self.stratum.sets.while_at_risk(self.by_row(by_event))
        totals[self.who] -= self.tied_total(self.share * by_event)
        return totals


class Hazard:
    """A stratum at one value of the coefficients."""

    def __init__(self, events: Events, coefficients: Floats) -> None:
        self.events, self.stratum = events, events.stratum
        self.predictor = coefficients @ self.stratum.x + self.stratum.offset
        self.risk = np.exp(self.predictor)
        self.weighted_risk = events.weights * self.risk
        self.denominator = events.at_risk(self.weighted_risk)
        self.step = events.mean_weight / self.denominator
        totals = [events.at_risk(self.weighted_risk * each) for each in self.stratum.x]
        self.means = np.array(totals) / self.denominator  # terms by events
        self.exposure = events.while_at_risk(self.step)

    def derivatives(self) -> Derivatives:
        events, x = self.events, self.stratum.x
        weights = events.weights[events.who]
        value = weights @ self.predictor[events.who] - events.mean_weight @ np.log(self.denominator)
        gradient = x[:, events.who] @ weights - self.means @ events.mean_weight
        hessian = (self.means * events.mean_weight) @ self.means.T
        hessian -= (x * (self.weighted_risk * self.exposure)) @ x.T
        return Derivatives(float(value), gradient, hessian)

    def scores(self) -> Floats:
        """R's score residuals, terms by members."""
        events, scores = self.events, np.empty_like(self.stratum.x)
        for score, x, mean in zip(scores, self.stratum.x, self.means, strict=True):
            score[:] = self.risk * (events.while_at_risk(self.step * mean) - x * self.exposure)
            score[events.who] += x[events.who] - events.tied_mean(mean)
        return scores

    @cached_property
    def cumulative(self) -> Floats:
        """The baseline hazard up to each row."""
        return np.cumsum(self.events.by_row(self.step))

    @cached_property
    def jacobian(self) -> Floats:
        """Of `cumulative` in the coefficients, rows by terms."""
        by_row = [self.events.by_row(self.step * mean) for mean in self.means]
        return np.asarray(-np.cumsum(by_row, axis=1).T)

    @cached_property
    def influence(self) -> RunningInfluence:
        """On `cumulative`, with the coefficients held fixed."""
        events, drift = self.events, self.step / self.denominator
        jump = np.zeros(len(self.risk))
        jump[events.who] = events.tied_mean(1 / self.denominator)
        jump[events.who] += self.risk[events.who] * events.tied_total(events.share * drift)
        return RunningInfluence(self.stratum.sets, events.by_row(drift), jump, self.risk)


@dataclass(frozen=True)
class CoxEstimate:
    coefficients: Floats
    log_likelihood: float
    inverse_information: Floats
    is_infinite: Bools
    is_uninformed: Bools  # those at risk never differ in the term, or never apart from the others
    converged: bool
    hazards: tuple[Hazard, ...]
    size: int

    @property
    def point(self) -> Floats:
        """The coefficients, and then each stratum's cumulative hazard."""
        return np.concatenate([self.coefficients, *(each.cumulative for each in self.hazards)])

    @cached_property
    def influence(self) -> Floats:
        """On the coefficients, subjects by terms: R's dfbeta, without the weights."""
        scores = np.zeros((len(self.coefficients), self.size))
        for hazard in self.hazards:
            scores[:, hazard.stratum.members] = hazard.scores()
        return (self.inverse_information @ scores).T


class Cox:
    def __init__(self, records: Records) -> None:
        covariates, offset = records.covariates, records.offset
        self.size = len(covariates)
        # Medians, since one wild value would move a mean so far that every risk overflows.
        some = slice(None, None, max(self.size // _CENTRING_SAMPLE, 1))
        self.centre = np.median(covariates[some], axis=0)
        self.offset_centre = 0.0 if offset is None else float(np.median(offset[some]))
        x = np.ascontiguousarray((covariates - self.centre).T)
        self.scale = np.sqrt(np.einsum("ij,ij->i", x, x) / self.size)
        self.strata = tuple(
            Stratum(
                rows,
                RiskSets.of(records.times, rows),
                x if len(rows) == self.size else x[:, rows],
                0.0 if offset is None else offset[rows] - self.offset_centre,
            )
            for rows in records.members
        )

    def fit(self, weights: Floats, start: Floats | None = None) -> CoxEstimate:
        events, terms = [Events(each, weights) for each in self.strata], len(self.centre)
        latest: dict[bytes, tuple[Hazard, ...]] = {}

        def hazards(point: Floats) -> tuple[Hazard, ...]:
            if point.tobytes() not in latest:
                latest.clear()
                latest[point.tobytes()] = tuple(Hazard(each, point) for each in events)
            return latest[point.tobytes()]

        def objective(point: Floats) -> Derivatives:
            parts = (each.derivatives() for each in hazards(point))
            values, gradients, hessians = zip(*parts, strict=True)
            return Derivatives(sum(values), np.sum(gradients, axis=0), np.sum(hessians, axis=0))

        free = Bounds(np.full(terms, -np.inf), np.full(terms, np.inf))
        best = maximise(objective, np.zeros(terms) if start is None else start, free)
        inverse, hessian = np.zeros((terms, terms)), best.derivatives.hessian
        is_infinite = is_uninformed = np.zeros(terms, dtype=bool)
        with np.errstate(all="ignore"):
            found = hazards(best.point)
            if best.derivatives.is_finite():
                inverse = invert_information(hessian, ~is_infinite)
                step = np.abs(inverse @ best.derivatives.gradient)
                is_infinite = step > _STEP_OF_COEFFICIENT * np.abs(best.point)
                is_infinite &= step * self.scale > _STEP_OF_LOG_RISK
                # An infinite coefficient is flat too, but not at 0.
                if self._flat(hessian, events).any():
                    is_uninformed = self._flat(objective(np.zeros(terms)).hessian, events)
        converged = best.converged and not (is_infinite | is_uninformed).any()
        return CoxEstimate(
            best.point, best.value, inverse, is_infinite, is_uninformed, converged, found, self.size
        )

    def _flat(self, hessian: Floats, events: list[Events]) -> Bools:
        """The terms that take part in a direction with no information."""
        total = max(sum(each.mean_weight.sum() for each in events), 1)
        sizes, axes = np.linalg.eigh(-hessian / np.outer(self.scale, self.scale) / total)
        return np.asarray((np.abs(axes[:, sizes < _FLAT]) > 1e-4).any(axis=1))

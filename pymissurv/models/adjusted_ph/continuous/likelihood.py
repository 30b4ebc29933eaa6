"""The log-likelihood in continuous time, with its score and Hessian.

A subject enters free of the event at e, and leaves at x, dead (d = 1) or not. The hazards are h1
for onset, h2 for death before it and h3 for death after it, each a baseline times a relative risk.
With C(u) the chance of the test results if onset is at u, and integrals H counted from e,

    L = h3(x)^d  integral from e to x of  C(u) exp(-H1(u) - H2(u) - H3(x) + H3(u)) h1(u) du
      + h2(x)^d  C(never) exp(-H1(x) - H2(x)).

With a baseline NPV of v, that is multiplied by v, and (1 - v) C(e) exp(-H3(x)) h3(x)^d is added.

Over the `steps`, L is a sum of paths E f D. E is C times the exponential. f is the chance of onset
there: h1(u) times the node's weight or, for a whole step, 1 - exp(-its H1). D is the hazard of
death, or 1. Only E is handled through its logarithm, since f and D are 0 when a weight is.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.models.adjusted_ph.accuracy.histories import Histories
from pymissurv.models.adjusted_ph.continuous.hazards import Hazards, People
from pymissurv.models.adjusted_ph.continuous.timeline import Timeline
from pymissurv.models.adjusted_ph.layout import Layout
from pymissurv.threads import in_threads

if TYPE_CHECKING:
    from pymissurv.models.adjusted_ph.continuous.loops import Sums, Values

_CHUNK = 512  # subjects a task: fixed, so that the order of sums does not depend on the threads
_WORTH_A_THREAD = 20_000  # steps


@dataclass(frozen=True)
class Stratum:
    """Subjects who share their baseline hazards."""

    members: Ints
    baseline: slice  # where its parameters are in a point
    people: People


@dataclass(frozen=True)
class Batch(Stratum):
    """Some of a stratum's subjects: few enough for their working arrays to be small."""

    tests: Ints
    died: Bools
    histories: Histories  # a subject's kth interval ends at their kth distinct test time
    timeline: Timeline


_Part = TypeVar("_Part", bound=Stratum)


@dataclass(frozen=True, kw_only=True)
class Likelihood(Layout):
    hazards_of_each: Hazards
    strata: tuple[Stratum, ...]
    batches: tuple[Batch, ...]
    baseline_npv: float

    @property
    def size(self) -> int:
        return int(self.strata[-1].baseline.stop)

    @property
    def term_blocks(self) -> list[slice]:
        return self.hazards_of_each.term_blocks

    def bounds(self) -> Bounds:
        bounds = super().bounds()
        own = np.hstack([each.bounds() for each in self.hazards_of_each.baselines])
        bounds.lower[self.hazards], bounds.upper[self.hazards] = np.tile(own, len(self.strata))
        return bounds

    def reweighted(self, by_subject: Floats, studies: Floats) -> "Likelihood":
        def drawn(part: _Part) -> _Part:
            return replace(part, people=replace(part.people, weights=by_subject[part.members]))

        strata, batches = tuple(map(drawn, self.strata)), tuple(map(drawn, self.batches))
        return replace(self, strata=strata, batches=batches, studies=studies)

    def __call__(self, point: Floats) -> Derivatives:
        value, gradient, hessian = self.of_studies(point)
        for batch in self.batches:
            part, places = self._of_batch(batch, point)[0], self.places(batch)
            value += part.value
            gradient[places] += part.gradient
            hessian[np.ix_(places, places)] += part.hessian
        return Derivatives(value, gradient, hessian)

    def subject_scores(self, point: Floats) -> Floats:
        scores = np.zeros((sum(len(each.members) for each in self.strata), self.size))
        for batch in self.batches:
            scores[np.ix_(batch.members, self.places(batch))] = self.sums(batch, point).scores
        return scores

    def sums(self, batch: Batch, point: Floats) -> "Sums":
        return self._of_batch(batch, point)[1]

    def subject_logs(self, batch: Batch, timeline: Timeline, point: Floats) -> Floats:
        """Each subject's log-likelihood by the rule of `timeline`, up to a constant."""
        from pymissurv.models.adjusted_ph.continuous import loops  # which loads numba

        results = batch.histories.at(point[self.accuracies]).scaled
        values = self._values(batch, point, results, *timeline.values(point[batch.baseline]))
        return loops.log_likelihoods(timeline.steps, values)

    def places(self, batch: Stratum) -> Ints:
        """The parameters on which its subjects depend."""
        return np.append(np.arange(self.hazards.start), np.arange(self.size)[batch.baseline])

    def _values(
        self, batch: Batch, point: Floats, results: Floats, by_step: Floats, at_exit: Floats
    ) -> "Values":
        from pymissurv.models.adjusted_ph.continuous import loops

        risk = self.hazards_of_each.risks(batch.people, point[self.coefficients]).reshape(-1, 3)
        return loops.Values(by_step, at_exit, risk, results, batch.died, self.baseline_npv)

    def _of_batch(self, batch: Batch, point: Floats) -> tuple[Derivatives, "Sums"]:
        from pymissurv.models.adjusted_ph.continuous import loops

        hazards, timeline, weights = self.hazards_of_each, batch.timeline, batch.people.weights
        baseline, given = point[batch.baseline], batch.histories.at(point[self.accuracies])
        step_slopes, exit_slopes = timeline.slopes(baseline)
        linear = hazards.linear_parts(baseline)
        by_step, at_exit = step_slopes @ linear, exit_slopes @ linear[: len(baseline), :3]
        values = self._values(batch, point, given.scaled, by_step, at_exit)
        covariates = batch.people.covariates.reshape(len(values.risk), -1)
        size, tasks = self.hazards.start + len(baseline), -(-len(weights) // _CHUNK)
        sums = loops.Sums(
            logs=np.zeros(len(weights)),
            scores=np.zeros((len(weights), size)),
            posterior=np.zeros(given.scaled.shape),
            half_hessian=np.zeros((tasks, size, size)),
            step_effects=np.zeros(by_step.shape),
            exit_effects=np.zeros(at_exit.shape),
            span_slopes=np.zeros((len(covariates), len(baseline))),
        )
        slopes = loops.Slopes(step_slopes, exit_slopes, covariates, given.scores, hazards.blocks)
        run = partial(loops.add_up, timeline.steps, values, slopes, weights, sums, _CHUNK)
        in_threads(run, tasks, worthwhile=len(by_step) >= _WORTH_A_THREAD)

        half = sums.half_hessian.sum(axis=0)
        hessian = half + half.T - (sums.scores.T * weights) @ sums.scores
        # What remains are the second derivatives of log C, and of each risk times its baseline.
        hessian[self.accuracies, self.accuracies] += given.curvature(sums.posterior * weights)
        own = hessian[self.hazards.start :]
        for number, block in enumerate(hazards.baseline_blocks):
            terms, spans = hazards.term_blocks[number], sums.span_slopes[:, block]
            x = covariates[:, terms]
            hessian[terms, terms] += (x.T * (spans @ linear[block, number])) @ x
            own[block, terms] += spans.T @ x
            hessian[terms, self.hazards.start :][:, block] = own[block, terms].T
        for number, curvature in timeline.curvature(baseline, sums):
            block = hazards.baseline_blocks[number]
            own[block, self.hazards.start :][:, block] += curvature
        value = float(weights @ (sums.logs + given.log_scale))
        return Derivatives(value, weights @ sums.scores, hessian), sums

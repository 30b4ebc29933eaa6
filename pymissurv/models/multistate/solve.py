"""Find the maximum from starts that the data suggest, with steps as fine as it needs."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pymissurv.arrays import Bools, Floats, std_errors_of, sum_by
from pymissurv.errors import ConvergenceWarning, DataError, Notes, first_few
from pymissurv.inference.newton import Derivatives, invert_information, maximise
from pymissurv.inference.profile.limits import likelihood_floor
from pymissurv.inference.search.policy import Estimate, Search, estimate, highest_from, refitted
from pymissurv.models.multistate.likelihood import LARGEST, Likelihood, coded_in, first_pieces
from pymissurv.models.multistate.model import Block, Model
from pymissurv.models.multistate.spans import Pieces, refined, step_errors

EXACT, ROUGH = 3e-9, 1e-5  # tolerances for the chances over a piece
_PRECISE_ERROR = 0.06  # of a misreading's chance
_FIRST_STEPS, _NEAR = 20, 0.5  # at most so many, until one would gain less than this
_MOST_PIECES, _MOST_PIECES_A_ROW = 200_000, 4
_TOTAL_ERROR, _FLAT, _NOTABLE_ERROR = 5e-7, 1e-4, 1e-3  # of the log-likelihood
_LAST_STEPS = 8
_WEAK, _FAR = 0.6, 2.0  # an error and a coefficient, per standard deviation of a covariate
_MOST_WEAK = 3


@dataclass(frozen=True)
class Starts(Search[Likelihood]):
    steps_before_logs: ClassVar[int] = 12

    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        """The rates are the apparent moves over the apparent time at risk. A reading of an earlier
        state is taken as a false negative, and one of a later state as a false positive.
        """
        model, weights = self.likelihood.model, self.likelihood.weights
        histories, point = model.histories, np.zeros(model.size)
        (was_made, state), gap = histories.apparent_moves, histories.rows.gap
        by_row, size = weights[histories.rows.subjects.of_row], histories.diagram.size
        made = np.array([by_row[each].sum() for each in was_made])
        spent, gaps = (sum_by(state, x * by_row, size) for x in (gap, gap > 0))
        sources = np.array([source for source, _ in histories.diagram.moves])
        for k, source in enumerate(sources):
            # The more gaps end in another state, the more moves they hide.
            share = np.clip(made[sources == source].sum() / (gaps[source] + 1), 1e-9, 0.9)
            rate = (made[k] + 0.5) / (spent[source] / model.unit + 1) * -np.log1p(-share) / share
            point[model.moves[k].levels] = model.baselines[k].constant(rate)
        at_first = weights @ histories.shown[histories.rows.first[:-1]] + 0.5
        for block in model.first.odds:
            point[block.levels] = at_first[block.outcome] / at_first[model.first.reference]
        for block, each in zip(model.misread, model.estimated, strict=True):
            correct, total = (each.study.correct, each.study.total) if each.study else (0, 0)
            chance = (correct + 2 * accuracies[each.read > each.true]) / (total + 2)
            point[block.levels] = (1 - chance) / chance
        return point

    def first_start(self, accuracies: tuple[float, float]) -> Floats:
        return self.in_roots(self.flat_start(accuracies))

    def in_roots(self, start: Floats) -> Floats:
        """From afar, Newton's steps overshoot a rate or odds. The likelihood of a count is nearly
        quadratic in the cube root, so the first few steps are taken in that.
        """
        likelihood, bounds = self.likelihood.sampled, self.likelihood.bounds
        is_root = bounds.upper == LARGEST

        def objective(roots: Floats) -> Derivatives:
            value, gradient, hessian = likelihood(np.where(is_root, roots**3, roots))
            slopes, curvatures = np.where(is_root, 3 * roots**2, 1), 6 * roots * is_root
            hessian = hessian * np.outer(slopes, slopes) + np.diag(gradient * curvatures)
            return Derivatives(value, gradient * slopes, hessian)

        start, upper = (np.where(is_root, np.cbrt(x), x) for x in (start, bounds.upper))
        in_roots = replace(bounds, lower=np.where(is_root, start / 10, bounds.lower), upper=upper)
        roots = maximise(objective, start, in_roots, _FIRST_STEPS, tolerance=_NEAR).point
        return np.where(is_root, roots**3, roots)

    def are_precise(self, point: Floats, variances: Floats) -> bool:
        errors = np.sqrt(variances) / (1 + point[self.likelihood.accuracies]) ** 2
        return bool(((errors > 0) & (errors < _PRECISE_ERROR)).all())

    @property
    def onset_terms(self) -> Bools:
        return np.zeros(len(self.likelihood.spread), dtype=bool)


def fast_as_well(
    likelihood: Likelihood, best: Estimate, move: Block, floor: float, *, vague: float
) -> bool:
    """Whether the likelihood is above `floor` when the move is ten times as fast. That is tried
    only if it takes less than a usual gap, and its rate's error is `vague` times the rate or more.
    """
    is_rate = likelihood.mask(move.levels) & (likelihood.bounds.upper == LARGEST)
    is_vague = np.diag(best.inverse_information) > (vague * best.point) ** 2
    is_fast = (best.point > 1) & (is_vague | (best.point == LARGEST))
    if not is_fast[is_rate].all():
        return False
    faster = np.minimum(np.where(is_rate, 10, 1) * best.point, likelihood.bounds.upper)
    return refitted(Starts(likelihood), faster, is_rate).value > floor


def highest(
    likelihood: Likelihood, start: Floats | None = None, *, needs_errors: bool = True
) -> Estimate:
    """As `estimate`, with the rates that are infinite marked too."""
    best = estimate(Starts(likelihood, needs_errors=needs_errors), start)
    infinite, floor = best.infinite.copy(), best.log_likelihood - _FLAT
    for block in () if infinite.any() else likelihood.model.moves:
        infinite[block.levels] = fast_as_well(likelihood, best, block, floor, vague=3)
    return replace(best, infinite=infinite, converged=best.converged and not infinite.any())


def _with_far_starts(likelihood: Likelihood, best: Estimate, notes: Notes) -> Estimate:
    """A rare move can be put down to those at either end of a covariate, so its coefficient can
    have several maxima. The vaguest are started afresh from each end.
    """
    search, terms, starts = Starts(likelihood), likelihood.coefficients, []
    errors = std_errors_of(best.inverse_information)[terms] / np.sqrt(likelihood.inflation)
    for term in np.argsort(-errors)[: min((errors > _WEAK).sum(), _MOST_WEAK)]:
        block = next(x for x in likelihood.model.blocks if x.terms.start <= term < x.terms.stop)
        is_own = likelihood.mask(block.terms) | likelihood.mask(block.levels)
        fresh = np.where(is_own, search.default_start(), best.point)
        for size in (-_FAR, _FAR):
            starts.append(search.in_roots(np.where(np.arange(len(fresh)) == term, size, fresh)))
    if (
        not starts
        or not (other := highest_from(search, starts)).value > best.log_likelihood + _FLAT
    ):
        return best
    if likelihood.margin_over_chance(other.point) <= 0:
        return best
    higher = replace(highest(likelihood, other.point), rival=best.rival)
    is_slight = best.log_likelihood > likelihood_floor(higher.log_likelihood, 0.95)
    if not (is_slight and best.converged and higher.infinite.any()):
        return higher
    # Almost any rare move can be pinned on the one subject with the most extreme covariate.
    names = [
        x.name for x in likelihood.model.blocks if higher.infinite[np.r_[x.terms, x.levels]].any()
    ]
    notes.add(
        f"The log-likelihood is {higher.log_likelihood - best.log_likelihood:.2g} higher where a "
        f"coefficient of {first_few(map(repr, names))} is extreme. That is no evidence, so this "
        "ordinary maximum is reported; but the data say little of those coefficients."
    )
    return best


def solve(model: Model, notes: Notes) -> tuple[Likelihood, Estimate]:
    likelihood = Likelihood.of(model, first_pieces(model))
    best = _with_far_starts(likelihood, highest(likelihood), notes)
    if not np.isfinite(best.log_likelihood):
        raise DataError(
            "The likelihood is 0 or undefined at every start. Check for extreme times, covariates "
            "or offsets, and for stated misreadings that rule the readings out."
        )
    if not model.is_smooth:
        return likelihood, best
    likelihood = with_steps(model, likelihood.pieces, best.point, ROUGH)
    best = replace(highest(likelihood, best.point), rival=best.rival)
    # Finer steps move the maximum so little that only Newton's method is needed again.
    likelihood, error = _checked(
        with_steps(model, likelihood.pieces, best.point, EXACT), best.point
    )
    if error > _NOTABLE_ERROR:
        notes.add(
            "Some intensities are too fast or too steep to follow exactly, so the log-likelihood "
            f"is in error by about {error:.1g}. Use baseline='piecewise', which is exact.",
            ConvergenceWarning,
        )
    bounds = likelihood.bounds.holding(best.infinite | best.unidentified, best.point)
    last = maximise(likelihood, best.point, bounds, _LAST_STEPS)
    inverse = invert_information(last.derivatives.hessian, likelihood.free(last.point))
    return likelihood, replace(
        best, point=last.point, log_likelihood=last.value, inverse_information=inverse
    )


def with_steps(model: Model, pieces: Pieces, point: Floats, tolerance: float) -> Likelihood:
    """With these `pieces` cut as finely as the intensities at `point` need."""

    def errors_of(some: Pieces) -> Floats:
        return step_errors(model, point, some, coded_in(model, some))

    return Likelihood.of(model, refined(pieces, errors_of, tolerance, _most_pieces(model))[0])


def _checked(likelihood: Likelihood, point: Floats) -> tuple[Likelihood, float]:
    """Halve every piece until that leaves the log-likelihood as it was, since a small error in a
    very small chance matters. Returns the last change too.
    """
    model, pieces, value = likelihood.model, likelihood.pieces, likelihood.value(point)
    while True:
        pieces = pieces.split(1 + (pieces.stop > pieces.start))
        halved = Likelihood.of(model, pieces)
        error = abs(value - (value := halved.value(point)))
        if not error > max(_TOTAL_ERROR, 1e-10 * abs(value)) or len(pieces.owner) > _most_pieces(
            model
        ):
            return likelihood, error
        likelihood = halved


def _most_pieces(model: Model) -> int:
    return max(_MOST_PIECES, _MOST_PIECES_A_ROW * len(model.histories.is_test))

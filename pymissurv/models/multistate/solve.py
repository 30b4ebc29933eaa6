"""Find the maximum from starts that the data suggest, with steps as fine as it needs."""

from dataclasses import dataclass, replace

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.errors import ConvergenceWarning, DataError, Notes
from pymissurv.inference.search.policy import Estimate, Search, estimate, refitted
from pymissurv.models.multistate.likelihood import LARGEST, Likelihood, coded_in, first_pieces
from pymissurv.models.multistate.model import Model
from pymissurv.models.multistate.spans import Pieces, refined, step_errors

EXACT, ROUGH = 3e-9, 1e-5  # tolerances for the chances over a piece
_PRECISE_ERROR = 0.06  # of a misreading's chance
_VAGUE = 3  # the error of a rate over the rate
_MOST_PIECES, _MOST_PIECES_A_ROW = 200_000, 4
_NOTABLE_ERROR = 1e-3  # of the log-likelihood


@dataclass(frozen=True)
class Starts(Search[Likelihood]):
    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        """The rates are the apparent moves over the apparent time at risk. A reading of an earlier
        state is taken as a false negative, and one of a later state as a false positive.
        """
        model, weights = self.likelihood.model, self.likelihood.weights
        histories, point = model.histories, np.zeros(model.size)
        made, spent = (
            x @ weights[histories.rows.subjects.of_row] for x in histories.apparent_moves
        )
        for k, (source, _) in enumerate(histories.diagram.moves):
            rate = (made[k] + 0.5) / (spent[source] / model.unit + 1)
            point[model.moves[k].levels] = model.baselines[k].constant(rate)
        at_first = weights @ histories.shown[histories.rows.first[:-1]] + 0.5
        for block in model.first.odds:
            point[block.levels] = at_first[block.outcome] / at_first[model.first.reference]
        for block, each in zip(model.misread, model.estimated, strict=True):
            correct, total = (each.study.correct, each.study.total) if each.study else (0, 0)
            chance = (correct + 2 * accuracies[each.read > each.true]) / (total + 2)
            point[block.levels] = (1 - chance) / chance
        return point

    def are_precise(self, point: Floats, variances: Floats) -> bool:
        errors = np.sqrt(variances) / (1 + point[self.likelihood.accuracies]) ** 2
        return bool(((errors > 0) & (errors < _PRECISE_ERROR)).all())

    @property
    def onset_terms(self) -> Bools:
        return np.zeros(len(self.likelihood.spread), dtype=bool)


def highest(likelihood: Likelihood, start: Floats | None = None) -> Estimate:
    """A rate counts as infinite if the likelihood is as high when it is ten times as fast."""
    search = Starts(likelihood)
    best = estimate(search, start)
    infinite = best.infinite.copy()
    for block in likelihood.model.moves:
        is_rate = likelihood.mask(block.levels) & (likelihood.bounds.upper == LARGEST)
        is_vague = np.diag(best.inverse_information) > (_VAGUE * best.point) ** 2
        if (
            is_rate & (best.point > 1) & (is_vague | (best.point == LARGEST))
        ).any() and not best.infinite.any():
            faster = np.minimum(np.where(is_rate, 10, 1) * best.point, likelihood.bounds.upper)
            infinite |= is_rate & (
                refitted(search, faster, is_rate).value > best.log_likelihood - 1e-4
            )
    return replace(best, infinite=infinite, converged=best.converged and not infinite.any())


def solve(model: Model, notes: Notes) -> tuple[Likelihood, Estimate]:
    likelihood = Likelihood.of(model, first_pieces(model))
    best = highest(likelihood)
    if not np.isfinite(best.log_likelihood):
        raise DataError(
            "The likelihood is 0 or undefined at every start. Check for extreme times, covariates "
            "or offsets, and for stated misreadings that rule the readings out."
        )
    if not model.is_smooth:
        return likelihood, best
    for tolerance in (ROUGH, EXACT):
        likelihood = with_steps(likelihood, likelihood.pieces, best.point, tolerance)
        best = replace(highest(likelihood, best.point), rival=best.rival)
    pieces = likelihood.pieces
    if len(pieces.owner) >= _most_pieces(model) - 1:
        halved = Likelihood.of(model, pieces.split(1 + (pieces.stop > pieces.start)))
        if (error := abs(halved.value(best.point) - best.log_likelihood)) > _NOTABLE_ERROR:
            notes.add(
                "Some intensities are too fast or too steep to follow exactly, so the "
                f"log-likelihood is in error by about {error:.1g}. Use baseline='piecewise', which "
                "is exact.",
                ConvergenceWarning,
            )
    return likelihood, best


def with_steps(
    likelihood: Likelihood, pieces: Pieces, point: Floats, tolerance: float
) -> Likelihood:
    """With these `pieces` cut as finely as the intensities at `point` need."""
    model = likelihood.model

    def errors_of(some: Pieces) -> Floats:
        return step_errors(model, point, some, coded_in(model, some))

    return Likelihood.of(model, refined(pieces, errors_of, tolerance, _most_pieces(model)))


def _most_pieces(model: Model) -> int:
    return max(_MOST_PIECES, _MOST_PIECES_A_ROW * len(model.histories.is_test))

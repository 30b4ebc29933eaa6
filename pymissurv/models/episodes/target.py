"""Set up the joint model's posterior density, in coordinates that are easy to sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.optimize import minimize
from scipy.special import log_expit

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.parallel import stream
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.detection import Calendar, Detection
from pymissurv.models.episodes.expansion import Expansion, Timing
from pymissurv.models.episodes.joint import Conditional, Patterns, TotalTerm
from pymissurv.models.episodes.likelihood import Likelihood, refuse_impossible
from pymissurv.models.episodes.posterior import DurationModel
from pymissurv.models.episodes.sensitivity import InnerTests, lines_between
from pymissurv.models.episodes.unknowns import (
    Falling,
    Known,
    Shares,
    Trend,
    Unknowns,
    Values,
    difference,
)

_DIFFERENCE, _FLAT, _WALL = 1e-4, 0.05, 1e12
_LEAST_MOVE = 1e-4  # beside the largest, for a direction to count
_ENOUGH_TESTS = 50_000  # for a rough q
_LEAST_CURVATURE = 0.5  # about that of the priors, in their own coordinates


def calendar_of(model: DurationModel) -> Calendar:
    first, last = model.episodes.survey.window
    return Calendar(last, last - first + 1 if model.has_trend else 1)


def chances_by_group(model: DurationModel, most: int | None = None) -> list[tuple[Ints, float]]:
    """Each group's chances to detect, and its N T; or a sample, and its share of N T."""
    survey, codes, found = model.episodes.survey, model.group_of_person, []
    every, rng = weights.chances_to_detect(survey), stream(model.sampling.seed, 2)
    group_of_test = codes[survey.person[every]]
    for group, people in enumerate(np.bincount(codes)):
        tests = every[group_of_test == group]
        some = (
            np.sort(rng.choice(tests, most, replace=False)) if most and most < len(tests) else tests
        )
        found.append((some, survey.person_days * people / len(codes) * len(some) / len(tests)))
    return found


def conditional_of(model: DurationModel, degree: int, most: int | None = None) -> Conditional:
    survey, calendar, guess = model.episodes.survey, calendar_of(model), model.sensitivity
    knots, days = np.array(model.knots, dtype=np.intp), len(guess)
    exact = Conditional(
        tuple(Patterns.of(survey, x.first, x.last, calendar, days) for x in model.by_group),
        tuple(
            Detection.of(survey, tests, calendar, person_days, guess, knots, degree)
            for tests, person_days in chances_by_group(model, most)
        ),
    )
    any_curve, flat = np.linspace(1, 0, days, endpoint=False), np.ones(calendar.size + days - 1)
    for episodes, patterns in zip(model.by_group, exact.patterns, strict=True):
        refuse_impossible(episodes, patterns.evaluate(any_curve, guess, flat)[0] <= 0)
    return exact


def unknowns_of(model: DurationModel) -> Unknowns:
    days, counts = len(model.sensitivity), np.array([len(x) for x in model.by_group], dtype=float)
    mean = model.prior._density(days - 1)  # noqa: SLF001
    knots, ages = np.array(model.knots), InnerTests.of(model.episodes, days).ages.astype(np.intp)
    return Unknowns(
        (mean, *(difference(days - 1) for _ in counts[1:])),
        Falling.of(knots, days, ages) if model.knots else Known(model.sensitivity),
        Trend.of(calendar_of(model).size, days) if model.has_trend else Known(np.zeros(days)),
        Shares(counts) if model.groups else Known(np.zeros(1)),
    )


@dataclass(frozen=True)
class Target:
    """A log posterior. The sampler's point z stands for the unknowns' `centre + root @ z`."""

    unknowns: Unknowns
    exact: Conditional
    likelihood: Conditional | Expansion
    total: TotalTerm | None
    centre: Floats
    root: Floats

    @classmethod
    def plain(cls, model: DurationModel, exact: Conditional, unknowns: Unknowns) -> "Target":
        # This term is far flatter in q than the likelihood is, so fewer powers will do.
        quick = tuple(each.up_to(2) for each in exact.detections)
        total = TotalTerm(model.total, len(model.episodes), quick) if model.total else None
        return cls(unknowns, exact, exact, total, unknowns.start(), np.eye(len(unknowns.start())))

    @classmethod
    def of(cls, model: DurationModel, degree: int) -> "Target":
        """q is interpolated to this `degree`, around a rough mode."""
        sampled = conditional_of(model, 2, _ENOUGH_TESTS)
        unknowns = unknowns_of(model)
        rough = cls.plain(model, sampled, unknowns).at_mode(unknowns.spreads)
        mode = rough.values(rough.origin)
        centred = replace(model, sensitivity=mode.shared[: len(model.sensitivity)])
        suited = _suited(unknowns, mode, sampled)
        # In these coordinates an SD's mode is near its mass, so it need not be held.
        return cls.plain(model, conditional_of(centred, degree), suited).at_mode([]).whitened()

    def expanded(self, model: DurationModel) -> "Target":
        mode, directions = self.values(self.origin), _directions(model)
        near = [self.values(step) for step in _DIFFERENCE * np.eye(len(self.centre))]
        steps = np.array([directions @ (each.shared - mode.shared) for each in near])
        moves = np.array([_log_masses(each.logits) - _log_masses(mode.logits) for each in near])
        # The coordinates are white, so this is the posterior's own regression.
        ridge = np.linalg.lstsq(steps, moves, rcond=_LEAST_MOVE)[0]
        quick = Expansion.of(self.exact, mode.survival, mode.shared, directions, ridge)
        return replace(self, likelihood=quick)

    @property
    def origin(self) -> Floats:
        return np.zeros(len(self.centre))

    def values(self, point: Floats) -> Values:
        return self.unknowns.evaluate(self.centre + self.root @ point)[0]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, density, pull_back = self.unknowns.evaluate(self.centre + self.root @ point)
        value, of_survival, of_shared = self.likelihood.evaluate(values.survival, values.shared)
        of_shares = np.zeros(len(of_survival))
        if self.total is not None:
            more, own, common, of_shares = self.total.evaluate(*values[1:])
            value, of_survival, of_shared = value + more, of_survival + own, of_shared + common
        return value + density, pull_back(of_survival, of_shared, of_shares) @ self.root

    def at_mode(self, held: list[int]) -> "Target":
        free = np.ones(len(self.centre))
        free[held] = 0

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = self(point)
            is_finite = np.isfinite(value + gradient.sum())
            return (-value, -gradient * free) if is_finite else (_WALL, 0 * point)

        # Unlike L-BFGS-B, this steps back from a point where the value overflows.
        with np.errstate(all="ignore"):
            mode = minimize(loss, self.origin, jac=True, method="BFGS", tol=_FLAT).x
        return replace(self, centre=self.centre + self.root @ mode)

    def whitened(self) -> "Target":
        """Undo the correlations at the mode. The SDs are left as their priors placed them."""
        free = np.delete(np.arange(len(self.centre)), self.unknowns.spreads)
        steps, root = _DIFFERENCE * np.eye(len(self.centre))[free], np.eye(len(self.centre))
        changes = np.array([self(step)[1][free] for step in steps]) - self(self.origin)[1][free]
        sizes, axes = np.linalg.eigh(-(changes + changes.T) / (2 * _DIFFERENCE))
        root[np.ix_(free, free)] = axes / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE)) @ axes.T
        return replace(self, root=self.root @ root)


def _suited(unknowns: Unknowns, mode: Values, exact: Conditional) -> Unknowns:
    """Let each prior choose its coordinates, for the information that the data have on it."""
    days, contrasts = mode.survival.shape[1], unknowns.contrasts
    information = [
        Likelihood(rows, np.ones(len(rows)), detection, 0, None).information(logits)
        for (rows, detection), logits in zip(
            exact.rows(mode.survival, mode.shared), mode.logits, strict=True
        )
    ]
    hazards = tuple(
        prior.suited_to(logits, np.tensordot(contrast**2, information, 1))
        for prior, logits, contrast in zip(
            unknowns.hazards, np.linalg.solve(contrasts, mode.logits), contrasts.T, strict=True
        )
    )
    timing, logs = Timing.of(exact, mode.survival, mode.shared), mode.shared[days:]
    incidence = unknowns.incidence.suited_to(logs, timing.information(logs))
    return replace(unknowns, hazards=hazards, incidence=incidence)


def _log_masses(logits: Floats) -> Floats:
    lasting = np.pad(log_expit(-logits).cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(lasting + np.pad(log_expit(logits), ((0, 0), (0, 1)))).ravel()


def _directions(model: DurationModel) -> Floats:
    days, size = len(model.sensitivity), calendar_of(model).size
    trend = Trend.of(size, days).spline.columns if model.has_trend else np.empty((days, 0))
    moves = block_diag(lines_between(np.array(model.knots), days), trend)
    return np.asarray(orth(moves).T if moves.size else moves.T)

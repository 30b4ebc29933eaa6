"""Set up the joint model's posterior density, in coordinates that are easy to sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, orth

from pymissurv.arrays import Floats, Ints
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.detection import Calendar, Detection
from pymissurv.models.episodes.expansion import Expansion, Timing
from pymissurv.models.episodes.joint import Conditional, Patterns, TotalTerm
from pymissurv.models.episodes.likelihood import Likelihood, refuse_impossible
from pymissurv.models.episodes.posterior import DurationModel, rough_mode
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

_DIFFERENCE = 1e-4
_LEAST_CURVATURE = 0.5  # about that of the priors, in their own coordinates


def calendar_of(model: DurationModel) -> Calendar:
    first, last = model.episodes.survey.window
    return Calendar(last, last - first + 1 if model.has_trend else 1)


def chances_by_group(model: DurationModel) -> list[tuple[Ints, float]]:
    """Each group's chances to detect, and its N T."""
    survey, codes = model.episodes.survey, model.group_of_person
    tests = weights.chances_to_detect(survey)
    return [
        (tests[codes[survey.person[tests]] == group], survey.person_days * people / len(codes))
        for group, people in enumerate(np.bincount(codes))
    ]


def conditional_of(model: DurationModel, degree: int) -> Conditional:
    survey, calendar, guess = model.episodes.survey, calendar_of(model), model.sensitivity
    knots, days = np.array(model.knots, dtype=np.intp), len(guess)
    exact = Conditional(
        tuple(Patterns.of(survey, x.first, x.last, calendar, days) for x in model.by_group),
        tuple(
            Detection.of(survey, tests, calendar, person_days, guess, knots, degree)
            for tests, person_days in chances_by_group(model)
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
        Shares(counts),
    )


@dataclass(frozen=True)
class Target:
    """A log posterior. The sampler's point z stands for the unknowns' `centre + root @ z`."""

    unknowns: Unknowns
    likelihood: Conditional | Expansion
    total: TotalTerm | None
    centre: Floats
    root: Floats

    @classmethod
    def plain(cls, model: DurationModel, exact: Conditional, unknowns: Unknowns) -> "Target":
        total = model.total and TotalTerm(model.total, len(model.episodes), exact.detections)
        return cls(unknowns, exact, total, unknowns.start(), np.eye(len(unknowns.start())))

    @classmethod
    def of(cls, model: DurationModel, exact: Conditional, *, expanded: bool) -> "Target":
        rough = cls.plain(model, exact, unknowns_of(model)).at_mode()
        suited = _suited(rough.unknowns, rough.values(rough.origin), exact, model)
        target = cls.plain(model, exact, suited).at_mode().whitened()
        if not expanded:
            return target
        mode, directions = target.values(target.origin), _directions(model)
        return replace(
            target, likelihood=Expansion.of(exact, mode.survival, mode.shared, directions)
        )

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

    def at_mode(self) -> "Target":
        mode = rough_mode(self, self.origin, self.unknowns.spreads)
        return replace(self, centre=self.centre + self.root @ mode)

    def whitened(self) -> "Target":
        """Undo the correlations at the mode. The SDs are left as their priors placed them."""
        free = np.delete(np.arange(len(self.centre)), self.unknowns.spreads)
        steps, root = _DIFFERENCE * np.eye(len(self.centre))[free], np.eye(len(self.centre))
        changes = np.array([self(step)[1][free] for step in steps]) - self(self.origin)[1][free]
        sizes, axes = np.linalg.eigh(-(changes + changes.T) / (2 * _DIFFERENCE))
        root[np.ix_(free, free)] = axes / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE)) @ axes.T
        return replace(self, root=self.root @ root)


def _suited(unknowns: Unknowns, mode: Values, exact: Conditional, model: DurationModel) -> Unknowns:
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


def _directions(model: DurationModel) -> Floats:
    days, size = len(model.sensitivity), calendar_of(model).size
    trend = Trend.of(size, days).spline.columns if model.has_trend else np.empty((days, 0))
    moves = block_diag(lines_between(np.array(model.knots), days), trend)
    return np.asarray(orth(moves).T if moves.size else moves.T)

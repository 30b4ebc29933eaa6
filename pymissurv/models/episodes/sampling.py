"""Draw from the joint model's posterior, and check its two shortcuts against the full sums."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymissurv.arrays import Floats, Ints
from pymissurv.inference import nuts
from pymissurv.inference.parallel import Progress, one_blas_thread, stream
from pymissurv.models.episodes.checks import LARGEST_ROUNDING, SCHEDULES
from pymissurv.models.episodes.detection import Detection
from pymissurv.models.episodes.joint import Conditional, Patterns
from pymissurv.models.episodes.likelihood import draw_started, gamma_prior
from pymissurv.models.episodes.posterior import DurationModel, JointDraws, Posterior
from pymissurv.models.episodes.target import Target, calendar_of, chances_by_group
from pymissurv.models.episodes.unknowns import Values

_WORTH_EXPANDING = 2000  # episodes. With fewer, uneven weights cost more than the stand-in saves.
_LEAST_EFFICIENCY = 0.5  # of the weights
_FIRST_DEGREE, _HIGHEST_DEGREE = 3, 5
_DRAWS_CHECKED, _DRAWS_PREDICTED = 5, 200


def draw_joint_posterior(
    model: DurationModel, *, cores: int, progress: Progress, cancel: threading.Event | None
) -> Posterior:
    n, rng = len(model.episodes), stream(model.sampling.seed, 0)
    expands, degree = n >= _WORTH_EXPANDING, _FIRST_DEGREE
    with one_blas_thread():
        while True:
            target = Target.of(model, degree)
            target = target.expanded(model) if expands else target
            chains = nuts.sample(
                target, target.origin, model.sampling, cores=cores, progress=progress, cancel=cancel
            )
            each = [target.values(point) for point in np.concatenate(list(chains.points))]
            draws = Values(*map(np.array, zip(*each, strict=True)))
            if expands:
                weights = _weights(target, draws, cores).reshape(chains.points.shape[:2])
                # Judged by the worst chain, since one may have strayed where the stand-in fails.
                if not weights.mean(axis=1).min() ** 2 >= _LEAST_EFFICIENCY * (weights**2).mean():
                    expands = False
                    continue
                chosen = _resampled(weights, rng)
                draws = Values(*(values[chosen] for values in draws))
                chains = replace(chains, statistics=_statistics_of(chains, chosen))
            rounding = _rounding(model, target.exact, draws)
            if rounding <= LARGEST_ROUNDING or degree == _HIGHEST_DEGREE:
                return _posterior(model, target.exact, draws, chains, rounding, rng)
            degree = _HIGHEST_DEGREE


def _weights(target: Target, draws: Values, cores: int) -> Floats:
    """The likelihood over its stand-in, at each draw."""

    def log_ratio(survival: Floats, shared: Floats) -> float:
        with np.errstate(all="ignore"):
            quick = target.likelihood.evaluate(survival, shared)[0]
            return target.exact.value(survival, shared) - quick

    with ThreadPoolExecutor(cores) as threads:
        logs = np.array(list(threads.map(log_ratio, draws.survival, draws.shared)))
    return np.asarray(np.exp(logs - logs.max()))


def _resampled(weights: Floats, rng: np.random.Generator) -> Ints:
    """Systematically, within each chain and in its order, so R-hat and effective sizes hold."""
    chains, size = weights.shape
    ends = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True) + np.arange(chains)[:, None]
    marks = (np.arange(chains * size) + rng.random()) / size
    return np.asarray(np.searchsorted(ends.ravel(), marks))


def _statistics_of(chains: nuts.Chains, chosen: Ints) -> dict[str, NDArray[Any]]:
    """Of the resampled draws. Divergences stay where they fell, so that each counts once."""
    found = {name: x.ravel()[chosen].reshape(x.shape) for name, x in chains.statistics.items()}
    return found | {"diverging": chains.statistics["diverging"]}


def _rounding(model: DurationModel, exact: Conditional, draws: Values) -> float:
    """How far interpolating q moves the log-likelihood, between draws that span the posterior."""
    if not model.knots:
        return 0.0
    steps = draws.shared[:, model.knots] - exact.detections[0].centre
    order = np.argsort((steps**2).sum(axis=1))
    # From the middle of the draws to the furthest in a hundred.
    chosen = order[(len(order) * (1 - np.geomspace(0.9, 0.01, _DRAWS_CHECKED))).astype(np.intp)]
    chances, errors = chances_by_group(model), []
    for survival, shared in zip(draws.survival[chosen], draws.shared[chosen], strict=True):
        summed = replace(exact, detections=tuple(_summed(model, chances, shared)))
        ratios = exact.detected(survival, shared) / summed.detected(survival, shared)
        errors.append(exact.counts @ np.log(ratios))
    return float(np.ptp(errors))


def _summed(
    model: DurationModel, chances: list[tuple[Ints, float]], shared: Floats
) -> Iterator[Detection]:
    """Each group's q at one sensitivity, with no interpolation."""
    sensitivity, no_knots = shared[: len(model.sensitivity)], np.empty(0, dtype=np.intp)
    for tests, person_days in chances:
        yield Detection.of(
            model.episodes.survey, tests, calendar_of(model), person_days, sensitivity, no_knots, 0
        )


def _posterior(
    model: DurationModel,
    exact: Conditional,
    draws: Values,
    chains: nuts.Chains,
    rounding: float,
    rng: np.random.Generator,
) -> Posterior:
    def by_chain(values: Floats) -> Floats:
        return values.reshape(*chains.points.shape[:2], *values.shape[1:])

    n, days, size = len(model.episodes), len(model.sensitivity), calendar_of(model).size
    detected = np.array(list(map(exact.detected, draws.survival, draws.shared)))
    each, (shape, rate) = np.exp(draws.log_shares) / detected, gamma_prior(model.total)
    expected = each * rng.gamma(shape + n, 1 / (1 + rate * each.sum(axis=1, keepdims=True)))
    totals = draw_started(expected, detected, exact.counts.astype(np.intp), rng).sum(axis=1)
    shares = each / each.sum(axis=1, keepdims=True)
    curves = np.concatenate([draws.survival[..., 1:], 0 * draws.survival[..., :1]], axis=-1)
    logs = draws.shared[:, days : days + size][:, ::-1]
    joint = JointDraws(
        by_chain(curves),
        by_chain(draws.shared[:, :days]),
        by_chain(np.exp(logs)),
        {name: by_chain(values) for name, values in _parameters(model, draws, logs).items()},
        _single_shares(model, exact, draws),
        rounding,
    )
    person_days = [each for _, each in chances_by_group(model)]
    value = exact.value(draws.survival.mean(axis=0), draws.shared.mean(axis=0))
    return Posterior(
        by_chain(np.einsum("ig,igd->id", shares, curves)),
        by_chain(totals),
        chains.statistics,
        float((shares * detected).sum(axis=1).mean()),
        float(value - exact.counts @ np.log(person_days)),
        joint,
    )


def _parameters(model: DurationModel, draws: Values, log_incidence: Floats) -> dict[str, Floats]:
    means, labels = draws.survival.sum(axis=-1).T, list(enumerate(model.labels))
    found = {f"mean_duration[{label}]": means[group] for group, label in labels}
    found |= {f"duration_ratio[{label}]": means[group] / means[0] for group, label in labels[1:]}
    found |= {f"sensitivity[day {day}]": draws.shared[:, day] for day in model.knots}
    if model.has_trend:
        found["growth_rate"] = np.diff(log_incidence).mean(axis=1)
    return found


def _single_shares(model: DurationModel, exact: Conditional, draws: Values) -> Floats:
    """The expected share of episodes with one positive, on a sample of the survey's schedules."""
    survey, days = model.episodes.survey, len(model.sensitivity)
    samples = [(x, 1.0) for x, _ in chances_by_group(model, SCHEDULES // len(exact.counts))]
    singles = [
        Patterns.of(survey, tests, tests, calendar_of(model), days).as_single_positives()
        for tests, _ in samples
    ]
    every, shares = -(-len(draws.shared) // _DRAWS_PREDICTED), []
    for survival, shared in zip(draws.survival[::every], draws.shared[::every], strict=True):
        sampled = Conditional(tuple(singles), tuple(_summed(model, samples, shared)))
        single = np.array([each.sum() for each in sampled.chances(survival, shared)])
        shares.append(exact.counts @ (single / sampled.detected(survival, shared)))
    return np.asarray(np.array(shares) / len(model.episodes))

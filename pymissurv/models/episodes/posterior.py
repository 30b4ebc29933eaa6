"""Join the prior to the likelihood, and draw curves from the posterior."""

import threading
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymissurv.arrays import Floats, Ints
from pymissurv.inference import nuts
from pymissurv.inference.parallel import Progress, one_blas_thread, stream
from pymissurv.models.episodes.likelihood import Likelihood
from pymissurv.priors import HazardPrior, NegativeBinomial
from pymissurv.priors.hazard import Density, survival_from
from pymissurv.studies.episodes import Episodes
from pymissurv.studies.groups import Groups

_EXAMPLES = 400  # curves


@dataclass(frozen=True)
class DurationModel:
    """Everything that a fit depends on. `episodes` are the detected ones.

    With `knots` the sensitivity is estimated, and `sensitivity` is only a first guess.
    """

    episodes: Episodes
    sensitivity: Floats
    exact: bool
    prior: HazardPrior
    total: NegativeBinomial | None
    sampling: nuts.Sampling
    knots: tuple[int, ...] = ()
    has_trend: bool = False  # in the incidence
    groups: Groups | None = None  # of the people

    @property
    def is_joint(self) -> bool:
        return bool(self.knots or self.has_trend or self.groups)

    @cached_property
    def group_of_person(self) -> Ints:
        return (self.groups or Groups.undivided(len(self.episodes.survey.ids))).codes

    @cached_property
    def by_group(self) -> list[Episodes]:
        codes = self.group_of_person[self.episodes.survey.person[self.episodes.first]]
        return [self.episodes.among(codes == each) for each in range(len(self.labels) or 1)]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.groups.labels if self.groups else ()


@dataclass(frozen=True)
class JointDraws:
    """What the joint model adds, by chain and then by draw."""

    survival: Floats  # then by group and day
    sensitivity: Floats  # then by day since onset
    incidence: Floats  # then by day of the window, with a mean of 1
    parameters: dict[str, Floats]
    single_shares: Floats  # of episodes with one positive test, for some of the draws
    rounding: float  # the largest error found in the log-likelihood, from interpolating q


@dataclass(frozen=True)
class Posterior:
    """Draws by chain, then by draw; `survival` then by day, for the episodes of all groups."""

    survival: Floats
    totals: Floats
    statistics: dict[str, NDArray[Any]]
    detection: float  # the posterior mean of q
    log_likelihood: float
    joint: JointDraws | None = None

    @property
    def curves(self) -> Floats:
        return self.survival.reshape(-1, self.survival.shape[-1])

    @property
    def parameters(self) -> dict[str, Floats]:
        return {
            "mean_duration": 1 + self.survival.sum(axis=-1),
            "median_duration": 1.0 + (self.survival > 0.5).sum(axis=-1),
            "total_episodes": self.totals,
        } | (self.joint.parameters if self.joint else {})

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """For the parameters, and for the curve on a few days."""
        mean = self.curves.mean(axis=0)
        days = np.unique([np.argmax(mean <= height) for height in (0.95, 0.75, 0.5, 0.25, 0.05)])
        # The median is a whole day and often never moves, so the curve there stands in for it.
        watched = self.parameters | {"median_duration": self.survival[..., np.argmax(mean <= 0.5)]}
        watched |= {f"S({day + 1})": self.survival[..., day] for day in days}
        rows = [nuts.convergence(draws) for draws in watched.values()]
        return pd.DataFrame(rows, list(watched), ["r_hat", "ess_bulk", "ess_tail"])


def masses_of(survival: Floats) -> Floats:
    """From P(D > t) to P(D = t), along the last axis."""
    return -np.diff(survival, prepend=1)


def log_posterior(likelihood: Likelihood, prior: Density, point: Floats) -> tuple[float, Floats]:
    logits, density, pull_back = prior.evaluate(point)
    value, gradient = likelihood.evaluate(logits)
    return value + density, pull_back(gradient)


def draw_posterior(
    model: DurationModel, *, cores: int, progress: Progress, cancel: threading.Event | None
) -> Posterior:
    with one_blas_thread():
        likelihood = Likelihood.of(model.episodes, model.sensitivity, model.exact, model.total)
        prior = model.prior._density(len(model.sensitivity) - 1)  # noqa: SLF001
        prior = _with_suitable_coordinates(prior, likelihood)
        chains = nuts.sample(
            partial(log_posterior, _for_sampling(likelihood, prior), prior),
            prior.start(),
            model.sampling,
            cores=cores,
            progress=progress,
            cancel=cancel,
        )
        logits = [[prior.evaluate(point)[0] for point in chain] for chain in chains.points]
        survival = survival_from(np.array(logits))
        masses = masses_of(survival)
        totals = likelihood.draw_totals(masses, stream(model.sampling.seed, 0))
    average = masses.mean(axis=(0, 1))
    detection = float(likelihood.detection @ average)
    return Posterior(
        survival, totals, chains.statistics, detection, likelihood.conditional(average)
    )


def _for_sampling(likelihood: Likelihood, prior: Density) -> Likelihood:
    """In the prior's suited coordinates, the posterior is roughly a standard normal."""
    start = prior.start()
    points = np.random.default_rng(0).normal(start, size=(_EXAMPLES, len(start)))
    return likelihood.for_sampling(prior.evaluate(start)[0], (prior.evaluate(x)[0] for x in points))


def _with_suitable_coordinates(prior: Density, likelihood: Likelihood) -> Density:
    """Find the rough mode, and let the prior choose coordinates for the curvature there."""
    from scipy.optimize import minimize

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = log_posterior(likelihood, prior, point)
        return (-value, -gradient) if np.isfinite(gradient).all() else (np.inf, 0 * point)

    start = prior.start()
    # The last coordinate may be an SD, whose joint mode is not where its mass lies.
    bounds = [*[(None, None)] * (len(start) - 1), (start[-1], start[-1])]
    with np.errstate(all="ignore"):
        mode = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 200}).x
    logits = prior.evaluate(mode)[0]
    return prior.suited_to(logits, likelihood.information(logits))

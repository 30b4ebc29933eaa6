"""The bootstrap engine. A replicate is the model's own fit, called with other weights."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.arguments import as_seed
from pymissurv.inference.parallel import Progress, batch_ranges, run_batches, stream

# One refit, by name: its "parameters", its curve's "survival", and whatever else the model needs.
# A regression adds the "point" at which its likelihood peaked, from which to predict.
Replicate = dict[str, Floats]
_FIRST_BATCH = 20  # small, so that progress shows at once


class ManyAtOnce(ABC):
    """A refit that is quicker on many replicates together."""

    @property
    def batch_size(self) -> int:
        """It must not depend on `n_jobs`, since a batch can round differently with its size."""
        return 100

    @abstractmethod
    def many(self, weights: Floats) -> list[Replicate | str]:
        """For each row of weights: the estimates, or the reason that there are none."""


Refit = Callable[[Floats], Replicate] | ManyAtOnce


class ReplicateFailed(Exception):
    """Raised by a refit that has no usable answer. The message completes 'failed because'."""


@dataclass(frozen=True)
class Pool:
    """Units that are resampled among themselves, such as the subjects of one stratum."""

    members: Ints
    weights: Floats
    sampling: bool = False
    clusters: Ints | None = None  # of each member, from 0: these are drawn whole

    def draw(self, rng: np.random.Generator) -> Floats:
        if self.clusters is not None:
            count = int(self.clusters.max()) + 1
            drawn = np.bincount(rng.integers(count, size=count), minlength=count)
            return np.asarray(drawn[self.clusters] * self.weights)
        if self.sampling or (self.weights == 1).all():
            present: Bools = self.weights > 0
            size = int(present.sum())
            times_drawn = np.zeros(len(self.weights))
            times_drawn[present] = np.bincount(
                rng.integers(max(size, 1), size=size), minlength=size
            )
            return times_drawn * self.weights
        # A frequency weight of 3 is three subjects, each of whom may be drawn.
        total = self.weights.sum()
        return rng.multinomial(int(total), self.weights / max(total, 1)).astype(np.float64)

    def draw_smoothly(self, rng: np.random.Generator) -> Floats:
        """The Bayesian bootstrap's weights, which leave no one out."""
        if self.clusters is not None:
            return rng.exponential(size=int(self.clusters.max()) + 1)[self.clusters] * self.weights
        if self.sampling or (self.weights == 1).all():
            return rng.exponential(size=len(self.weights)) * self.weights
        return rng.gamma(self.weights)


@dataclass(frozen=True)
class Draws:
    """The replicates that succeeded, with a row in each part, and why the others failed."""

    parts: dict[str, Floats]
    numbers: Ints
    failures: dict[str, int]
    seed: int

    def __len__(self) -> int:
        return len(self.numbers)


def stacked(replicates: Sequence[Replicate]) -> dict[str, Floats]:
    names = replicates[0] if replicates else ()
    return {name: np.array([each[name] for each in replicates]) for name in names}


def run_bootstrap(
    refit: Refit,
    pools: list[Pool],
    n: int,
    *,
    seed: int | None,
    n_jobs: int | None,
    progress: Progress,
    cancel: threading.Event | None,
    peek: Callable[[Callable[[], Draws]], object],
) -> Draws:
    """Refit `n` times. Each replicate has its own random stream, so `n_jobs` changes nothing."""
    seed = as_seed(seed)
    size = refit.batch_size if isinstance(refit, ManyAtOnce) else None
    first = next(batches := batch_ranges(n, n_jobs, size))
    outcomes = run_batches(
        partial(_run_batch, refit, pools, seed),
        chain([first[:_FIRST_BATCH]], filter(None, [first[_FIRST_BATCH:]]), batches),
        n,
        "Bootstrap",
        n_jobs=n_jobs,
        progress=progress,
        cancel=cancel,
        peek=lambda so_far: peek(partial(_gather, so_far, seed)),
    )
    return _gather(outcomes, seed)


def _gather(outcomes: list[Replicate | str], seed: int) -> Draws:
    numbers = np.flatnonzero([not isinstance(outcome, str) for outcome in outcomes])
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    succeeded = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    return Draws(stacked(succeeded), numbers, dict(failures), seed)


def _run_batch(refit: Refit, pools: list[Pool], seed: int, numbers: range) -> list[Replicate | str]:
    samples = (_draw(pools, stream(seed, number)) for number in numbers)
    if isinstance(refit, ManyAtOnce):
        return refit.many(np.array(list(samples)))
    return [attempt(refit, weights) for weights in samples]


def attempt(refit: Callable[[Floats], Replicate], weights: Floats) -> Replicate | str:
    try:
        return refit(weights)
    except ReplicateFailed as failure:
        return str(failure)


def _draw(pools: list[Pool], rng: np.random.Generator) -> Floats:
    weights = np.zeros(sum(len(pool.members) for pool in pools))
    for pool in pools:
        weights[pool.members] = pool.draw(rng)
    return weights

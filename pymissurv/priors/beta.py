"""Priors that give each day's hazard a beta distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, log_expit, logit

from pymissurv.arrays import Floats, read_only
from pymissurv.columns.arguments import as_positive
from pymissurv.columns.convert import as_numbers, as_series
from pymissurv.errors import DataError
from pymissurv.priors.hazard import HazardPrior, PullBack

_ALPHA, _BETA = 0.1, 1.9
_Numbers = Sequence[Any] | Floats


@dataclass(frozen=True)
class Independent(HazardPrior):
    """An independent beta distribution for each day's hazard. Its curves are spiky.

    Parameters
    ----------
    alpha, beta : float

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.priors.Independent()
    Independent(alpha=0.1, beta=1.9)
    """

    alpha: float = _ALPHA
    beta: float = _BETA

    def __post_init__(self) -> None:
        for name in ("alpha", "beta"):
            object.__setattr__(self, name, as_positive(getattr(self, name), name))

    def _density(self, days: int) -> "_BetaDensity":
        return _BetaDensity(
            np.zeros(days), np.zeros(days), np.zeros((days, 0)), self.alpha, self.beta
        )

    def _draw(self, n: int, days: int, rng: np.random.Generator) -> Floats:
        return self._density(days).draw(n, rng)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Combination(HazardPrior):
    """An earlier study's hazards h, trusted less and less as the days go by.

    The hazard on day t is Beta(k h + 0.1, k (1 - h) + 1.9), with that day's h and k.

    Parameters
    ----------
    mean, covariance : array-like
        The normal distribution of logit h on days 1, 2, ...
    k : array-like
        How many episodes the earlier study is worth on each day. It is 0 past its end, which
        gives the `Independent` prior there.

    Examples
    --------
    >>> import numpy as np, pymissurv as pm
    >>> pm.priors.Combination([-4, -3, -2.5], 0.1 * np.eye(3), k=[20, 20, 10])
    Combination(<3 days>)
    """

    mean: Floats
    covariance: Floats
    k: Floats

    def __init__(self, mean: _Numbers, covariance: _Numbers, k: _Numbers) -> None:
        mean, k = (as_numbers(as_series(x, name)) for x, name in [(mean, "mean"), (k, "k")])
        if not 0 < len(k) <= len(mean) or np.isnan(mean).any() or not (k >= 0).all():
            raise DataError(
                "`mean` and `k` need a number for each day, with no `k` below 0, and no more days "
                f"in `k` ({len(k)}) than in `mean` ({len(mean)})."
            )
        if np.shape(covariance) != (len(mean), len(mean)):
            raise DataError(f"`covariance` must be {len(mean)} by {len(mean)}, to match `mean`.")
        matrix = as_numbers(as_series(np.ravel(covariance), "covariance")).reshape(len(mean), -1)
        if (
            not np.allclose(matrix, matrix.T)
            or np.linalg.eigvalsh(matrix)[0] < -1e-8 * matrix.max()
        ):
            raise DataError("`covariance` must be symmetric, with no negative eigenvalue.")
        given = {"mean": mean, "covariance": matrix, "k": k}
        self.__dict__.update({name: read_only(values.copy()) for name, values in given.items()})

    def __repr__(self) -> str:
        return f"Combination(<{len(self.k)} days>)"

    def _density(self, days: int) -> "_BetaDensity":
        used = min(days, len(self.k))
        variances, directions = np.linalg.eigh(self.covariance[:used, :used])
        varies = variances > 1e-12 * max(variances[-1], 0)
        root, rest = directions[:, varies] * np.sqrt(variances[varies]), (0, days - used)
        k, mean = np.pad(self.k[:used], rest), np.pad(self.mean[:used], rest)
        return _BetaDensity(k, mean, np.pad(root, (rest, (0, 0))), _ALPHA, _BETA)

    def _draw(self, n: int, days: int, rng: np.random.Generator) -> Floats:
        return self._density(days).draw(n, rng)


class _BetaDensity:
    """Coordinates: each day's logit of hazard ** `power`, then the earlier study's normals.

    With a small first shape the logit hazard has a very long left tail beside a steep wall. The
    power shortens the tail, so that one step size suits both.
    """

    def __init__(self, k: Floats, mean: Floats, root: Floats, alpha: float, beta: float) -> None:
        self.k, self.mean, self.root, self.alpha, self.beta = k, mean, root, alpha, beta
        self.power = np.minimum(self._shapes(expit(mean))[0], 1)

    def _shapes(self, earlier: Floats) -> tuple[Floats, Floats]:
        return self.k * earlier + self.alpha, self.k * (1 - earlier) + self.beta

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        earlier = expit(self.mean + rng.normal(size=(n, self.root.shape[1])) @ self.root.T)
        return np.asarray(logit(rng.beta(*self._shapes(earlier))))

    def start(self) -> Floats:
        first, second = self._shapes(expit(self.mean))
        hazards = np.minimum(first / (first + second), 0.2)
        return np.append(logit(hazards**self.power), np.zeros(self.root.shape[1]))

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        daily, normals = point[: len(self.k)], point[len(self.k) :]
        earlier = expit(self.mean + self.root @ normals)
        first, second = self._shapes(earlier)
        log_root = log_expit(daily)
        log_hazard = log_root / self.power
        rest = -np.expm1(log_hazard)
        log_rest = np.log(rest)
        logits = log_hazard - log_rest
        density = first @ log_hazard + (second - 1) @ log_rest + (log_root - daily).sum()
        if len(normals):
            density -= betaln(first, second).sum() + normals @ normals / 2

        def pull_back(gradient: Floats) -> Floats:
            of_log_hazard = first + (gradient - (second - 1) * (1 - rest)) / rest
            of_daily = of_log_hazard * expit(-daily) / self.power - np.exp(log_root)
            if not len(normals):
                return np.asarray(of_daily)
            of_earlier = self.k * (logits - digamma(first) + digamma(second))
            return np.append(of_daily, (of_earlier * earlier * (1 - earlier)) @ self.root - normals)

        return logits, float(density), pull_back

    def suited_to(self, logits: Floats, information: Floats) -> "_BetaDensity":
        return self

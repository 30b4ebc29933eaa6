"""The three models that link the gold curve S* to the error-prone curve S.

    level     1 - tau0, or gamma0                       elapsed   d_j = t_j - t_1
    rate_i    -omega_i log(level), or psi_i alike       falls     p_k = S(k - 1) - S(k)

In these terms, equations 5 and 8 of Joeng et al. (2021) are

    ppv:  S*(j) = S(j) + level exp(-rate_1 d_j) sum_(k<=j) p_k exp(-rate_2 (t_j - t_k))
    npv:  S*(j) =        level exp(-rate_1 d_j^2 - rate_2 d_j) S(j)

Both are linear in the level, and the rates separate, which is what makes the search quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.columns.arguments import as_proportion, check_choice
from pymissurv.columns.convert import as_numbers
from pymissurv.errors import DataError

# At a level of exactly 1, a rate above 0 would need an infinite omega or psi.
HIGHEST_LEVEL = 1 - 1e-10


@dataclass(frozen=True)
class Link:
    name: str
    parameter_names: tuple[str, ...]

    @property
    def is_ppv(self) -> bool:
        return self.name != "npv"

    @property
    def has_rates(self) -> bool:
        return len(self.parameter_names) == 3

    def offset(self, survival: Floats) -> Floats:
        return survival if self.is_ppv else np.zeros_like(survival)

    def first_axis(self, elapsed: Floats) -> Floats:
        """What the first rate multiplies."""
        return elapsed if self.is_ppv else elapsed**2

    def carried(self, survival: Floats, elapsed: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """The factor that holds the second rate, and its derivative. Visits are the first axis."""
        if not self.is_ppv:
            since = elapsed.reshape(-1, *[1] * (survival.ndim - 1))
            value = survival * np.exp(-rate * since)
            return value, -since * value
        falls = -np.diff(survival, axis=0, prepend=1)
        shape = np.broadcast_shapes(falls.shape[1:], rate.shape)
        value, derivative = np.zeros((2, len(elapsed), *shape))
        value[0] = falls[0]
        for visit, gap in enumerate(np.diff(elapsed), 1):
            fade = np.exp(-rate * gap)
            derivative[visit] = fade * (derivative[visit - 1] - gap * value[visit - 1])
            value[visit] = fade * value[visit - 1] + falls[visit]
        return value, derivative

    def apply(self, survival: Floats, elapsed: Floats, points: Floats) -> Floats:
        """S* for each row of `points`, which are (level, rate_1, rate_2)."""
        level, first, second = points.T
        curves = np.broadcast_to(survival, (len(points), len(elapsed))).T
        fading = np.exp(-np.outer(self.first_axis(elapsed), first))
        gold = self.offset(curves) + level * fading * self.carried(curves, elapsed, second)[0]
        return np.asarray(np.minimum.accumulate(np.clip(gold, 0, 1), axis=0).T)

    def jacobian(self, elapsed: Floats, points: Floats) -> Floats:
        """G, in S* = f + G S (equation 6), for each row of `points`."""
        level, first, second = points.T[..., None, None]
        fading = level * np.exp(-first * self.first_axis(elapsed)[:, None])
        if not self.is_ppv:
            return np.asarray(fading * np.exp(-second * elapsed) * np.eye(len(elapsed)))
        lag = np.maximum(elapsed[:, None] - elapsed, 0)
        still_free = np.tril(fading * np.exp(-second * lag))
        return np.asarray(np.eye(len(elapsed)) + np.diff(still_free, axis=-1, append=0))

    def parameters(self, points: Floats) -> Floats:
        """The paper's parameters, for each row of `points`."""
        level = points[:, :1]
        with np.errstate(divide="ignore"):
            exponents = divide_or_zero(points[:, 1:], -np.log(level))
        last = 1 - level if self.is_ppv else level
        return np.hstack([exponents, last]) if self.has_rates else last

    def point(self, given: Mapping[str, Any]) -> Floats:
        """Check the paper's parameters, and return (level, rate_1, rate_2)."""
        *exponent_names, last = self.parameter_names
        value = as_proportion(given[last], last, one=True)
        exponents = np.zeros(2)
        for number, name in enumerate(exponent_names):
            exponents[number] = as_numbers(pd.Series([given[name]], name=name, dtype=object))[0]
            if not exponents[number] >= 0:
                raise DataError(f"`{name}` must be 0 or more, not {given[name]!r}.")
        if self.is_ppv and value == 1:
            return np.zeros(3)
        log_level = np.log1p(-value) if self.is_ppv else np.log(value)
        return np.array([np.exp(log_level), *(-exponents * log_level)])


LINKS = {
    link.name: link
    for link in (
        Link("ppv", ("omega1", "omega2", "tau0")),
        Link("constant_ppv", ("tau0",)),
        Link("npv", ("psi1", "psi2", "gamma0")),
    )
}


def choose_link(model: str | None, params: Mapping[str, Any] | None) -> Link:
    if model is not None:
        check_choice(model, "model", LINKS)
    if params is None:
        return LINKS[model or "ppv"]
    candidates = list(LINKS.values()) if model is None else [LINKS[model]]
    for link in candidates:
        if set(link.parameter_names) == set(params):
            return link
    needs = "; ".join(f"{', '.join(each.parameter_names)} for '{each.name}'" for each in candidates)
    raise DataError(
        f"`params` has {', '.join(map(str, params)) or 'nothing'}. Give exactly: {needs}."
    )

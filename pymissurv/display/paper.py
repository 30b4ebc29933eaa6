"""Numbers and sentences in the forms that journals ask for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from pymissurv.errors import Exclusion, listed

CENSORING = "censoring is unrelated to the time of the event"
NOT_ESTIMABLE = "not estimable"
_MOST_DECIMALS = 6
WIDEST_RATIO = 1e8  # of the limits: beyond it, the estimate is in effect infinite


def with_limits(values: Sequence[float], digits: int) -> str:
    """'1.52 (1.10 to 2.09)'."""
    if np.isnan(values[0]):
        return ""
    estimate, lower, upper = (f"{each:.{digits}f}" for each in values)
    return estimate if np.isnan(values[1:]).any() else f"{estimate} ({lower} to {upper})"


def is_estimable(values: Sequence[float]) -> bool:
    """A profile limit may be 0 or infinite, where the estimate and the other limit are sound."""
    ratio, lower, upper = values
    if (lower == 0) != (upper == np.inf):
        return bool(WIDEST_RATIO**-0.5 < ratio < WIDEST_RATIO**0.5)
    # Limits that leave out 1 are wide only because the covariate's unit is large.
    is_bounded = upper < WIDEST_RATIO * lower or 0 < lower < upper < 1 or lower > 1
    return bool(np.isfinite(values).all() and is_bounded)


def ratio_with_limits(values: Sequence[float], digits: int) -> str:
    """It gets more decimals if its limits are very close, as for a day of age, or very small."""
    ratio, lower, upper = values
    if np.isnan(values).any():
        return with_limits(values, digits)
    if not is_estimable(values):
        return NOT_ESTIMABLE
    if 0 < lower < 10.0**-_MOST_DECIMALS or 10.0**_MOST_DECIMALS < upper < np.inf:
        return f"{ratio:.{digits}e} ({lower:.{digits}e} to {upper:.{digits}e})"
    smallest = max(min((upper - lower) / 2, lower or ratio), 10.0**-_MOST_DECIMALS)
    text = with_limits(values, max(digits, int(np.ceil(-np.log10(smallest)))))
    return text.replace("inf", "infinity")


def p_value(value: float) -> str:
    if np.isnan(value):
        return ""
    if value < 0.001 or value > 0.995:
        return "<0.001" if value < 0.001 else ">0.99"
    return f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


@dataclass(frozen=True)
class Methods:
    """What an estimator says of itself."""

    analysis: Sequence[str]  # sentences
    assumptions: Sequence[str]  # each completes "The analysis assumes that"
    errors: str  # completes "Standard errors are"
    references: Sequence[str]

    def text(self, notes: Iterable[str], closing: Sequence[str]) -> str:
        left_out = [each.phrase for each in notes if isinstance(each, Exclusion)]
        sentences = [
            *self.analysis,
            f"The analysis assumes that {'; that '.join(self.assumptions)}.",
            f"We left out {listed(left_out)}." if left_out else "No one was left out.",
            f"Standard errors are {self.errors}.",
            *closing,
            f"We used pymissurv {version('pymissurv')}.",
        ]
        return "\n\n".join([" ".join(sentences), "\n".join(["References", *self.references])])

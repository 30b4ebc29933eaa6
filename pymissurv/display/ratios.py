"""Coefficients on the scale that papers report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats


@dataclass(frozen=True)
class RatioRow:
    """A row of a table or a forest plot: ratios with their limits, or none for a reference."""

    heading: str
    words: str
    corrected: Sequence[float] | None = None
    p_value: float = np.nan
    naive: Sequence[float] | None = None


def ratio_table(coefficients: pd.Series, limits: Floats, p_values: Floats) -> pd.DataFrame:
    """Hazard ratios, from their logarithms. The limits and p-values must be by one method."""
    with np.errstate(all="ignore"):
        ratios = np.exp(np.vstack([coefficients.to_numpy(), limits]))
    columns = ["hazard_ratio", "hr_lower", "hr_upper", "p_value"]
    return pd.DataFrame(np.vstack([ratios, p_values]).T, coefficients.index, columns)

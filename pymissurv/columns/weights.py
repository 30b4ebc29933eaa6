"""Read weights, and settle whether they count subjects or undo a sampling design."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import check_choice
from pymissurv.errors import DataError, Notes

WeightType = Literal["frequency", "sampling"]
FREQUENCIES = "Weights taken as frequencies: each counts that many subjects"


@dataclass(frozen=True)
class Weights:
    values: Floats
    sampling: bool = False

    @property
    def scale(self) -> float:
        """Sampling weights are scaled to sum to their effective sample size, which makes the
        likelihood comparable with an outside study's.
        """
        return float(self.values.sum() / (self.values @ self.values)) if self.sampling else 1.0

    def facts(self) -> list[str]:
        """How the weights were taken, for the head of a report."""
        if self.sampling:
            return ["Weights taken as sampling weights, with robust errors"]
        return [FREQUENCIES] if (self.values != 1).any() else []


def classify_weights(
    values: Floats | None, size: int, weight_type: str | None, notes: Notes
) -> Weights:
    """Follow R unless told otherwise: whole numbers are frequencies, and others are not."""
    if weight_type is not None:
        check_choice(weight_type, "weight_type", get_args(WeightType))
    if values is None:
        if weight_type is not None:
            raise DataError("`weight_type` has no meaning without `weights`. Give both or neither.")
        return Weights(np.ones(size))
    if not values.any():
        raise DataError("Every weight is 0, so there is nothing to analyse. Check `weights`.")
    whole = bool((values == np.floor(values)).all())
    if weight_type == "frequency" and not whole:
        raise DataError(
            "Frequency weights count subjects, so they must be whole numbers. For other weights "
            "use weight_type='sampling'."
        )
    if weight_type is None and not whole:
        notes.add(
            "The weights are not whole numbers: they are sampling weights, with robust errors."
        )
    elif weight_type is None and (values > 1).any():
        notes.add(
            "The weights are whole numbers, so each counts that many subjects. If they are "
            "sampling weights, pass weight_type='sampling'."
        )
    return Weights(values.copy(), sampling=weight_type == "sampling" or not whole)

"""Tests of weighted sums of coefficients, and a hazard ratio over time."""

from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, std_errors_of
from pymissurv.errors import DataError, ExtrapolationWarning, first_few, warn
from pymissurv.inference.intervals import critical_value, percentile_limits, wald_p_values
from pymissurv.models.adjusted_ph.solution import Solution


def contrast_tests(
    solution: Solution[Any], block: slice, contrasts: Floats
) -> tuple[Floats, Floats]:
    """The limits and p-values of each row's sum over that `block` of the parameters."""

    def read(each: Solution[Any]) -> list[Floats]:
        covariance = contrasts @ each.parameter_covariance[block, block] @ contrasts.T
        return [contrasts @ each.parameters[block], std_errors_of(covariance)]

    with np.errstate(all="ignore"):
        values, errors = read(solution)
        limits = values + np.outer([-1, 1], critical_value(solution.normal_level) * errors)
        roots = values / errors
        if solution.refits is not None and np.isfinite(roots).all():
            path, by_refit = (
                solution.refits.path,
                np.stack(list(map(read, solution.refits.solutions)), 1),
            )
            limits, roots = np.array(path.limits(*by_refit)), path.root_at_zero(*by_refit)
    return limits, wald_p_values(roots, solution.degrees_of_freedom)


def hazard_ratio_curve(
    solution: Solution[Any],
    term: str,
    times: Floats,
    replicates: Floats | None,
    usual: pd.DataFrame,
) -> pd.DataFrame:
    """`replicates` are the bootstrap's parameters. `usual` has the ratios and their limits."""
    tests = solution.model.tests
    column, *others = tests.design.columns_of(term, "term")
    if others:
        names = (repr(tests.design.column_names[each]) for each in (column, *others))
        raise DataError(
            f"'{term}' has several hazard ratios. Choose one of {first_few(names, limit=20)}."
        )
    if times.max() > (end := tests.visits[-1]):
        text = f"Time {times.max():g} is after the last test ({end:g})"
        warn(f"{text}, so its ratio rests on the model alone.", ExtrapolationWarning, stacklevel=3)
    first = tests.design.names.index(tests.design.parts_of(column)[0][0])
    effect = tests.effects and tests.effects.by_column.get(column)
    basis = effect.basis(times) if effect else np.ones((len(times), 1))
    block = slice(first, first + basis.shape[1])
    if effect and effect.is_spline:
        logs, limits = basis @ solution.parameters[block], contrast_tests(solution, block, basis)[0]
        if replicates is not None:
            limits = np.array(
                percentile_limits(logs, replicates[:, block] @ basis.T, solution.conf_level)
            )
        with np.errstate(over="ignore"):
            values = np.exp([logs, *limits]).T
    else:
        values = usual.to_numpy()[first + basis.argmax(axis=1), :3]
    return pd.DataFrame(
        np.column_stack([times, values]), columns=["time", "estimate", "lower", "upper"]
    )

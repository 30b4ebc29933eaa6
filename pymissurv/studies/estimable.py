"""Tell whether a design's terms can be estimated, and whether one design lies within another."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.errors import DataError, quoted_names


def centre_within(values: Floats, cell: Ints) -> Floats:
    """Subtract from each column its mean in the row's cell."""
    if not cell.any():
        return np.asarray(values - values.mean(axis=0))
    counts = np.maximum(np.bincount(cell), 1)
    means = np.array([np.bincount(cell, column) / counts for column in values.T])
    return np.asarray(values - means.reshape(-1, len(counts)).T[cell])


def check_estimable(names: tuple[str, ...], values: Floats, cell: Ints, within: str) -> Floats:
    """Refuse terms that are constant or collinear within the cells that share a baseline hazard.

    Returns each term's variance inflation factor.
    """
    if not names:
        return np.empty(0)
    centred = centre_within(values, cell)
    norms = np.linalg.norm(centred, axis=0)
    constant = norms <= 1e-10 * np.linalg.norm(values, axis=0)
    if constant.any():
        listed = quoted_names(names, constant)
        raise DataError(
            f"The covariate {listed} is constant{within}, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    eigenvalues, axes = np.linalg.eigh((centred.T @ centred) / np.outer(norms, norms))
    if eigenvalues[0] < 1e-11:
        involved = np.abs(axes[:, eigenvalues < 1e-11]).max(axis=1) > 1e-4
        listed = quoted_names(names, involved, limit=10)
        raise DataError(
            f"The covariates {listed} are collinear{within}: one is a combination of the others. "
            "Remove one from the formula."
        )
    return np.asarray((axes**2 / eigenvalues).sum(axis=1), dtype=np.float64)


def not_nested(difference: str) -> DataError:
    return DataError(
        f"The fits are not nested: {difference}. Fit both to the same rows, with the same options; "
        "for different terms on the same rows, compare `aic`."
    )


def same_subjects(small: pd.Index, large: pd.Index) -> Ints:
    """Where each of the smaller fit's subjects is in the larger fit."""
    if small.equals(large):
        return np.arange(len(small))
    if len(small) == len(large) and large.is_unique and small.is_unique:
        order = large.get_indexer(small)
        if (order >= 0).all():
            return order
    raise not_nested(
        f"they use different subjects ({len(small):,} and {len(large):,}), as when a covariate "
        "has missing values"
    )


def check_within(
    names: tuple[str, ...], few: Floats, many: Floats, extra_offset: Floats, cell: Ints
) -> None:
    """Refuse the terms `few` unless `many`, with an intercept for each cell, can fit them.

    An offset is a term whose coefficient is fixed, so the larger model must be able to fit the
    `extra_offset` that the smaller one has.
    """
    if np.ptp(extra_offset) > 1e-10:
        few, names = np.column_stack([few, extra_offset]), (*names, "the same offset")
    few, many = (
        centre_within(values, cell) / np.linalg.norm(values - values.mean(axis=0), axis=0)
        for values in (few, many)
    )
    left_over = np.linalg.norm(few - many @ np.linalg.lstsq(many, few, rcond=None)[0], axis=0)
    if left_over.max(initial=0) > 1e-7:
        raise not_nested(f"the larger model lacks '{names[left_over.argmax()]}'")

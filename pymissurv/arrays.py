"""Array types, and the few array operations that every layer uses."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(values: _Array) -> _Array:
    """Lock an array that the package owns, so that a result cannot be changed through it."""
    values.flags.writeable = False
    return values


def sum_from(values: Floats) -> Floats:
    """Sum each element with all those after it, along the first axis."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def sum_by(group: Ints, values: Floats | Bools | None, size: int) -> Floats:
    """Total `values` within each group numbered 0 to `size` - 1, or count the members."""
    return np.bincount(group, weights=values, minlength=size).astype(np.float64, copy=False)


def distinct_by_counting(codes: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, but with no sort, for small numbers of 0 or more."""
    is_used = np.bincount(codes) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1).take(codes, mode="clip")


def renumbered(codes: Ints, new: Ints) -> Ints:
    """`new[codes]`. Often that changes nothing, and then a long array is not copied."""
    return codes if np.array_equal(new, np.arange(len(new))) else new.take(codes)


def pairs_rise(major: Ints, minor: Ints | Floats) -> bool:
    """Whether the rows are sorted by `major` and then `minor`, with no pair repeated."""
    is_tied = major[1:] == major[:-1]
    return bool(((major[1:] > major[:-1]) | (is_tied & (minor[1:] > minor[:-1]))).all())


def divide_or_zero(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving 0 where the denominator is 0."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    quotient = np.zeros(shape)
    np.divide(numerator, denominator, out=quotient, where=denominator != 0)
    return quotient


def std_errors_of(covariance: Floats) -> Floats:
    """A variance that rounding has made negative counts as 0."""
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def ranks_within(group: Ints, values: Floats | Ints) -> Ints:
    """Each value's place among its group's distinct values, from 0."""
    order = np.lexsort((values, group))
    starts = np.diff(group[order], prepend=-1) != 0
    distinct = np.cumsum(starts | (np.diff(values[order], prepend=0) != 0))
    ranks = np.empty(len(group), dtype=np.intp)
    ranks[order] = distinct - np.maximum.accumulate(distinct * starts)
    return ranks


def equal_columns(rows: Sequence[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Group the columns that are equal in every row: one example of each group, and each's group.

    It hashes, which is quicker than np.unique's sort. If two hashes collide, nothing is grouped.
    """
    everyone, total = np.arange(len(rows[0])), np.zeros(len(rows[0]))
    for row, factor in zip(rows, np.random.default_rng(0).random(len(rows)), strict=True):
        total += factor * row
    group, distinct = pd.factorize(total)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[group] = everyone
    example = examples.take(group)
    if all((row == row.take(example)).all() for row in rows):
        return examples, group
    return everyone, everyone


def equal_runs(first: Ints, columns: Sequence[NDArray[Any]]) -> Ints:
    """For each run of rows, the number of one that is equal to it in all the `columns`.

    `first` has each run's first row, and then the number of rows. If two hashes collide, each run
    is its own example.
    """
    sizes, kind = np.diff(first), equal_columns(columns)[1]
    place, rng = np.arange(first[-1]) - first[:-1].repeat(sizes), np.random.default_rng(0)
    hashes = rng.random(kind.max() + 1)[kind] * rng.random(sizes.max())[place]
    examples, group = equal_columns([sizes, np.add.reduceat(hashes, first[:-1])])
    example = examples[group]
    is_equal = np.array_equal(kind, kind[rows_of_examples(first, example)])
    return example if is_equal else np.arange(len(sizes))


def rows_of_examples(first: Ints, example: Ints) -> Ints:
    """For each row, the one at the same place in its run's `example`."""
    return np.asarray(np.arange(first[-1]) + (first[example] - first[:-1]).repeat(np.diff(first)))

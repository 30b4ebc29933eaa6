"""Scaling and squaring, compiled, for many small sparse matrices at once.

A matrix is a list of entries, and a product is a table whose rows each say "add this entry of the
left times that of the right to this entry of the result". So the loops know nothing of states or
derivatives, and the innermost one runs over cells.
"""

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.compiled import compiled

_BLOCK = 64  # cells
_LARGEST_NORM = 0.5  # for the Taylor series


@compiled
def exponentials(
    generator: Floats,
    norms: Floats,
    by_generator: Ints,
    by_itself: Ints,
    diagonal: Ints,
    chances: Ints,
    wanted: Ints,
    precision: float,
    extra_terms: int,
    out: Floats,
) -> None:
    """`generator` and `out` are entries by cells. `chances` has the entries of each row that sums
    to 1, and `wanted` those to return. Both use the last entry, which is always 0, as a filler.
    """
    size = by_itself[:, 0].max() + 2
    power, product = np.zeros((size, _BLOCK)), np.zeros((size, _BLOCK))
    scaled, totals = np.zeros((generator.shape[0], _BLOCK)), np.zeros(_BLOCK)
    for first in range(0, norms.shape[0], _BLOCK):
        count = min(_BLOCK, norms.shape[0] - first)
        norm, scale, squarings = 0.0, 1.0, 0
        for i in range(count):
            norm = max(norm, norms[first + i])
        while norm * scale > _LARGEST_NORM and squarings < 1100:
            scale, squarings = scale / 2, squarings + 1
        terms, remainder = 0, 1.0
        while remainder > precision and terms < 20:
            terms += 1
            remainder *= norm * scale / terms
        terms += extra_terms
        for entry in range(generator.shape[0]):
            for i in range(count):
                scaled[entry, i] = generator[entry, first + i] * scale
        coefficient = 1.0
        for order in range(1, terms + 1):
            coefficient /= order
        power.fill(0.0)
        for order in range(terms, -1, -1):  # Horner's rule
            _multiply(by_generator, power, scaled, product)
            for entry in diagonal:
                for i in range(_BLOCK):
                    product[entry, i] += coefficient if order else 1.0
            power, product, coefficient = product, power, coefficient * order
        for _ in range(squarings):
            _multiply(by_itself, power, power, product)
            power, product = product, power
            _normalise(chances, power, totals)
        for place in range(wanted.shape[0]):
            for i in range(count):
                out[place, first + i] = power[wanted[place], i]


@compiled
def _multiply(table: Ints, left: Floats, right: Floats, out: Floats) -> None:
    for entry in range(out.shape[0]):
        for i in range(_BLOCK):
            out[entry, i] = 0.0
    for row in range(table.shape[0]):
        target, one, other = table[row, 0], table[row, 1], table[row, 2]
        for i in range(_BLOCK):
            out[target, i] += left[one, i] * right[other, i]


@compiled
def _normalise(chances: Ints, matrix: Floats, totals: Floats) -> None:
    """Otherwise each squaring would double the rounding error in a row's sum."""
    for row in range(chances.shape[0]):
        for i in range(_BLOCK):
            totals[i] = 0.0
        for entry in chances[row]:
            for i in range(_BLOCK):
                totals[i] += matrix[entry, i]
        for i in range(_BLOCK):
            totals[i] = 1.0 / totals[i]
        for entry in chances[row]:
            for i in range(_BLOCK):
                matrix[entry, i] *= totals[i]

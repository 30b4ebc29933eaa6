"""Scaling and squaring, compiled, for many small sparse matrices at once.

A matrix is a list of entries, of which the last is always 0. A product is a table. Each of its rows
has an entry of the result, whether that keeps its value so far, and three pairs of entries whose
products it gains. So the loops know nothing of states or derivatives, and the innermost one runs
over cells.
"""

import numpy as np
from numpy import uintp  # an unsigned index needs no test of its sign

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.compiled import compiled

_BLOCK = 128  # cells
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
    leading: int,
    out: Floats,
) -> None:
    """`generator` has its `norms` added to its diagonal. It and `out` are entries by cells.

    `chances` has the entries of each row that sums to 1, and `wanted` those to return. An entry's
    series may begin only at its `leading` term, and the `precision` is relative to that.
    """
    size = by_itself[:, 0].max() + 2
    power, product, scaled = _aligned(size), _aligned(size), _aligned(generator.shape[0])
    factors = np.zeros(_BLOCK)
    for first in range(0, norms.shape[0], _BLOCK):
        count = uintp(min(_BLOCK, norms.shape[0] - first))
        norm, scale, squarings, cell = 0.0, 1.0, 0, uintp(first)
        for i in range(count):
            norm = max(norm, norms[cell + i])
        while norm * scale > _LARGEST_NORM and squarings < 1100:
            scale, squarings = scale / 2, squarings + 1
        terms, remainder = leading, norm * scale / (leading + 1)
        while remainder > precision and terms < 40:
            terms += 1
            remainder *= norm * scale / (terms + 1)
        for entry in range(generator.shape[0]):
            for i in range(count):
                scaled[entry, i] = generator[entry, cell + i] * scale
        for i in range(count):
            factors[i] = np.exp(-norms[cell + i] * scale)
        coefficient = 1.0
        for order in range(1, terms + 1):
            coefficient /= order
        product.fill(0.0)
        for order in range(terms, -1, -1):  # Horner's rule
            if order < terms:
                _multiply(by_generator, power, scaled, product, count)
            for entry in diagonal:
                for i in range(count):
                    product[entry, i] += factors[i] * (coefficient if order else 1.0)
            power, product, coefficient = product, power, coefficient * order
        for _ in range(squarings):
            _multiply(by_itself, power, power, product, count)
            power, product = product, power
            _normalise(chances, power, factors, count)
        for place in range(wanted.shape[0]):
            for i in range(count):
                out[place, cell + i] = power[wanted[place], i]


@compiled
def _aligned(entries: int) -> Floats:
    """Zeros that start on a cache line, on which the products take a third less time."""
    flat = np.zeros(entries * _BLOCK + 8)
    skipped = (8 - np.intp(flat.ctypes.data) // 8 % 8) % 8
    return flat[skipped : skipped + entries * _BLOCK].reshape(entries, _BLOCK)


@compiled
def _multiply(table: Ints, left: Floats, right: Floats, out: Floats, count: uintp) -> None:
    for k in range(table.shape[0]):
        target, is_kept = table[k, 0], table[k, 1] > 0
        a, c, e = table[k, 2], table[k, 4], table[k, 6]
        b, d, f = table[k, 3], table[k, 5], table[k, 7]
        for i in range(count):
            gain = left[a, i] * right[b, i] + left[c, i] * right[d, i] + left[e, i] * right[f, i]
            out[target, i] = gain + out[target, i] if is_kept else gain


@compiled
def _normalise(chances: Ints, matrix: Floats, totals: Floats, count: uintp) -> None:
    """Otherwise each squaring would double the rounding error in a row's sum."""
    for row in range(chances.shape[0]):
        totals.fill(0.0)
        for entry in chances[row]:
            for i in range(count):
                totals[i] += matrix[entry, i]
        for entry in chances[row]:
            for i in range(count):
                matrix[entry, i] /= totals[i]

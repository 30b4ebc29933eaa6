"""The sums over onsets in `joint.py`, compiled. Indices are unsigned so that loops vectorise.

`survival[a]` is P(D > a). `incidence` runs back in time, so that for a test whose day has the
place `start`, `incidence[start + a]` is that of an onset a days before it.
"""

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.compiled import compiled


@compiled
def episode_chances(
    patterns: tuple[Ints, Ints, Ints, Ints, Ints],
    factors: Floats,
    survival: Floats,
    incidence: Floats,
    rows: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each p_k; and the gradient of sum_k log p_k in survival, log factors and log incidence.

    The first of these has `rows` rows: one in all, or one an episode. With 0, all are skipped.
    """
    starts, bounds, lasts, offsets, results = patterns
    days, n = len(survival), len(starts)
    chances, of_survival = np.empty(n), np.zeros((rows, days))
    of_factors, of_incidence = np.zeros_like(factors), np.zeros_like(incidence)
    # By the age at the first positive: the chance up to the last positive, and from each test on.
    head, tails, weight = np.empty(days), np.empty((days, days)), np.empty(days)
    for k in range(n):
        last, start = lasts[k], np.uint64(starts[k])
        size, later = days - offsets[last], bounds[k + 1] - last
        for a in range(np.uint64(size)):
            head[a] = incidence[start + a]
        for test in range(bounds[k], last + 1):
            skip, age = np.uint64(max(-offsets[test], 0)), np.uint64(max(offsets[test], 0))
            result = np.uint64(results[test])
            for a in range(np.uint64(max(size + min(offsets[test], 0), 0))):
                head[skip + a] *= factors[result, age + a]
        for i in range(later - 1, -1, -1):
            age = np.uint64(offsets[last + i])
            for a in range(np.uint64(days) - age):
                tails[i, a] = survival[age + a]
            if i + 1 < later:
                age, result = np.uint64(offsets[last + i + 1]), np.uint64(results[last + i + 1])
                for a in range(np.uint64(days) - age):
                    tails[i, a] += factors[result, age + a] * tails[i + 1, a] - survival[age + a]
        total = 0.0
        for a in range(np.uint64(size)):
            total += head[a] * tails[0, a]
        chances[k] = total
        if not rows:
            continue
        row, age, scale = min(k, rows - 1), np.uint64(offsets[last]), 1 / total
        for a in range(np.uint64(size)):
            head[a] *= scale
            weight[a] = head[a] * tails[0, a]
            of_incidence[start + a] += weight[a]
            of_survival[row, age + a] += head[a]
        for test in range(bounds[k], last + 1):
            skip, age = np.uint64(max(-offsets[test], 0)), np.uint64(max(offsets[test], 0))
            result = np.uint64(results[test])
            for a in range(np.uint64(max(size + min(offsets[test], 0), 0))):
                of_factors[result, age + a] += weight[skip + a]
        for i in range(1, later):
            age, result = np.uint64(offsets[last + i]), np.uint64(results[last + i])
            for a in range(np.uint64(days) - age):
                missed = head[a] * factors[result, age + a]
                of_survival[row, age + a] += missed - head[a]
                of_factors[result, age + a] += missed * tails[i, a]
                head[a] = missed
    return chances, of_survival, of_factors, of_incidence


@compiled
def missed_so_far(
    person: Ints, day: Ints, tests: Ints, starts: Ints, size: int, miss: Floats
) -> Floats:
    """Sum the chance that all earlier tests missed an episode, by a test's day and the age then.

    `miss` is by age and then for each of several sensitivities, as is the answer's last axis.
    """
    days, width = miss.shape
    total, flat, end = np.zeros((size, miss.size)), miss.ravel(), np.uint64(miss.size)
    chance = np.empty(miss.size)
    for k in range(len(tests)):
        test, other, row = tests[k], tests[k] - 1, np.uint64(starts[k])
        chance[:] = 1.0
        while other >= 0 and person[other] == person[test] and day[test] - day[other] < days:
            skip = np.uint64((day[test] - day[other]) * width)
            for a in range(end - skip):
                chance[skip + a] *= flat[a]
            other -= 1
        for a in range(end):
            total[row, a] += chance[a]
    return total.reshape(size, days, width)


@compiled
def detection_terms(
    missed: Floats, found: Floats, incidence: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradients of sum_t sum_a M(t, a) found(a) w(t - a) in M, `found` and log w."""
    of_missed, of_found = np.empty_like(missed), np.zeros_like(found)
    of_incidence = np.zeros_like(incidence)
    for start in range(np.uint64(len(missed))):
        for a in range(np.uint64(len(found))):
            of_missed[start, a] = found[a] * incidence[start + a]
            of_found[a] += missed[start, a] * incidence[start + a]
            of_incidence[start + a] += missed[start, a] * of_missed[start, a]
    return of_missed, of_found, of_incidence

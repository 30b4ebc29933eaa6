"""Share whole numbers of subjects, or of reviews, among strata."""

import numpy as np

from pymissurv.arrays import Floats, Ints

FEWEST_A_STRATUM = 2


def in_proportion(total: int, sizes: Ints) -> Ints:
    """By largest remainders."""
    whole, remainder = np.divmod(total * sizes, sizes.sum())
    whole[np.argsort(-remainder, kind="stable")[: total - whole.sum()]] += 1
    return np.asarray(whole)


def fewest_reviews(sizes: Ints, done: Ints) -> Ints:
    return np.maximum(np.minimum(sizes, FEWEST_A_STRATUM), done)


def neyman(n: int, sizes: Ints, spread: Floats, done: Ints) -> Ints:
    """The whole numbers, within their bounds, that minimise the sum of (size x SD)^2 / number."""
    least, weight = fewest_reviews(sizes, done), sizes * spread
    # Each stratum gets at least its fractional optimum for one review a stratum fewer. That is
    # `weight` times a scale, within the bounds, so its sum is linear between these scales.
    scales = np.sort((np.stack([least, sizes])[:, weight > 0] / weight[weight > 0]).ravel())
    totals = np.clip(scales[:, None] * weight, least, sizes).sum(axis=1)
    scale = np.interp(n - len(sizes), totals, scales)
    least = np.clip(scale * weight, least, sizes).astype(np.intp)
    # The k-th review in a stratum lowers that sum by (size x SD)^2 / (k (k - 1)). Take the best.
    left = n - least.sum()
    ranks = [np.arange(a + 1, min(b, a + left) + 1) for a, b in zip(least, sizes, strict=True)]
    stratum, rank = np.repeat(np.arange(len(sizes)), list(map(len, ranks))), np.concatenate(ranks)
    gain = weight[stratum] / np.sqrt(rank * (rank - 1.0))
    best = stratum[np.argsort(-gain, kind="stable")[:left]]
    return np.asarray(least + np.bincount(best, minlength=len(sizes)))

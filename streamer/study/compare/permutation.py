"""Two-sided permutation tests of many measures at once. Rows are subjects, columns measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from processors.signals import Samples

_MOST_CELLS = 1_000_000  # of one block of statistics
_TIE = 1e-9  # rounding must not part an arrangement from its mirror image


@dataclass(frozen=True)
class Tested:
    statistic: Samples
    p: Samples
    least_p: float
    """What the strongest possible effect would give."""


def welch_test(values: Samples, second: Samples, draws: int, seed: int) -> Tested:
    """Welch's t of the subjects with a 1 in `second`, less those with a 0.

    Unlike Student's t, it stays near its level when a small group is also the more varied one.
    """
    subjects, size = len(second), int(second.sum())
    scaled = _standardised(values)
    squares = scaled**2

    def welch_t(members: Samples) -> Samples:
        means, errors = [], []
        for chosen, count in ((members, size), (1 - members, subjects - size)):
            means.append(mean := chosen @ scaled / count)
            errors.append((chosen @ squares / count - mean**2) / (count - 1))
        return np.asarray((means[0] - means[1]) / np.sqrt(np.maximum(sum(errors), 1e-12)))

    if (ways := math.comb(subjects, size)) > draws:
        return _drawn(welch_t, second, draws, seed)
    every = np.zeros((ways, subjects))
    np.put_along_axis(every, np.array(list(combinations(range(subjects), size))), 1, axis=1)
    statistic, reached = _reached(welch_t, second, every)
    return Tested(statistic, reached / ways, (1 + (2 * size == subjects)) / ways)


def pearson_test(values: Samples, covariate: Samples, draws: int, seed: int) -> Tested:
    """Pearson's r. Its usual p needs normal data, and HRV powers are far from that."""
    scaled, covariate = _standardised(values), _standardised(covariate)

    def pearson_r(orders: Samples) -> Samples:
        return np.clip(orders @ scaled / len(scaled), -1, 1)

    if (ways := math.factorial(len(covariate))) > draws:
        return _drawn(pearson_r, covariate, draws, seed)
    statistic, reached = _reached(pearson_r, covariate, np.array(list(permutations(covariate))))
    return Tested(statistic, reached / ways, 1 / ways)


def _drawn(of: Callable[[Samples], Samples], labels: Samples, draws: int, seed: int) -> Tested:
    shuffled = np.random.default_rng(seed).permuted(np.tile(labels, (draws, 1)), axis=1)
    statistic, reached = _reached(of, labels, shuffled)
    # The real arrangement counts as one of the draws, so p is never 0.
    return Tested(statistic, (reached + 1) / (draws + 1), 1 / (draws + 1))


def _reached(
    of: Callable[[Samples], Samples], labels: Samples, others: Samples
) -> tuple[Samples, Samples]:
    """The statistic, and how many of the other arrangements are at least as far from 0."""
    (observed,) = of(labels[np.newaxis])
    limit = np.abs(observed) * (1 - _TIE) - _TIE
    blocks = np.array_split(others, 1 + len(others) * len(observed) // _MOST_CELLS)
    return observed, np.sum([(np.abs(of(block)) >= limit).sum(axis=0) for block in blocks], axis=0)


def _standardised(values: Samples) -> Samples:
    return np.asarray((values - values.mean(axis=0)) / values.std(axis=0))

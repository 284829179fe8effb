"""Every measure tested against the groups and each covariate, and the corrections for so many."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from processors.signals import Samples
from streamer.study.compare.design import FEWEST_SUBJECTS
from streamer.study.compare.measures import Measure
from streamer.study.compare.permutation import pearson_test, welch_test

ALPHA = 0.05
_FEWEST_CORRELATED = 4
_ROUNDING = 1e-9


@dataclass(kw_only=True)
class Result:
    measure: Measure
    n_first: int
    n_second: int
    p: float
    least_p: float
    p_corrected: float = 1.0
    """For the tests of its kind in its stage."""
    p_all_stages: float = 1.0
    """For the tests of its kind in all stages."""
    within_reach: bool = True
    """Whether any effect, however strong, could have passed the correction in its stage."""

    @property
    def correction(self) -> str:
        return "bonferroni" if self.measure.kind == "hrv" else "fdr"

    @property
    def significant(self) -> bool:
        return self.p_corrected <= ALPHA


@dataclass(kw_only=True)
class Difference(Result):
    mean_first: float
    sd_first: float
    mean_second: float
    sd_second: float
    hedges_g: float | None
    t: float


@dataclass(kw_only=True)
class Correlation(Result):
    r: float
    r_within_groups: float | None
    """With each group's means taken out. Near 0, `r` only repeats a difference of the groups."""


def differences(
    measures: Sequence[Measure], values: Samples, groups: Samples, draws: int, seed: int
) -> list[Difference]:
    found = {}
    for rows, columns in _complete_blocks(values):
        block, second = values[rows][:, columns], groups[rows]
        a, b = block[second == 0], block[second == 1]
        if min(len(a), len(b)) < FEWEST_SUBJECTS:
            continue
        tested = welch_test(block, second, draws, seed)
        pooled = np.sqrt((len(a) * a.var(axis=0) + len(b) * b.var(axis=0)) / (len(block) - 2))
        unbiased = 1 - 3 / (4 * len(block) - 9)
        for i, column in enumerate(columns):
            shift = b[:, i].mean() - a[:, i].mean()
            varied = pooled[i] > _ROUNDING * abs(shift)
            found[column] = Difference(
                measure=measures[column],
                n_first=len(a),
                n_second=len(b),
                mean_first=float(a[:, i].mean()),
                sd_first=float(a[:, i].std(ddof=1)),
                mean_second=float(b[:, i].mean()),
                sd_second=float(b[:, i].std(ddof=1)),
                hedges_g=float(unbiased * shift / pooled[i]) if varied else None,
                t=float(tested.statistic[i]),
                p=float(tested.p[i]),
                least_p=tested.least_p,
            )
    _correct(results := [found[column] for column in sorted(found)])
    return results


def correlations(
    measures: Sequence[Measure],
    values: Samples,
    groups: Samples,
    covariate: Samples,
    draws: int,
    seed: int,
) -> list[Correlation]:
    found = {}
    for rows, columns in _complete_blocks(np.where(np.isnan(covariate)[:, None], np.nan, values)):
        block, scores, second = values[rows][:, columns], covariate[rows], groups[rows]
        if len(block) < _FEWEST_CORRELATED or not _varies(scores):
            continue
        tested = pearson_test(block, scores, draws, seed)
        for i, column in enumerate(columns):
            found[column] = Correlation(
                measure=measures[column],
                n_first=int((second == 0).sum()),
                n_second=int(second.sum()),
                r=float(tested.statistic[i]),
                r_within_groups=_r_within(block[:, i], scores, second),
                p=float(tested.p[i]),
                least_p=tested.least_p,
            )
    _correct(results := [found[column] for column in sorted(found)])
    return results


def _complete_blocks(values: Samples) -> Iterator[tuple[NDArray[np.bool_], list[int]]]:
    """The measures that vary, in sets that the same subjects have."""
    columns = defaultdict(list)
    for column, own in enumerate(values.T):
        if _varies(own[known := np.isfinite(own)]):
            columns[known.tobytes()].append(column)
    for rows, alike in columns.items():
        yield np.frombuffer(rows, dtype=np.bool_), alike


def _varies(values: Samples) -> bool:
    return len(values) > 1 and bool(np.ptp(values) > _ROUNDING * np.abs(values).max())


def _r_within(values: Samples, scores: Samples, groups: Samples) -> float | None:
    pair = np.array([values, scores])
    spread = pair.std(axis=1)
    for group in np.unique(groups):
        pair[:, groups == group] -= pair[:, groups == group].mean(axis=1, keepdims=True)
    return float(np.corrcoef(pair)[0, 1]) if all(pair.std(axis=1) > _ROUNDING * spread) else None


def _correct(results: Sequence[Result]) -> None:
    for family in _families(results, lambda measure: (measure.kind, measure.stage)):
        corrected = _corrected(family, [result.p for result in family])
        best = _corrected(family, [result.least_p for result in family])
        for result, p, least_p in zip(family, corrected, best, strict=True):
            result.p_corrected, result.within_reach = p, least_p <= ALPHA
    for family in _families(results, lambda measure: measure.kind):
        for result, p in zip(family, _corrected(family, [r.p for r in family]), strict=True):
            result.p_all_stages = p


def _families(results: Sequence[Result], key: Callable[[Measure], Hashable]) -> list[list[Result]]:
    families = defaultdict(list)
    for result in results:
        families[key(result.measure)].append(result)
    return list(families.values())


def _corrected(family: Sequence[Result], p: Sequence[float]) -> list[float]:
    if family[0].correction == "bonferroni":
        return [min(1.0, each * len(p)) for each in p]
    return [float(each) for each in np.atleast_1d(false_discovery_control(p))]

"""Every measure tested against the groups and each covariate, and the corrections for so many.

The corrections by stage follow Isaienko (2022), whose false discovery rate (Benjamini and Hochberg
1995, doi:10.1111/j.2517-6161.1995.tb02031.x) runs over channels. Ours also covers the bands, or a
single channel would get no correction at all.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import MonteCarloMethod, false_discovery_control, fisher_exact
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

from processors.signals import Samples
from streamer.study.compare.design import FEWEST_SUBJECTS
from streamer.study.compare.measures import KIND_NAMES, Measure
from streamer.study.compare.permutation import (
    across_subjects,
    family_p,
    pearson_t,
    permutation_test,
)
from streamer.study.compare.schemes import (
    ROUNDING,
    Effect,
    Estimate,
    Pair,
    Paired,
    Scheme,
    Test,
    r_interval,
    varies,
)

ALPHA = 0.05
_PATTERNS_SHARE = 0.2
_FEWEST_CORRELATED = 4
VARIANCE_KEPT = 0.85
_STARTS = 20
_TABLES = 9999  # drawn where more than two groups leave too many to count


class GroupSummary(NamedTuple):
    """One group's size, mean and standard deviation, in the measure's unit."""

    n: int
    mean: float
    sd: float


@dataclass(kw_only=True)
class Result:
    """The test of one measure, with its p before and after each correction."""

    measure: Measure
    p: float
    least_p: float
    p_corrected: float = 1.0
    """For the tests of its kind in its stage."""
    p_all_stages: float | None = None
    """For the tests of its kind in all stages."""
    p_report: float | None = None
    """For all that the report could lead with. None for what it would not."""

    @property
    def correction(self) -> str:
        """How `p_corrected` is made: `bonferroni` or `fdr`."""
        return "bonferroni" if self.measure.kind == "hrv" else "fdr"

    @property
    def significant(self) -> bool:
        """Whether it holds after the correction within its kind and stage."""
        return self.p_corrected <= ALPHA

    @property
    def survives(self) -> bool:
        """Whether it holds after the correction over the whole report."""
        return self.p_report is not None and self.p_report <= ALPHA


@dataclass(kw_only=True)
class Difference(Result):
    """The test of the second group of a pair against the first."""

    pair: Pair
    first: GroupSummary
    second: GroupSummary
    effect: Effect
    t: float


@dataclass(kw_only=True)
class Omnibus(Result):
    """The test of whether any of three or more groups differ."""

    groups: list[GroupSummary]
    f: float


@dataclass(kw_only=True)
class Correlation(Result):
    """The test of a measure's correlation with a covariate."""

    sizes: list[int]
    """The subjects of each group."""
    r: Estimate
    r_within_groups: float | None
    """With each group's means taken out. Near 0, `r` only repeats a difference of the groups."""


def differences(measures: Sequence[Measure], values: Samples, scheme: Scheme) -> list[Difference]:
    """Each measure's test for each pair of groups. `p_report` allows for these alone."""
    found = {}
    for pair in scheme.pairs:
        usable = scheme.usable(values, pair)
        for column, t, p, least_p in _tested(usable, scheme.t_test, pair):
            first, second = _described(usable[:, column], scheme, pair)
            found[pair, column] = Difference(
                measure=measures[column],
                pair=pair,
                first=first,
                second=second,
                effect=scheme.effect(usable[:, column], pair),
                t=t,
                p=p,
                least_p=least_p,
            )
    _correct(results := [found[key] for key in sorted(found)])
    shown = [key for key in found if found[key].measure.kind in KIND_NAMES]
    # The patterns outnumber all other measures, and in one family would drown their findings.
    patterns = [key for key in shown if found[key].measure.kind == "patterns"]
    others = [key for key in shown if found[key].measure.kind != "patterns"]
    for keys, share in (
        (others, 1 - _PATTERNS_SHARE * bool(patterns)),
        (patterns, _PATTERNS_SHARE),
    ):
        if keys:
            _correct_together([found[key] for key in keys], scheme.family(values, keys), share)
    return results


def omnibus_tests(measures: Sequence[Measure], values: Samples, scheme: Scheme) -> list[Omnibus]:
    """Each measure's F test. There are none with two groups."""
    if scheme.count < 3:
        return []
    usable = scheme.usable(values, every := range(scheme.count))
    results = [
        Omnibus(
            measure=measures[column],
            groups=_described(usable[:, column], scheme, every),
            f=f,
            p=p,
            least_p=least_p,
        )
        for column, f, p, least_p in sorted(_tested(usable, scheme.f_test))
    ]
    _correct(results)
    return results


def by_subject(
    values: Samples, scores: Samples, scheme: Scheme
) -> tuple[Samples, Samples, Samples]:
    """Values, scores and groups to correlate. A subject's conditions give one mean."""
    if not isinstance(scheme, Paired):
        return values, scores, scheme.groups
    means = np.ma.masked_invalid(scheme.by_person(scores)).mean(axis=1).filled(np.nan)
    return scheme.by_person(values).mean(axis=1), means, np.zeros(len(means))


def correlations(
    measures: Sequence[Measure], values: Samples, scheme: Scheme, covariate: Samples
) -> list[Correlation]:
    """Each measure's test against a covariate. `p_report` allows for these alone."""
    values, scores, groups = by_subject(values, covariate, scheme)
    values, scores, groups = (each[np.isfinite(scores)] for each in (values, scores, groups))
    for own in values.T:
        known = np.isfinite(own)
        if known.sum() < _FEWEST_CORRELATED or not (varies(own) and varies(scores[known])):
            own[:] = np.nan

    def test(block: Samples) -> Test:
        rows = np.isfinite(block).any(axis=1)
        return pearson_t(block[rows]), across_subjects(scores[rows], scheme.draws, scheme.seed)

    found = {}
    for column, _, p, least_p in sorted(_tested(values, test)):
        known = np.isfinite(values[:, column])
        pair = np.array([values[known, column], scores[known]])
        found[column] = Correlation(
            measure=measures[column],
            sizes=np.bincount(groups[known].astype(int), minlength=2).tolist(),
            r=r_interval(float(np.corrcoef(*pair)[0, 1]), int(known.sum())),
            r_within_groups=_r_within(pair, groups[known]) if groups.any() else None,
            p=p,
            least_p=least_p,
        )
    _correct(results := list(found.values()))
    if shown := [column for column in found if measures[column].kind in KIND_NAMES]:
        _correct_together([found[column] for column in shown], test(values[:, shown]))
    return results


def _tested(
    values: Samples, test: Callable[..., Test], *more: object
) -> Iterator[tuple[int, float, float, float]]:
    """Each column with its statistic, p and least p. Those of the same subjects go together."""
    alike = defaultdict(list)
    for column, known in enumerate(np.isfinite(values).T):
        if known.any():
            alike[known.tobytes()].append(column)
    for columns in alike.values():
        of, arrangements = test(values[:, columns], *more)
        for column, statistic, p in zip(columns, *permutation_test(of, arrangements), strict=True):
            yield column, float(statistic), float(p), arrangements.least_p


def _described(column: Samples, scheme: Scheme, groups: Sequence[int]) -> list[GroupSummary]:
    every = (scheme.of_group(column, group) for group in groups)
    return [GroupSummary(len(own), float(own.mean()), float(own.std(ddof=1))) for own in every]


def _r_within(pair: Samples, groups: Samples) -> float | None:
    centred = pair.copy()
    for group in np.unique(groups):
        centred[:, groups == group] -= pair[:, groups == group].mean(axis=1, keepdims=True)
    is_left = all(centred.std(axis=1) > ROUNDING * pair.std(axis=1))
    return float(np.corrcoef(*centred)[0, 1]) if is_left else None


def _correct_together(results: Sequence[Result], test: Test, share: float = 1) -> None:
    """`share` is the part of the risk of a false finding that these tests may take."""
    for result, p in zip(results, family_p(*test).tolist(), strict=True):
        result.p_report = min(1.0, max(p, result.p) / share)
        result.least_p /= share


def _correct(results: Sequence[Result]) -> None:
    for result, p in _corrected(results, lambda measure: (measure.kind, measure.stage)):
        result.p_corrected = p
    for result, p in _corrected(results, lambda measure: measure.kind):
        result.p_all_stages = p


def _corrected(
    results: Sequence[Result], family_of: Callable[[Measure], Hashable]
) -> Iterator[tuple[Result, float]]:
    families = defaultdict(list)
    for result in results:
        families[family_of(result.measure)].append(result)
    for family in families.values():
        p = np.array([result.p for result in family])
        is_fdr = family[0].correction == "fdr"
        corrected = false_discovery_control(p) if is_fdr else np.minimum(1, p * len(p))
        yield from zip(family, np.atleast_1d(corrected).tolist(), strict=True)


@dataclass(kw_only=True)
class Clustering(Result):
    """One microstate's two clusters of subjects, and their test against the groups."""

    scores: Samples
    """Shape (subjects, components), NaN for a subject without curves."""
    variance_kept: float
    clusters: NDArray[np.intp]
    """Each subject's: 0 has less of the microstate and 1 more. -1 without curves."""
    counts: list[list[int]]
    """By group, then by cluster."""


def cluster_curves(curves: Samples, groups: Samples, seed: int) -> list[Clustering]:
    """Functional PCA and 2-means of each microstate's curves, tested against the groups.

    After Bui and Rosipal (2014). They smooth with splines, use PACE for nights of unequal length,
    and start 2-means from the groups' means, which draws the clusters towards the groups. We smooth
    with a Gaussian, stretch each night to one length, and start without the groups, so that
    Fisher's test of the two is a fair one.
    """
    present = np.isfinite(curves[:, 0, 0])
    every = np.unique(groups)
    sizes = [int((groups[present] == group).sum()) for group in every]
    if min(sizes) < FEWEST_SUBJECTS:
        return []
    found = []
    least_p = _fisher_p([[sizes[0], 0], *([0, size] for size in sizes[1:])], seed)
    for state in range(curves.shape[2]):
        own = curves[present, :, state]
        if np.ptp(own, axis=0).max() < 1e-6:
            continue
        # On an even grid, this is the curves' PCA; the scale makes sums into integrals over 0 to 1.
        pca = PCA(VARIANCE_KEPT, svd_solver="full")
        reduced = pca.fit_transform(own / np.sqrt(own.shape[1]))
        labels = KMeans(2, n_init=_STARTS, random_state=seed).fit_predict(reduced)
        if own[labels == 0].mean() > own[labels == 1].mean():
            labels = 1 - labels
        scores = np.full((len(curves), reduced.shape[1]), np.nan)
        clusters = np.full(len(curves), -1)
        scores[present], clusters[present] = reduced, labels
        counts = [np.bincount(labels[groups[present] == g], minlength=2).tolist() for g in every]
        clustering = Clustering(
            measure=Measure("microstates", "", "", str(state + 1)),
            scores=scores,
            variance_kept=float(pca.explained_variance_ratio_.sum()),
            clusters=clusters,
            counts=counts,
            p=_fisher_p(counts, seed),
            least_p=least_p,
        )
        found.append(clustering)
    for each, p in _corrected(found, lambda measure: measure.kind):
        each.p_corrected, each.p_report = p, min(1.0, each.p * len(found))
        each.least_p *= len(found)
    return found


def _fisher_p(counts: list[list[int]], seed: int) -> float:
    drawn = MonteCarloMethod(_TABLES, rng=np.random.default_rng(seed)) if len(counts) > 2 else None
    return float(fisher_exact(counts, method=drawn).pvalue)

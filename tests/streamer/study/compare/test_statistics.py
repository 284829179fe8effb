import numpy as np
import pytest
from mne.stats import bonferroni_correction, fdr_correction
from scipy import stats

from streamer.study.compare.curves import cluster_curves
from streamer.study.compare.findings import correlations, differences
from streamer.study.compare.measures import Measure
from streamer.study.compare.permutation import pearson_test, welch_test

MEASURES = [
    Measure(kind, stage, "", str(number))
    for kind in ("hrv", "relative")
    for stage in ("N2", "REM")
    for number in range(5)
]


def labels(first, second):
    return np.repeat([0.0, 1.0], (first, second))


def cohort(rng, subjects):
    """Skewed, alike within a subject, and with holes."""
    values = np.exp(rng.normal(size=(subjects, len(MEASURES))) + rng.normal(size=(subjects, 1)))
    values[rng.integers(subjects, size=2), 5:10] = np.nan
    return values


def reference_welch(values, second, draws):
    def distance(a, b, axis):
        return abs(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic)

    samples = values[second == 1], values[second == 0]
    tested = stats.permutation_test(
        samples, distance, n_resamples=draws, alternative="greater", rng=1
    )
    return stats.ttest_ind(*samples, equal_var=False).statistic, tested.pvalue


@pytest.mark.parametrize("sizes", [(2, 2), (5, 5), (3, 8)])
def test_few_subjects_get_the_exact_p_of_scipy(sizes):
    values = 1000 + np.random.default_rng(0).lognormal(size=(sum(sizes), 6))
    tested = welch_test(values, labels(*sizes), 1000, 0)
    t, p = reference_welch(values, labels(*sizes), np.inf)
    assert tested.statistic == pytest.approx(t)
    assert tested.p == pytest.approx(p)
    assert tested.p.min() >= tested.least_p


def test_drawn_permutations_agree_with_scipy_and_never_give_zero():
    second = labels(15, 22)
    values = np.random.default_rng(0).normal(size=(37, 4)) + np.outer(second, [0, 0.3, 0.7, 9])
    tested = welch_test(values, second, 10_000, 0)
    assert tested.p == pytest.approx(reference_welch(values, second, 10_000)[1], abs=0.02)
    assert tested.p[-1] == 1 / 10_001


@pytest.mark.parametrize(("subjects", "tolerance"), [(6, 1e-9), (30, 0.02)])
def test_correlations_agree_with_scipy(subjects, tolerance):
    rng = np.random.default_rng(0)
    scores = rng.integers(5, size=subjects).astype(float)
    values = rng.normal(size=subjects) + 0.2 * scores
    tested = pearson_test(values[:, np.newaxis], scores, 10_000, 0)
    expected = stats.permutation_test(
        (scores,),
        lambda x, axis: abs(stats.pearsonr(x, values, axis=axis).statistic),
        permutation_type="pairings",
        alternative="greater",
        rng=1,
    )
    assert tested.statistic[0] == pytest.approx(stats.pearsonr(scores, values).statistic)
    assert tested.p[0] == pytest.approx(expected.pvalue, abs=tolerance)


def test_corrections_agree_with_mne():
    values = cohort(np.random.default_rng(0), 20) * np.exp(labels(10, 10))[:, np.newaxis]
    results = differences(MEASURES, values, labels(10, 10), 2000, 0)
    p = np.array([result.p for result in results])
    for start, correct in ((0, bonferroni_correction), (10, fdr_correction)):
        own, raw = results[start : start + 10], p[start : start + 10]
        assert [r.p_all_stages for r in own] == pytest.approx(correct(raw)[1])
        by_stage = [*correct(raw[:5])[1], *correct(raw[5:])[1]]
        assert [r.p_corrected for r in own] == pytest.approx(by_stage)


def test_a_subject_without_a_measure_is_left_out_of_its_test_only():
    values = np.array([[1, 2, 3, 4, 6, 8], [1, 2, np.nan, 4, 6, 8], [1, np.nan, np.nan, 4, 6, 8]])
    whole, holed = differences(MEASURES[:4], np.vstack([values, [0.1] * 6]).T, labels(3, 3), 99, 0)
    assert (whole.n_first, holed.n_first, holed.mean_first) == (3, 2, 1.5)
    assert whole.hedges_g == pytest.approx(0.8 * 4 / np.sqrt(2.5))
    assert not whole.within_reach


def test_chance_findings_stay_at_their_rate_and_a_planted_one_is_found():
    rng, second = np.random.default_rng(0), labels(9, 15)
    single, families, planted = [], [], []
    for seed in range(150):
        values = cohort(rng, 24)
        for results in (
            differences(MEASURES, values, second, 400, seed),
            correlations(MEASURES, values, second, rng.lognormal(size=24), 400, seed),
        ):
            single += [result.p <= 0.05 for result in results]
            families += np.reshape([r.significant for r in results], (4, 5)).any(axis=1).tolist()
        values[:, 12] = rng.normal(size=24) + 2 * second
        planted.append(differences(MEASURES, values, second, 400, seed)[12].significant)
    assert 0.035 < np.mean(single) < 0.065
    assert np.mean(families) < 0.06
    assert np.mean(planted) > 0.9


def test_a_correlation_that_only_repeats_the_groups_is_shown_as_such():
    rng, second = np.random.default_rng(0), labels(50, 50)
    values, scores = rng.normal(size=(2, 100)) + 6 * second
    (result,) = correlations(MEASURES[:1], values[:, np.newaxis], second, scores, 200, 0)
    residuals = [x - np.polyval(np.polyfit(second, x, 1), second) for x in (values, scores)]
    assert result.r > 0.8
    assert result.r_within_groups == pytest.approx(stats.pearsonr(*residuals).statistic)


def test_curves_that_differ_in_shape_alone_are_parted():
    rng, second, time = np.random.default_rng(0), labels(8, 8), np.linspace(0, 1, 100)
    waves = np.array([np.sin(np.pi * k * time) for k in range(1, 6)])
    curves = 0.3 + 0.02 * np.einsum("nks,kt->nts", rng.normal(size=(16, 5, 3)), waves)
    curves[:, :, 0] += 0.1 * np.outer(2 * second - 1, np.cos(np.pi * time))
    curves[:, :, 2] = 0
    curves[0] = np.nan
    parted, other = cluster_curves(curves, second, 0)
    assert sorted(parted.counts) in ([[0, 7], [8, 0]], [[0, 8], [7, 0]])
    assert parted.p == pytest.approx(1 / 6435)
    assert parted.significant
    assert not other.significant
    assert parted.clusters[0] == -1
    # The scores' variances are the eigenvalues of the covariance operator, up to 85 % of all.
    eigenvalues = np.linalg.eigvalsh(np.cov(curves[1:, :, 1].T) / 100)[::-1]
    kept = 1 + np.searchsorted(eigenvalues.cumsum() / eigenvalues.sum(), 0.85)
    assert other.scores[1:].var(axis=0, ddof=1) == pytest.approx(eigenvalues[:kept])

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from processors.signals import Role
from processors.staging.agreement import class_names
from processors.staging.interface import StagingChannel, Window
from processors.staging.own.features import (
    FEATURE_SETS,
    WAVELET_NAMES,
    measure,
    wavelet_features,
    with_past,
)
from processors.staging.own.fitting import Recipe, fit_model
from processors.staging.own.model import Inputs
from processors.staging.own.stager import OwnStager
from processors.staging.table_features import COLUMNS

TIME_S = np.arange(3000) / 100
TONES_HZ = (2, 6, 10, 14, 20, 27)


def channel(samples, label="C3"):
    return StagingChannel(label, Role.EEG, samples)


def window(kind, seed):
    """A tone for each class tests the plumbing, not the accuracy."""
    rng = np.random.default_rng(seed)
    samples = 20 * np.sin(2 * np.pi * TONES_HZ[kind] * TIME_S) + rng.normal(0, 10, 3000)
    ecg = {"ar1": kind + 0.05 * rng.normal(), "ar2": rng.normal()}
    return Window(30.0, (channel(samples),), ecg_features=ecg)


def feature_rows(windows, features):
    found = [measure(FEATURE_SETS[features], w.channels[0], w.ecg_features) for w in windows]
    return tuple(found[0]), np.array([list(each.values()) for each in found])


def trained(classes, features="eeg", past=False, learnt=None):
    kinds = np.random.default_rng(0).permutation(np.arange(60) % (learnt or classes))
    names, rows = feature_rows([window(kind, seed) for seed, kind in enumerate(kinds)], features)
    labels = np.array(class_names(classes))[kinds]
    inputs = Inputs(names, past, classes, ("C3",))
    return fit_model(with_past(rows) if past else rows, labels, inputs, Recipe("lda", "pca"))


@pytest.mark.parametrize(
    "published",
    [
        ["W", "NREM", "REM"],
        ["W", "N2", "N3", "REM"],
        ["W", "N1", "N2", "N3", "REM"],
        ["W", "N1", "N2", "N3", "N3", "REM"],
    ],
)
def test_every_class_is_published_as_a_stage_that_events_know(published):
    stager = OwnStager(trained(len(published)))
    estimates = [stager.stage(window(kind, 99)) for kind in range(len(published))]
    assert [estimate.stage for estimate in estimates] == published
    for estimate in estimates:
        assert set(estimate.probabilities) == set(published)
        assert sum(estimate.probabilities.values()) == pytest.approx(1)
        assert estimate.confidence == max(estimate.probabilities.values())
    assert ("N1 from N2" in (estimates[1].reason or "")) == (len(published) == 4)


def test_live_equals_training_through_estimates_gaps_and_a_restart():
    model = trained(3, "both", past=True)
    windows = [window(seed % 3, seed) for seed in range(100, 112)]
    expected = model.probabilities(with_past(feature_rows(windows, "both")[1]))
    stager, live = OwnStager(model), []
    for each in windows:
        stager.estimate(windows[0])
        assert stager.stage(Window(30.0)).stage == "unknown"
        context, stager = stager.context(), OwnStager(model)
        stager.restore(context)
        live.append(list(stager.stage(each).probabilities.values()))
    np.testing.assert_allclose(live, expected, rtol=1e-6)


def test_another_stagers_context_is_passed_over():
    model = trained(3, past=True)
    stager = OwnStager(model)
    for context in ({}, {"means": np.ones((2, 3)), "epochs": np.array(9)}):
        stager.restore(context)
    assert stager.stage(window(1, 99)) == OwnStager(model).stage(window(1, 99))


def test_it_prefers_the_channel_that_it_was_trained_on_and_names_another():
    stager = OwnStager(trained(3))
    known, other = window(2, 99).channels[0], replace(window(0, 99).channels[0], label="Fp1")
    both, alone = (stager.stage(Window(30.0, usable)) for usable in [(other, known), (other,)])
    assert (both.stage, both.basis, both.reason) == ("REM", ["C3"], None)
    assert (alone.stage, alone.basis) == ("W", ["Fp1"])
    assert "another channel" in alone.reason


def test_it_says_which_classes_it_has_not_learnt():
    estimate = OwnStager(trained(5, learnt=3)).stage(window(0, 99))
    assert estimate.reason == "the model has not learnt N3, REM"


@pytest.mark.parametrize(("gain", "reason"), [(0, "features are missing"), (1000, "unlike")])
def test_a_flat_line_or_a_wrong_unit_is_unknown(gain, reason):
    samples = gain * window(0, 99).channels[0].samples
    estimate = OwnStager(trained(3)).stage(Window(30.0, (channel(samples),)))
    assert estimate.stage == "unknown"
    assert reason in estimate.reason


def test_an_ecg_model_needs_no_eeg_but_all_of_its_features():
    stager = OwnStager(trained(3, "ecg"))
    estimate = stager.stage(Window(30.0, ecg_features={"ar1": 1.0, "ar2": 0.0}))
    assert (estimate.stage, estimate.basis, stager.needs_ecg_features) == ("NREM", ["heart"], True)
    for features in (None, {"ar1": None, "ar2": 0.0}):
        assert "ECG features" in stager.stage(Window(30.0, ecg_features=features)).reason


def test_band_features_equal_scipys_and_ignore_an_offset_and_a_burst():
    samples = window(2, 0).channels[0].samples
    found = measure(["bands"], channel(samples + 5000), None)
    hz, density = signal.welch(samples, 100, nperseg=400)
    alpha = (hz >= 8) & (hz <= 12)
    expected = np.log(np.trapezoid(density[alpha], hz[alpha]))
    assert found["bands.alpha"] == pytest.approx(expected, abs=0.02)
    samples[1005:1025] += 400 * np.sin(2 * np.pi * 20 * TIME_S[:20])
    assert measure(["bands"], channel(samples), None) == pytest.approx(found, abs=0.25)


def test_wavelet_features_equal_the_benchmarks_table(data):
    excerpts = np.load(data / "sleep" / "sleepedf-excerpts" / "SC4012E0.npz")
    table = np.load(data / "sleep" / "sleepedf-features" / "SC4012E0.npz")["X"][:, COLUMNS]
    listed = excerpts["feature_row"] >= 0
    live = [
        measure(["wavelets"], channel(e.astype(float)), None) for e in excerpts["fpz_cz"][listed]
    ]
    assert tuple(live[0]) == WAVELET_NAMES
    expected = wavelet_features(table[excerpts["feature_row"][listed]])
    np.testing.assert_allclose([list(each.values()) for each in live], expected, atol=1e-3)

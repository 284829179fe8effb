"""Recognising and undoing an amplifier's filters, on real EEG of the training sleepers."""

import numpy as np
import pytest
from scipy import signal

from processors.staging.fused.amplifier import AmplifierMemory
from processors.staging.fused.stager import FusedStager
from processors.staging.settings import StagingSettings
from tests.support.staging import stage_all
from tools.corpora.eeg_nights import N3, raw_epochs


@pytest.fixture(scope="module")
def night(data):
    """Wake, then N2 and N3, and the scorer's stages."""
    return raw_epochs(data / "sleep" / "SC4001E0-onset.edf")


def filtered(epochs, kind, edge_hz, order):
    sections = signal.butter(order, edge_hz, kind, fs=100, output="sos")
    return signal.sosfilt(sections, epochs.ravel()).reshape(epochs.shape)


def restored(epochs):
    memory = AmplifierMemory()
    return np.array([(memory := memory.including(epoch)).restored(epoch) for epoch in epochs])


def decibels(epochs, low_hz, high_hz):
    frequencies_hz, density = signal.periodogram(epochs, 100, "hann")
    band = (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)
    return 10 * np.log10(density[:, band].mean(axis=1)).mean()


def stages_of(epochs):
    return np.array([each.stage for each in stage_all(FusedStager(StagingSettings()), C4=epochs)])


def test_unfiltered_eeg_is_left_as_it_is(night):
    assert np.mean((restored(night[0]) == night[0]).all(axis=1)) > 0.9


@pytest.mark.parametrize(
    ("design", "band_hz"),
    [
        (("highpass", 1, 1), (0.5, 0.8)),
        (("highpass", 1, 2), (0.5, 0.8)),
        (("highpass", 1, 4), (0.5, 0.8)),
        (("lowpass", 25, 4), (28, 34)),
    ],
)
def test_what_a_filter_took_is_given_back(night, design, band_hz):
    clean = night[0][-80:]
    weakened = filtered(clean, *design)
    assert decibels(weakened, *band_hz) < decibels(clean, *band_hz) - 5
    for band, tolerance in ((band_hz, 3), ((3, 15), 0.3)):
        assert decibels(restored(weakened), *band) == pytest.approx(
            decibels(clean, *band), abs=tolerance
        )


def test_noise_is_not_raised_where_the_filter_left_no_signal(night):
    clean = night[0][-80:]
    noisy = filtered(clean, "lowpass", 25, 8) + np.random.default_rng(0).normal(0, 4, clean.shape)
    assert decibels(restored(noisy), 30, 45) < decibels(noisy, 30, 45) + 1


@pytest.mark.parametrize("order", [1, 2, 4])
def test_behind_a_high_pass_a_night_may_begin_in_n3_or_have_none(night, order):
    epochs, stages = night
    deep, light = (
        filtered(epochs[kept], "highpass", 1, order) for kept in (stages == N3, stages < N3)
    )
    assert np.sum(stages_of(deep) == "N3") >= np.sum(stages_of(epochs[stages == N3]) == "N3") - 3
    assert np.sum(stages_of(light) == "N3") <= np.sum(stages_of(epochs[stages < N3]) == "N3") + 3

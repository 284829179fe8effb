"""Spindles, slow waves and eye movements."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given

from processors.detectors.eye_movements import EyeMovementFinder, EyeMovementSettings
from processors.detectors.interface import LeadInfo
from processors.detectors.slow_waves import SlowWaveFinder, SlowWaveSettings
from processors.detectors.spindles import SpindleFinder, SpindleSettings
from processors.dsp.bins import BinMeans
from processors.signals import Role
from tests.support.chunks import cuts, split
from tests.support.nights import assert_same, of_type
from tools.corpora.waves import f1, in_nrem, marked_spindles, monitored, spans, yasas_waves


def lead(rate_hz, label="C4", role=Role.EEG):
    return LeadInfo(label, role, rate_hz, 0.0)


def made_eeg(rate_hz):
    """A spindle of 13 Hz and 60 µV at 10 s, and slow waves of 1 Hz and 160 µV from 14 s to 19 s."""
    t = np.arange(round(25 * rate_hz)) / rate_hz
    eeg = np.random.default_rng(0).normal(0, 0.3 * rate_hz**0.5, len(t))
    eeg += 30 * np.sin(2 * np.pi * 13 * t) * ((t >= 10) & (t < 11))
    return eeg - 80 * np.sin(2 * np.pi * t) * ((t >= 14) & (t < 19))


def found(finder, chunks):
    return [asdict(wave) for chunk in chunks if len(chunk) for wave in finder.push(chunk)]


def test_bins_are_the_means_of_20_ms():
    samples = np.random.default_rng(0).normal(size=1000)
    samples[12] = np.nan
    np.testing.assert_allclose(BinMeans(250).push(samples), samples.reshape(-1, 5).mean(axis=1))


@pytest.mark.parametrize("rate_hz", [100, 256, 499.5])
def test_the_waves_are_measured_alike_at_any_rate(rate_hz):
    (spindle,) = found(SpindleFinder(lead(rate_hz), SpindleSettings()), [made_eeg(rate_hz)])
    assert (spindle["onset_s"], spindle["t"]) == pytest.approx((10, 11), abs=0.2)
    assert spindle["frequency_hz"] == pytest.approx(13, abs=0.3)
    assert spindle["amplitude_uv"] == pytest.approx(60, rel=0.15)
    waves = found(SlowWaveFinder(lead(rate_hz), SlowWaveSettings()), [made_eeg(rate_hz)])
    troughs_s = [wave["trough_s"] for wave in waves]
    assert troughs_s[:4] == pytest.approx([14.25, 15.25, 16.25, 17.25], abs=0.05)
    assert waves[2]["amplitude_uv"] == pytest.approx(160, rel=0.1)


@given(cuts)
def test_the_chunks_do_not_matter(shares):
    eeg = made_eeg(256)
    for kind, settings in ((SpindleFinder, SpindleSettings), (SlowWaveFinder, SlowWaveSettings)):
        whole = found(kind(lead(256), settings()), [eeg])
        assert_same(found(kind(lead(256), settings()), split(eeg, shares)), whole)


def with_bursts(burst):
    """3 min of noise at 200 Hz, with 1 s of a signal every 10 s from 10 s on."""
    t = np.arange(180 * 200) / 200
    return np.random.default_rng(0).normal(0, 10, len(t)) + burst(t) * ((t % 10 < 1) & (t >= 10))


def test_weak_spindles_are_found_but_not_by_a_cue_or_a_fixed_threshold():
    eeg = with_bursts(lambda t: 8 * np.sin(2 * np.pi * 13 * t))
    following, strict, fixed = (
        found(SpindleFinder(lead(200), SpindleSettings(threshold=threshold), strict=strict), [eeg])
        for threshold, strict in ((None, False), (None, True), (8, False))
    )
    assert strict == fixed
    assert sum((spindle["t"] - spindle["duration_s"] / 2) % 10 < 1 for spindle in following) >= 12
    assert len(fixed) <= len(following) / 2


@pytest.mark.parametrize(
    "burst",
    [
        lambda t: 40 * np.sin(2 * np.pi * 10 * t),
        lambda t: 40 * np.sin(2 * np.pi * 18 * t),
        lambda t: np.diff(np.random.default_rng(1).normal(0, 80, len(t) + 1)),
    ],
    ids=["alpha", "beta", "muscle"],
)
def test_other_bursts_are_no_spindles(burst):
    assert found(SpindleFinder(lead(200), SpindleSettings()), [with_bursts(burst)]) == []


def test_no_wave_spans_a_gap():
    eeg = made_eeg(256)
    eeg[round(10.3 * 256) : round(10.8 * 256)] = eeg[round(16.2 * 256)] = np.nan
    assert found(SpindleFinder(lead(256), SpindleSettings()), [eeg]) == []
    waves = found(SlowWaveFinder(lead(256), SlowWaveSettings()), [eeg])
    assert waves
    assert not [wave for wave in waves if wave["onset_s"] < 16.2 < wave["t"]]


@pytest.mark.parametrize(("other_eye", "count"), [(-1, 1), (1, 0)])
@given(shares=cuts)
def test_eyes_swing_apart_and_slow_waves_do_not(other_eye, count, shares):
    swing = 150 * np.exp(-(((np.arange(2000) / 200 - 5) / 0.15) ** 2))
    leads = [lead(200, label, Role.EOG) for label in "LR"]
    finder = EyeMovementFinder(leads, EyeMovementSettings())
    finder.push("L", swing)
    moves = [m for part in split(other_eye * swing, shares) for m in finder.push("R", part)]
    assert [move.onset_s < 5 < move.t for move in moves] == [True] * count


def test_spindles_match_the_marks(data):
    events = monitored("events/spinky-training.edf")
    assert f1(spans(events, "spindle"), marked_spindles("spinky-training")) > 0.72
    per_min = [event["per_min"] for event in of_type(events, "spindle_density")]
    assert sum(per_min) / 2 == len(of_type(events, "spindle"))


def test_spindles_keep_out_of_wake_and_rem(data):
    path = "sleep/dynamo.edf"
    ours = spans(monitored(path), "spindle")
    assert len(in_nrem(ours, path)) > 0.97 * len(ours) > 150


def test_slow_waves_match_yasas_and_keep_out_of_wake_and_rem(data):
    path = "sleep/dynamo.edf"
    ours = spans(monitored(path), "slow_wave")
    assert f1(in_nrem(ours, path), yasas_waves(path, "slow_wave")) > 0.85
    assert len(in_nrem(ours, path)) > 0.9 * len(ours)


def test_eye_movements_match_yasas(data):
    path = "events/rem-eog.edf"
    assert f1(spans(monitored(path), "eye_movement"), yasas_waves(path, "eye_movement")) > 0.85

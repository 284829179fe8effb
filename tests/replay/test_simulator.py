import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks, welch

from processors.signals import STAGES, Role
from processors.staging.interface import StagingChannel, Window
from processors.staging.registry import create_stager
from processors.staging.settings import StagingSettings
from replay.simulator import SimulatedSleeper
from tests.support.reading import assert_same_from, read_whole


@given(seed=st.integers(0, 99), start_s=st.integers(0, 95), chunk_s=st.floats(0.05, 300))
def test_the_night_is_the_same_however_it_is_read(seed, start_s, chunk_s):
    whole, _ = read_whole(SimulatedSleeper(seed, 95))
    part, _ = read_whole(SimulatedSleeper(seed, 95), start_s=start_s, chunk_s=chunk_s)
    assert_same_from(start_s, whole, part)


def test_the_seed_alone_decides_how_a_night_begins():
    short, long, other = (
        read_whole(SimulatedSleeper(*night))[0] for night in ((1, 60), (1, 200), (2, 60))
    )
    for name, (samples, _) in short.items():
        np.testing.assert_array_equal(samples, long[name][0][: len(samples)])
        assert not np.allclose(samples, other[name][0])


def test_epochs_join_without_a_step():
    eeg = read_whole(SimulatedSleeper(0, 1800, stages=["N3", "N2"]), chunk_s=30)[0]["EEG"][0][:, 0]
    steps = np.abs(np.diff(eeg))
    assert steps[30 * 256 - 1 :: 30 * 256].mean() < 1.4 * steps.mean()


def test_each_stage_has_its_rhythm_muscle_tone_and_heart():
    power, tone, rr_s = {}, {}, {}
    for stage in STAGES:
        sleeper = SimulatedSleeper(0, 300, stages=[stage])
        head = read_whole(sleeper, chunk_s=30)[0]["EEG"][0]
        power[stage] = welch(head[:, 0], 256, nperseg=256)[1]
        tone[stage], rr_s[stage] = head[:, 3].std(), np.diff(sleeper.beat_times_s)
    assert [max(STAGES, key=lambda s: power[s][hz]) for hz in (1, 10, 13)] == ["N3", "W", "N2"]
    assert sorted(STAGES, key=tone.get) == ["REM", "N3", "N2", "N1", "W"]
    assert rr_s["N3"].mean() > rr_s["REM"].mean() > rr_s["W"].mean()
    assert np.diff(rr_s["N3"]).std() > 2 * np.diff(rr_s["REM"]).std()


def test_the_stated_beats_are_the_r_peaks():
    sleeper = SimulatedSleeper(3, 300)
    ecg, times_s = read_whole(sleeper)[0]["ECG"]
    peaks, _ = find_peaks(ecg[:, 0], height=600)
    np.testing.assert_allclose(times_s[peaks], sleeper.beat_times_s, atol=1 / 130)


def test_the_ordinary_stager_finds_all_five_stages_in_45_minutes():
    sleeper = SimulatedSleeper(duration_s=45 * 60, eeg_rate_hz=100)
    epochs = read_whole(sleeper, chunk_s=30)[0]["EEG"][0].reshape(-1, 3000, 4)
    stager, found = create_stager(StagingSettings()), []
    for number, epoch in enumerate(epochs, 1):
        channels = tuple(
            StagingChannel(channel.label, Role(channel.kind.lower()), samples.copy())
            for channel, samples in zip(sleeper.streams[0].channels, epoch.T, strict=True)
        )
        found.append(stager.stage(Window(30 * number, channels)).stage)
    assert {a for a, b in zip(found, sleeper.stages, strict=True) if a == b} == set(STAGES)


@pytest.mark.parametrize("options", [{"eeg_rate_hz": 99.5}, {"duration_s": 0}, {"stages": ["N5"]}])
def test_impossible_settings_are_refused(options):
    with pytest.raises(ValueError, match="must be"):
        SimulatedSleeper(**options)

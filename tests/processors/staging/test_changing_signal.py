"""What the default stager does, and says, when the signal is not what it was or what it knows."""

import numpy as np
import pytest
from scipy import signal

from processors.frontend.roles import UNVALIDATED, is_headband
from processors.staging.fused.noise import NoiseMemory
from processors.staging.fused.stager import CHANGED, NOISY, STRANGE, FusedStager
from processors.staging.settings import StagingSettings
from replay.simulator import SimulatedSleeper
from somnostream import ChannelInfo, Monitor, StreamInfo, load_config
from streamer.runtime.offline import analyse
from tests.support.recorded import record
from tests.support.scored import answered, write_night
from tests.support.screens import Night, shown
from tests.support.staging import excerpt, stage_all
from tools.corpora.eeg_nights import W, raw_epochs


@pytest.fixture(scope="module")
def asleep(data):
    """An hour of N2 and N3, of a training subject."""
    return np.tile(excerpt(data, "SC4001E0")["fpz_cz"][-60:].astype(float), (2, 1))


def staged(**signals):
    return stage_all(FusedStager(StagingSettings()), **signals)


def saying(doubt, estimates):
    return [epoch for epoch, each in enumerate(estimates) if doubt in (each.reason or "")]


def band_power(epochs, low_hz, high_hz):
    frequencies_hz, density = signal.welch(epochs, 100)
    return density[..., (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)].mean()


def test_steady_noise_is_measured_and_taken_out(asleep):
    noisy, memory = asleep + np.random.default_rng(0).normal(0, 6, asleep.shape), NoiseMemory()
    for epoch in noisy[:20]:
        memory = memory.including(epoch)
    assert memory.floor == pytest.approx(36, rel=0.15)
    quiet = np.array([memory.quietened(epoch) for epoch in noisy[20:40]])
    for band, tolerance in (((1, 8), 0.05), ((11, 15), 0.2)):
        assert band_power(quiet, *band) == pytest.approx(
            band_power(asleep[20:40], *band), rel=tolerance
        )
    assert band_power(quiet, 30, 45) < 0.3 * band_power(noisy, 30, 45)
    assert not memory.including(asleep[20]).is_noisy  # it ends as soon as the noise does


def test_the_muscles_of_wake_are_not_taken_for_noise(data):
    noisy = []
    for path in sorted((data / "sleep" / "wake-and-n3").glob("*.edf")):
        epochs, stages = raw_epochs(path)
        memory = NoiseMemory()
        for epoch in epochs[(stages == W) & (epochs.std(axis=1) > 1)]:
            noisy.append((memory := memory.including(epoch)).is_noisy)
    assert np.mean(noisy) < 0.02


def test_noise_from_mid_night_is_named_and_wakes_nobody(asleep):
    noisy = asleep.copy()
    noisy[60:] += np.random.default_rng(0).normal(0, 8, noisy[60:].shape)
    estimates = staged(C4=noisy)
    assert 60 < saying(NOISY, estimates)[0] < 75
    assert np.mean([each.stage in ("N2", "N3") for each in estimates[75:]]) > 0.9


def test_a_step_in_the_gain_is_noticed_and_learnt(asleep):
    changed = np.vstack([asleep[:60], asleep[60:] / 5])
    plain, after = staged(C4=asleep), staged(C4=changed)
    assert not any(each.reason for each in plain)
    said = saying(CHANGED, after)
    assert 60 <= said[0] < 70
    assert len(said) <= 11
    assert np.mean([a.stage == b.stage for a, b in zip(plain[75:], after[75:], strict=True)]) > 0.8


def test_a_high_pass_that_is_switched_on_in_mid_night_is_learnt(asleep):
    sections = signal.butter(4, 1, "highpass", fs=100, output="sos")
    changed = np.vstack(
        [asleep[:60], signal.sosfilt(sections, asleep[60:].ravel()).reshape(60, -1)]
    )
    plain, after = staged(C4=asleep), staged(C4=changed)
    assert np.mean([a.stage == b.stage for a, b in zip(plain[75:], after[75:], strict=True)]) > 0.8


def test_waking_and_dozing_off_in_the_demo_is_no_change_of_the_signal():
    config = load_config(hop_s=30, microstates={"enabled": False}, patterns={"enabled": False})
    events = analyse(SimulatedSleeper(duration_s=4 * 3600), config)
    reasons = [event["reason"] for event in events if event["type"] == "stage"]
    assert reasons == [None] * 480


@pytest.mark.parametrize("band_hz", [(8, 11), (18, 28), (0.1, 0.5)])
def test_what_is_no_eeg_gets_little_confidence_and_the_reason(band_hz):
    noise = np.random.default_rng(0).normal(size=8 * 3000)
    narrow = signal.sosfilt(signal.butter(4, band_hz, "bandpass", fs=100, output="sos"), noise)
    estimates = staged(C4=narrow.reshape(8, -1))
    assert saying(STRANGE, estimates) == list(range(8))
    assert max(each.confidence for each in estimates) < 0.5


@pytest.mark.parametrize(
    "label", ["TP9", "AF7-TP10", "EEG L", "EEG R", "HB_1", "F7-O1", "EEG Fp1-F8"]
)
def test_a_headbands_labels_are_known(label):
    assert is_headband(label)


@pytest.mark.parametrize("label", ["C4-M1", "Fpz-Cz", "F3-A2", "EEG", "EEG1", "Ch1", "EEG central"])
def test_a_laboratorys_are_not_a_headbands(label):
    assert not is_headband(label)


def test_the_start_the_screen_and_the_report_say_that_a_headband_is_unvalidated(tmp_path):
    muse = StreamInfo("Muse", 256, tuple(ChannelInfo(label, "uV") for label in ("AF7", "TP9")))
    assert any(UNVALIDATED in note.lower() for note in Monitor([muse]).inputs.montage.notes)
    headband = {"rename": {"C3-M2": "AF7"}, "eeg": ["AF7"]}
    assert "unvalidated" in shown(Night(channels=headband).sleep(2).view, 160, 48)
    assert "unvalidated" in shown(Night(channels=headband).sleep(2).view, 80, 24)
    night = record(write_night(tmp_path / "a.edf", ["W", "N2"]), tmp_path / "n", channels=headband)
    assert any(UNVALIDATED in caution for caution in answered("report", night)["cautions"])

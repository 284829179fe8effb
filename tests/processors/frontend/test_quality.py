"""Faults are added to real EEG, and seen through a track as the monitor sees them."""

import edfio
import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from processors.frontend.montage import ChannelSettings, choose_montage
from processors.frontend.origin import is_white
from processors.frontend.track import FilterSettings, Track
from processors.signals import ChannelInfo, StreamInfo
from tests.support.chunks import cuts, split

RATE = 128
TIME = np.arange(30 * RATE) / RATE


@pytest.fixture(scope="module")
def night(data):
    return edfio.read_edf(data / "sleep/wake-and-n3/ucddb009.edf").signals[0].data


@pytest.fixture(scope="module")
def eeg(night):
    return night[200 * len(TIME) :][: len(TIME)]


def new_track(unit="uV", limits=None, label="C3", **filters):
    channels = (ChannelInfo("C3", unit, limits=limits), ChannelInfo("X", unit, limits=limits))
    montage = choose_montage([StreamInfo("amp", RATE, channels)], ChannelSettings(eeg=(label,)))
    return Track(montage.leads[0], FilterSettings(**filters), staged=True)


def judged(samples, reference=None, **options):
    track = new_track(**options)
    track.push({0: samples, 1: reference})
    quality = track.faults().quality(track.label, track.role)
    return quality.ok, quality.flags


def hum(hz, amplitude):
    return amplitude * np.sin(2 * np.pi * hz * TIME)


def test_nearly_all_real_epochs_are_usable_slow_waves_included(night):
    track, usable = new_track(), []
    for epoch in night.reshape(-1, len(TIME)):
        track.push({0: 2 * epoch})
        usable.append(
            track.faults().quality("C3", track.role).ok
            and not is_white(np.fft.rfft(track.for_staging()))
        )
    assert np.mean(usable) > 0.99


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda x: x + 40_000, (True, [])),
        (lambda x: 0 * x + 12, (False, ["flat"])),
        (lambda x: np.where(TIME > 15, 0, x), (False, ["flat"])),
        (lambda x: 0 * x + 187_500, (False, ["flat", "railed"])),
        (lambda x: np.clip(x, *np.percentile(x, [20, 80])), (False, ["flat", "railed"])),
        (lambda x: 100 * x, (False, ["too_large"])),
        (lambda x: x * np.nan, (False, ["missing"])),
        (lambda x: np.where((TIME > 10) & (TIME < 12), np.nan, x), (True, ["missing"])),
        (lambda x: np.where(TIME == 10, np.nan, x), (True, ["bridged"])),
        (lambda x: np.where(np.arange(len(x)) % 2, np.nan, x), (False, ["missing"])),
        (lambda x: np.tile(x[:RATE], 30), (True, ["repeating"])),
        (lambda x: hum(10, 30), (True, ["repeating"])),
        (lambda x: x + hum(50, 100), (True, ["mains"])),
        (lambda x: x + hum(60, 100), (True, ["mains"])),
    ],
)
def test_each_fault_gets_its_flag(eeg, spoil, expected):
    assert judged(spoil(eeg)) == expected


def test_mains_alone_is_no_signal():
    ok, flags = judged(hum(50, 200))
    assert not ok
    assert "mains" in flags


@pytest.mark.parametrize("gain", [1e-6, 1e4])
def test_without_a_unit_no_size_is_a_fault(eeg, gain):
    assert judged(gain * eeg, unit="") == (True, [])


def test_a_railed_reference_spoils_its_derivation(eeg):
    assert judged(eeg, np.full(len(eeg), 500.0), limits=(-500, 500), label="C3-X") == (
        False,
        ["railed"],
    )


def test_white_noise_is_no_eeg():
    assert is_white(np.fft.rfft(np.random.default_rng(0).normal(size=3000)))


@pytest.mark.parametrize(("there", "other"), [(50, 60), (60, 50)])
def test_the_mains_frequency_is_found_and_only_its_notch_stays(eeg, there, other):
    track = new_track()
    track.push({0: eeg + hum(there, 50)})
    track.learn(track.faults())
    wide = track.clean(hum(there, 50) + hum(other, 50))
    hz, power = signal.periodogram(wide[10 * RATE :], RATE, scaling="spectrum")
    assert power[hz == there] < 0.01
    assert power[hz == other] == pytest.approx(50**2 / 2, rel=0.05)


def test_the_notch_can_be_switched_off():
    assert new_track(mains_hz="off").clean(hum(50, 50)).std() == pytest.approx(35, abs=1)


@given(shares=cuts)
def test_chunks_do_not_matter(shares):
    samples = np.cumsum(np.random.default_rng(0).normal(size=len(TIME))) + hum(50, 30)
    samples[1000:1300] = np.nan
    whole, chunked = new_track(), new_track()
    whole.push({0: samples})
    for chunk in split(samples, shares):
        chunked.push({0: chunk})
    assert chunked.faults() == whole.faults()
    np.testing.assert_allclose(chunked.for_staging(), whole.for_staging(), atol=1e-9)

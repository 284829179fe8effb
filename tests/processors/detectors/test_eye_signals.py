"""Eye signals, and the direction of eye movements."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

from processors.detectors.eye_movements import EyeMovementFinder, EyeMovementSettings
from processors.detectors.eye_signals import EyeSignalFinder, EyeSignalSettings
from processors.detectors.interface import LeadInfo
from processors.signals import Role
from tests.support.chunks import cuts, split
from tests.support.eyes import RATE_HZ, looking
from tools.corpora.eye_signals import SHAPES, lay, rem_eog, signals_in

PAIR = {"LOC": 1, "ROC": -1}


def leads(labels):
    return [LeadInfo(label, Role.EOG, RATE_HZ, 0.0) for label in labels]


def found(left_uv, gains=PAIR, shares=()):
    finder = EyeSignalFinder(leads(gains), EyeSignalSettings())
    return [
        each
        for chunk in split(left_uv, shares)
        for label, gain in gains.items()
        for each in finder.push(label, gain * chunk)
    ]


@pytest.mark.parametrize("look_s", [0.2, 0.5, 1.0])
@pytest.mark.parametrize("sequence", ["LRLR", "RLRL", "LRLRL", "LRLRLRLR"])
@pytest.mark.parametrize("returns", [True, False])
def test_a_run_is_one_signal_within_two_seconds(sequence, look_s, returns):
    (signal,) = found(looking({5: sequence}, look_s=look_s, returns=returns))
    end_s = 5 + look_s * (len(sequence) - (not returns))
    assert (signal.sequence, signal.looks) == (sequence, len(sequence))
    assert signal.onset_s == pytest.approx(5, abs=0.15)
    assert signal.t == pytest.approx(end_s, abs=0.2)
    assert signal.t < signal.decided_t < end_s + 2
    assert signal.amplitude_uv == pytest.approx(600, rel=0.25)


@pytest.mark.parametrize(
    ("gains", "sequence"),
    [
        ({"E2-M1": -1, "E1-M2": 1}, "LRLR"),
        ({"EOG Left Horiz": 1, "EOG Right Horiz": -1}, "LRLR"),
        ({"F7": 1, "F8": -1}, "LRLR"),
        ({"F7-F8": 2}, "LRLR"),
        ({"ROC-LOC": -2}, "LRLR"),
        ({"M1-E2": 1}, "LRLR"),
        ({"VEOG": 0.1, "HEOG": 2}, None),
        ({"EOG1": 1, "EOG2": -1}, None),
        ({"EOG": 2}, None),
    ],
)
def test_the_labels_tell_left_from_right(gains, sequence):
    assert [(s.sequence, s.looks) for s in found(looking({5: "LRLR"}), gains)] == [(sequence, 4)]


@pytest.mark.parametrize(
    ("gains", "directions"),
    [
        (PAIR, ["left", "right"]),
        ({"ROC": -1, "LOC": 1}, ["left", "right"]),
        ({"F8-F7": -2}, ["left", "right"]),
        ({"EOG1": 1, "EOG2": -1}, [None, None]),
    ],
)
def test_an_eye_movement_has_a_direction(gains, directions):
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    left, right = (120 * np.exp(-(((times_s - at_s) / 0.2) ** 2)) for at_s in (5, 12))
    finder = EyeMovementFinder(leads(gains), EyeMovementSettings())
    moves = [m for label, gain in gains.items() for m in finder.push(label, gain * (left - right))]
    assert [move.direction for move in moves] == directions


def test_what_is_no_signal():
    assert not found(looking({5: "LR", 15: "LRL"}))
    assert not found(looking({5: "LRLR"}), {"LOC": 1, "ROC": 0.5}), "the brain, or blinks"
    assert not found(looking({5: "LRLR"}), {"LOC": 2, "ROC": 0}), "one electrode"
    assert not found(looking({5: "LRLR"}), {"VEOG": 2})
    assert not found(looking({5: "LR" * 20}))


def test_the_noise_of_two_loose_electrodes_is_hardly_ever_one():
    band = signal.butter(2, (0.5, 3), "bandpass", fs=RATE_HZ, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(size=(2, 600 * RATE_HZ)))
    assert len(signals_in(300 * noise.T / noise.std(), rate_hz=RATE_HZ)) <= 2


def test_a_gap_hides_no_later_signal():
    left_uv = looking({5: "LRLR", 12: "RLRL"})
    left_uv[RATE_HZ : 2 * RATE_HZ] = np.nan
    assert [signal.sequence for signal in found(left_uv)] == ["LRLR", "RLRL"]


@settings(max_examples=20)
@given(cuts)
def test_chunks_do_not_matter(shares):
    left_uv = looking({5: "LRLR", 15: "RLRLRL"})
    for one, other in zip(found(left_uv, shares=shares), found(left_uv), strict=True):
        assert vars(one) == pytest.approx(vars(other))


def test_a_signal_needs_no_sample_after_its_decision():
    left_uv = looking({5: "LRLR"})
    (signal,) = found(left_uv)
    needed = round(signal.decided_t * RATE_HZ)
    assert found(left_uv[:needed]) == [signal]
    assert not found(left_uv[: needed - 1])


def test_rem_has_at_most_one_false_signal(data):
    assert len(signals_in(rem_eog())) <= 1


def test_nine_in_ten_full_signals_are_found_in_rem(data):
    hits = []
    for shape in SHAPES:
        samples, laid = lay(rem_eog(), shape, 2, (400, 1000))
        ends_s = [event["t"] for event in signals_in(samples)]
        hits += [any(each.onset_s < t < each.end_s + 2 for t in ends_s) for each in laid]
    assert np.mean(hits) >= 0.9

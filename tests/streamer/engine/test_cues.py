"""When cues are decided, and what stops them."""

import logging
from functools import cache

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal, stats

from processors.errors import InputError
from processors.signals import ChannelInfo, StreamInfo
from processors.triggers.amplifier import read_prefiltering
from processors.triggers.phase import true_phase
from streamer.config.loading import load_config, shipped_folder
from streamer.engine.cues.protocol import Protocol
from streamer.engine.cues.triggers import Proposal
from streamer.engine.items import Lost
from streamer.engine.monitor import Monitor
from streamer.engine.session import Resume, Session
from tests.support.chunks import cuts, split
from tests.support.needs import data_folder
from tests.support.nights import assert_same, of_type

RATE_HZ = 200
EEG, EMG, ECG = (
    StreamInfo(label, RATE_HZ, (ChannelInfo(label, "uV"),)) for label in ("C4-M1", "EMG", "ECG")
)
EACH_SECOND = {"name": "tick", "trigger": "interval", "interval_s": 1}
UP_STATE = {"name": "up", "trigger": "slow_wave"}


def noise(duration_s, seed=0):
    white = np.random.default_rng(seed).normal(size=(duration_s * RATE_HZ, 1))
    return signal.lfilter([5], [1, -0.95], white, axis=0)


def with_burst(samples, start_s, duration_s=3):
    burst = np.random.default_rng(1).normal(0, 60, (duration_s * RATE_HZ, 1))
    samples[start_s * RATE_HZ :][: len(burst)] += burst
    return samples


def monitor(*cues, streams=(EEG,), session=None, **keys):
    config = load_config(cues=cues, microstates={"enabled": False}, **keys)
    return Monitor(streams, config, session=session or Session(act=True))


def cues_of(samples, *cues, stream=EEG, **keys):
    return of_type(monitor(*cues, streams=[stream], **keys).push(stream.name, samples), "cue")


def seconds(cues):
    return [round(cue["decided_t"]) for cue in cues]


@cache
def deep_sleep():
    """5 min of N3 from a sleeper whom the forecaster has not learnt from."""
    path = data_folder() / "sleep" / "wake-and-n3" / "ucddb026.edf"
    lead, stages = edfio.read_edf(path).signals[0], path.with_suffix(".stages.txt").read_text()
    epochs = lead.data.reshape(-1, round(30 * lead.sampling_frequency))
    deep = epochs[np.flatnonzero(np.array(stages.split()) == "N3")[20:30]].reshape(-1, 1)
    return StreamInfo("eeg", lead.sampling_frequency, EEG.channels), deep


def errors_deg(cues, stream, samples):
    analytic = true_phase(samples[:, 0], stream.rate_hz)
    at = analytic[[round(cue["t"] * stream.rate_hz) for cue in cues if cue["t"] < 299]]
    missed = np.angle(at) - np.radians(cues[0]["phase_deg"])
    return np.degrees([stats.circmean(missed, np.pi, -np.pi), stats.circstd(missed)])


@pytest.mark.parametrize(("phase_deg", "latency_ms"), [(-45, 50), (180, 0), (0, 150)])
def test_cues_fall_on_the_phase_and_are_decided_early_enough(phase_deg, latency_ms):
    stream, samples = deep_sleep()
    rule = UP_STATE | {"phase_deg": phase_deg, "latency_ms": latency_ms, "max_phase_error_deg": 40}
    cues = cues_of(samples, rule, stream=stream)
    mean_deg, spread_deg = errors_deg(cues, stream, samples)
    assert len(cues) > 15
    assert abs(mean_deg) < 20
    assert spread_deg < 55
    assert min(cue["t"] - cue["decided_t"] for cue in cues) > latency_ms / 1000 - 1e-4
    assert np.diff([cue["t"] for cue in cues]).min() >= 2.5


def test_the_amplifiers_high_pass_and_polarity_are_undone():
    stream, samples = deep_sleep()
    amplified = -signal.lfilter(*signal.butter(1, 0.5, "high", fs=stream.rate_hz), samples, axis=0)
    stated = {"amplifier_highpass_hz": 0.5, "inverted": True}
    corrected, early = (
        errors_deg(cues_of(amplified, UP_STATE, stream=stream, cueing=cueing), stream, samples)[0]
        for cueing in (stated, {"inverted": True})
    )
    assert abs(corrected) < 15
    assert early < corrected - 15


def amplifier(label, prefiltering="", name="amp", rate_hz=RATE_HZ):
    channels = (ChannelInfo(each, "uV", prefiltering=prefiltering) for each in label.split(","))
    return StreamInfo(name, rate_hz, tuple(channels))


@pytest.mark.parametrize(
    ("label", "sign", "prefiltering", "order"),
    [
        ("A2-C3", -1, "HP:DC", 0),
        ("C3-A2", 1, "HP:0.5Hz LP:70Hz", 1),
        ("C3-A2", 1, "HP:0.5Hz LP:70Hz", 2),
        ("EEG M1:C4", -1, "HP:0.5Hz 12dB/oct", 2),
    ],
)
def test_the_label_and_the_header_tell_the_polarity_and_the_high_pass(
    label, sign, prefiltering, order
):
    plain, samples = deep_sleep()
    stream, sent = amplifier(label, prefiltering, rate_hz=plain.rate_hz), sign * samples
    if order:
        sent = signal.lfilter(*signal.butter(order, 0.5, "high", fs=stream.rate_hz), sent, axis=0)
    cues = cues_of(sent, UP_STATE, stream=stream, session=Session(live=True))
    mean_deg, spread_deg = errors_deg(cues, stream, samples)
    assert len(cues) > 15
    assert abs(mean_deg) < 20
    assert spread_deg < 45


@pytest.mark.parametrize(
    ("text", "highpass_hz", "order"),
    [
        ("HP:0.1Hz LP:75Hz N:50Hz", 0.1, None),
        ("LP:35Hz 4th order HP: 0,3 Hz", 0.3, None),
        ("HP:0.500Hz LP:35Hz 4th order", 0.5, None),
        ("High-pass .5 Hz, 2nd order", 0.5, 2),
        ("HP: DC; LP: 417 Hz", 0, None),
        ("HP:0.0Hz LP:50.0Hz", 0, None),
        ("TC 0.3s", 0.53, 1),
        ("HP:10s", 0.016, 1),
        ("HP:0.5Hz 24dB/oct", None, None),
        ("HP:10Hz", None, None),
        ("HP:NaNHz LP:70Hz", None, None),
        ("", None, None),
    ],
)
def test_a_headers_prefiltering_is_read(text, highpass_hz, order):
    assert read_prefiltering(text) == pytest.approx((highpass_hz, order), abs=0.001)


@pytest.mark.parametrize(
    ("stream", "keys", "inverted", "highpass_hz"),
    [
        (amplifier("Fpz-Cz"), {}, False, None),
        (amplifier("Oz-Cz"), {}, True, None),
        (amplifier("C3-C4"), {}, None, None),
        (amplifier("C3"), {}, None, None),
        (amplifier("C3,A2"), {}, False, None),
        (amplifier("C3,A2"), {"channels": {"eeg": "A2-C3"}}, True, None),
        (amplifier("A2-C3"), {"channels": {"eeg": "C3-A2"}}, True, None),
        (amplifier("A2-C3", "HP:1Hz"), {"cueing": {"inverted": False}}, False, 1),
        (amplifier("C3", "HP:1Hz"), {"cueing": {"amplifier_highpass_hz": 0}}, None, 0),
        (amplifier("TP9,AF7,AF8,TP10"), {}, False, None),
        (amplifier("TP9,AF7,AF8,TP10"), {"channels": {"eeg": "TP9-AF8"}}, True, None),
        (amplifier("C4-M1", name="obci_eeg1"), {}, None, 0),
        (amplifier("C4-M1"), {"preset": "openbci"}, None, 0),
    ],
)
def test_what_is_known_of_an_amplifier(stream, keys, inverted, highpass_hz):
    watching = monitor(streams=[stream], **keys)
    config, lead = watching.config, watching.inputs.tracks[0].lead
    found = config.cueing.amplifier(lead, config.preset)
    assert (found.inverted, found.highpass_hz) == (inverted, highpass_hz)


@pytest.mark.parametrize(
    ("label", "prefiltering", "cueing", "key"),
    [
        ("EEG", "", {}, "inverted and amplifier_highpass_hz"),
        ("EEG", "", {"amplifier_highpass_hz": 0}, "inverted"),
        ("C4-M1", "", {}, "amplifier_highpass_hz"),
        ("C4-M1", "HP:1Hz", {}, "amplifier_highpass_hz"),
    ],
)
def test_an_unknown_amplifier_holds_a_sleepers_slow_wave_cues_and_no_others(
    label, prefiltering, cueing, key, caplog
):
    plain, samples = deep_sleep()
    stream = amplifier(label, prefiltering, rate_hz=plain.rate_hz)

    def given_names(session, cueing):
        keys = {"stream": stream, "session": session, "cueing": cueing}
        return {cue["name"] for cue in cues_of(samples[:12_000], UP_STATE, EACH_SECOND, **keys)}

    assert given_names(Session(live=True), cueing) == {"tick"}
    assert f"State {key} under [cueing]" in caplog.text
    assert given_names(Session(), cueing) == {"tick", "up"}
    stated = {"inverted": False, "amplifier_highpass_hz": 0}
    assert given_names(Session(live=True), stated) == {"tick", "up"}


@settings(max_examples=4)
@given(cuts)
def test_cues_do_not_depend_on_the_chunks_or_on_later_samples(shares):
    stream, samples = deep_sleep()
    rules = [UP_STATE | {"stage": "sleep"}, {"name": "spindle", "trigger": "spindle"}]
    whole = cues_of(samples[: round(120 * stream.rate_hz)], *rules, stream=stream)
    # The signal ends with the very sample that decides the last cue.
    known = samples[: int(np.ceil(whole[-1]["decided_t"] * stream.rate_hz))]
    chunked = monitor(*rules, streams=[stream])
    events = [e for part in split(known, shares) for e in chunked.push(stream.name, part)]
    assert_same(of_type(events, "cue"), whole, ignore=("night", "time", "seq"))


def test_a_cue_waits_for_no_tick_and_no_other_stream():
    live = monitor(EACH_SECOND, streams=[EEG, ECG], session=Session(live=True))
    live.push("ECG", noise(4))
    assert seconds(of_type(live.push("C4-M1", noise(6)), "cue")) == [1, 2, 3, 4, 5, 6]


def test_a_condition_must_hold_for_its_time_and_unknown_allows_no_cue():
    rule = EACH_SECOND | {"stage": ["W", "sleep"]}
    assert seconds(cues_of(noise(45), rule))[0] == 32
    assert seconds(cues_of(noise(45), rule | {"for_s": 10}))[0] == 42
    assert cues_of(noise(45), EACH_SECOND | {"since_onset_min": [0, 90]}) == []


@pytest.mark.parametrize(
    ("value", "state"), [(None, "arousal"), (np.nan, "bad signal"), (3.0, "bad signal")]
)
def test_cues_stop_within_2_s_and_wait(value, state):
    samples = with_burst(noise(29), 10)
    samples[10 * RATE_HZ : 13 * RATE_HZ] = value or samples[10 * RATE_HZ : 13 * RATE_HZ]
    watching = monitor(EACH_SECOND, cueing={"resume_after_s": 10})
    events = [e for part in np.split(samples, 29) for e in watching.push("C4-M1", part)]
    given_s = set(seconds(of_type(events, "cue")))
    assert given_s >= {*range(1, 11), 27, 28}
    assert given_s.isdisjoint(range(12, 23))
    assert state in [status["cues"]["tick"] for status in of_type(events, "status")]


@pytest.mark.parametrize("comes_off", [False, True])
def test_the_emg_stops_cues_but_not_for_the_rest_of_the_night(comes_off):
    emg = with_burst(noise(29, seed=2), 10)
    emg[10 * RATE_HZ :] *= np.nan if comes_off else 1
    watching = monitor(EACH_SECOND, streams=[EEG, EMG], cueing={"resume_after_s": 10})
    given_s = seconds(of_type(watching.push("C4-M1", noise(29)) + watching.push("EMG", emg), "cue"))
    assert {9, 27} <= set(given_s)
    assert set(given_s).isdisjoint(range(12, 20))


def test_a_lost_stream_and_a_pause_stop_cues():
    live = monitor(EACH_SECOND, streams=[EEG, ECG], session=Session(live=True))
    assert live.pause_cues(True)[0]["cues"] == {"tick": "paused"}
    assert of_type(live.push("C4-M1", noise(2)), "cue") == []
    live.pause_cues(False)
    assert seconds(of_type(live.push("C4-M1", noise(1)), "cue")) == [3]
    assert of_type(live.feed(Lost("ECG", 3.0)), "status")[0]["cues"] == {"tick": "lost stream"}
    assert of_type(live.push("C4-M1", noise(2)), "cue") == []


def test_shams_follow_the_seed_and_a_rehearsal_delivers_nothing():
    rule = EACH_SECOND | {"interval_s": 0.2, "jitter_s": 0.1, "sham_share": 0.3}
    cues, again, other = (cues_of(noise(29), rule | {"seed": seed}) for seed in (1, 1, 2))
    assert [c["sham"] for c in cues] == [c["sham"] for c in again] != [c["sham"] for c in other]
    assert np.mean([cue["sham"] for cue in cues]) == pytest.approx(0.3, abs=0.1)
    assert all(cue["delivered"] != cue["sham"] for cue in cues)
    gaps_s = np.diff([cue["t"] for cue in cues])
    assert (gaps_s.min(), gaps_s.max()) == pytest.approx((0.1, 0.3), abs=0.02)
    rehearsed = cues_of(noise(29), rule, session=Session())
    assert {(c["delivered"], c["reason"]) for c in rehearsed} == {
        (False, "sham"),
        (False, "rehearsal"),
    }


def test_off_blocks_are_recorded_as_sham_and_do_not_count():
    blocks = {"block_on_s": 3, "block_off_s": 2, "block_jitter": 0}
    cues = cues_of(noise(29), EACH_SECOND | blocks | {"max_per_night": 6})
    assert seconds(cue for cue in cues if cue["delivered"]) == [1, 2, 5, 6, 7, 10]
    assert seconds(cue for cue in cues if cue["sham"]) == [3, 4, 8, 9]


def test_the_volume_climbs_to_the_cap_and_backs_off_after_an_arousal():
    rule = EACH_SECOND | {"interval_s": 2, "sound": "pink", "volume_db": -26, "volume_step_db": 2}
    cues = cues_of(
        with_burst(noise(23), 10), rule | {"volume_back_off_db": 7}, cueing={"resume_after_s": 5}
    )
    assert [cue["volume_db"] for cue in cues] == [-26, -24, -22, -20, -20, -27, -25]


def protocol(example, seed="0", **keys):
    config = load_config(shipped_folder() / "cues" / f"{example}.toml", **keys)
    return Protocol(config.cues[0], config.cueing, seed, act=True)


def given_at(cueing, times_s):
    return [cueing.give(Proposal(t, t, "cue", "C4-M1")) for t in times_s]


def test_the_volume_returns_to_its_set_level_in_quiet_sleep():
    memory = protocol("memory-reactivation")
    given_at(memory, [0])
    memory.back_off(2)
    given_at(memory, [70])
    memory.back_off(72)
    volumes_db = [cue.volume_db for cue in given_at(memory, range(140, 260, 6))]
    assert volumes_db == [*np.arange(-46, -40, 0.5), *[-40] * 8]


def test_a_blind_nights_volume_is_the_same_whichever_cues_are_real():
    def course(seed):
        cueing = protocol("slow-wave-stimulation", seed, cueing={"blind": True})
        cues = given_at(cueing, range(0, 90, 3))
        cueing.back_off(90)
        cues += given_at(cueing, range(120, 200, 3))
        return [cue.sham for cue in cues], [cue.volume_db for cue in cues]

    (shams, volumes_db), (other_shams, other_volumes_db) = course("a"), course("b")
    assert shams != other_shams
    assert volumes_db == other_volumes_db


def test_a_cues_place_in_its_epoch_does_not_tell_its_block():
    times_s = np.arange(0, 4 * 3600, 3)
    shams = np.array([cue.sham for cue in given_at(protocol("slow-wave-stimulation"), times_s)])
    assert shams.reshape(-1, 10).mean(axis=0) == pytest.approx(0.5, abs=0.12)
    lengths_s = np.diff(times_s[1:][np.diff(shams)])
    assert lengths_s.mean() == pytest.approx(15, abs=0.5)
    after_a_restart = given_at(protocol("slow-wave-stimulation"), times_s[-100:])
    assert [cue.sham for cue in after_a_restart] == shams[-100:].tolist()


def test_each_live_night_draws_its_own_shams():
    def shams(night):
        rule, session = EACH_SECOND | {"sham_share": 0.5}, Session(live=True, night=night)
        return [cue["sham"] for cue in cues_of(noise(29), rule, session=session)]

    assert shams("a") == shams("a") != shams("b")


def test_files_come_in_order_or_shuffled_round_by_round():
    rule = EACH_SECOND | {"sound_files": list("abcd")}
    assert "".join(cue["sound"] for cue in cues_of(noise(8), rule)) == "abcdabcd"
    played = "".join(cue["sound"] for cue in cues_of(noise(8), rule | {"shuffle": True}))
    assert sorted(played[:4]) == sorted(played[4:]) == list("abcd")
    assert played != "abcdabcd"


def test_a_rules_code_is_in_its_events():
    assert [cue["code"] for cue in cues_of(noise(2), EACH_SECOND | {"code": 7})] == [7, 7]


def test_a_restart_keeps_the_count_the_volume_and_the_pause():
    rule = EACH_SECOND | {"max_per_night": 5, "sound": "tone", "volume_step_db": 1}
    first = monitor(rule)
    first.push("C4-M1", noise(3))
    first.pause_cues(True)
    second = monitor(rule, session=Session(act=True, resume=Resume(1, context=first.context())))
    assert second.cues_paused
    second.pause_cues(False)
    events = second.push("C4-M1", noise(8), 30 + np.arange(8 * RATE_HZ) / RATE_HZ)
    assert [cue["volume_db"] for cue in of_type(events, "cue")] == [-37, -36]


def test_an_eye_movement_sets_a_cue_off(data):
    signals = edfio.read_edf(data / "events" / "rem-eog.edf").signals
    channels = tuple(ChannelInfo(each.label, "uV") for each in signals)
    stream = StreamInfo("eog", signals[0].sampling_frequency, channels)
    samples = np.column_stack([each.data for each in signals])[: round(300 * stream.rate_hz)]
    events = monitor({"name": "eye", "trigger": "eye_movement"}, streams=[stream]).push(
        "eog", samples
    )
    onsets_s = np.array([event["onset_s"] for event in of_type(events, "eye_movement")])
    delays_s = [
        cue["t"] - onsets_s[onsets_s < cue["t"] - 1.6][-1] for cue in of_type(events, "cue")
    ]
    assert len(delays_s) > 10
    assert np.median(delays_s) < 2.2


@pytest.mark.parametrize(
    ("cue", "cueing", "hint"),
    [
        ({"name": "eye", "trigger": "eye_movement"}, {}, "--eog"),
        (UP_STATE, {"channel": "Fz"}, "'Fz'"),
        (UP_STATE | {"measure": "hr_bpm", "below": 60}, {}, "--ecg"),
    ],
)
def test_a_cue_that_cannot_be_given_is_warned_of(cue, cueing, hint, caplog):
    with caplog.at_level(logging.WARNING):
        monitor(cue, cueing=cueing)
    assert "cannot be given" in caplog.text
    assert hint in caplog.text


@pytest.mark.parametrize(
    ("cues", "hint"),
    [
        ([UP_STATE, UP_STATE], "its own name"),
        ([UP_STATE | {"interval_s": 9}], 'trigger = "interval"'),
        ([UP_STATE | {"sound": "pink", "volume_db": -3}], "max_volume_db"),
        ([UP_STATE | {"channel": "Fz"}], r"under \[cueing\]"),
        ([UP_STATE | {"block_on_s": 6}], "go together"),
        ([UP_STATE | {"payload": "on"}], "needs a topic"),
        ([UP_STATE | {"phase_degs": 0}], "phase_deg'?\\?"),
    ],
)
def test_a_mistake_in_a_cue_is_named(cues, hint):
    with pytest.raises(InputError, match=hint):
        load_config(cues=cues)


def test_a_drifting_clock_does_not_delay_a_live_cue():
    live = monitor(EACH_SECOND, hop_s=30, session=Session(live=True))
    samples, stamps_s = noise(150), np.arange(150 * RATE_HZ) / RATE_HZ * 1.0004
    live.push("C4-M1", samples[: 140 * RATE_HZ], stamps_s[: 140 * RATE_HZ])
    ages_s = [
        stamps_s[at + 1] - cue["decided_t"]
        for at in range(140 * RATE_HZ, len(samples), 2)
        for cue in of_type(live.push("C4-M1", samples[at : at + 2], stamps_s[at : at + 2]), "cue")
    ]
    assert stamps_s[-1] - live.inputs.reached_s > 5 / RATE_HZ  # the tracks do wait
    assert len(ages_s) == 10
    assert max(ages_s) < 2 / RATE_HZ


def test_a_long_latency_costs_accuracy_and_not_the_cues():
    stream, samples = deep_sleep()
    short, long = (
        cues_of(samples, UP_STATE | {"latency_ms": ms}, stream=stream) for ms in (90, 250)
    )
    assert len(long) > len(short) / 2 > 0


def test_cues_that_no_arousal_can_stop_are_warned_of(caplog):
    monitor(EACH_SECOND, streams=[ECG])
    assert "an arousal does not stop the cues" in caplog.text


def test_a_sound_is_given_the_time_that_it_needs():
    rules = [UP_STATE, UP_STATE | {"sound": "pink"}, UP_STATE | {"sound": "pink", "latency_ms": 60}]
    assert [load_config(cues=[rule]).cues[0].latency_ms for rule in rules] == [50, 90, 60]

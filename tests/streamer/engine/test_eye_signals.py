"""Rules and cues that act on an eye signal."""

import numpy as np
import pytest

from processors.errors import InputError
from processors.signals import ChannelInfo, StreamInfo
from streamer.config.loading import load_config
from streamer.engine.monitor import Monitor
from streamer.engine.session import Session
from tests.support.eyes import RATE_HZ, looking
from tests.support.nights import monitored, of_type, simulated

LUCID = {"name": "lucid", "eye_signal": True}


def monitor(labels=("LOC", "ROC"), *, live=False, **keys):
    stream = StreamInfo("eog", RATE_HZ, tuple(ChannelInfo(label, "uV") for label in labels))
    return Monitor([stream], load_config(**keys), session=Session(live=live, act=True))


def both_eyes(sequences, **options):
    return np.outer(looking(sequences, **options), [1, -1])


def raised(events):
    return [event for event in of_type(events, "alert") if event["state"] == "raised"]


@pytest.mark.parametrize("live", [True, False])
def test_the_event_its_alert_and_its_cue_wait_for_no_tick(live):
    cue = {"name": "reply", "trigger": "eye_signal"}
    bed, came_s = monitor(live=live, hop_s=30, alerts=[LUCID], cues=[cue]), {}
    for number, chunk in enumerate(np.split(both_eyes({5: "LRLR"}), 400), 1):
        for event in bed.push("eog", chunk):
            came_s.setdefault(event["type"], number / 10)
    assert 7 < came_s["eye_signal"] < 9
    assert came_s["alert"] == came_s["eye_signal"]
    assert came_s["cue"] == pytest.approx(came_s["eye_signal"], abs=0.11)


def test_each_signal_raises_the_rule_anew_and_it_clears_after_the_last():
    events = monitor(alerts=[LUCID]).push("eog", both_eyes({5: "LRLR", 15: "RLRL"}, duration_s=60))
    alerts = of_type(events, "alert")
    assert [alert["state"] for alert in alerts] == ["raised", "cleared"] * 2
    assert [alert["message"] for alert in raised(events)] == ["lucid (LRLR)", "lucid (RLRL)"]
    assert [a["t"] for a in raised(events)] == [
        s["decided_t"] for s in of_type(events, "eye_signal")
    ]
    assert alerts[-1]["t"] == 50


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({"eye_signal": "lrlrlr"}, [19]),
        ({"cooldown_s": 60}, [8]),
        ({"stage": "REM"}, []),
        ({"eye_signal": None, "any": [{"eye_signal": "LRLR"}, {"stage": "N3"}]}, [8]),
    ],
)
def test_a_rule_picks_its_signals(keys, seconds):
    events = monitor(alerts=[LUCID | keys]).push("eog", both_eyes({5: "LRLR", 15: "LRLRLR"}))
    assert [round(alert["t"]) for alert in raised(events)] == seconds


def test_each_signal_takes_one_turn_of_a_group_and_none_later():
    rules = [LUCID | {"name": name} for name in "ab"]
    bed = monitor(alerts=rules, alert_groups=[{"name": "replies", "order": ["a", "b"]}])
    events = bed.push("eog", both_eyes({5: "LRLR", 45: "LRLR"}, duration_s=90))
    assert [(alert["name"], round(alert["t"])) for alert in raised(events)] == [("a", 8), ("b", 48)]


@pytest.mark.parametrize(
    ("labels", "keys", "advice"),
    [
        (["C4-M1"], {"alerts": [LUCID]}, "--eog"),
        (["C4-M1"], {"cues": [{"name": "reply", "trigger": "eye_signal"}]}, "--eog"),
        (["LOC", "ROC"], {"alerts": [LUCID | {"stage": "REM"}]}, "--eeg or --ecg"),
        (["EOG"], {"alerts": [LUCID | {"eye_signal": "LRLR"}]}, "eye_signal = true"),
        (["EOG"], {"alerts": [LUCID], "eye_signals": {"enabled": False}}, "enabled = true"),
    ],
)
def test_a_rule_that_cannot_work_is_named(labels, keys, advice, caplog):
    monitor(labels, **keys)
    assert advice in caplog.text


@pytest.mark.parametrize("looks", ["LR", "LLRR", False, 4])
def test_a_sequence_that_is_never_found_is_refused(looks):
    with pytest.raises(InputError, match="LRLR"):
        load_config(alerts=[LUCID | {"eye_signal": looks}])


def test_the_simulated_sleeper_gives_none():
    assert not of_type(monitored(*simulated(1020)), "eye_signal")

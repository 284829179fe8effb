"""Rules that share a cooldown and take turns."""

from datetime import UTC, datetime

import pytest

from processors.errors import InputError
from processors.signals import ChannelInfo, StreamInfo
from streamer.config.loading import load_config
from streamer.engine.alerts.watch import AlertWatch
from streamer.engine.monitor import Monitor
from streamer.events.event import Envelope

RULES = [{"name": "rem", "stage": "REM"}, {"name": "n2", "stage": "N2"}]
ORDER = {"order": ["rem", "n2", "rem"]}


def config(**keys):
    return load_config(alerts=RULES, alert_groups=[{"name": "wake", **keys}])


def raised(script, *, restarts=False, night=None, **keys):
    """The alerts for these stages, an epoch each. A `night` with a name is live."""
    envelope = Envelope("bed1", night or "replay", datetime.now(UTC), live=bool(night))
    bed, watch, found = config(**keys), None, []
    for epoch, stage in enumerate(script.split(), 1):
        if restarts or not watch:
            saved = watch and watch.save()
            watch = AlertWatch(bed.alerts, envelope, hop_s=5, act=True, groups=bed.alert_groups)
            if saved:
                watch.restore(saved)
        event = envelope.wrap("stage", epoch * 30, {"stage": stage, "probabilities": {stage: 1}})
        found += watch.check(epoch * 30, [event], [])
    return [event for event in found if event["state"] == "raised"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("keys", "epochs"),
    [
        (ORDER, [2, 3, 4, 6, 7, 8]),
        (ORDER | {"repeat": False}, [2, 3, 4]),
        (ORDER | {"max_per_night": 4}, [2, 3, 4, 6]),
        (ORDER | {"cooldown_s": 60}, [2, 5, 8]),
        ({"rules": ["rem", "n2"], "cooldown_s": 90}, [1, 4, 7]),
        ({"rules": ["rem", "n2"], "max_per_night": 2}, [1, 2]),
    ],
)
def test_rules_keep_to_their_turns_and_limits(keys, epochs, restarts):
    alerts = raised("N2 REM N2 REM N2 REM N2 REM N2", restarts=restarts, **keys)
    assert [alert["t"] / 30 for alert in alerts] == epochs
    assert [(a["group"], a["turn"]) for a in alerts] == [
        ("wake", n + 1) for n in range(len(epochs))
    ]


def test_a_shuffled_order_is_balanced_and_its_seed_fixes_it():
    def names(**keys):
        return [a["name"] for a in raised("N2 REM " * 40, shuffle=True, **ORDER, **keys)][:30]

    drawn = names(seed=1)
    rounds = [tuple(drawn[i : i + 3]) for i in range(0, 30, 3)]
    assert all(sorted(each) == ["n2", "rem", "rem"] for each in rounds)
    assert len(set(rounds)) > 1
    assert drawn == names(seed=1, restarts=True, night="a") != names(seed=2)
    assert names(night="a") == names(night="a", restarts=True) != names(night="b")


def test_an_alert_that_is_fired_takes_no_turn():
    bed, envelope = config(**ORDER), Envelope("bed1", "night", datetime.now(UTC), live=True)
    watch = AlertWatch(bed.alerts, envelope, hop_s=5, act=True, groups=bed.alert_groups)
    (alert,) = watch.fire(bed.alerts[0], 1.0)
    assert (alert["group"], alert["turn"], watch.turns()) == ("wake", None, {"wake": ["rem"]})


def test_the_status_says_whose_turn_it_is():
    stream = StreamInfo("eeg", 100, (ChannelInfo("C4-M1", "uV"),))
    assert Monitor([stream], config(**ORDER)).status()["turns"] == {"wake": ["rem"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"order": ["rem", "n3"]}, "'n3', which is none of the alerts: .*rem, n2"),
        ({}, "either rules"),
        (ORDER | {"rules": ["rem"]}, "either rules"),
        (ORDER | {"seed": 1}, "shuffle = true"),
        ({"rules": ["rem"], "shuffle": True}, "need an order"),
    ],
)
def test_a_group_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        config(**keys)


def test_a_rule_is_in_one_group():
    with pytest.raises(InputError, match="'rem' is in two groups"):
        load_config(alerts=RULES, alert_groups=[{"name": name, "rules": "rem"} for name in "ab"])

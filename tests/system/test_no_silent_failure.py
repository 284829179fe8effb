"""A bed that gets worse, cannot start or loses its terminal is heard of, by a late ward too."""

import json
import re
import signal
import sys

import numpy as np
import pytest

from streamer import ChannelInfo, Monitor, Night, StreamInfo, load_config
from streamer.engine.session import Session
from streamer.events.results import Health
from streamer.night.state import NightState
from streamer.runtime.ward.ward import Ward
from tests.support.devices import Device, labelled, unique
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.nights import of_type, simulated
from tests.support.program import Program, finished, wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")


def losing_electrodes(*flat_epochs):
    """The events of two EEG channels, each flat in its epochs. All alerts are acknowledged."""
    samples = simulated(330)[1]["EEG"][0][:, :2].copy()
    stream = StreamInfo("amp", 256, (ChannelInfo("C4-M1", "uV"), ChannelInfo("C3-M2", "uV")))
    monitor, events = Monitor([stream], load_config(hop_s=30)), []
    for epoch, chunk in enumerate(np.split(samples, 11)):
        chunk[:, [epoch in own for own in flat_epochs]] = 0
        events += monitor.push("amp", chunk)
        for name in monitor.open_alerts:
            events += monitor.acknowledge(name)
    return events


def raised(events):
    return [(e["t"], e["message"]) for e in of_type(events, "alert") if e["state"] == "raised"]


def test_a_further_electrode_is_a_new_alarm_but_a_movement_is_none():
    assert raised(losing_electrodes(range(1, 11), [4, 7, 8, 9, 10])) == [
        (90, "Check the electrodes (C4-M1)"),
        (270, "Check the electrodes (C4-M1, C3-M2)"),
    ]


def test_a_late_ward_learns_the_message_the_acknowledgement_and_the_hypnogram():
    events = losing_electrodes(range(1, 11), [])
    ward = Ward("broker")
    for kind in ("status", "stage"):
        ward.hear(f"somnostream/bed1/{kind}", of_type(events, kind)[-1].json, retained=True)
    (bed,) = ward.summaries()
    ((_, words, alert),) = bed.alarms
    assert (words, alert.acknowledged) == ("Check the electrodes (C4-M1)", True)
    assert bed.night.live == [event["stage"] for event in of_type(events, "stage")]


def test_the_default_alerts_show_no_internal_word():
    stream = StreamInfo("amp", 256, (ChannelInfo("C4-M1", "uV"),))
    monitor = Monitor([stream], session=Session(live=True))
    state = NightState(monitor.report_health(Health(45.0, {}, 0.2, 12.0, True)))
    words = [alert.words for alert in state.alerts.values()]
    assert len(words) == 4
    assert "The disk is nearly full: 12 MB are free" in words
    assert not re.search(r"[_{(]", "".join(words))


def test_a_bed_that_cannot_start_is_on_the_ward_with_its_reason(tmp_path):
    devices = [Device(unique("amp"), "EEG", 100, labelled("C4-M1")) for _ in range(2)]
    (tmp_path / "taken").write_text("")
    beds = [f'[[beds]]\nbed = "b{n}"\nlsl = "{each.name}"\n' for n, each in enumerate(devices)]
    (config := tmp_path / "ward.toml").write_text("".join(beds) + 'out = "taken"')
    with Mosquitto(tmp_path) as broker:
        flags = "--config", config, "--mqtt", broker.url
        with Program("run", *flags, "--jsonl", cwd=tmp_path) as run:
            run.wait_for("status", bed="b1", state="offline")
            with Program("watch", *flags) as watch:
                alarm = r"b1 +OFFLINE +ALERT is offline \(it cannot start.*taken"
                wait_until(lambda: re.search(alarm, watch.out))
            run.process.terminate()
            assert run.wait() == 0


@posix
def test_a_night_outlives_its_terminal_until_stop_ends_it(tmp_path):
    from tests.support.terminal import OnTerminal

    device = Device(unique("amp"), "EEG", 100, labelled("C4-M1"))
    assert "No night is running" in finished("stop", status=2).err
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as heard:
        options = "--lsl", device.name, "--wait", 100, "--mqtt", broker.url, "--out", tmp_path / "n"
        with OnTerminal("run", *options) as terminal:
            terminal.wait_for("LIVE")
            terminal.hang_up()
            before = len(heard.events("health"))
            heard.wait_for(lambda: len(heard.events("health")) > before + 1)
            assert "Stopped bed1" in finished("stop").err
        assert heard.wait_for_offline()["reason"] == "stopped"
    with Night(tmp_path / "n") as night:
        assert night.runs[-1].ended


@posix
def test_a_logout_that_ends_the_night_alarms_the_ward(tmp_path):
    device = Device(unique("amp"), "EEG", 100, labelled("C4-M1"))
    options = "--lsl", device.name, "--wait", 100, "--mqtt", "off", "--jsonl"
    with Program("run", *options, cwd=tmp_path) as run:
        run.wait_for("health")
        for number in (signal.SIGSTOP, signal.SIGTERM, signal.SIGHUP, signal.SIGCONT):
            run.process.send_signal(number)
        assert run.wait() == 0
    ward = Ward("broker")
    ward.hear("somnostream/bed1/status", json.dumps(run.events[-1]).encode())
    assert [alarm.words for alarm in ward.alarms()] == ["bed1 is offline (its terminal was closed)"]

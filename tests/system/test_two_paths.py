"""A live stage, alert or cue waits for no plug-in and no disk."""

import threading

import numpy as np
import pylsl
import pytest

from streamer import Night
from streamer.night.recorder import Recorder
from streamer.sinks.mqtt.owed import OwedRecord
from tests.support.devices import Device, LiveBed, device_for, labelled, unique
from tests.support.mosquitto import Subscriber, free_port
from tests.support.nights import of_type, simulated
from tests.support.plugins import site  # noqa: F401
from tests.support.program import PATIENCE_S

CUE = {"name": "a", "trigger": "interval", "interval_s": 1, "topic": "cue", "latency_ms": 350}
LAMP = {"name": "lamp", "stage": ["W", "sleep"], "topic": "lamp", "clear_payload": "OFF"}
COUNTED = {"name": "counted", "measure": "x_slow.index", "above": -1}


class Slow:
    name = "slow"

    def __init__(self):
        self.turns = threading.Semaphore(0)

    def epoch(self, epoch):
        assert self.turns.acquire(timeout=PATIENCE_S)
        return {"index": epoch.index}


@pytest.fixture
def amplifier():
    streams, signals = simulated(125)
    device, samples = device_for(streams[0], unique("amp")), signals["EEG"][0]
    stamps = pylsl.local_clock() + np.arange(len(samples)) / 256
    device.play = lambda a, b: device.send(samples[256 * a : 256 * b], stamps[256 * a : 256 * b])
    return device


def test_a_slow_processor_delays_only_its_own_events_and_their_rules(amplifier):
    slow = Slow()
    with LiveBed(amplifier.name, processors=[slow], alerts=[LAMP, COUNTED], hop_s=30) as bed:
        amplifier.play(0, 31)
        bed.wait_for("estimate")
        kinds = [event["type"] for event in bed.events]
        assert kinds.index("stage") < kinds.index("alert") < kinds.index("bandpower")
        assert "x_slow" not in kinds
        slow.turns.release()
        assert bed.wait_for("alert", name="counted")["t"] == bed.wait_for("x_slow")["t"] == 30

        amplifier.play(31, 121)
        bed.wait_for("stage", epoch=3)
        bed.wait_for("status", problems=["processor slow"])
        slow.turns.release(3)
    assert [event["index"] for event in of_type(bed.events, "x_slow")] == [0, 1, 2, 3]


def test_a_processor_that_hangs_leaves_no_device_on_and_lets_the_night_end(amplifier):
    slow = Slow()
    slow.turns.release()
    rule = COUNTED | {"topic": "lamp", "clear_payload": "OFF", "clear_unknown_after_s": 30}
    with LiveBed(amplifier.name, processors=[slow], alerts=[rule]) as bed:
        amplifier.play(0, 31)
        bed.wait_for("alert", state="raised")
        amplifier.play(31, 121)
        bed.wait_for("alert", state="cleared", message="The signal no longer tells")
    assert bed.events[-1]["reason"] == "stopped"
    slow.turns.release(3)


def test_a_stalled_disk_holds_up_nothing_and_loses_nothing(amplifier, tmp_path, monkeypatch):
    disk = threading.Event()

    def stalling(write):
        return lambda *arguments: disk.wait(PATIENCE_S) and write(*arguments)

    monkeypatch.setattr(Recorder, "_write_events", stalling(Recorder._write_events))
    keys = {"cues": [CUE], "alerts": [LAMP], "out": tmp_path / "night"}
    keys |= {"cueing": {"arousal_ratio": 1000}, "mqtt": f"embedded:{(port := free_port())}"}
    with LiveBed(amplifier.name, **keys) as bed, Subscriber(port, "#") as heard:
        monkeypatch.setattr(OwedRecord, "_execute", stalling(OwedRecord._execute))
        amplifier.play(0, 61)
        heard.wait_for(lambda: len(heard.events("stage")) == 2 and heard.payloads("lamp"))
        heard.wait_for(lambda: len(heard.payloads("cue")) > 50)
        disk.set()
    with Night(tmp_path / "night") as night:
        assert list(night.events()) == bed.events


PICKY = """
from somnostream import InputError

class Picky:
    name, results = "picky", {}

    def wants(self, lead):
        if lead.role == "ecg":
            raise InputError("No hearts, please.")

    def push(self, lead, samples):
        return []
"""


def test_a_plug_in_that_refuses_a_late_device_ends_no_night(site, amplifier):  # noqa: F811
    site.install("picky", PICKY, {"somnostream.detectors": {"picky": "picky:Picky"}})
    with LiveBed(amplifier.name, name := unique("heart")) as bed:
        heart = Device(name, "ECG", 256, labelled("ECG"))
        amplifier.play(0, 5)
        heart.send(np.zeros(256), pylsl.local_clock() + np.arange(256) / 256)
        bed.wait_for("status", problems=["detector picky"])
    assert bed.events[-1]["reason"] == "stopped"

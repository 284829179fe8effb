import json
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from processors.signals import ChannelInfo, StreamInfo
from streamer.config.loading import load_config
from streamer.setup.checks import computer
from streamer.setup.checks.broker import check_broker, judge_reach
from streamer.setup.checks.signals import check_rate
from streamer.setup.first_look import look_at
from streamer.setup.network import listeners_on
from streamer.sources.lsl.probe import Received
from tests.support.devices import Device, labelled, unique
from tests.support.program import PATIENCE_S

LAMP = [{"name": "lamp", "stage": "REM", "topic": "lamp/set"}]


def test_each_failure_has_its_fix_and_sets_the_exit_status(command):
    silent = Device(unique("silent"), "EEG", 256, labelled("C4-M1"))
    Path("file").touch()
    Path("a.toml").write_text(
        "[[cues]]\nname='c'\ntrigger='interval'\nsound_files='none.wav'\ntopic='t'\n"
        "[[alerts]]\nname='hr'\nmeasure='hrv.hr_bpm'\nabove=100\n"
    )
    flags = f"--lsl {silent.name} --wait {PATIENCE_S} --look 0 --mqtt off --out file/night --json"
    done = command("doctor", "--config", "a.toml", *flags.split())
    failed = [each for each in json.loads(done.stdout) if each["state"] == "failed"]
    assert done.exit_code == 1
    assert [each["check"] for each in failed] == ["streams", "rules", "broker", "sound", "disk"]
    assert all(each["fix"] for each in failed)
    assert sorted(path.name for path in Path().iterdir()) == ["a.toml", "file"]


def test_an_oximeter_is_checked_and_its_rule_can_hold():
    info = StreamInfo("ring", 1, (ChannelInfo("SpO2", "%"), ChannelInfo("SaO2", "%")))
    samples = np.tile([96.0, 0.0], (8, 1))
    received = SimpleNamespace(info=info, samples=samples, silent_s=0)
    config = load_config(alerts=[{"name": "low", "measure": "channel.SpO2", "below": 90}])
    look = look_at([SimpleNamespace(received=lambda: received)], config)
    found = [(each.words, each.size) for each in look.leads]
    assert found == [("good", "96%"), ("unusable: no reading", "")]
    assert not look.obstacles(config)


def test_without_liblsl_the_rest_is_still_checked(command, monkeypatch):
    class Missing:
        def find_spec(self, name, *_):
            if name == "pylsl":
                raise RuntimeError("LSL binary library file was not found.")

    monkeypatch.delitem(sys.modules, "pylsl")
    monkeypatch.setattr(sys, "meta_path", [Missing(), *sys.meta_path])
    done = command("doctor", "--mqtt", "off")
    assert done.exit_code == 1
    assert all(words in done.stdout for words in ("failed   liblsl", "PYLSL_LIB", " disk "))


@pytest.mark.parametrize(
    ("stated_hz", "stamped_hz", "arriving_hz", "silent_s", "state"),
    [
        (130, 130, 128.2, 0, "ok"),
        (256, 250, 250, 0, "warning"),
        (0, 256, 256, 0, "warning"),
        (256, 256, 2560, 0, "warning"),
        (256, 256, None, 0, "warning"),
        (512, 256, 256, 0, "failed"),
        (256, 256, 128, 0, "failed"),
        (256, 256, 256, 6, "failed"),
    ],
)
def test_a_rate_is_judged_by_stamps_and_arrival(
    stated_hz, stamped_hz, arriving_hz, silent_s, state
):
    stated = StreamInfo("amp", stated_hz, (ChannelInfo("C4"),))
    info = StreamInfo("amp", stamped_hz, (ChannelInfo("C4"),))
    assert check_rate(Received(stated, info, np.ones((9, 1)), arriving_hz, silent_s)).state == state


@pytest.mark.parametrize(
    ("listening", "own", "topics", "state", "words"),
    [
        (["127.0.0.1", "::1"], ["192.0.2.7"], ["lamp"], "warning", "cannot reach"),
        (["127.0.0.1"], ["192.0.2.7"], [], "ok", "No rule needs"),
        (["0.0.0.0"], ["192.0.2.7"], ["lamp"], "ok", "connect to 192.0.2.7, port 1883"),
        (["192.0.2.8"], ["192.0.2.7", "192.0.2.8"], [], "ok", "connect to 192.0.2.8,"),
        (["0.0.0.0"], [], ["lamp"], "failed", "no network"),
        ([], ["192.0.2.7"], ["lamp"], "warning", "cannot be told"),
    ],
)
def test_reach_is_read_off_the_addresses(listening, own, topics, state, words):
    finding = judge_reach(listening, own, 1883, topics, "Open it.")
    assert (finding.state, words in finding.text) == (state, True)


def test_a_taken_port_a_missing_password_and_an_absent_broker_fail(command):
    def first(**mqtt):
        finding = next(check_broker(load_config(alerts=LAMP, mqtt=mqtt)))
        return finding.state, finding.text

    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        port = taken.getsockname()[1]
        assert "127.0.0.1" in listeners_on(port)
        assert first(url=f"embedded:{port}")[0] == "failed"
        closed.bind(("127.0.0.1", 0))
        assert first(url=f"mqtt://127.0.0.1:{closed.getsockname()[1]}")[0] == "failed"
    assert "without a password" in first(listen="0.0.0.0")[1]  # refused before anything is bound


def test_beds_on_one_disk_need_their_room_together(command, monkeypatch):
    monkeypatch.setattr(computer, "free_mb", lambda _: 1800)
    streams = [StreamInfo("amp", 256, (ChannelInfo("C4"),) * 10)]  # 0.86 GB in ten hours
    beds = [(load_config(bed=name), streams) for name in "ab"]
    assert [each.state for each in computer.check_disk(beds[:1])] == ["ok"]
    assert [each.state for each in computer.check_disk(beds)] == ["failed"]


@pytest.mark.parametrize(
    ("is_granted", "when_idle", "state"),
    [
        (True, "suspend", "ok"),
        (False, "nothing", "ok"),
        (False, "suspend", "failed"),
        (False, None, "warning"),
    ],
)
def test_sleep_fails_only_where_it_is_sure_to_come(monkeypatch, is_granted, when_idle, state):
    battery = SimpleNamespace(power_plugged=False, percent=40)
    monkeypatch.setattr(computer, "can_be_kept_awake", lambda: is_granted)
    monkeypatch.setattr(computer, "_gnome_when_idle", lambda: when_idle)
    monkeypatch.setattr("psutil.sensors_battery", lambda: battery, raising=False)
    assert [each.state for each in computer.check_sleep()] == [state, "warning"]

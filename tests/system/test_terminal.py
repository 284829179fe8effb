"""The screens of the real program, on a pseudo-terminal."""

import json
import re
import sys

import pytest

if sys.platform == "win32":
    pytest.skip("Windows has no pseudo-terminals", allow_module_level=True)

import numpy as np
import pylsl

from streamer import Night
from streamer.screen.terminal import ENTER, LEAVE
from tests.support.devices import Device, labelled, unique
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.program import Program, wait_until
from tests.support.scored import write_night
from tests.support.terminal import FRAME, STYLE, OnTerminal


def assert_left_clean(terminal):
    assert terminal.wait() == 0, terminal.written[-2000:]
    assert terminal.last_mode == terminal.first_mode
    assert (terminal.written.count(ENTER), terminal.written.count(LEAVE)) == (1, 1)
    shown = terminal.written.partition(ENTER)[2].partition(LEAVE)[0]
    assert "\n" not in FRAME.sub("", shown)  # it would scroll
    assert "Traceback" not in terminal.written


def test_the_demo_follows_keys_and_a_resize_and_ctrl_c_leaves_all_clean():
    with OnTerminal("demo", "--mqtt", "embedded:0") as terminal:
        port = int(terminal.wait_for(r"mosquitto_sub -p (\d+)")[1])
        with Subscriber(port) as subscriber:
            terminal.wait_for(r"(?s)SIMULATED.*epoch \d")
            terminal.type(" nhello\r")
            terminal.wait_for("PAUSED")
            assert subscriber.wait_for(lambda: subscriber.events("marker"))[0]["text"] == "hello"
            terminal.resize(160, 48)
            terminal.wait_for("Sleep so far")
            assert {len(row) for row in terminal.rows} == {160}
            terminal.type("\x03")
            assert subscriber.wait_for_offline()["reason"] == "stopped"
        assert_left_clean(terminal)
    assert not re.search(r"\x1b\[[0-3]?J|\a", terminal.written)  # clearing would flicker
    assert "REM │" in STYLE.sub("", terminal.written.partition(LEAVE)[2])


def test_a_live_night_rings_for_a_lost_stream_and_asks_before_it_stops(tmp_path):
    (tmp_path / "bell.toml").write_text("[screen]\nbell = true\n")
    device = Device(unique("amp"), "EEG", 100, labelled("C4-M1"))
    options = "--lsl", device.name, "--wait", 100, "--mqtt", "off", "--config", "bell.toml"
    with OnTerminal("run", *options, cwd=tmp_path, env={"NO_COLOR": "1"}) as terminal:
        terminal.wait_for("LIVE")
        samples = np.random.default_rng(0).normal(0, 20, 500)
        device.send(samples, pylsl.local_clock() + np.arange(-500, 0) / 100)
        terminal.wait_for("[\u2801-\u28ff]")
        device.switch_off()
        terminal.wait_for("ALERT .*No signal is arriving")
        wait_until(lambda: "\a" in terminal.written, "the bell")
        terminal.type("aq")
        terminal.wait_for("(?s)acknowledged.*Stop monitoring this night")
        terminal.type("n")
        terminal.wait_for(r"\? help")
        terminal.type("qy")
        assert_left_clean(terminal)
    assert set(re.findall(r"\d+", "".join(STYLE.findall(terminal.written)))) <= set("0127")


def test_a_terminal_that_stalls_holds_up_neither_the_night_nor_its_end(tmp_path):
    options = "--mqtt", "off", "--duration", 300, "--speed", 0.25, "--out", tmp_path / "night"
    with OnTerminal("demo", *options) as terminal:
        terminal.wait_for("SIMULATED")
        terminal.stall()
        terminal.type("+" * 12)
        assert terminal.wait() == 0
        assert terminal.last_mode == terminal.first_mode
    with Night(tmp_path / "night") as night:
        assert night.epochs == 10


def test_a_list_of_intervals_is_charted_in_place_of_signals(tmp_path):
    (tmp_path / "rr.txt").write_text("\n".join(["1000", "950", "1050"] * 400))
    with OnTerminal("replay", tmp_path / "rr.txt", "--mqtt", "off", "--speed", 60) as terminal:
        terminal.wait_for("(?s)RR intervals.*1100 │.*[\u2801-\u28ff].*900 │")
        terminal.type("q")
        assert_left_clean(terminal)


def test_a_replay_into_a_file_has_a_progress_bar_and_keeps_the_file_clean(tmp_path):
    edf = write_night(tmp_path / "nap.edf", ["W", "N2"])
    options = "--speed", "max", "--mqtt", "off", "--jsonl"
    with (
        (tmp_path / "events").open("w") as file,
        OnTerminal("replay", edf, *options, stdout=file, env={"NO_COLOR": "1"}) as terminal,
    ):
        assert terminal.wait() == 0
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    assert [event["epoch"] for event in events if event["type"] == "stage"] == [0, 1]
    assert re.search("nap.edf +━+ 0:01:00 / 0:01:00", terminal.written)
    assert ENTER not in terminal.written


def test_watch_joins_late_and_sees_a_killed_bed_and_a_lost_broker(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Program("demo", "--mqtt", broker.url, "--bed", "room-1", "--speed", 30, "--jsonl") as bed,
    ):
        broker.publish("somnostream/other/stage", b"\x1b[2J{", retain=True)
        bed.wait_for("stage")
        with (
            OnTerminal("watch", "--mqtt", broker.url) as terminal,
            Program("watch", "--mqtt", broker.url) as piped,
        ):
            terminal.wait_for(r"(?s)1 message ignored.*room-1 +\w+ +REPLAY +\d+s +\d+ +✓ 12/12")
            wait_until(lambda: "channels good" in piped.out, "a line about the bed")
            bed.process.kill()
            terminal.wait_for("(?s)room-1 +OFFLINE.*connection lost")
            wait_until(lambda: "room-1  OFFLINE" in piped.out, "a line about its end")
            broker.stop(kill=True)
            terminal.wait_for("(?s)ALERT The .*broker.*room-1 +no link")
            broker.start()
            terminal.wait_for("room-1 +OFFLINE")
            assert "Trying again" not in terminal.text
            terminal.type("q")
            assert_left_clean(terminal)

"""A live night through kills, restarts and a full disk."""

import signal
import sqlite3
from contextlib import closing

import numpy as np
import psutil
import pytest
import pyxdf

from streamer import Night, analyse
from tests.support.devices import device_for, unique
from tests.support.nights import assert_same_stages, monitored, of_type, simulated
from tests.support.program import Program, finished

ZERO = 5000.0


@pytest.fixture
def amplifier():
    return device_for(simulated(360)[0][0], unique("amp"))


def send(device, first_s, until_s):
    samples, times = simulated(360)[1]["EEG"]
    part = (times >= first_s) & (times < until_s)
    device.send(samples[part], ZERO + times[part])
    return samples[part]


def run(device, folder):
    return "run", "--lsl", device.name, "--out", folder, "--wait", 120, "--jsonl", "--mqtt", "off"


def recorded(folder):
    streams, _ = pyxdf.load_xdf(folder / "signals.xdf", dejitter_timestamps=False)
    return next(stream for stream in streams if stream["info"]["type"] == ["EEG"])


def test_a_killed_night_opens_resumes_and_replays_the_same(amplifier, tmp_path):
    folder = tmp_path / "night"
    with Program(*run(amplifier, folder)) as first:
        sent = send(amplifier, 0, 90)
        first.wait_for("stage", epoch=2)
        assert "Another somnostream" in finished(*run(amplifier, folder), status=2).err
    assert first.process.returncode == -signal.SIGKILL
    np.testing.assert_array_equal(recorded(folder)["time_series"], sent)
    with closing(sqlite3.connect(folder / "night.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert database.execute("SELECT count(*) FROM events WHERE type = 'stage'").fetchone() == (
            3,
        )
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}

    amplifier.switch_off()  # or the dead consumer would pass for the next one
    amplifier.switch_on()
    with Program(*run(amplifier, folder)) as second:
        send(amplifier, 150, 240)
        second.wait_for("stage", epoch=7)
        second.process.terminate()
        assert second.wait() == 0
    events = first.events + second.events
    assert len({event["night"] for event in events}) == 1
    assert (np.diff([event["seq"] for event in events]) > 0).all()
    stages = of_type(events, "stage")
    assert [event["epoch"] for event in stages] == list(range(8))
    assert [event["epoch"] for event in stages if event["stage"] == "unknown"] == [3, 4]
    with Night(folder) as night:
        assert list(night.events("stage")) == stages
        assert [each.ended for each in night.runs] == [False, True]
        assert night.config["lsl"] == [amplifier.name]
    assert_same_stages(list(analyse(folder)), events)

    # With its context restored, the stager answers as if only the signal had been away.
    streams, signals = simulated(360)
    samples, times = signals["EEG"]
    kept = (times < 90) | ((times >= 150) & (times < 240))
    unbroken = of_type(monitored(streams[:1], {"EEG": (samples[kept], times[kept])}), "stage")
    assert stages[-1]["probabilities"] == pytest.approx(unbroken[-1]["probabilities"], abs=0.01)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_raises_an_alert_and_loses_nothing_once_there_is_room(amplifier, tmp_path):
    with Program(*run(amplifier, tmp_path)) as monitor:
        sent = [send(amplifier, 0, 30)]
        monitor.wait_for("stage", epoch=0)
        process = psutil.Process(monitor.process.pid)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (1000, limits[1]))
        sent.append(send(amplifier, 30, 61))
        assert monitor.wait_for("stage", epoch=1)["stage"] != "unknown"
        monitor.wait_for("alert", name="disk_full", state="raised")
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        monitor.wait_for("alert", name="disk_full", state="cleared")
        monitor.process.terminate()
        assert monitor.wait() == 0
    np.testing.assert_array_equal(recorded(tmp_path)["time_series"], np.vstack(sent))
    with Night(tmp_path) as night:
        assert list(night.events()) == monitor.events


def test_one_process_runs_several_beds_and_those_that_fail_leave_the_others_alone(
    amplifier, tmp_path
):
    misfit = device_for(simulated(360)[0][0], unique("amp"))
    (config := tmp_path / "ward.toml").write_text(
        f"""
        beds = [
            {{ bed = "misfit", lsl = "{misfit.name}", channels = {{ eeg = "O1" }} }},
            {{ bed = "absent", lsl = "{unique("absent")}" }},
            {{ bed = "well", lsl = "{amplifier.name}" }},
        ]
        """
    )
    with Program("run", "--config", config, "--out", tmp_path, "--jsonl", "--mqtt", "off") as ward:
        send(amplifier, 0, 31)
        assert ward.wait_for("stage", bed="well")["stage"] != "unknown"
        ward.wait_for("alert", bed="absent", name="stream_lost")
        ward.process.terminate()
        assert ward.wait() == 0
    assert "no channel 'O1'" in ward.err
    with Night(tmp_path / "well") as night:
        assert (night.bed, night.epochs) == ("well", 1)

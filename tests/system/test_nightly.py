"""`nightly` with a sped-up headband over real LSL."""

import signal
import threading
import time
from datetime import datetime, timedelta
from datetime import time as time_of_day

import numpy as np
import pylsl
import pytest
from scipy.signal import lfilter

from replay.simulator import SimulatedSleeper
from streamer.night.folder import Night
from streamer.nightly.wearing import stop_after
from tests.support.devices import Device, labelled, unique
from tests.support.program import Program, wait_until

RATE_HZ, CHUNK_S = 128, 2


class Headband(threading.Thread):
    """Sends a sleeper, or a flat line while it lies on the table, at 100 times real time."""

    def __init__(self):
        super().__init__(daemon=True)
        self.device = Device(unique("band"), "EEG", RATE_HZ, labelled("C4-M1"))
        self.is_worn, self._leave = False, threading.Event()

    def run(self):
        stamp = pylsl.local_clock()
        for chunk in SimulatedSleeper(0, 24 * 3600, RATE_HZ).read(chunk_s=CHUNK_S):
            if chunk.stream == "EEG":
                eeg = chunk.samples[:, :1] if self.is_worn else self.on_the_table()
                self.device.outlet.push_chunk(eeg.astype("float32"), list(stamp + chunk.times_s))
                # Its time stands still during a reboot, which would otherwise last for minutes.
                while not self._leave.wait(CHUNK_S / 100):
                    if self.device.outlet.have_consumers():
                        break
                else:
                    return

    def on_the_table(self):
        return np.zeros((CHUNK_S * RATE_HZ, 1))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._leave.set()
        self.join()


def service(band, folder, *flags):
    flags = ("--bed", band.device.name, "--mqtt", "off", "--jsonl", "--hop", 30, *flags)
    return Program("nightly", "--lsl", band.device.name, "--out", folder, "--off", 2, *flags)


def sleep_for(program, band, epochs):
    def staged():
        return sum(e["type"] == "stage" and e["stage"] != "unknown" for e in list(program.events))

    before, band.is_worn = staged(), True
    wait_until(lambda: staged() >= before + epochs, "stages")


def take_off(program, band):
    reports, band.is_worn = program.err.count("Waiting for"), False
    wait_until(lambda: program.err.count("Waiting for") > reports, "the night's end")


def test_a_week_with_a_reboot_and_a_power_cut_gives_seven_nights_with_reports(tmp_path):
    with Headband() as band:
        for nights, ending in ((2, signal.SIGTERM), (2, signal.SIGKILL), (3, None)):
            with service(band, tmp_path) as program:
                if band.is_worn:  # the night that was broken off
                    sleep_for(program, band, 4)
                    assert "Resuming the night" in program.err
                    take_off(program, band)
                for night in range(1, nights + 1):
                    sleep_for(program, band, 4)
                    if night < nights or not ending:
                        take_off(program, band)
                program.process.send_signal(ending or signal.SIGTERM)
                assert program.wait() == (-9 if ending == signal.SIGKILL else 0)
    folders = sorted(tmp_path.glob("band-*"))
    runs = []
    for folder in folders:
        assert f"{folder.name}/report.html" in (tmp_path / "trends.html").read_text()
        with Night(folder) as night:
            runs.append(len(night.runs))
            assert night.last("stage")[0]["stage"] == "unknown"
    assert runs == [1, 2, 1, 2, 1, 1, 1]


def test_the_stop_time_ends_a_night_and_the_next_waits_for_the_band_to_come_off(tmp_path):
    stop = (datetime.now() + timedelta(minutes=8)).replace(second=0, microsecond=0)
    with Headband() as band, service(band, tmp_path, "--stop-at", f"{stop:%I:%M %p}") as program:
        band.is_worn = True
        wait_until(lambda: "to be taken off and put on" in program.err, "the night's end")
    times = [datetime.fromisoformat(e["time"]) for e in program.events if e["type"] == "stage"]
    assert times[0] < stop.astimezone() <= times[-1] < stop.astimezone() + timedelta(minutes=10)
    assert len(list(tmp_path.glob("band-*/report.html"))) == 1


def test_hiss_begins_no_night_and_noise_that_looks_like_a_sleeper_at_first_only_two(tmp_path):
    rng = np.random.default_rng(0)
    with Headband() as band, service(band, tmp_path) as program:
        band.on_the_table = lambda: rng.normal(0, 12, (256, 1))
        wait_until(lambda: "Not yet: C4-M1 is unusable: noise" in program.err)
        assert not program.events
        band.on_the_table = lambda: lfilter([6], [1, -0.9], rng.normal(size=(256, 1)), axis=0)
        assert program.wait_for("stage", epoch=40)["stage"] == "unknown"
    assert len(list(tmp_path.glob("band-*"))) == 2


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        ("2027-03-27T22:00Z", "2027-03-28T07:00Z"),  # the clocks go forward
        ("2027-01-02T01:00Z", "2027-01-02T08:00Z"),
        ("2027-01-02T08:00Z", "2027-01-03T08:00Z"),
    ],
)
def test_the_stop_time_is_the_next_by_the_local_clock(monkeypatch, start, stop):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        found = stop_after(datetime.fromisoformat(start), time_of_day(9))
    time.tzset()
    assert found == datetime.fromisoformat(stop)

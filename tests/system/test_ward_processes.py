"""Several beds in processes of their own, behind one screen and one embedded broker."""

import json
import sys
import threading

import numpy as np
import psutil
import pylsl
import pytest

from streamer import Night
from tests.support.devices import device_for, unique
from tests.support.mosquitto import Subscriber, free_port
from tests.support.nights import simulated
from tests.support.program import Program, finished, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It looks at open files and ptys")
RULE = 'alerts = [{name = "asleep", stage = ["W", "sleep"], topic = "lamp", clear_payload = "OFF"}]'


@pytest.fixture
def ward(tmp_path):
    """The command for two beds, and a function that sends one of them its next epoch."""
    streams, signals = simulated(125)
    devices = {name: device_for(streams[0], unique("amp")) for name in ("one", "two")}
    beds = "".join(f'[[beds]]\nbed = "{n}"\nlsl = "{d.name}"\n' for n, d in devices.items())
    (config := tmp_path / "ward.toml").write_text(f"[commands]\nmqtt = true\n{beds}{RULE}")
    stamps, sent = pylsl.local_clock() + np.arange(125 * 256) / 256, dict.fromkeys(devices, 0)

    def send(bed, seconds=31):
        part = slice(sent[bed], sent[bed] + seconds * 256)
        sent[bed] = part.stop
        devices[bed].send(signals["EEG"][0][part], stamps[part])

    port = free_port()
    return ["run", "--config", config, "--out", tmp_path, "--mqtt", f"embedded:{port}"], send, port


def holder_of(program, folder):
    children = psutil.Process(program.process.pid).children()
    return next(c for c in children if any(str(folder) in f.path for f in c.open_files()))


def test_a_crash_costs_one_process_which_resumes_its_nights(ward, tmp_path):
    command, send, port = ward
    with Program(*command, "--jsonl") as run:
        send("one"), send("two")
        first = run.wait_for("alert", bed="two", name="asleep")
        with Subscriber(port, "#") as heard:
            wait_until(lambda: stored(tmp_path / "two", "alert"))
            holder_of(run, tmp_path / "two").kill()
            heard.wait_for(lambda: b"OFF" in heard.payloads("lamp"))
            wait_until(lambda: "Resuming the night" in run.err)
            send("one"), send("two"), send("two")
            assert run.wait_for("stage", bed="two", epoch=2)["night"] == first["night"]
            assert run.wait_for("stage", bed="one", epoch=1)

            heard.publish("somnostream/one/command", "stop", retain=True)
            assert "retained" in run.wait_for("command", bed="one")["reason"]
        finished("stop", "--bed", "one")
        run.wait_for("status", bed="one", reason="stopped")
        assert "Stopped two." in finished("stop").err
        assert run.wait() == 0
    assert "has crashed" in run.err
    assert [stage["epoch"] for stage in stored(tmp_path / "two", "stage")] == [0, 1, 2]


def stored(folder, kind):
    with Night(folder) as night:
        return list(night.events(kind))


def test_the_workers_end_their_nights_in_order_when_the_ward_is_killed(ward, tmp_path):
    command, send, _ = ward
    with Program(*command, "--jsonl") as run:
        send("one")
        run.wait_for("stage", bed="one")
        worker = holder_of(run, tmp_path / "one")
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert stored(tmp_path / "one", "status")[-1]["reason"] == "the ward's process has died"


def test_the_ward_opens_each_beds_screen_and_asks_before_stopping(ward, tmp_path):
    from tests.support.terminal import OnTerminal

    command, send, _ = ward
    ended = threading.Event()

    def keep_sending(bed):
        """A bed whose device has fallen silent is not current, however slow the other's start."""
        send(bed)
        for _ in range(90):
            if not ended.wait(1):
                send(bed, 1)

    senders = [threading.Thread(target=keep_sending, args=[bed]) for bed in ("one", "two")]
    with OnTerminal(*command) as terminal:
        for sender in senders:
            sender.start()
        terminal.wait_for("(?s)2 of 2 beds current.*ALERT two asleep")
        terminal.type("\x1b[B\x1b[B\r")
        terminal.wait_for("LIVE  one")
        terminal.type("nqa\rla")
        wait_until(lambda: "acknowledged asleep" in json.dumps(stored(tmp_path / "two", "marker")))
        terminal.type("qq")
        terminal.wait_for("Stop monitoring all 2 beds")
        ended.set()
        terminal.type("y")
        assert terminal.wait() == 0
    for sender in senders:
        sender.join()
    assert [marker["text"] for marker in stored(tmp_path / "one", "marker")][:2] == [
        "qa",
        "lights off",
    ]
    assert stored(tmp_path / "one", "command")[-1]["sender"] == "terminal"
    assert "The night of two is saved" in terminal.written

"""Boards through the real BrainFlow: its synthetic, playback and streaming ones."""

import subprocess
import sys
import time
import tomllib

import numpy as np
import psutil
import pytest
import pyxdf

from tests.support.devices import Device, LiveBed, labelled, unique
from tests.support.program import COMMAND, Program, finished, own_lsl_session, wait_until

MUSE = ["TP9", "AF7", "AF8", "TP10"]
QUIET = ("--mqtt", "off", "--jsonl")


def board_file(path, signal, rate_hz, width, time_row):
    """As BrainFlow's `write_file` saves it, with the signal from row 1 on."""
    rows = np.zeros((len(signal), width))
    rows[:, 1 : 1 + signal.shape[1]] = signal
    rows[:, time_row] = time.time() + np.arange(len(signal)) / rate_hz
    np.savetxt(path, rows, fmt="%.6f", delimiter="\t")
    return path


def test_a_muse_is_recorded_sample_for_sample_with_its_pulse(tmp_path):
    eeg = np.random.default_rng(0).normal(0, 20, (20 * 256, 4)).round(3)
    files = {
        "file": board_file(tmp_path / "eeg, 1.csv", eeg, 256, 8, 6),
        "file_anc": board_file(tmp_path / "ppg.csv", 9000 + eeg[: 20 * 64, :3], 64, 6, 4),
    }
    device = ",".join(
        ["playback_file,master_board=Muse 2", *(f"{k}={v}" for k, v in files.items())]
    )
    run = finished("run", "--device", device, "--duration", 3, "--out", tmp_path / "n", *QUIET)
    assert run.wait_for("status")["channels"].items() >= {("AF8-TP9", "eeg"), ("PPG1", "pulse")}
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(tmp_path / "n/signals.xdf")[0]}
    assert float(streams["Muse2 PPG"]["info"]["nominal_srate"][0]) == 64
    stored = streams["Muse2"]["time_series"]
    assert len(stored) >= 3 * 256
    np.testing.assert_allclose(stored, eeg[: len(stored)], atol=1e-4)


def test_a_night_goes_on_after_the_driver_has_crashed_and_beside_an_lsl_device():
    strap = Device(unique("strap"), "ECG", 130, labelled("ECG"))
    with LiveBed(strap.name, device="synthetic", hop_s=1) as bed:
        assert bed.wait_for("status")["channels"].items() >= {("C4", "eeg"), ("ECG", "ecg")}

        def drivers():
            children = psutil.Process().children()
            return [c for c in children if c.status() != "zombie" and "driver" in c.cmdline()[-1]]

        (first,) = drivers()
        first.suspend()
        lost = bed.wait_for("status", lambda e: e["streams"]["Synthetic"]["state"] == "lost")
        first.kill()
        bed.wait_for(
            "status",
            lambda e: e["seq"] > lost["seq"] and e["streams"]["Synthetic"]["state"] == "flowing",
        )
    assert not drivers()


@pytest.mark.parametrize("flags", [("--device", "synthetic"), ()])
def test_a_strangers_markers_do_not_bring_its_eeg_along(tmp_path, flags):
    others = (
        "import pylsl, sys\n"
        "def outlet(*a): return pylsl.StreamOutlet(pylsl.StreamInfo(*a))\n"
        "kept = [outlet('ours', 'EEG', 1, 100, 'float32', 'a')] * (len(sys.argv) == 1)\n"
        "kept.append(outlet('other', 'Markers', 1, 0, 'string', 'b'))\n"
        "input(); kept.append(outlet('other', 'EEG', 1, 100, 'float32', 'c')); input()"
    )
    env = own_lsl_session(tmp_path)
    command = [sys.executable, "-c", others, *flags]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, env=env, bufsize=0) as sender,
        Program("run", *flags, "--no-record", *QUIET, env=env) as run,
    ):
        run.wait_for("health")
        sender.stdin.write(b"\n")
        wait_until(lambda: sum(e["type"] == "health" for e in list(run.events)) > 1)
        sender.kill()
    assert "other (EEG" in run.err
    assert "Found other (EEG" not in run.err


def test_the_streaming_board_is_read_inside_a_network_of_its_own():
    sender = (
        "import sys, brainflow as b; board = b.BoardShim(-1, b.BrainFlowInputParams());"
        "board.prepare_session(); board.start_stream(9, 'streaming_board://225.1.1.1:6677');"
        "import subprocess; sys.exit(subprocess.call(sys.argv[1:]))"
    )
    loopback_only = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
    inside = ["unshare", "-rn", "sh", "-c", loopback_only, "sh"]
    if sys.platform != "linux" or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("its multicast would leave this computer")
    device = "streaming,master_board=synthetic,ip_address=225.1.1.1,ip_port=6677"
    command = [*COMMAND, "doctor", "--device", device, "--look", "3", "--mqtt", "off"]
    done = subprocess.run([*inside, sys.executable, "-c", sender, *command], capture_output=True)
    assert b"Synthetic (EEG) states 250 Hz, and" in done.stdout


def test_init_writes_the_board_into_the_config(tmp_path):
    options = {"cwd": tmp_path, "env": own_lsl_session(tmp_path)}
    assert "give --device" in finished("init", "none.toml", "--wait", 0, **options).out
    assert "PPG1" in finished("init", "--device", "synthetic", "--look", 0, **options).out
    assert tomllib.loads((tmp_path / "somnostream.toml").read_text())["device"] == "synthetic"


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("muse 3", "no board 'muse 3'. It has: "),
        ("cyton, port = COM3", "no setting 'port'"),
        ("playback_file,file=no.csv", "no.csv does not exist"),
        ("CYTON_BOARD", "gives no signal (INVALID_ARGUMENTS_ERROR"),
    ],
)
def test_a_board_that_cannot_work_gets_one_message_and_leaves_no_night(tmp_path, device, message):
    run = finished("run", "--device", device, "--wait", 0.1, *QUIET, status=2, cwd=tmp_path)
    assert message in run.err
    assert not list(tmp_path.glob("nights/*"))

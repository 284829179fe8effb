"""The commands on files, as a user runs them."""

import json
import signal
import subprocess

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

import somnostream
from tests.support.mosquitto import HOST, Mosquitto, Subscriber
from tests.support.needs import program
from tests.support.nights import assert_same, assert_same_stages, of_type
from tests.support.program import COMMAND, Program, finished, own_lsl_session, wait_until

QUIET = ("--jsonl", "--mqtt", "off")


def test_a_real_night_reaches_mosquitto_sub_whole_and_is_the_same_over_lsl(data, tmp_path):
    night, fast = data / "sleep/ucddb018.edf", ("--hop", 30, "--jsonl")
    with Mosquitto(tmp_path, "allow_anonymous true\nlog_type all") as broker:
        listen = ["-h", HOST, "-p", str(broker.port), "-t", "somnostream/+/stage", "-q", "1"]
        with (received := tmp_path / "received").open("w") as lines:
            subscriber = subprocess.Popen(
                [program("mosquitto_sub"), *listen, "-C", "822"], stdout=lines
            )
        try:
            wait_until(lambda: "Sending SUBACK" in broker.log)
            replayed = finished(
                "replay", night, "--speed", "max", "--mqtt", broker.url, *fast
            ).events
            assert subscriber.wait(60) == 0
        finally:
            subscriber.kill()
    stages = of_type(replayed, "stage")
    assert [event["epoch"] for event in stages] == list(range(822))
    assert [json.loads(line) for line in received.read_text().splitlines()] == stages
    scoring = night.with_suffix(".stages.txt").read_text().split()
    assert cohen_kappa_score(scoring, [event["stage"] for event in stages]) >= 0.58

    options = {"env": own_lsl_session(tmp_path), "cwd": tmp_path}
    with Program("play", night, "--speed", "max", **options) as player:
        live = finished(
            "run", "--wait", 120, "--duration", 822 * 30, "--mqtt", "off", *fast, **options
        )
        assert player.wait() == 0
    assert_same_stages(live.events, replayed)
    assert len(list(tmp_path.glob("nights/bed1-*/signals.xdf"))) == 1


def test_an_ecg_alone_gives_its_beats(data):
    events = finished("replay", data / "ecg/mitdb/100.edf", "--speed", "max", *QUIET).events
    labelled = np.loadtxt(data / "ecg/mitdb/100.beats.csv", delimiter=",", skiprows=1, usecols=0)
    found = np.array([beat["t"] for beat in of_type(events, "beat")])
    assert np.mean(np.abs(labelled[:, np.newaxis] - found).min(axis=1) < 0.05) >= 0.995
    assert len(found) <= 1.005 * len(labelled)
    assert of_type(events, "stage")[-1]["basis"] == ["heart"]
    assert all(of_type(events, "hrv")[-1][name] > 0 for name in ("hr_bpm", "rmssd_ms", "lf_hf"))


def test_the_chunk_size_changes_no_event_and_a_start_moves_only_the_clock(data):
    replay = ("replay", data / "formats/edf/edfio_test_subsecond.edf", "--speed", "max", *QUIET)
    small, large = (
        finished(*replay, "--start", 60, "--duration", 125, "--chunk", chunk).events
        for chunk in (0.13, 47)
    )
    assert_same(small, large, ignore=["night"])
    first = of_type(small, "stage")[0]
    assert (first["epoch"], first["t"]) == (0, 30)
    assert first["time"].endswith(":26.394Z")


def test_the_demo_without_a_terminal_prints_a_line_for_each_epoch(tmp_path):
    demo = finished("demo", "--duration", 90, "--mqtt", "embedded:0", cwd=tmp_path)
    assert [line.split()[2:4] for line in demo.out.splitlines()] == [["epoch", k] for k in "012"]
    assert "simulated" in demo.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_signal_ends_with_offline_and_status_0(tmp_path, stop):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        Program("demo", "--jsonl", "--mqtt", broker.url) as demo,
    ):
        subscriber.wait_for(lambda: subscriber.events("stage"))
        demo.process.send_signal(stop)
        assert demo.wait() == 0
        assert subscriber.wait_for_offline() == demo.events[-1]
    assert "Traceback" not in demo.err


def test_a_replay_ends_quietly_when_its_reader_goes():
    command = [*COMMAND, "demo", "--speed", "max", *QUIET]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        demo.stdout.readline()
        demo.stdout.close()
        assert b"Traceback" not in demo.stderr.read()
    assert demo.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "missing.edf"], "does not exist"),
        (["replay", "notes.edf"], "EDF"),
        (["demo", "--eeg", "C4-M2"], "Did you mean 'C4-M1'"),
        (["demo", "--config", "typo.toml"], "Did you mean 'hop_s'"),
        (["demo", "--speed", "fast"], "or max"),
        (["run", "--wait", "0.5"], "No LSL stream"),
    ],
)
def test_wrong_input_gets_one_message_and_status_2(tmp_path, arguments, message):
    (tmp_path / "notes.edf").write_text("These are only notes.\n" * 50)
    (tmp_path / "typo.toml").write_text("hops = 5\n")
    options = {"cwd": tmp_path, "env": own_lsl_session(tmp_path)}
    failed = finished(*arguments, "--mqtt", "off", "--out", "night", status=2, **options)
    (error,) = [line for line in failed.err.splitlines() if line.startswith("error: ")]
    assert message in error
    assert "Traceback" not in failed.err
    assert not (tmp_path / "night").exists()


def test_inspect_and_streams_show_the_same_roles(data, tmp_path):
    psg, options = data / "formats/edf/edfio_short_psg.edf", {"env": own_lsl_session(tmp_path)}
    inspected = json.loads(finished("inspect", psg, "--json").out)
    assert (inspected["duration_s"], inspected["staging_channel"]) == (300, "EEG Fpz-Cz")
    with Program("play", psg, **options):

        def both_outlets():
            found = json.loads(finished("streams", "--json", **options).out)
            return len(found) == 2 and sorted(found, key=lambda stream: -stream["rate_hz"])

        streams = wait_until(both_outlets)
    assert [c for stream in streams for c in stream["channels"]] == inspected["channels"]


def test_help_imports_nothing_heavy():
    command = [COMMAND[0], "-X", "importtime", *COMMAND[1:], "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "rich", "matplotlib", "jinja2", "pylsl"}


def test_the_rate_of_a_table_without_times_is_a_flag_and_a_key(tmp_path):
    (path := tmp_path / "eeg.csv").write_text("C3 (uV)\n" + "1\n-20\n7\n" * 2100)
    assert json.loads(finished("inspect", path, "--rate", 100, "--json").out)["duration_s"] == 63
    events = somnostream.analyse(path, somnostream.load_config(channels={"rate_hz": 200}))
    assert max(event["t"] for event in events if event["type"] == "stage") == 30
    assert "20 to 50,000 Hz" in finished("play", path, "--rate", 0, "--no-wait", status=2).err
    assert "No such option: --rate" in finished("streams", "--rate", 100, status=2).err


def test_a_bed_and_a_review_are_made_before_scipy_signal_loads():
    script = (
        "import sys, somnostream, streamer.web.review, replay.simulator as simulator;"
        "somnostream.Monitor(simulator.SimulatedSleeper(sensors=True).streams);"
        "assert 'scipy.signal' not in sys.modules"
    )
    subprocess.run([COMMAND[0], "-c", script], check=True)

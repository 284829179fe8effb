"""What follows the release's user docs, or was stored with any release, works with today's code.

Each folder here was written by the commit that it is named after: see write.py.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from typer.main import get_command

from somnostream import Night, analyse, load_config
from streamer.cli import app
from streamer.config.loading import load_beds
from streamer.events.event import iso_time
from streamer.events.schema import event_schema
from streamer.night.corrections import Corrections
from streamer.night.migrations import FORMAT_VERSION
from streamer.study.batch.receipt import Receipt
from streamer.study.compare.design import read_design
from tests.support.archives import batch_here, table_in
from tests.support.devices import Device, LiveBed, labelled, unique
from tests.support.nights import assert_same, of_type, simulated, write_simulated_edf
from tests.support.scored import answered, printed


def releases_with(name):
    folders = sorted(path for path in Path(__file__).parent.glob("*/") if (path / name).exists())
    return pytest.mark.parametrize("release", folders, ids=lambda path: path.name, indirect=True)


@pytest.fixture
def release(request, tmp_path):
    """A copy, since even reading a killed night's database writes beside it."""
    return shutil.copytree(request.param, tmp_path / "release")


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture
def results(release):
    return json.loads((release / "results.json").read_text())


def paths(value, path=()):
    """Every key, however it is nested."""
    if isinstance(value, list):
        return {inner for each in value for inner in paths(each, path)}
    if isinstance(value, dict):
        return {path, *(inner for key in value for inner in paths(value[key], (*path, key)))}
    return {path}


@releases_with("interface.json")
def test_every_flag_is_still_there(interface):
    commands = get_command(app).commands
    for name, flags in interface["flags"].items():
        options = commands[name].params
        assert set(flags) <= {flag for o in options for flag in (*o.opts, *o.secondary_opts)}, name


@releases_with("interface.json")
def test_every_config_key_is_still_taken(interface, tmp_path):
    released = interface["config"] | {"alerts": [interface["rule"]]}
    assert paths(released) <= paths(json.loads(load_config(**released).model_dump_json()))
    for text in interface["configs"]:
        (path := tmp_path / "config.toml").write_text(text)
        assert len(load_beds(path, {})) == len(tomllib.loads(text).get("beds", [{}]))


@releases_with("interface.json")
def test_every_event_field_is_still_there_and_of_its_type(interface, release):
    for kind, schema in interface["events"].items():
        assert set(schema["required"]) <= set(event_schema(kind)["required"]), kind
    config = load_config(heart={"features": True}, alerts=[{"name": "a", "stage": ["W", "sleep"]}])
    events = list(analyse(release / "finished", config))
    unseen = {"health", "x_NAME", "cue", "eye_movement", "eye_movement_density"}
    assert set(interface["events"]) - {event["type"] for event in events} == unseen
    for event in events:
        Draft202012Validator(interface["events"].get(event["type"], {})).validate(event)


@releases_with("interface.json")
def test_the_python_examples_still_run(interface, tmp_path):
    write_simulated_edf(tmp_path / "night.edf")
    program = [sys.executable, "-W", "error", "-c", "\n".join(interface["examples"])]
    done = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "channel  stage" in done.stdout


def test_the_stager_interface_keeps_its_names():
    from processors.staging.interface import (
        STAGING_RATE_HZ,
        Role,
        StageEstimate,
        StagingChannel,
        Window,
    )

    channel = StagingChannel("C3", Role.EEG, np.zeros(30 * STAGING_RATE_HZ), 1.0, True)
    assert Window(30.0, (channel,), np.empty(0), np.empty(0), None, None).channels[0].label == "C3"
    assert StageEstimate.of(np.eye(5)[4], ["C3"]).stage == "REM"
    assert StageEstimate.unknown("why") == StageEstimate("unknown", None, None, [], "why")


@releases_with("finished")
def test_a_finished_night_opens_whole_in_every_command(release, results, tmp_path):
    folder = release / "finished"
    with Night(folder) as night:
        stored = list(night.events())
        assert (len(stored), night.epochs, night.bed) == (results["finished"], 4, "bed1")
    again = list(analyse(folder))
    for kind in ("beat", "bandpower"):
        fields = of_type(stored, kind)[0].keys()  # a release may add others
        ours = [{name: event[name] for name in fields} for event in of_type(again, kind)]
        assert_same(ours, of_type(stored, kind), ("night", "seq", "time"))
    printed("export", folder, "--out", tmp_path / "export")
    for name, columns in results.get("columns", {}).items():
        assert (tmp_path / "export" / name).read_text().startswith(columns)
    (scoring := tmp_path / "scoring.txt").write_text("W\nN2\nN3\nREM")
    for command, released in results.get("json", {}).items():
        options = ["--hypnogram", scoring] if command == "evaluate" else []
        # Measures are keyed by stage, so the hypnogram must be the one that the release went by.
        options += ["--stages", "live"] if command == "report" else []
        assert paths(released) <= paths(answered(command, folder, *options)), command
    printed("report", folder)
    assert "Lights off" in (folder / "report.html").read_text()


@releases_with("finished")
def test_a_killed_night_opens_whole(release, results, tmp_path):
    folder = release / "killed"
    with Night(folder) as night:
        assert list(night.events("stage", "alert"))[: len(results["killed"])] == results["killed"]
    assert len(of_type(analyse(folder), "stage")) >= 3
    printed("export", folder, "--out", tmp_path / "export")
    assert answered("report", folder)["epochs"] == 3


@releases_with("finished")
def test_a_killed_night_resumes_with_its_context_and_its_open_alert(release, results, caplog):
    folder = release / "killed"
    device = Device(unique("sleeper"), "EEG", 256, labelled("C3-M2"))
    with closing(sqlite3.connect(folder / "night.sqlite")) as database, database:
        # As if it had been recorded with this device, and killed just now.
        devices = json.dumps([[device.name, "eeg", "serial-1"]])
        database.execute("UPDATE meta SET value = ? WHERE key = 'devices'", [devices])
        now = datetime.now(UTC)
        (clock,) = database.execute("SELECT value FROM meta WHERE key = 'clock'").fetchone()
        clock = json.dumps(json.loads(clock) | {"heard_at": now.timestamp()})
        database.executemany(
            "REPLACE INTO meta VALUES (?, ?)", [("written", iso_time(now)), ("clock", clock)]
        )
    with Night(folder) as night:
        rules = night.config["alerts"]
        lamp = json.loads(str(night.context()["alerts"]))["clearings"]["lamp"]
    samples, times = simulated(125)[1]["EEG"]
    with LiveBed(device.name, out=folder, alerts=rules) as bed:
        device.send(samples[:, 0], times + 1000)
        stage = bed.wait_for("stage", epoch=5)
    assert stage["stage"] != "unknown"
    assert stage["night"] == results["killed"][0]["night"]
    # Where the crash has switched the lamp off, it is switched on again.
    expected = ["cleared", "raised", "cleared"] if lamp.get("on_disconnect") else ["cleared"]
    assert [e["state"] for e in of_type(bed.events, "alert") if e["name"] == "lamp"] == expected
    assert "failed" not in caplog.text
    with Night(folder) as night:
        assert night.meta("format_version") == FORMAT_VERSION
    assert of_type(analyse(folder), "stage")[5]["stage"] != "unknown"


@releases_with("finished")
def test_opening_a_night_upgrades_it_and_leaves_its_files_as_they_are(release):
    folder = release / "finished"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    folder.chmod(0o500)
    with Night(folder) as night:
        assert night.meta("format_version") == FORMAT_VERSION
        assert (night.config["cues"], night.config["cueing"]["inverted"]) == ([], None)
    folder.chmod(0o700)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@releases_with("finished")
def test_every_part_of_a_stored_context_has_its_reader(release):
    with Night(release / "killed") as night:
        context = night.context()
    owners = {"alerts", "stager", "heart stager", "detector patterns"}
    assert owners <= {key.partition("/")[0] for key in context}
    assert context["stager/end_s_0"] == 90
    alerts = json.loads(str(context["alerts"]))
    assert alerts["clearings"]["lamp"]["payload"] == "OFF"
    assert "eeg_onset_s" in alerts
    has_old_weights = np.array_equal(context.get("stager/version", ()), [1])
    for memory in ("stager/hidden_0", "heart stager/memory"):
        assert (memory in context) != has_old_weights


def test_a_users_event_of_a_type_that_became_ours_stays_the_users(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "10558a7" / "finished", tmp_path / "night")
    with Night(folder) as night:
        own = {**night.last("stage")[0], "type": "spindle", "seq": 10**6, "sigma": 1.5}
    with closing(sqlite3.connect(folder / "night.sqlite")) as database, database:
        row = own["seq"], own["type"], own["t"], json.dumps(own)
        database.execute("INSERT INTO events VALUES (?, ?, ?, ?)", row)
    with Night(folder) as night:
        assert list(night.events("x_spindle", "spindle")) == [own | {"type": "x_spindle"}]
    assert answered("report", folder)["waves"] == {}


@releases_with("intervals")
def test_nights_of_intervals_and_without_signal_open_whole(release, results):
    for name in ("intervals", "no-signal"):
        with Night(release / name) as night:
            assert (len(list(night.events())), night.epochs) == (results[name], 2)
        assert answered("report", release / name)["epochs"] == 2
    with Night(release / "intervals") as night:
        stored = [event["t"] for event in night.events("beat")]
    assert_same([event["t"] for event in of_type(analyse(release / "intervals"), "beat")], stored)
    assert Corrections(release / "no-signal").stages == {1: "N3"}


@releases_with("batch")
def test_a_batch_folder_is_compared_and_carried_on_with_all_that_the_user_added(release):
    out, nights = release / "batch", sorted((release / "batch").glob("*.night"))
    assert [Receipt.of(night).channels["eeg"] for night in nights] == [["C3-M2"]] * 4
    for night in nights:
        assert answered("report", night)["hypnograms"]["reference"]["stages"] == ["W", "N2"]
    printed("compare", out / "nights.csv", "--permutations", 100)
    assert "reference" in (out / "nights-comparison" / "report.html").read_text()
    assert read_design(out / "nights.csv").hypnograms == {"reference"}
    corrections = [Corrections(night).stages for night in nights]
    assert len(batch_here(release / "archive", out)) == 4
    rows = [(row["status"], row["group"]) for row in table_in(out).values()]
    assert rows == [("done", group) for group in "xxyy"]
    assert [Corrections(night).stages for night in nights] == corrections


@releases_with("archive/a.edf.corrections.csv")
def test_corrections_open_beside_a_recording_and_in_a_night(release):
    assert Corrections(release / "archive" / "a.edf").stages == {0: "N1"}
    found = answered("report", release / "batch" / "b.edf.night")
    assert (found["stages_from"], found["sleep"]["rem_min"]) == ("corrected", 0.5)


@releases_with("corrections.csv")
def test_corrections_of_events_and_notes_open_whole(release, tmp_path):
    night = shutil.copytree(Path(__file__).parent / "1df55d5" / "finished", tmp_path / "night")
    shutil.copy(release / "corrections.csv", night)
    found = answered("report", night)
    notes = [(note["onset_s"], note["text"]) for note in found["notes"]]
    assert notes == [(30, "Lights off"), (40, "Tür, 5%")]
    assert [(e["onset_s"], e["duration_s"]) for e in found["candidates"]["arousal"]] == [(35.5, 4)]
    assert (found["confirmed_epochs"], found["reviewed_events"]["rejected"]) == ([1], 1)


@releases_with("lda.npz")
def test_own_models_give_the_same_probabilities(release, results):
    for name, released in results["models"].items():
        config = load_config(hop_s=30, staging={"model": str(release / name)})
        stages = of_type(analyse(release / "finished", config), "stage")
        assert any(released), name
        if name == "adapted.npz":  # it corrects the default stager, which may be trained anew
            assert [event["stage"] for event in stages] == [max(p, key=p.get) for p in released]
        else:
            assert_same([event["probabilities"] for event in stages], released)


@releases_with("microstates.npz")
def test_a_microstate_model_gives_the_same_posteriors(release, results):
    config = load_config(microstates={"model": str(release / "microstates.npz")})
    events = of_type(analyse(release / "finished", config), "microstates")
    assert_same([event["posteriors"] for event in events], results["microstates"], tolerance=2e-3)

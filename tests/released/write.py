"""Writes what the tests hold later releases to, from simulated signal.

    python tests/released/write.py CHECKOUT [--nights | --batch | --corrections]

CHECKOUT is a checkout of the release, whose own commands do the writing. The files go to a folder
beside this one that is named after its commit. They are never written again.
`--nights` writes only the night folders, for a change that leaves the models as they are.
`--batch` writes only a batch's folder, with its archive and any corrections.
`--corrections` writes only a file of corrections.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

CHECKOUT = Path(sys.argv[1]).resolve()
sys.path.insert(0, str(CHECKOUT))
os.environ |= {
    "PYTHONPATH": str(CHECKOUT),
    "LSLAPICFG": str(CHECKOUT / "configs" / "lsl-loopback.cfg"),
    "TZ": "UTC",
}

from typer.main import get_command  # noqa: E402

from processors.staging.own.classifiers import KINDS  # noqa: E402
from replay.simulator import SimulatedSleeper  # noqa: E402
from streamer import load_config  # noqa: E402
from streamer.cli import app  # noqa: E402

COMMAND = [sys.executable, "-m", "streamer"]
LAMP = """
[[alerts]]
name = "lamp"
stage = ["W", "sleep"]
topic = "rooms/bed1/lamp"
payload = "ON"
clear_payload = "OFF"
"""


def printed(*arguments):
    return subprocess.run([*COMMAND, *arguments], check=True, capture_output=True).stdout


def replayed(*arguments):
    lines = printed("replay", *arguments, "--speed", "max", "--mqtt", "off", "--jsonl")
    return [json.loads(line) for line in lines.splitlines()]


def write_edf(name, stages, seed):
    sleeper = SimulatedSleeper(seed, 30 * len(stages), 100, 100, stages=stages)
    chunks, signals = list(sleeper.read(chunk_s=300)), []
    for stream in sleeper.streams:
        samples = np.concatenate([c.samples[:, 0] for c in chunks if c.stream == stream.name])
        label = stream.channels[0].label
        signals.append(edfio.EdfSignal(samples, 100, label=label, physical_dimension="uV"))
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(10, None, "Lights off")]).write(name)
    Path(name).with_suffix(".stages.txt").write_text("\n".join(stages))


def write_killed_night():
    """A live night, killed after its third stage while its lamp is on."""
    play = [*COMMAND, "play", "short.edf", "--name", "sleeper", "--speed", "10"]
    run = [*COMMAND, "run", "--lsl", "sleeper", "--wait", "60", "--config", "lamp.toml"]
    run += ["--mqtt", "off", "--out", "killed", "--hop", "15", "--jsonl"]
    with subprocess.Popen(play) as player, subprocess.Popen(run, stdout=subprocess.PIPE) as bed:
        events = []
        for event in map(json.loads, bed.stdout):
            events += [event] if event["type"] in ("stage", "alert") else []
            if event.get("epoch") == 2:
                break
        bed.kill()
        player.kill()
    return events


def interface():
    commands = get_command(app).commands
    return {
        "flags": {
            name: sorted(
                flag
                for option in command.params
                for flag in (*option.opts, *option.secondary_opts)
                if flag.startswith("-")
            )
            for name, command in commands.items()
        },
        "config": json.loads(load_config().model_dump_json()),
        "rule": load_config(alerts=[{"name": "a", "stage": "W"}]).alerts[0].model_dump(mode="json"),
        "events": json.loads(printed("schema"))["$defs"],
        "examples": re.findall(
            r"^```python\n(.*?)^```", (CHECKOUT / "docs/python.md").read_text(), re.M | re.S
        ),
        "configs": [path.read_text() for path in sorted(CHECKOUT.glob("configs/**/*.toml"))],
    }


def correct(path, epoch, stage):
    from streamer.night.corrections import Corrections

    Corrections(path).set(epoch, stage)


def write_corrections(out):
    from streamer.night.corrections import Corrections, Edit

    rows = [
        ("arousal", 35.5, 4, "accepted", "", None, "a"),
        ("apnoea", 5, 12, "rejected", "central", 11, "b"),
        ("note", 30, 0, "accepted", "Lights off", 10, "c"),
        ("note", 40, 0, "accepted", "Tür, 5%", None, "d"),
    ]
    edits = {row[-1]: Edit(**dict(zip(Edit.model_fields, row, strict=True))) for row in rows}
    Corrections(Path()).update({1: "N2"}, edits)
    shutil.copy("corrections.csv", out)


def write_batch(out):
    """Four nights in two groups. One was corrected beside its recording, and one in its folder."""
    can_correct = (CHECKOUT / "streamer" / "night" / "corrections.py").exists()
    Path("archive").mkdir()
    for seed, name in enumerate("abcd"):
        write_edf(f"archive/{name}.edf", ["W", "N2"], seed)
    if can_correct:
        correct("archive/a.edf", 0, "N1")
    printed("batch", "archive", "--out", "batch", "--jobs", "1", "--stages", "reference")
    if can_correct:
        correct("batch/b.edf.night", 1, "REM")
    rows = zip(Path("batch/nights.csv").read_text().splitlines(), ["group", *"xxyy"], strict=True)
    Path("batch/nights.csv").write_text("".join(f"{row},{cell}\n" for row, cell in rows))
    for name in ("archive", "batch"):
        shutil.copytree(name, out / name, ignore=shutil.ignore_patterns("*.lock", "*-shm", "*-wal"))


def write_nights(out):
    Path("lamp.toml").write_text(LAMP)
    write_edf("short.edf", ["W", "N2", "N3", "REM"], 0)
    night = replayed("short.edf", "--config", "lamp.toml", "--hop", "15", "--out", "finished")
    results = {"finished": len(night), "killed": write_killed_night()}
    np.savetxt("rr.txt", 900 + 60 * np.sin(np.arange(75)), "%.0f")
    results["intervals"] = len(replayed("rr.txt", "--hop", "30", "--out", "intervals"))
    Path("bare.toml").write_text("record_signals = false\nhop_s = 30\nduration_s = 60")
    results["no-signal"] = len(replayed("short.edf", "--config", "bare.toml", "--out", "no-signal"))
    correct("no-signal", 1, "N3")
    for name in results:
        shutil.copytree(name, out / name, ignore=shutil.ignore_patterns("*.lock", "*-shm"))
    return results


def main(out):
    if "--corrections" in sys.argv:
        write_corrections(out)
        return
    if "--nights" not in sys.argv and not (out / "batch").exists():
        write_batch(out)
    if "--batch" in sys.argv:
        return
    results = write_nights(out)
    if "--nights" in sys.argv:
        (out / "results.json").write_text(json.dumps(results) + "\n")
        return
    write_edf("long.edf", [s for s in ("W", "N1", "N2", "N3", "REM") for _ in range(36)], 1)
    results["models"] = {}
    for classifier in KINDS:
        model = f"{classifier}.npz"
        options = ["--features", "bands+ecg" if classifier == "lda" else "eeg", "--out", model]
        options += ["--classifier", classifier, "--reduction", "pca", "--components", "4"]
        printed("train", "long.edf", *options, "--max-epochs", "60")
        stages = [e for e in replayed("finished", "--model", model) if e["type"] == "stage"]
        results["models"][model] = [event["probabilities"] for event in stages]
        shutil.copy(model, out)
    printed("train", "long.edf", "--microstates", "microstates.npz")
    shutil.copy("microstates.npz", out)
    Path("own.toml").write_text('microstates.model = "microstates.npz"')
    events = replayed("finished", "--config", "own.toml")
    results["microstates"] = [e["posteriors"] for e in events if e["type"] == "microstates"]
    printed("export", "finished", "--out", "export")
    tables = sorted(Path("export").glob("*.csv"))
    results["columns"] = {path.name: path.read_text().splitlines()[0] for path in tables}
    results["json"] = {
        "inspect": json.loads(printed("inspect", "finished", "--json")),
        "report": json.loads(printed("report", "finished", "--json")),
        "evaluate": json.loads(
            printed("evaluate", "finished", "--hypnogram", "short.stages.txt", "--json")
        ),
    }
    (out / "results.json").write_text(json.dumps(results) + "\n")
    (out / "interface.json").write_text(json.dumps(interface()) + "\n")


commit = subprocess.check_output(
    ["git", "-C", CHECKOUT, "rev-parse", "--short=7", "HEAD"], text=True
)
(folder := Path(__file__).resolve().with_name(commit.strip())).mkdir(exist_ok=True)
with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    main(folder)

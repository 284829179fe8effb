"""A script steers a night whose sounds are heard on a real PulseAudio."""

import csv
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.support.needs import ROOT
from tests.support.nights import write_simulated_edf
from tests.support.program import PATIENCE_S, Program, finished, own_lsl_session, wait_until
from tests.support.pulse import Ear, Pulse


def test_the_walkthroughs_script_sets_the_volume_and_marks_the_lights(tmp_path):
    page = (ROOT / "docs" / "closed-loop.md").read_text("utf-8")
    (script,) = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    tables = "".join(re.findall(r"^```toml\n(.*?)^```", page, re.M | re.S))
    # With time to spare, since the other tests load the machine.
    (config := tmp_path / "cues.toml").write_text(tables.replace("= 90", "= 350"), "utf-8")
    write_simulated_edf(tmp_path / "night.edf")
    run = ["run", "--config", config, "--mqtt", "off", "--out", tmp_path / "night", "--jsonl"]
    with Pulse() as pulse, Ear(pulse) as ear:
        env = own_lsl_session(tmp_path) | pulse.variables
        with (
            Program("play", tmp_path / "night.edf", env=env),
            Program(*run, "--wait", PATIENCE_S, env=env) as night,
        ):
            night.wait_for("health")
            told = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
            wait_until(lambda: len(ear.sounds()) == 3, "three sounds")
            night.process.terminate()
            assert night.wait() == 0
    assert told.split()[1::2] == ["done"] * 8
    peaks_db = [20 * np.log10(np.abs(sound).max()) for sound in ear.sounds()]
    assert peaks_db == pytest.approx([-50, -45, -40], abs=1)

    finished("export", tmp_path / "night", "--out", tmp_path / "tables")
    with (tmp_path / "tables" / "command.csv").open(encoding="utf-8-sig") as file:
        assert [row["command"] for row in csv.DictReader(file)] == told.split()[::2]
    with (tmp_path / "tables" / "cue.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["volume_db"]) for row in csv.DictReader(file)] == [-50, -45, -40]

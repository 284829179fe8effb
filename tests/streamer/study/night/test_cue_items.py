"""A night with the manual's cue list, in MNE, the tables and the report."""

import csv
import json
import re
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import edfio
import numpy as np
import pytest

from somnostream import Night, to_raw
from tests.support.needs import ROOT
from tests.support.recorded import record
from tests.support.scored import printed

MANUAL = (ROOT / "docs" / "cues.md").read_text("utf-8").partition("## A cue list")[2]
CODES = {"cat": 11, "bell": 12, "kettle": 21}
RESPONSE_UV = {"learnt": 40, "<i>new": -40}
CUE = {"name": "memory", "trigger": "interval", "interval_s": 6, "sham_share": 0.4, "shuffle": True}
CUE |= {"max_per_night": 28}  # the recording outlasts them
TIMES_S = np.arange(18_000) / 100


def example(language):
    return re.search(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def cues_in(night):
    with Night(night) as opened:
        return list(opened.events("cue"))


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A rehearsal whose EEG answers each real cue 0.5 s later, by its condition."""
    folder = tmp_path_factory.mktemp("items")
    (table := folder / "items.csv").write_text(example("csv").replace("new", "<i>new"))

    def recorded(name, eeg):
        signal = edfio.EdfSignal(eeg, 100, label="C4-M1", physical_dimension="uV")
        edfio.Edf([signal]).write(folder / "a.edf")
        return record(folder / "a.edf", folder / name, cues=[CUE | {"list_file": table}])

    eeg = np.random.default_rng(0).normal(0, 1, len(TIMES_S)).cumsum()
    for cue in cues_in(recorded("plain", eeg)):
        response = np.exp(-(((TIMES_S - cue["t"] - 0.5) / 0.1) ** 2))
        eeg += 0 if cue["sham"] else RESPONSE_UV[cue["condition"]] * response
    night = recorded("night", eeg)
    table.unlink()
    printed("export", night)
    return night


def test_the_night_keeps_the_list(night):
    with Night(night) as opened:
        assert {item["item"]: item["code"] for item in opened.config["cues"][0]["items"]} == CODES


@pytest.mark.parametrize("source", ["export", "to_raw"])
def test_the_manuals_example_gives_epochs_by_item(night, source, monkeypatch):
    monkeypatch.chdir(night.parent)
    script = example("python").replace("delivered", "rehearsed")
    if source == "to_raw":
        script = re.sub(r"mne.io.read_raw_edf.*", "to_raw('night')", script)
    exec(script, made := {"to_raw": to_raw})

    cues = cues_in(night)
    real = [cue for cue in cues if not cue["sham"]]
    assert made["events"][:, 2].tolist() == [CODES[cue["item"]] for cue in real]
    assert made["events"][:, 0] == pytest.approx([cue["t"] * 100 for cue in real], abs=0.51)
    epochs = made["epochs"].drop_bad()
    whole = [cue for cue in cues if cue["t"] > 0.5]
    assert {item: len(epochs[item]) for item in CODES} == Counter(cue["item"] for cue in whole)
    assert made["sham_cat"].nave == sum(cue["sham"] and cue["item"] == "cat" for cue in whole)
    assert made["learnt"].get_data(units="uV")[0, 100] == pytest.approx(40, abs=10)


def test_the_table_of_cues_has_the_items(night):
    with (night / "export" / "cue.csv").open() as file:
        rows = {(r["item"], r["code"], r["condition"], r["gain_db"]) for r in csv.DictReader(file)}
    assert rows == {
        ("cat", "11", "learnt", "0.0"),
        ("bell", "12", "learnt", "-3.0"),
        ("kettle", "21", "<i>new", "1.5"),
    }


def test_the_report_averages_by_condition_and_gives_no_phase(night, tmp_path):
    page = tmp_path / "report.html"
    found = json.loads(printed("report", night, "--json", "--out", page))["cues"]["memory"]
    counts = Counter((cue["condition"], cue["sham"]) for cue in cues_in(night))
    for condition, response_uv in RESPONSE_UV.items():
        real, sham = (found["conditions"][condition][kind] for kind in ("rehearsed", "sham"))
        assert (real["count"], sham["count"]) == (counts[condition, False], counts[condition, True])
        assert real["mean_uv"][125] == pytest.approx(response_uv, abs=10)
        assert sham["mean_uv"][125] == pytest.approx(0, abs=10)
    assert sum(group["count"] for group in found["groups"].values()) == counts.total()
    assert [group["phase"] for group in found["groups"].values()] == [None, None]
    text = page.read_text("utf-8")
    assert "Sham: &lt;i&gt;new" in text
    assert "Mean phase" not in text.partition("<h2>Cues")[2].partition("</section>")[0]


def test_a_blind_night_names_no_item(night, tmp_path):
    blind = shutil.copytree(night, tmp_path / "night", ignore=shutil.ignore_patterns("export"))
    (blind / "blind.txt").touch()
    printed("export", blind, "--out", out := tmp_path / "out")
    told = printed("report", blind, "--json", "--out", out / "report.html").encode()
    told += b"".join(path.read_bytes() for path in out.iterdir())
    printed("export", blind, "--bids", bids := tmp_path / "bids", "--subject", "1")
    handed = b"".join(path.read_bytes() for path in bids.rglob("*.*"))
    assert set(re.findall(rb"Cue (\w+):", handed)) == {b"blinded"}
    assert not re.findall(rb"kettle|learnt|code=", told + handed)
    with (out / "cue.csv").open() as file:
        rows = {(r["volume_db"], r["code"], r["gain_db"]) for r in csv.DictReader(file)}
    assert rows == {("-40.0", "", "")}


def test_a_night_whose_cues_lack_these_fields_opens(night, tmp_path):
    old = shutil.copytree(night, tmp_path / "night")
    with closing(sqlite3.connect(old / "night.sqlite")) as database, database:
        fields = "'$.item', '$.code', '$.condition', '$.gain_db'"
        database.execute(f"UPDATE events SET json = json_remove(json, {fields}) WHERE type = 'cue'")
        keys = "'$.cues[0].items', '$.cues[0].list_file'"
        database.execute(f"UPDATE runs SET config = json_remove(config, {keys})")
    found = json.loads(printed("report", old, "--json"))["cues"]["memory"]
    assert (set(found["groups"]), found["conditions"]) == ({"rehearsed", "sham"}, {})
    assert "Cue sham: memory" in to_raw(old).annotations.description

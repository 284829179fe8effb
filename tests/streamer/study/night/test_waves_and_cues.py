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
from scipy import signal, stats

from replay.simulator import SimulatedSleeper
from streamer import Night
from streamer.study.by_stage import waves_by_stage
from streamer.study.report.phases import StoredEeg
from streamer.study.stored import StoredNight
from tests.support.cohort import write_stored_night
from tests.support.recorded import record
from tests.support.scored import printed

RATE_HZ, DURATION_S = 100, 360
CUES = [
    {"name": "up", "trigger": "slow_wave", "sham_share": 0.4, "lsl_marker": "up"},
    {"name": "never", "trigger": "interval", "stage": "REM", "for_s": 999, "lsl_marker": "no"},
]


def write_edf(path, eeg, label="C4-M1", **header):
    eeg = edfio.EdfSignal(eeg, RATE_HZ, label=label, physical_dimension="uV", **header)
    edfio.Edf([eeg]).write(path)
    return path


@pytest.fixture(scope="module")
def eeg():
    sleeper = SimulatedSleeper(0, DURATION_S, RATE_HZ, 130, stages=["N2"] * 4 + ["N3"] * 8)
    chunks = [item for item in sleeper.read(chunk_s=30) if item.stream == "EEG"]
    return np.concatenate([chunk.samples[:, 0] for chunk in chunks]).astype(float)


@pytest.fixture(scope="module")
def rehearsal(eeg, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cues")
    return record(write_edf(folder / "a.edf", eeg), folder / "night", cues=CUES)


def events(night, kind):
    with Night(night) as opened:
        return list(opened.events(kind))


def reported(night, page):
    found = json.loads(printed("report", night, "--json", "--out", page))
    return found, page.read_text("utf-8")


def scipy_phases(eeg, times_s):
    band = signal.filtfilt(*signal.butter(2, (0.5, 2), "bandpass", fs=RATE_HZ), eeg)
    return np.angle(
        np.interp(times_s, np.arange(len(eeg)) / RATE_HZ, signal.hilbert(band)), deg=True
    )


def apart(first_deg, second_deg):
    return (np.asarray(first_deg) - second_deg + 180) % 360 - 180


@pytest.fixture(scope="module")
def report(rehearsal):
    return reported(rehearsal, rehearsal.with_name("page.html"))


@pytest.mark.parametrize("kind", ["rehearsed", "sham"])
def test_the_cues_figures_are_those_of_scipy(rehearsal, eeg, report, kind):
    cues = [cue for cue in events(rehearsal, "cue") if cue["sham"] == (kind == "sham")]
    times_s = [cue["t"] for cue in cues if 2 < cue["t"] < DURATION_S - 3.02]
    errors = apart(scipy_phases(eeg, times_s), -45)
    group, stages = (
        report[0]["cues"]["up"]["groups"][kind],
        report[0]["hypnograms"]["live"]["stages"],
    )
    assert group["by_stage"] == Counter(stages[int(cue["t"] // 30)] for cue in cues)
    assert sum(group["phase"]["histogram"]) == len(times_s) > 10
    assert group["error"]["mean_deg"] == pytest.approx(stats.circmean(errors, 180, -180), abs=1)
    assert group["error"]["sd_deg"] == pytest.approx(stats.circstd(errors, 180, -180), abs=1)
    assert group["error"]["within_45"] == pytest.approx(np.mean(abs(errors) <= 45), abs=0.05)
    around = np.add.outer(times_s, np.linspace(-2, 3, 251))
    mean_uv = np.interp(around, np.arange(len(eeg)) / RATE_HZ, eeg).mean(axis=0)
    assert np.std(mean_uv - group["mean_uv"]) < 0.15 * np.std(mean_uv)


def test_the_page_says_what_was_not_delivered(report):
    assert "Nothing was delivered: this was a rehearsal" in report[1]
    assert "It was never due" in report[1]


@pytest.mark.parametrize(
    ("order", "header", "cueing"),
    [
        (1, {}, {"inverted": True, "amplifier_highpass_hz": 0.3}),
        (2, {"label": "A2-C3", "prefiltering": "HP:0.3Hz"}, {"amplifier_highpass_order": 2}),
    ],
)
def test_the_amplifiers_polarity_and_high_pass_are_undone(eeg, tmp_path, order, header, cueing):
    highpass = signal.butter(order, 0.3, "highpass", fs=RATE_HZ)
    file = write_edf(tmp_path / "a.edf", -signal.lfilter(*highpass, eeg[: 90 * RATE_HZ]), **header)
    night = record(file, tmp_path / "night", cueing=cueing)
    times_s = np.arange(10, 80, 0.37).tolist()
    with StoredNight(night) as stored:
        own = StoredEeg(stored)
        angles = [angle for _, angle, _ in own.windows(own.lead(None), [*times_s, 1.0, 89.0, 1e9])]
    assert np.median(abs(apart(angles, scipy_phases(eeg, times_s)))) < 2


def test_an_older_nights_stored_defaults_state_nothing_and_the_export_keeps_the_filter(
    eeg, tmp_path
):
    file = write_edf(tmp_path / "a.edf", eeg[: 30 * RATE_HZ], "A2-C3", prefiltering="HP:0.3Hz")
    night = record(file, tmp_path / "night")
    with closing(sqlite3.connect(night / "night.sqlite")) as database, database:
        old = '{"amplifier_highpass_hz": 0.0, "inverted": false}'
        database.execute("UPDATE runs SET config = json_set(config, '$.cueing', json(?))", [old])
        database.execute("UPDATE meta SET value = 2 WHERE key = 'format_version'")
    with StoredNight(night) as stored:
        own = StoredEeg(stored)
        assert own.amplifier(own.lead(None)).inverted
    printed("export", night, "--out", tmp_path / "export")
    (exported,) = (tmp_path / "export").glob("*.edf")
    assert edfio.read_edf(exported).signals[0].prefiltering == "HP:0.3Hz"


def test_the_report_has_the_volumes_course_and_says_what_it_assumed(eeg, tmp_path):
    cues = [{"name": "up", "trigger": "slow_wave", "sound": "pink", "volume_step_db": 0.1}]
    night = record(write_edf(tmp_path / "a.edf", eeg[-90 * RATE_HZ :]), tmp_path / "n", cues=cues)
    found, page = reported(night, tmp_path / "report.html")
    course = [[cue["t"], cue["volume_db"]] for cue in events(night, "cue")]
    assert found["cues"]["up"]["volume_db"] == course
    assert f"ended at {course[-1][1]:.1f} dB" in page.replace("−", "-")
    assert "high-pass had to be assumed" in page


def test_waves_are_summed_by_stage_and_coupled(rehearsal, eeg, report):
    found, stages = report[0], report[0]["hypnograms"]["live"]["stages"]
    spindles, slow_waves = events(rehearsal, "spindle"), events(rehearsal, "slow_wave")
    for kind, waves in [("spindle", spindles), ("slow_wave", slow_waves)]:
        by_stage = found["waves"][kind]["C4-M1"]
        assert sum(own["count"] for own in by_stage.values()) == len(waves) > 0
        for stage, own in by_stage.items():
            sizes = [w["amplitude_uv"] for w in waves if stages[int(w["onset_s"] // 30)] == stage]
            assert own["per_min"] == pytest.approx(2 * len(sizes) / stages.count(stage))
            assert own["amplitude_uv"] == (pytest.approx(np.mean(sizes)) if sizes else None)
    middles_s = [wave["t"] - wave["duration_s"] / 2 for wave in spindles]
    coupled_s = [t for t in middles_s if any(w["onset_s"] <= t < w["t"] for w in slow_waves)]
    coupling, angles = found["coupling"]["C4-M1"], scipy_phases(eeg, coupled_s)
    assert coupling["share"] == len(coupled_s) / len(spindles)
    assert abs(apart(coupling["phase"]["mean_deg"], stats.circmean(angles, 180, -180))) < 3
    assert coupling["phase"]["strength"] == pytest.approx(1 - stats.circvar(angles, 360), abs=0.02)


def test_no_rate_is_given_for_stages_in_which_waves_are_not_sought(night, tmp_path):
    found, page = reported(night, tmp_path / "page.html")
    for kind in ("spindle", "slow_wave"):
        rates = {stage: own["per_min"] for stage, own in found["waves"][kind]["C4-M1"].items()}
        assert (rates["W"], rates["REM"]) == (None, None)
        assert rates["N2"] is not None
    eyes = found["waves"]["eye_movement"]["EOG"]  # of one channel, and so sought only in REM
    assert [stage for stage, own in eyes.items() if own["per_min"] is not None] == ["REM"]
    assert re.findall(r">(W|REM)</span></th>.*not sought", page) == ["W", "REM"] * 2 + ["W"]


def test_a_rate_counts_only_the_epochs_that_were_searched(tmp_path):
    with StoredNight(write_stored_night(tmp_path, spindles=3)) as night:
        found = waves_by_stage(night, night.state.live)["spindle"]["C4-M1"]["N2"]
    assert (found.minutes, found.count, found.per_min) == (1.5, 9, 6)  # the first follows wake


def test_without_signals_the_counts_and_the_drops_remain(rehearsal, tmp_path):
    night = shutil.copytree(rehearsal, tmp_path / "night")
    (night / "signals.xdf").unlink()
    late, partly, *_ = (cue for cue in events(night, "cue") if not cue["sham"])
    changed = [late | {"reason": "late"}, partly | {"delivered": True, "reason": "<b>no broker"}]
    with closing(sqlite3.connect(night / "night.sqlite")) as database, database:
        rows = [(json.dumps(cue), cue["seq"]) for cue in changed]
        database.executemany("UPDATE events SET json = ? WHERE seq = ?", rows)
    found, page = reported(night, tmp_path / "page.html")
    cue = found["cues"]["up"]
    assert (cue["dropped"], cue["incomplete"]) == ({"late": 1}, {"<b>no broker": 1})
    assert (cue["groups"]["delivered"]["count"], cue["groups"]["sham"]["phase"]) == (1, None)
    assert found["coupling"]["C4-M1"]["phase"] is None
    assert "their phase is not known" in page
    assert "<b>no broker" not in page


def test_waves_and_cues_are_exported_as_annotations_and_tables(rehearsal, tmp_path):
    printed("export", rehearsal, "--out", tmp_path)
    annotations = edfio.read_edf(tmp_path / "night.edf").annotations
    for kind, start in [("spindle", "Detected sp"), ("slow_wave", "Detected sl"), ("cue", "Cue ")]:
        onsets_s = [event.get("onset_s", event["t"]) for event in events(rehearsal, kind)]
        ours = [each.onset for each in annotations if each.text.startswith(start)]
        assert ours == pytest.approx(onsets_s, abs=1e-3)
        with (tmp_path / f"{kind}.csv").open() as file:
            rows = list(csv.DictReader(file))
        assert len(rows) == len(onsets_s) > 0
    assert {"name", "stage", "sham", "delivered", "reason", "phase_deg"} <= set(rows[0])
    texts = {each.text for each in annotations}
    assert {"Cue sham: up", "Cue rehearsed: up", "Detected spindle C4-M1"} <= texts

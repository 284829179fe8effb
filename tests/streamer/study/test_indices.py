"""The indices, against what was put into a made night, and against SQL on a real one."""

import csv
import logging
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from somnostream import to_raw, to_tables
from streamer.study.export.edf_plus import header_text
from tests.support.archives import batch_here, table_in
from tests.support.scored import answered, printed

T = np.arange(2400 * 100) / 100
STAGES = ["W"] * 10 + ["N2"] * 44 + ["REM"] * 26
"""Sleep from 300 s, and REM from 1620 s. The lights go on at 2340 s, which leaves 34 min."""
OBSTRUCTIVE, CENTRAL, HYPOPNOEAS = (160, 400, 760, 2140, 2360), (580, 1700), (940, 1880)
DROPS = {160: 9, 400: 10, 580: 5, 760: 3, 940: 4, 1700: 5, 1880: 3}
OXIMETER_OFF_S = 2040
KICKS = (250, 280, 310, 340, 370, 700, 730, 760, 1000, 1700, 1720, 1740, 1760)
"""A run of five that begins in wake, one of three, a lone one, and a run of four."""


def during(onsets_s, duration_s):
    return sum((onset_s <= T) & (onset_s + duration_s > T) for onset_s in onsets_s)


def spo2():
    falls = (np.interp(T - at - 15, [0, 15, 20, 30], [0, by, by, 0]) for at, by in DROPS.items())
    return np.where(T < OXIMETER_OFF_S, np.round(96 - sum(falls)), 0)[::100]


def write_psg(path, *labels, leg_unit="uV"):
    rng, wave = np.random.default_rng(0), np.sin(2 * np.pi * T / 4)
    flow = wave * (1 - during(OBSTRUCTIVE + CENTRAL, 20) - 0.5 * during(HYPOPNOEAS, 20))
    pulses = np.exp(-(((T % 1 - 0.3) / 0.1) ** 2))
    signals = {
        "Flow": (flow + rng.normal(0, 0.01, len(T)), 100, "", (-2, 2)),
        "Thorax": (
            wave * (1 - during(CENTRAL, 20)) + rng.normal(0, 0.01, len(T)),
            100,
            "mV",
            (-2, 2),
        ),
        "SpO2": (spo2(), 1, "%", (0, 255)),
        "Left Leg": (
            (2 + 30 * during(KICKS, 2)) * rng.normal(size=len(T)),
            100,
            leg_unit,
            (-500, 500),
        ),
        "Pleth": (pulses + rng.normal(0, 0.005, len(T)), 100, "", (-2, 2)),
    }
    made = [
        edfio.EdfSignal(samples, rate_hz, label=label, physical_dimension=unit, physical_range=span)
        for label, (samples, rate_hz, unit, span) in signals.items()
        if label in labels or not labels
    ]
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(made, annotations=[edfio.EdfAnnotation(2340, None, "Lights on")]).write(path)
    path.with_suffix(".stages.txt").write_text("\n".join(STAGES))
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensors")
    write_psg(folder / "archive" / "all.edf")
    write_psg(folder / "archive" / "flow.edf", "Flow", "Left Leg", leg_unit="")
    write_psg(folder / "archive" / "belt.edf", "Thorax", "SpO2")
    batch_here(folder / "archive", folder / "out", "reference")
    return folder / "out"


def indices(study, name, stages="reference"):
    return answered("report", study / f"{name}.edf.night", "--stages", stages)["indices"]


def counts(period):
    return {name: own["count"] for name, own in period["events"].items()}


def test_an_index_counts_the_sleep_between_the_lights_in_which_its_sensors_worked(study):
    found = indices(study, "all")
    sleep, events = found["overall"], found["overall"]["events"]
    assert (found["per_hour_of"], sleep["minutes"]) == ("sleep", 34)
    # The apnoea at 2140 s came without an oximeter, so it is none of the AHI's.
    assert counts(sleep) == {
        **{"ahi": 6, "apnoea": 5, "obstructive": 3, "central": 2, "mixed": 0, "hypopnoea": 2},
        **{"odi3": 6, "odi4": 4, "lm": 11, "plm": 7, "arousal": None},
    }
    expected = {"ahi": 6 / 29, "apnoea": 5 / 34, "odi3": 6 / 29, "odi4": 4 / 29, "plm": 7 / 34}
    for name, per_min in expected.items():
        assert events[name]["per_hour"] == pytest.approx(60 * per_min), name
    readings = spo2()[295 : OXIMETER_OFF_S - 5]
    assert sleep["mean_spo2_pct"] == pytest.approx(readings.mean(), abs=0.01)
    assert (sleep["nadir_spo2_pct"], sleep["below_90_min"]) == (86, np.sum(readings < 90) / 60)
    assert sleep["breathing_per_min"] == pytest.approx(15, abs=0.3)
    wake, n2, rem = found["stages"].values()
    assert [counts(own)["plm"] for own in (wake, n2, rem)] == [2, 3, 4]
    assert n2["events"]["ahi"] == {"minutes": 22, "count": 4, "per_hour": 60 * 4 / 22}
    assert rem["events"]["ahi"] == {"minutes": 7, "count": 2, "per_hour": None}
    assert rem["events"]["apnoea"]["per_hour"] == 10


def test_what_no_sensor_could_have_shown_is_null(study):
    def known(name):
        period = indices(study, name)["overall"]
        return {key for key, own in period["events"].items() if own["count"] is not None}

    assert known("flow") == {"apnoea"}  # the leg has no unit
    assert known("belt") == {"odi3", "odi4"}
    assert indices(study, "flow")["overall"]["nadir_spo2_pct"] is None


@pytest.mark.parametrize("name", ["all", "belt"], ids=["heart-only stages", "no stages"])
def test_without_stages_from_the_eeg_an_index_is_per_hour_of_recording(study, name):
    found = indices(study, name, "revised")
    assert (found["per_hour_of"], found["stages"]) == ("recording", {})
    assert found["overall"]["minutes"] == 39
    assert found["overall"]["events"]["odi3"]["per_hour"] == pytest.approx(60 * 7 / 34, rel=0.01)


def test_the_page_names_what_it_shows(study, tmp_path):
    def page(name, *flags):
        out = tmp_path / f"{name}{len(flags)}.html"
        printed("report", study / f"{name}.edf.night", "--out", out, *flags)
        return out.read_text()

    for text in ("per hour of sleep", "(AHI)", "beats from the pulse", "no reading 6 min"):
        assert text in page("all")
    assert "There is no AHI" in page("belt")
    assert "per hour of recording" in page("belt", "--stages", "revised")
    assert "(AHI)" not in page("belt")


def test_a_batch_has_the_reports_figures_after_its_older_columns(study):
    rows = table_in(study)
    row, columns = rows["all.edf"], list(rows["all.edf"])
    assert {each["status"] for each in rows.values()} == {"done"}
    assert columns[columns.index("message") + 1] == "hrv_pulse_beats"
    assert int(row["hrv_pulse_beats"]) == pytest.approx(2340, abs=10)
    assert (row["sensors_per_hour_of"], row["spo2_channels"]) == ("sleep", "SpO2")
    assert float(row["sensors_ahi_per_h"]) == pytest.approx(60 * 6 / 29, abs=1e-4)
    assert rows["belt.edf"]["sensors_ahi_per_h"] == rows["flow.edf"]["sensors_lm_per_h"] == ""


def test_the_export_has_the_events_and_the_sensors_as_they_came(study, tmp_path):
    night = study / "all.edf.night"
    printed("export", night, "--stages", "reference", "--out", tmp_path)
    ours, source = map(edfio.read_edf, (tmp_path / "night.edf", study.parent / "archive/all.edf"))
    for signal in source.signals:
        assert ours.get_signal(signal.label).physical_dimension == signal.physical_dimension
        np.testing.assert_allclose(ours.get_signal(signal.label).data, signal.data, atol=1e-9)
    for text, onsets_s in {
        "obstructive apnoea Flow": OBSTRUCTIVE,
        "central apnoea Flow": CENTRAL,
        "hypopnoea Flow": HYPOPNOEAS,
        "periodic leg movement Left Leg": KICKS[:5] + KICKS[-4:],
        "leg movement Left Leg": KICKS[5:-4],
    }.items():
        found = [each.onset for each in ours.annotations if each.text == f"Candidate {text}"]
        assert found == pytest.approx(onsets_s, abs=3), text
    with (tmp_path / "leg_movement.csv").open() as file:
        assert [row["stage"] for row in csv.DictReader(file)][:3] == ["W", "W", "N2"]
    tables = to_tables(night)
    for name in ("desaturation", "respiratory_event"):
        assert list(tables[name].epoch) == list(tables[name].onset_s // 30)
    assert tables["hrv"].from_pulse.all()
    assert set(tables["beats"].source) == {"pulse"}


def test_degrees_keep_their_meaning_in_an_edf_header():
    assert [header_text(unit, 8) for unit in ("°", "°C")] == ["deg", "degC"]


def test_mne_gets_each_sensor_with_its_type_and_unit(study):
    raw = to_raw(study / "all.edf.night")
    in_volts = [each["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for each in raw.info["chs"]]
    described = zip(raw.get_channel_types(), in_volts, strict=True)
    assert dict(zip(raw.ch_names, described, strict=True)) == {
        **{"Flow": ("resp", False), "Thorax": ("resp", True), "Left Leg": ("emg", True)},
        **{"SpO2": ("bio", False), "Pleth": ("bio", False)},
    }
    np.testing.assert_allclose(raw.get_data("SpO2")[0], np.repeat(spo2(), 100), atol=1e-6)
    assert raw.get_data("Thorax").max() == pytest.approx(1e-3, rel=0.1)


def test_a_real_night_has_the_figures_that_sql_gives(data, tmp_path):
    (archive := tmp_path / "archive").mkdir()
    for name in ("slp60.edf", "slp60.stages.txt"):
        shutil.copy(data / "breathing" / name, archive)
    batch_here(archive, tmp_path / "out", "reference")
    asleep = """IN (SELECT json ->> 'epoch' FROM events WHERE type = 'stage'
        AND json ->> 'reference' NOT IN ('W', 'unknown'))"""
    with closing(sqlite3.connect(tmp_path / "out/slp60.edf.night/night.sqlite")) as database:
        hours, nadir = database.execute(f"""SELECT sum(json ->> 'measured_s') / 3600.0,
            min(json ->> 'min_percent') FROM events WHERE type = 'oxygen'
            AND CAST(t / 30 - 1 AS INT) {asleep}""").fetchone()
        (falls,) = database.execute(f"""SELECT count(*) FROM events WHERE type = 'desaturation'
            AND CAST((json ->> 'onset_s') / 30 AS INT) {asleep}""").fetchone()
    row = table_in(tmp_path / "out")["slp60.edf"]
    assert falls > 50
    assert float(row["sensors_odi3_per_h"]) == pytest.approx(falls / hours, abs=1e-4)
    assert float(row["sensors_nadir_spo2_pct"]) == nadir


def test_an_upgraded_batch_says_why_and_keeps_a_users_own_ahi(tmp_path, caplog):
    release = shutil.copytree(Path(__file__).parents[2] / "released/1df55d5", tmp_path / "release")
    table = release / "batch" / "nights.csv"
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([f"{header},AHI,SpO2", *(f"{row},31,94" for row in rows)]))
    assert answered("report", release / "batch" / "a.edf.night")["indices"] is None
    with caplog.at_level(logging.INFO):
        batch_here(release / "archive", release / "batch")
    assert "Made again, since another version of somnostream made them: 4." in caplog.text
    assert {(row["AHI"], row["SpO2"]) for row in table_in(table.parent).values()} == {("31", "94")}

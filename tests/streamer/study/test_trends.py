"""`trends`, on made nights whose right figures can be worked out by hand."""

import os
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import datetime
from statistics import pstdev

import pytest

from processors.errors import InputError
from streamer.night.corrections import Corrections
from streamer.night.folder import store
from streamer.study.trends import folders
from tests.support.archives import batch_here, table_in, write_noise
from tests.support.browser import PHONE, chromium, new_page
from tests.support.cohort import write_stored_night
from tests.support.recorded import record
from tests.support.scored import answered, printed, write_night

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")


@pytest.fixture(autouse=True)
def berlin(monkeypatch):
    """Its clocks go back at 03:00 on 25 October 2026."""
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def dated(path, start, **meta):
    with closing(sqlite3.connect(path / "night.sqlite")) as database:
        store(
            database, [], {"start": datetime.fromisoformat(start).astimezone().isoformat()} | meta
        )
    return path


def slept(path, start, hours=4, *, stages=None, rr_ms=None, **meta):
    """Ten minutes awake, and then asleep."""
    stages = stages or ["W"] * 20 + ["N2"] * round(120 * hours)
    return dated(write_stored_night(path, stages=stages, theta={}, rr_ms=rr_ms), start, **meta)


def clocks(night):
    return night["date"], night["onset"][11:16], night["wake"][11:16], night["tst_min"]


def test_nights_across_midnight_and_summer_time_keep_their_evening_and_their_clock(tmp_path):
    slept(tmp_path / "c", "2026-10-23T23:20", 4)
    slept(tmp_path / "b", "2026-10-24T23:50", 6)
    slept(tmp_path / "a", "2026-10-26T00:50", 5)
    found = answered("trends", tmp_path)
    assert list(map(clocks, found["nights"])) == [
        ("2026-10-23", "23:30", "03:30", 240),
        ("2026-10-24", "00:00", "05:00", 360),
        ("2026-10-25", "01:00", "06:00", 300),
    ]
    typical = found["sleepers"]["bed1"]
    assert (typical["nights"], typical["tst_min"], typical["onset"]) == (3, 300, "00:10")
    assert typical["onset_sd_min"] == pytest.approx(pstdev([-30, 0, 60]), rel=0.01)
    assert not list(tmp_path.rglob("*.html"))


def test_folders_of_one_night_are_joined_and_naps_poor_nights_and_other_beds_kept_apart(tmp_path):
    slept(tmp_path / "false start", "2026-01-05T21:30", stages=["W"] * 4)
    slept(tmp_path / "first", "2026-01-05T23:00", 2)
    slept(tmp_path / "second", "2026-01-06T01:20", 3)
    slept(tmp_path / "nap", "2026-01-06T14:00", 1)
    slept(tmp_path / "loose", "2026-01-06T23:00", stages=["N2"] * 400 + ["unknown"] * 100)
    slept(tmp_path / "live", "2026-01-07T23:00", 5, kind="live")
    slept(tmp_path / "again", "2026-01-07T23:00", 5)
    slept(tmp_path / "partner", "2026-01-07T23:00", 7, bed="bed2")
    slept(tmp_path / "demo", "2026-01-09T23:00", kind="simulated")
    slept(tmp_path / "anonymous", "2026-01-10T23:00", undated=True)
    running = slept(tmp_path / "running", "2026-01-08T23:00")
    (broken := tmp_path / "broken").mkdir()
    (broken / "night.sqlite").write_text("no database")
    with closing(sqlite3.connect(running / "night.sqlite")) as database:
        with database:
            database.execute("UPDATE runs SET ended = NULL")
        found = answered("trends", tmp_path)
    nights = {"+".join(night["folders"]): night for night in found["nights"]}
    assert clocks(nights["first+second"]) == ("2026-01-05", "23:10", "04:30", 300)
    assert (nights["first+second"]["unscored_min"], nights["first+second"]["waso_min"]) == (10, 10)
    assert [name for name in nights if nights[name]["nap"]] == ["nap"]
    assert {name: nights[name]["poor"][0] for name in nights if nights[name]["poor"]} == {
        "false start": "it is shorter than 3 h",
        "loose": "more than a tenth is unscored",
        "again": "it overlaps live",
        "running": "it is still running, or was cut short",
        "anonymous": "the recording states no start",
    }
    assert {name: (own["nights"], own["tst_min"]) for name, own in found["sleepers"].items()} == {
        "bed1": (2, 300),
        "bed1 (simulated)": (1, 240),
        "bed2": (1, 420),
    }
    assert list(found["unreadable"]) == ["broken"]


def test_the_heart_is_that_of_sleep(tmp_path):
    night = slept(tmp_path / "a", "2026-01-05T23:00", 0.2, rr_ms=1000)
    with closing(sqlite3.connect(night / "night.sqlite")) as database, database:
        awake = "json_set(json, '$.rr_ms', 700, '$.nn_ms', 700)"
        database.execute(f"UPDATE events SET json = {awake} WHERE type = 'beat' AND t < 590")
    (found,) = answered("trends", tmp_path)["nights"]
    assert found["hr_bpm"] == pytest.approx(60, abs=0.3)
    assert found["rmssd_ms"] == pytest.approx(30 * 2**0.5, rel=0.1)


def test_a_night_is_read_again_only_when_it_has_changed(tmp_path, monkeypatch):
    slept(tmp_path / "a", "2026-01-05T23:00")
    changed = slept(tmp_path / "b", "2026-01-06T23:00")
    answered("trends", tmp_path)
    opened, real = [], folders.StoredNight
    monkeypatch.setattr(folders, "StoredNight", lambda path: opened.append(path) or real(path))
    Corrections(changed).set(100, "W")
    assert [night["tst_min"] for night in answered("trends", tmp_path)["nights"]] == [240, 239.5]
    assert opened == [changed]


def test_a_batch_has_dates_and_its_subjects_are_the_sleepers(tmp_path):
    for name in ("sub-1_a", "sub-2_a", "x", "y"):
        write_noise(tmp_path / "archive" / f"{name}.edf")
    with (tmp_path / "archive" / "x.edf").open("rb+") as file:
        file.seek(88)
        file.write(b"Startdate 06-JAN-2026 X X X".ljust(80) + b"06.01.2600.30.00")
    batch_here(tmp_path / "archive", out := tmp_path / "out")
    assert [row["date"] for row in table_in(out).values()] == ["", "", "2026-01-05", ""]
    sleepers = [night["sleeper"] for night in answered("trends", out)["nights"]]
    assert sleepers == ["bed1", "bed1", "sub-1", "sub-2"]
    (out / "nights.csv").write_text("recording,Date\ny.edf,last Tuesday\n")
    batch_here(tmp_path / "archive", out)
    assert [row["date"] for row in table_in(out).values()][2:] == ["2026-01-05", "last Tuesday"]


def test_the_page_fits_a_phone_and_leads_to_reports_that_are_up_to_date(tmp_path):
    nights = tmp_path / "nights"
    first = record(write_night(tmp_path / "a.edf", ["W"] * 2 + ["N2"] * 4), nights / "<b>#1 ü")
    dated(first, "2026-01-05T23:00")
    second = dated(shutil.copytree(first, nights / "2"), "2026-01-07T01:00")
    (second / "report.html").write_text("mine")
    slept(nights / "made up", "2026-01-07T23:00")
    printed("trends", nights)
    written_ns = (first / "report.html").stat().st_mtime_ns
    printed("trends", nights)
    assert (first / "report.html").stat().st_mtime_ns == written_ns
    Corrections(first).set(3, "REM")
    os.utime(second / "report.html", (0, 0))
    with chromium() as browser:
        page = new_page(browser, PHONE)
        printed("trends", nights, "--out", out := tmp_path / "elsewhere" / "page.html")
        page.goto(out.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        starts = page.eval_on_selector_all(
            ".night svg", "all => all.map(svg => Math.round(svg.getBBox().x))"
        )
        assert starts == [23, 25, 23]
        page.get_by_text("2026-01-05").click()
        assert "1 of 6 epochs were confirmed" in page.inner_text("body")
        assert page.errors == []
    assert (second / "report.html").read_text() == "mine"


def test_a_folder_without_nights_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no night folders"):
        printed("trends", tmp_path / "none")

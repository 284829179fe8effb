import base64
import json
import re
import sqlite3
from contextlib import closing
from dataclasses import fields
from html.parser import HTMLParser

import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper

from processors.detectors.bandpower import SPECTRUM_HZ
from processors.errors import InputError
from processors.staging.statistics import SleepStatistics
from streamer import Night
from streamer.night.corrections import Corrections
from streamer.study.report.summary import Summary, summarise
from streamer.study.report.timeline import spectrogram
from streamer.study.stored import StoredNight
from tests.support.needs import ROOT
from tests.support.recorded import NOTES, record, recorded_samples
from tests.support.scored import answered, printed, write_night


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))
        pictures = (base64.b64decode(address.partition(",")[2]) for address in self.addresses)
        self.drawn = set(re.findall(r">([^<]+)</text>", b"".join(pictures).decode()))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def reported(night, page, *options):
    text = printed("report", night, "--json", "--out", page, *options)
    return json.loads(text, parse_constant=pytest.fail), Page(page)


def stored(night, kind):
    with Night(night) as opened:
        return list(opened.events(kind))


@pytest.fixture(scope="module")
def full(night, tmp_path_factory):
    page = tmp_path_factory.mktemp("report") / "page.html"
    return reported(night, page, "--hypnogram", night.with_name("scoring.txt"))


def test_the_page_is_self_contained_and_others_text_stays_text(full):
    _, page = full
    assert len(page.addresses) == 4
    assert all(address.startswith("data:image/svg+xml;") for address in page.addresses)
    assert "script" not in page.tags
    assert all(text in page.text for text in [*NOTES.values(), "<i>Asleep</i>"])


def test_the_page_holds_every_part_with_the_numbers_of_the_json(full):
    found, page = full
    panels = {"Hypnogram, revised", "Reference scoring", "Live stages, as published", "Heart rate"}
    panels |= {"Stage probabilities, live", "Slow-wave activity of C4-M1, 0.5–4 Hz", "LF"}
    assert panels | {"Multitaper spectrogram of C4-M1", "15"} <= page.drawn
    headings = "Sleep statistics", "Band power", "Signal quality", "Wavelet patterns", "Microstates"
    assert sorted(headings, key=page.text.index) == list(headings)
    assert (found["stages_from"], found["sleep"]) == (
        "revised",
        found["hypnograms"]["revised"]["sleep"],
    )
    minutes = "".join(f"{own['sleep']['tst_min']:.1f}" for own in found["hypnograms"].values())
    assert f"Total sleep time, min{minutes}" in page.text
    assert f"RMSSD, ms{found['hrv']['whole_night']['rmssd_ms']:.1f}" in page.text


def test_the_statistics_are_yasas_between_the_lights_and_the_gap_is_unscored(night, full):
    import yasa

    found, _ = full
    live = [event["stage"] for event in stored(night, "stage")]
    assert found["hypnograms"]["live"]["stages"] == live
    assert found["hypnograms"]["revised"]["stages"] == stored(night, "hypnogram")[0]["stages"]
    in_bed = found["hypnograms"]["revised"]["stages"][2:23]
    theirs = yasa.Hypnogram([s.replace("unknown", "UNS") for s in in_bed]).sleep_statistics()
    names = {"tib_min": "TIB", "tst_min": "TST", "sol_min": "SOL", "waso_min": "WASO"}
    for ours, their in (names | {"efficiency_pct": "SE", "unscored_min": "UNS"}).items():
        assert found["sleep"][ours] == pytest.approx(theirs[their], abs=1e-3)
    assert {(gap["onset_s"], gap["duration_s"]) for gap in found["gaps"]} == {(300, 60)}
    assert found["quality"]["C4-M1"]["unusable_s"] == [[300, 360]]


def test_measures_by_stage_are_means_of_the_events_in_the_chosen_hypnogram(night):
    options = "--hypnogram", night.with_name("scoring.txt"), "--stages", "reference"
    found = answered("report", night, *options)
    assert not (night / "report.html").exists()
    power, n3 = found["bandpower"]["C4-M1"], stored(night, "bandpower")[12:16]
    assert power["N3"]["artefact_epochs"] == sum(event["artefact"] for event in n3)
    assert power["N3"]["epochs"] + power["N3"]["artefact_epochs"] == 4
    alpha = [event["shares"]["alpha"] for event in stored(night, "bandpower")[16:23]]  # lights on
    assert power["REM"]["shares"]["alpha"] == pytest.approx(np.mean(alpha))

    delta = [event["absolute"]["delta"] for event in stored(night, "bandpower")]
    activity, clean = found["slow_wave_activity"]["C4-M1"], [*delta[4:10], *delta[12:16]]
    assert activity["epochs_uv2"][4:16] == delta[4:16]
    assert activity["hours"] == [
        {"hour": 1, "minutes": 5, "mean_uv2": pytest.approx(np.mean(clean))}
    ]

    patterns, events = found["patterns"]["C4-M1"], stored(night, "patterns")
    assert list(patterns) == list(events[0]["bands"])
    counts = [event["bands"]["20-40"]["count"] for event in events]
    difference = np.mean(counts[2:4]) - np.mean(counts[16:23])
    assert patterns["20-40"]["W"]["minus_rem"]["count"] == pytest.approx(difference)

    nn_ms = [
        beat["nn_ms"] for beat in stored(night, "beat") if 480 < beat["t"] < 690 and beat["nn_ms"]
    ]
    assert found["hrv"]["stages"]["REM"]["mean_nn_ms"] == pytest.approx(np.mean(nn_ms), rel=1e-3)

    curves = found["microstates"]["curves"]
    assert [epoch for epoch, curve in enumerate(curves) if curve is None] == [10, 11]
    assert [sum(curve) for curve in filter(None, curves)] == pytest.approx([1] * 22, abs=0.01)


def test_the_spectrogram_is_mnes_multitaper_and_empty_in_the_gap(night):
    with StoredNight(night) as opened:
        power_db = spectrogram(opened, summarise(opened).quality).power_db
    assert np.flatnonzero(np.isnan(power_db).any(axis=1)).tolist() == [10, 11]
    epoch = recorded_samples(night)["C4-M1"][0][6000:9000].astype(float)
    density, hz = psd_array_multitaper(epoch, 100, bandwidth=1, normalization="full", verbose=False)
    inner = (np.array(SPECTRUM_HZ) >= 2) & (np.array(SPECTRUM_HZ) <= 25)
    errors_db = (power_db[2] - 10 * np.log10(np.interp(SPECTRUM_HZ, hz, density)))[inner]
    assert np.median(np.abs(errors_db)) < 0.5


def test_a_stagers_caveats_are_told_and_a_lone_doubtful_epoch_starts_no_sleep(copied):
    def cautions():
        return " ".join(answered("report", copied)["cautions"])

    awake = json.dumps({"W": 0.999, "N1": 0.001, "N2": 0, "N3": 0, "REM": 0})
    with closing(sqlite3.connect(copied / "night.sqlite", isolation_level=None)) as database:
        change = "UPDATE events SET json = json_set(json, {}) WHERE type = 'stage' AND t {}"
        database.execute(
            change.format("'$.stage', 'W', '$.probabilities', json(?)", "> 0"), [awake]
        )
        assert "No sleep was scored" in cautions()
        stray = json.dumps({"W": 0.25, "N1": 0.7, "N2": 0.05, "N3": 0, "REM": 0})
        database.execute(
            change.format("'$.stage', 'N1', '$.probabilities', json(?)", "= 150"), [stray]
        )
        database.execute(change.format("'$.reason', 'it has not learnt N3'", "<= 60"))
    found, page = reported(copied, copied / "page.html")
    assert "1 min were staged with a caveat: it has not learnt N3" in page.text
    assert (found["sleep"]["sol_min"], found["ranges"]) == (None, {})
    assert "a single epoch can move a latency" in page.text

    for epoch, stage in {4: "W", 8: "N2", 999: "N2"}.items():
        Corrections(copied).set(epoch, stage)
    found, page = reported(copied, copied / "page.html")
    assert (found["stages_from"], found["confirmed_epochs"]) == ("corrected", [4, 8])
    assert (found["sleep"]["sol_min"], found["ranges"]) == (3, {})
    assert found["bandpower"]["C4-M1"]["N2"]["epochs"] == 1
    assert "2 of 24 epochs were confirmed, 1 of them with a new stage" in page.text
    assert "Confirmed" in page.drawn


def test_a_recording_gives_a_page_with_its_name_scoring_and_corrections(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording = write_night(tmp_path / "in" / "sub-07.edf", ["W", "N2", "N2"])
    Corrections(recording).set(2, "REM")
    before = set(tmp_path.rglob("*"))
    assert printed("report", recording) == "sub-07-report.html\n"
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "sub-07-report.html"}
    page = Page(tmp_path / "sub-07-report.html")
    assert "Sleep report: sub-07.edf" in page.text
    assert {"Reference scoring", "Hypnogram, with your corrections"} <= page.drawn


def test_a_list_of_intervals_gives_a_report_with_no_clock_of_its_own(tmp_path):
    (tmp_path / "rr.txt").write_text("950\n1050\n" * 50)
    found = answered("report", tmp_path / "rr.txt")
    assert (found["epochs"], found["start_known"], found["bandpower"]) == (3, False, {})
    assert found["hrv"]["whole_night"]["rmssd_ms"] == pytest.approx(100)


def test_a_lead_that_todays_montage_would_not_choose_is_found_again(copied):
    with closing(sqlite3.connect(copied / "night.sqlite", isolation_level=None)) as database:
        database.execute(
            "UPDATE events SET json = json_set(json, '$.channels.C3-M2', 'eeg') WHERE type='status'"
        )
    with StoredNight(copied) as opened:
        assert "C3-M2" in [lead.label for lead in opened.leads(opened.signal.sampled)]


def test_a_night_of_the_heart_alone_says_nothing_of_depth(night, tmp_path):
    channels = dict.fromkeys(["eeg", "eog", "emg"], ())
    heart = record(night.with_suffix(".xdf"), tmp_path / "heart", channels=channels)
    found, page = reported(heart, tmp_path / "page.html", "--dots")
    assert found["hrv"]["whole_night"]["hr_bpm"] == pytest.approx(63, abs=10)
    assert (found["bandpower"], found["patterns"], found["microstates"]) == ({}, {}, None)
    assert "from the heart alone" in page.text
    assert "N3" not in page.drawn


@pytest.mark.parametrize(
    ("flat_epochs", "duration_s", "caution"),
    [((), 90, "No sleep was scored"), ((0, 1, 2), 90, "unscored"), ((), 10, "no complete")],
)
def test_nights_without_sleep_give_a_page(tmp_path, flat_epochs, duration_s, caution):
    source = write_night(tmp_path / "awake.edf", ["W"] * 3, flat_epochs=flat_epochs)
    night = record(source, tmp_path / "night", duration_s=duration_s)
    found, page = reported(night, tmp_path / "page.html")
    assert (found["sleep"]["tst_min"], found["sleep"]["sol_min"]) == (0, None)
    assert caution in page.text


def test_only_an_earlier_report_is_replaced_and_never_the_night(tmp_path):
    night = record(write_night(tmp_path / "a.edf", ["W"]), tmp_path / "night", duration_s=10)
    assert printed("report", night) == printed("report", night) == f"{night / 'report.html'}\n"
    for arguments, message in [
        ([night, "--out", tmp_path / "a.edf"], "--force"),
        ([night, "--out", night / "night.sqlite", "--force"], "night's own record"),
        ([night, "--out", tmp_path / "a.edf" / "page.html"], "cannot be written"),
        ([night, "--stages", "reference"], "--hypnogram"),
        ([night, "--eeg", "Cz"], "staged already"),
        ([tmp_path], "Give a night folder"),
    ]:
        with pytest.raises(InputError, match=message):
            printed("report", *arguments)


def test_every_field_of_the_json_is_in_the_manual():
    for result, page in [(Summary, "report.md"), (SleepStatistics, "methods/statistics.md")]:
        manual = (ROOT / "docs" / page).read_text("utf-8")
        assert [field.name for field in fields(result) if f"`{field.name}`" not in manual] == []

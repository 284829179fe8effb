"""One hypnogram and one time in bed, whoever asks."""

import asyncio
import csv
from contextlib import ExitStack

import edfio
import pytest

from replay.hypnograms import Hypnogram
from replay.recordings.formats import open_recording
from somnostream import Night, load_config, to_tables
from streamer.cli import app
from streamer.events.event import Event
from streamer.night.corrections import Corrections
from streamer.night.labels import Labels
from streamer.night.state import NightState
from streamer.web.review import night_review, recording_review
from tests.support.scored import answered, printed, write_night

STAGES = ["N2"] * 3 + ["W"] * 3 + ["N2"] * 4 + ["N3"] * 4 + ["REM"] * 4
CORRECTIONS = {1: "N3", 8: "W"}


def markers(*marks):
    return [{"type": "marker", "t": t, "text": text} for t, text in marks]


def staged(epoch, stage):
    sure = {name: float(name == stage) for name in ("W", "N1", "N2", "N3", "REM")}
    t = 30 * (epoch + 1)
    return {"type": "stage", "t": t, "epoch": epoch, "stage": stage, "probabilities": sure}


@pytest.mark.parametrize(
    ("marks", "lights_s"),
    [
        ([], (5, 7)),
        ([(1, "lights on in the corridor")], (5, 7)),
        ([(0, "lights off"), (0, "lights on"), (0, "lights off")], (0, None)),
        ([(60, "Lights Out"), (90, "LIGHTS_ON@@C3")], (60, 90)),
        ([(90, "Licht an"), (70, "lights off"), (60, "Licht aus")], (60, 90)),
    ],
)
def test_the_lights_are_those_of_the_markers_or_else_of_the_scoring(marks, lights_s):
    assert NightState(markers(*marks), Labels(Hypnogram(("W",), 5, 7))).lights_s == lights_s


def test_a_bounded_state_keeps_lights_corrections_and_reference_at_their_epochs():
    events = [*markers((120, "lights off")), *(staged(e, "N2") for e in (0, 1, 2, 3, 4, 6, 6))]
    labels = Labels(Hypnogram(("W", "W", "W", "N1", "REM")), {0: "W", 4: "N3"})
    state = NightState(events, labels, most_epochs=4)
    assert (state.first_epoch, state.live) == (3, ["N2", "N2", "unknown", "N2"])
    assert state.stages_in_bed() == ["unknown", "N3", "unknown", "N2"]
    assert state.stages("reference") == ["N1", "REM", "unknown", "unknown"]
    assert (state.statistics().tib_min, state.statistics().tst_min) == (1.5, 1.0)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """With corrections beside it, and a scoring whose lights are off for the epochs 4 to 15."""
    path = write_night(tmp_path_factory.mktemp("state") / "a.edf", STAGES, ecg=True)
    path.with_suffix(".stages.txt").unlink()
    rows = [f"{30 * epoch},30,{stage}" for epoch, stage in enumerate(STAGES)]
    rows = ["onset,duration,stage", *rows, "120,0,Lights off", "480,0,Lights on"]
    path.with_suffix(".stages.csv").write_text("\n".join(rows))
    Corrections(path).update(CORRECTIONS)
    return path


def replayed(recording, name, *options):
    night = recording.with_name(name)
    command = "replay", recording, "--speed=max", "--mqtt=off", "--out", night, *options
    app(list(map(str, command)), standalone_mode=False)
    return night


@pytest.fixture(scope="module")
def night(recording):
    return replayed(recording, "night")


@pytest.fixture(scope="module")
def report(night):
    return answered("report", night)


def test_a_replayed_night_keeps_the_scoring_the_lights_and_the_corrections(recording, report):
    assert report["hypnograms"]["reference"]["stages"] == STAGES
    assert (report["lights_off_s"], report["lights_on_s"]) == (120, 480)
    assert (report["stages_from"], report["confirmed_epochs"]) == ("corrected", [1, 8])
    assert report["sleep"] == answered("report", recording)["sleep"]


def test_a_replay_that_starts_late_moves_them_along(recording):
    found = answered("report", replayed(recording, "late", "--start", 60))
    assert found["hypnograms"]["reference"]["stages"] == STAGES[2:]
    assert (found["lights_off_s"], found["confirmed_epochs"]) == (60, [6])


def test_measures_by_stage_cover_the_time_in_bed(report):
    in_bed = report["hypnograms"]["corrected"]["stages"][4:16]
    counts = {stage: in_bed.count(stage) for stage in in_bed}
    (power,) = report["bandpower"].values()
    assert {s: own["epochs"] + own["artefact_epochs"] for s, own in power.items()} == counts
    assert {s: own["duration_s"] / 30 for s, own in report["hrv"]["stages"].items()} == counts
    assert report["hrv"]["whole_night"]["duration_s"] == 360


def test_the_nights_heart_rate_is_that_of_the_beats_in_bed(night, report):
    with Night(night) as stored:
        beats = [e for e in stored.events("beat") if 120 <= e["t"] < 480 and e["nn_ms"]]
    mean_ms = sum(beat["nn_ms"] for beat in beats) / len(beats)
    assert report["hrv"]["whole_night"]["mean_nn_ms"] == pytest.approx(mean_ms, abs=0.01)


def test_the_export_has_the_reports_stages_and_lights(night, report, tmp_path):
    printed("export", night, "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "hypnogram.csv").read_text().splitlines()))
    stages = report["hypnograms"]["corrected"]["stages"]
    assert [row["stage"] for row in rows] == stages == list(to_tables(night)["hypnogram"]["stage"])
    assert [int(row["epoch"]) for row in rows if row["in_bed"] == "True"] == list(range(4, 16))
    annotations = edfio.read_edf(tmp_path / "night.edf").annotations
    assert {(120, None, "Lights off"), (480, None, "Lights on")} <= set(annotations)


def test_view_has_the_reports_time_asleep_and_lights(recording, night, report):
    with ExitStack() as stack:
        reviews = night_review(night, {}, stack), recording_review(recording, load_config(), stack)
        for review in reviews:
            review.compare_with(None, None)
            asyncio.run(review.complete())
            assert review.scorings()["asleep_min"] == report["sleep"]["tst_min"]
            assert review.scorings()["lights_s"] == (120, 480)


def test_the_statistics_go_by_the_revised_hypnogram_and_any_spelling_of_the_lights():
    events = [staged(epoch, stage) for epoch, stage in enumerate(["W"] * 9 + ["N2"] * 9)]
    events[4] |= {
        "stage": "REM",
        "probabilities": {"W": 0.45, "N1": 0, "N2": 0, "N3": 0, "REM": 0.55},
    }
    night = NightState([*markers((60, "Lights out")), *events])
    assert (night.statistics().tib_min, night.statistics().sol_min) == (8, 3.5)


def test_evaluate_keeps_to_the_same_lights(night, report):
    (found,) = answered("evaluate", night)["recordings"]
    assert (
        found["sleep"]["tst_min"]["revised"] == report["hypnograms"]["revised"]["sleep"]["tst_min"]
    )
    assert found["sleep"]["sol_min"]["scorer"] == 1


def test_a_replayed_night_keeps_its_files_warnings(recording, tmp_path):
    (cut := tmp_path / "cut.edf").write_bytes(recording.read_bytes()[:50_000])
    cautions = answered("report", replayed(cut, "night"))["cautions"]
    with open_recording(cut) as opened:
        assert set(cautions) >= set(opened.warnings) != set()


def test_epochs_that_proved_to_be_noise_count_as_unscored():
    state = NightState(staged(epoch, "N2") for epoch in range(4))
    assert state.statistics().tst_min == 2
    state.add(staged(4, "unknown") | {"probabilities": None, "withdraws": 3})
    assert (state.stages(), state.live[:4]) == (["N2", *["unknown"] * 4], ["N2"] * 4)


def test_a_recording_that_cannot_be_staged_goes_by_its_scoring():
    unknown = [Event(type="stage", epoch=n, stage="unknown", probabilities=None) for n in range(2)]
    state = NightState(unknown, Labels(Hypnogram(("W", "N2"))))
    assert (state.counted(), state.stages()) == ("reference", ["W", "N2"])

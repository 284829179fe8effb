"""What a browser is told of a night, without a browser."""

import asyncio
import json
from contextlib import ExitStack

import numpy as np
import pytest
from pydantic_core import to_json

from replay.simulator import SimulatedSleeper
from streamer import Night, load_config
from streamer.night.state import NightState
from streamer.web.feed import Lane, ShowPage, Tell
from streamer.web.live import LiveNight
from streamer.web.night import NightFeed
from streamer.web.review import Review, night_review, recording_review
from tests.support.served import Served, columns

LANES = [Lane(label=label, signal=label) for label in ("C4-M1", "ECG")]
CUE = {"name": "tick", "trigger": "interval", "block_on_s": 10, "block_off_s": 10}


def look(start_s):
    return ShowPage(do="show", number=1, start_s=start_s, span_s=30, columns=600, lanes=LANES)


async def told(night, start_s):
    """The news up to the first page, by type."""
    feed = NightFeed(night)
    feed.obey(look(start_s))
    heard = {}
    while "traces" not in heard:
        heard = {news["type"]: news for news in json.loads(to_json(await feed.news()))} | heard
    return heard


def live_night(served):
    return next(sink for sink in served.beds[0].sinks if isinstance(sink, LiveNight))


def told_live(served, start_s):
    return served.run(told(live_night(served), start_s))


def told_in_review(folder, start_s):
    with ExitStack() as stack:
        return asyncio.run(told(night_review(folder, {}, stack), start_s))


def page(news):
    return np.array([columns(stroke)[:600] for stroke in news["traces"]["strokes"]])


def marks(news, start_s):
    own = (mark for mark in news["marks"]["marks"] if start_s <= mark["end_s"] < start_s + 30)
    return sorted((mark["end_s"], mark["kind"]) for mark in own)


def test_a_page_is_the_same_from_memory_from_the_growing_folder_and_in_review(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("streamer.web.signals._KEPT_S", 70)
    with Served({"out": tmp_path / "night"}) as served:
        live_night(served).night.marks.most_epochs = 3
        pages = {}
        for start_s in (30, 150):  # the second was written after the folder had been opened
            served.feed(start_s + 40)
            from_memory = told_live(served, start_s)
            served.feed(start_s + 155)
            pages[start_s] = from_memory, told_live(served, start_s)
    with Night(tmp_path / "night") as night:
        beats_s = [event["t"] for event in night.events("beat")]

    for start_s, (from_memory, from_folder) in pages.items():
        assert page(from_memory).shape == (2, 600, 2)
        assert np.isfinite(page(from_memory)).all()
        found_s = [t for t, kind in marks(from_memory, start_s) if kind.endswith("beat")]
        assert found_s == [t for t in beats_s if start_s <= t < start_s + 30]
        for other in (from_folder, told_in_review(tmp_path / "night", start_s)):
            np.testing.assert_allclose(page(other), page(from_memory), atol=0.5)
            assert marks(other, start_s) == marks(from_memory, start_s)


def test_a_page_that_is_slow_to_read_does_not_hold_back_the_stage(monkeypatch):
    async def never(_):
        await asyncio.Event().wait()

    async def first_news(night):
        (feed := NightFeed(night)).obey(look(0))
        news = await feed.news()
        feed._tracing.cancel()
        return [each["type"] for each in news]

    monkeypatch.setattr("streamer.web.night.TracedPage.news", never)
    with Served() as served:
        assert served.run(first_news(live_night(served))) == ["chart", "scorings", "state"]


def test_a_row_says_why_it_has_no_hrv(tmp_path):
    stage = {"type": "stage", "t": 30, "epoch": 0, "stage": "N2", "probabilities": None}
    hrv = {"type": "hrv", "t": 30, "hr_bpm": 70, "reason": "irregular rhythm"}
    review = Review(tmp_path, NightState([stage, hrv]), load_config().filters, None, 30)
    (row,) = asyncio.run(told(review, 0))["chart"]["rows"]
    assert (row["hr_bpm"], row["hrv_reason"]) == (70, "irregular rhythm")


def test_a_page_that_was_not_kept_says_so(monkeypatch):
    monkeypatch.setattr("streamer.web.signals._KEPT_S", 20)
    with Served() as served:
        served.feed(65)
        traces = told_live(served, 0)["traces"]
    assert (traces["strokes"], "no longer kept" in traces["trouble"]) == ([], True)


@pytest.mark.parametrize("blind", [False, True])
def test_a_blind_night_tells_no_sham_from_real_live_or_in_review(blind, tmp_path):
    with Served({"out": tmp_path / "night", "cues": [CUE], "cueing": {"blind": blind}}) as served:
        served.feed(125)
        live = told_live(served, 90)
    for news in (live, told_in_review(tmp_path / "night", 90)):
        assert ("sham" in json.dumps(news)) == (not blind)
        assert ("cue" in {kind for _, kind in marks(news, 90)}) == blind


def test_a_list_of_intervals_has_beats_and_no_traces(tmp_path):
    (path := tmp_path / "rr.txt").write_text("\n".join(["1000", "950", "1050"] * 40))
    with ExitStack() as stack:
        review = recording_review(path, load_config(), stack)
        asyncio.run(review.complete())
        news = asyncio.run(told(review, 30))
    assert (news["state"]["leads"], news["traces"]["strokes"]) == ([], [])
    assert {round(mark["rr_ms"]) for mark in news["marks"]["marks"]} == {950, 1000, 1050}
    assert news["chart"]["rows"][2]["hr_bpm"] == pytest.approx(60, abs=0.5)


def test_a_resumed_night_shows_its_earlier_run_and_a_changed_device_keeps_its_lanes(tmp_path):
    with Served({"out": tmp_path / "night"}) as served:
        served.feed(65)
        first_run = told_live(served, 30)
    faster = SimulatedSleeper(0, 300, 200, 130)
    with Served({"out": tmp_path / "night"}, recording=faster, start_s=90) as served:
        served.feed(160)
        again = told_live(served, 30)
    assert again["chart"]["rows"][:2] == first_run["chart"]["rows"]
    assert marks(again, 30) == marks(first_run, 30)
    np.testing.assert_allclose(page(again), page(first_run), atol=0.5)
    later = told_in_review(tmp_path / "night", 120)
    assert later["state"]["leads"] == first_run["state"]["leads"]
    assert page(later).shape == (2, 600, 2)
    assert np.isfinite(page(later)).all()


def test_review_proposes_the_stages_of_the_report_and_finds_its_doubtful_epochs(tmp_path):
    """Also in a night that was cut short before any revised hypnogram was published."""
    wake, light, deeper = (
        dict(zip(("W", "N1", "N2", "N3", "REM"), shares, strict=True))
        for shares in (
            [0.96] + [0.01] * 4,
            [0.4, 0.5, 0.05, 0.02, 0.03],
            [0.01, 0.01, 0.96, 0.01, 0.01],
        )
    )
    review = Review(tmp_path, NightState(), load_config().filters, None, 600)
    stray = wake | {"W": 0.48, "REM": 0.49}
    for epoch, own in enumerate([wake, stray, *[wake] * 4, *[light] * 6, *[deeper] * 8]):
        said = {"stage": max(own, key=own.get), "probabilities": own, "confidence": 1, "basis": []}
        review.night.add({"type": "stage", "epoch": epoch, "seq": epoch, "reason": None, **said})
    scorings = review.scorings()
    assert (review.night.live[1], scorings["revised"][1]) == ("REM", "W")
    assert set(scorings["doubtful"]) & set(range(6, 12))
    assert not set(scorings["doubtful"]) & {3, 16}


def test_a_change_that_comes_twice_takes_effect_once(tmp_path):
    def told(key, **command):
        return Tell(do="tell", id=key, night="", sent_s=0, command={"text": "cough", **command})

    add = told("1", command="note", at_s=30)
    move = told("2", command="move_note", at_s=30, to_s=60)
    review = Review(tmp_path, NightState(), load_config().filters, None, 600)
    for change in (add, add, move, add, move):
        review.obey(change)
    assert [(entry.t, entry.text) for entry in review.scorings()["entries"]] == [(60, "cough")]


def test_a_hypopnoea_that_is_sure_only_later_is_on_its_page_live_and_in_review(tmp_path):
    sleeper = SimulatedSleeper(0, 600, 100, 130, stages=["N2"] * 20, sensors=True)
    with Served({"out": tmp_path / "night"}, recording=sleeper) as served:
        served.feed(460)
        live = told_live(served, 340)
    with Night(tmp_path / "night") as night:
        (event,) = [e for e in night.events("respiratory_event") if e["kind"] == "hypopnoea"]
    assert event["onset_s"] < 370 < 400 < event["t"]
    for news in (live, told_in_review(tmp_path / "night", 340)):
        (mark,) = [each for each in news["marks"]["marks"] if each["kind"] == "hypopnoea"]
        assert (mark["onset_s"], mark["role"]) == (event["onset_s"], "airflow")
        assert mark["end_s"] == event["onset_s"] + event["duration_s"]

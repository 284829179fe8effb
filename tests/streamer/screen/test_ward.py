import json
import re
from datetime import UTC, datetime

import pytest
from rich.cells import cell_len

from streamer.events.event import Envelope
from streamer.night.state import OpenAlert
from streamer.runtime.ward.heard_night import Moment
from streamer.runtime.ward.ward import MOST_BEDS, Ward
from streamer.screen.messages import Messages
from streamer.screen.ward import WardScreen
from tests.support.screens import LOOKS, console, press, shown

START_S = 1_800_000_000


class Watcher:
    """A ward whose clock stands at `t` seconds into every bed's night."""

    def __init__(self, look="night"):
        self.t, self._envelopes = 0.0, {}
        self.ward = Ward("broker", clock=lambda: Moment(self.t, START_S + self.t))
        self.view = WardScreen(self.ward, console(look), Messages(), lambda: None)

    def event(self, kind, bed="a", *, night="n1", live=True, ahead_s=0, t=None, **fields):
        start = datetime.fromtimestamp(START_S + ahead_s, UTC)
        envelope = self._envelopes.setdefault((bed, night), Envelope(bed, night, start, live))
        return envelope.wrap(kind, self.t if t is None else t, fields)

    def hear(self, event, *, retained=False):
        topic = f"somnostream/{event['bed']}/{event['type']}"
        self.ward.hear(topic, event.json, retained=retained)

    def send(self, *arguments, retained=False, **fields):
        self.hear(self.event(*arguments, **fields), retained=retained)

    def epoch(self, stage="N2", beds=("a",), **options):
        self.t += 30
        for bed in beds:
            epoch = int(self.t // 30) - 1
            self.send("stage", bed, epoch=epoch, stage=stage, confidence=0.9, **options)
            self.send("hrv", bed, hr_bpm=58.0, **options)
            self.send("quality", bed, channel="C4", ok=True, **options)

    def row(self, bed="a", size=(80, 8)):
        self.view.press("")  # any key draws it afresh
        return re.search(rf"^ [ ▲] ?{bed} .*", shown(self.view, *size), re.MULTILINE)[0]


@pytest.fixture
def watcher():
    return Watcher()


def test_a_row_has_stage_age_rate_quality_and_strip_each_under_its_title(watcher):
    for stage in ("W", "N1", "N2", "N3", "unknown", "REM"):
        watcher.epoch(stage)
    watcher.t += 7
    row, titles = watcher.row(), watcher.row("bed")
    assert re.fullmatch(" +a +REM +90% +7s +58 +✓ 1/1 +·+█▄▃▁[?]▆ ", row)
    assert (titles.index("stage"), titles.index("quality")) == (row.index("REM"), row.index("✓"))
    assert (titles.index(" age"), titles.index("bpm")) == (row.index("  7s"), row.index(" 58"))


def test_a_silent_bed_loses_its_stage_and_figures_and_raises_the_alarm(watcher):
    watcher.epoch()
    watcher.t += 45
    assert "N2" in watcher.row()
    assert not watcher.view.alarmed
    watcher.t += 60
    assert re.fullmatch(" ▲ a +STALE +1m +– +– +·+▃··· ", watcher.row())
    assert watcher.view.alarmed
    press(watcher.view, "a")
    assert not watcher.view.alarmed
    watcher.epoch()
    assert "N2" in watcher.row()
    watcher.t += 46
    assert watcher.view.alarmed


@pytest.mark.parametrize(("reason", "word"), [("connection lost", "OFFLINE"), ("stopped",) * 2])
def test_a_bed_that_ends_is_never_shown_asleep(watcher, reason, word):
    will = watcher.event("status", state="offline", reason=reason)  # numbered on connecting
    watcher.epoch()
    watcher.hear(will)
    assert re.search(f"{word} +0s +– +– ", watcher.row())
    assert watcher.view.alarmed == (word == "OFFLINE")


def test_a_dead_beds_alert_is_marked_as_old(watcher):
    watcher.epoch("REM")
    watcher.send("alert", name="rem", state="raised")
    watcher.send("status", state="offline", reason="connection lost")
    assert "ALERT a (last heard) rem" in shown(watcher.view)


@pytest.mark.parametrize(
    ("t", "live", "word"),
    [(990, True, "N3"), (300, True, "STALE"), (5000, True, "unsure"), (990, False, "unsure")],
)
def test_a_late_joiner_believes_a_retained_stage_only_if_it_is_provably_young(t, live, word):
    watcher = Watcher()
    watcher.t = 1000
    watcher.send("stage", t=t, live=live, epoch=t // 30 - 1, stage="N3", retained=True)
    assert watcher.row().replace("▲", "").split()[1] == word


def test_a_backlog_or_a_repeat_makes_nothing_younger(watcher):
    watcher.t = 600
    watcher.hear(old := watcher.event("stage", t=60, epoch=1, stage="N3"))
    watcher.send("health", lag_s=0.0)
    watcher.hear(old)
    assert re.search("STALE +9m", watcher.row())


def test_a_stage_that_comes_late_fills_its_gap_in_the_hypnogram(watcher):
    watcher.t = 90
    watcher.send("stage", t=30, epoch=0, stage="W")
    watcher.send("stage", epoch=2, stage="N3")
    assert watcher.row().endswith("█·▁ ")
    watcher.send("stage", t=60, epoch=1, stage="N2")
    watcher.send("stage", t=60, epoch=1, stage="REM")
    assert re.search(" N3 .*█▃▁ $", watcher.row())


def test_a_bed_whose_clock_is_wrong_is_aged_by_its_own_time(watcher):
    watcher.epoch(ahead_s=-3600)
    assert re.search("N2 +90% +0s", watcher.row())
    assert "clock 60m behind" in shown(watcher.view)


def test_a_row_names_the_beds_failing_detectors(watcher):
    watcher.epoch()
    watcher.send("status", state="online", problems=["detector boom"])
    assert "detector boom failing" in shown(watcher.view, 160, 20)


def test_a_late_will_of_an_earlier_night_leaves_the_new_one_alone(watcher):
    watcher.epoch("W", night="old")
    watcher.epoch("N2", night="new")
    watcher.send("status", night="old", state="offline", reason="connection lost")
    assert "N2" in watcher.row()


def test_a_replay_is_labelled_and_cannot_cover_a_live_bed_of_its_name(watcher):
    watcher.epoch("N3", night="archive", live=False)
    assert "N3  REPLAY" in watcher.row()
    watcher.epoch("W")
    watcher.epoch("N3", night="archive", live=False)
    assert re.search("a +W ", watcher.row())
    assert "two monitors use this name" in shown(watcher.view)


def test_without_the_broker_no_bed_has_a_stage(watcher):
    watcher.epoch()
    watcher.ward.cut_off = OpenAlert("The broker is lost.")
    assert re.search("no link +0s +– +– ", watcher.row())
    assert "ALERT The broker is lost." in shown(watcher.view)


def test_alerts_come_from_the_retained_status_and_follow_the_bedside(watcher):
    watcher.send("status", state="online", alerts=["rem"], retained=True)
    assert watcher.view.alarmed
    watcher.send("marker", text="acknowledged rem")
    assert re.search("ALERT a rem +acknowledged", shown(watcher.view))
    raised = watcher.event("alert", name="rem", state="raised")
    watcher.send("alert", name="rem", state="cleared")
    watcher.hear(raised)
    assert not watcher.ward.summary("a").alarms


def test_foreign_and_broken_messages_are_counted_and_change_nothing(watcher):
    watcher.epoch()
    before, row = watcher.ward.summaries(), watcher.row()
    good = watcher.event("stage", epoch=5, stage="W")
    changes = [{"v": 2}, {"bed": "b"}, {"stage": "N9"}, {"epoch": -1}, {"epoch": "5"}]
    changes += [{"time": "noon"}, {"t": float("nan")}, {"confidence": 7}, {"type": "hrv"}]
    payloads = [json.dumps(good | change).encode() for change in changes]
    payloads += [b"ON", b"\xff\xfe", b"null", b"{}", b"[" * 100_000, good.json[:-9]]
    for payload in [*payloads, b""]:
        watcher.ward.hear("somnostream/a/stage", payload)
    assert watcher.ward.summaries() == before
    assert watcher.row() == row
    assert f"{len(payloads)} messages ignored" in shown(watcher.view)


@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize("count", [0, 1, 5, 70])
def test_any_ward_fills_any_window_exactly_and_others_text_stays_text(look, count):
    watcher = Watcher(look)
    watcher.epoch(beds=[f"bed-{'x' * (i % 30)}{i}" for i in range(count)], reason="電極\x1b[2J\n")
    if count:
        watcher.send("alert", "bed-0", name="[b]\x07", state="raised", message="長い" * 300)
    for key in ("", "i", "?"):
        press(watcher.view, key)
        for width, height in ((80, 24), (160, 48), (1, 1), (20, 5), (40, 12), (73, 9), (250, 20)):
            rows = shown(watcher.view, width, height).split("\n")
            assert [cell_len(row) for row in rows] == [width] * height
            assert "".join(rows).isprintable()
        press(watcher.view, "escape")


def test_32_beds_fit_a_small_window_and_more_are_paged_in_natural_order(watcher):
    watcher.epoch(beds=[f"r{i}" for i in range(32)])
    assert len(re.findall(r"r\d+ +N2 +0s +58 ✓", shown(watcher.view))) == 32
    watcher.epoch(beds=[f"r{i}" for i in range(MOST_BEDS + 9)])
    pages, seen = int(re.search(r"page 1 of (\d+)", shown(watcher.view))[1]), []
    for _ in range(pages):
        seen += sorted(map(int, re.findall(r"r(\d+) +N2", shown(watcher.view))))
        press(watcher.view, "right")
    assert seen == list(range(MOST_BEDS))


def test_alarmed_beds_come_first_stopped_ones_last_and_only_good_ones_are_current(watcher):
    watcher.epoch(beds="abcde")
    watcher.send("status", "a", state="offline", reason="stopped")
    watcher.send("status", "e", state="online", alerts=["stream_lost"])
    watcher.send("stage", "c", epoch=1, stage="unknown")
    watcher.send("stage", "d", epoch=1, stage="NREM", reason="no usable EEG (flat)")
    assert [bed.bed for bed in watcher.ward.summaries()] == list("ebcda")
    assert "1 of 5 beds current" in shown(watcher.view)


def test_a_bed_that_dies_after_its_late_stage_was_acknowledged_alarms_anew(watcher):
    watcher.epoch()
    watcher.t += 60
    keys = {alarm.key for alarm in watcher.view.alarms()}
    watcher.ward.acknowledge(keys, "terminal")
    watcher.send("status", state="offline", reason="connection lost")
    watcher.ward.acknowledge(keys, "browser")  # as over a link that had stalled
    assert watcher.view.alarmed


def test_a_bed_of_the_config_that_is_never_heard_is_missed(watcher):
    watcher.ward.expect("ab")
    for _ in range(3):
        watcher.epoch()
    assert [alarm.words for alarm in watcher.view.alarms()] == ["b sends no stage"]

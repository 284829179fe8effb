import asyncio
import re

import pytest
from rich.cells import cell_len

from streamer.events.event import Event
from tests.support.screens import Night, frame, press, shown

CUES = [{"name": "click", "trigger": "interval", "interval_s": 3600, "lsl_marker": "click"}]
REAL = {"delivered": True, "sham": False, "reason": None}
SHAM = {"delivered": False, "sham": True, "reason": "sham"}
OFF_BLOCK = SHAM | {"reason": "off block"}
REHEARSED = {"delivered": False, "sham": False, "reason": "rehearsal"}
LATE = REHEARSED | {"reason": "late"}
SIZES = [(80, 24), (160, 48)]


def cued(*cues, look="night", **keys):
    night = Night(look, cues=CUES, **keys).sleep(1)
    night.bedside.offer(
        [Event(type="cue", t=29.0 - i, name="click", **c) for i, c in enumerate(cues)]
    )
    return night


def cue_line(night, *size):
    return next(row for row in shown(night.view, *size).split("\n") if row.startswith(" Cues"))


def test_waves_and_cues_are_marked_at_their_times_on_their_traces():
    night = cued(REAL)
    spindle = Event(type="spindle", channel="C4-M1", onset_s=24.0, t=26.0)
    night.bedside.offer([spindle, Event(type="eye_movement", onset_s=23.0, t=23.5)])
    night.bedside.offer([Event(spindle, type="slow_wave"), Event(spindle, channel="other", t=28.0)])
    rows = shown(night.view, 160, 48).split("\n")
    first = next(y for y, row in enumerate(rows) if row.startswith(" Signals"))
    for words in ("~ spindle", "_ slow wave", "^ eyes", "▼ cue"):
        assert words in rows[first]
    window_s = int(re.search(r"last (\d+) s", rows[first])[1])
    traces = [row[12:118] for row in rows[first + 1 : -3]]
    for sign, low_s, high_s in [("~", 24, 26), ("_", 24, 26), ("^", 23, 23.5), ("▼", 29, 29)]:
        cells = [x for row in traces for x, char in enumerate(row) if char == sign]
        times_s = [30 - window_s + (x + 0.5) * window_s / 106 for x in cells]
        assert low_s - 0.15 < min(times_s) <= max(times_s) < high_s + 0.15


@pytest.mark.parametrize("size", SIZES)
def test_only_a_dropped_cue_looks_like_a_fault(size):
    line = cue_line(cued(REAL, SHAM, OFF_BLOCK, REHEARSED), *size)
    assert re.fullmatch(r" Cues \(rehearsal: withheld\) click \w+ 2 \+ 2 sham +", line)
    assert "✗ 1 dropped (late)" in cue_line(cued(REAL, LATE), *size)


def test_a_blind_screen_is_the_same_whatever_became_of_the_cues():
    def seen(*cues):
        view = cued(*cues, cueing={"blind": True}).view
        frames = [frame(view, *size) for size in SIZES]
        press(view, "i")
        return frames, frame(view, 100, 60), list(view.summary(100))

    assert seen(REAL, LATE, REAL) == seen(SHAM, OFF_BLOCK, SHAM) != seen(SHAM)


def test_one_key_pauses_and_resumes_also_from_a_page():
    night = cued()
    assert "x pause cues" in shown(night.view)
    press(night.view, "x")
    assert "PAUSED" in cue_line(night)
    assert "x resume cues" in shown(night.view)
    press(night.view, "?")
    assert "pause all cues" in shown(night.view)
    press(night.view, "x")
    assert night.markers() == ["cues paused", "cues resumed"]


def test_a_live_night_with_cues_draws_its_panels_ahead_of_the_frame(monkeypatch):
    night = cued(live=True)
    shown(night.view)
    night.sleep(1)
    asyncio.run(night.view.prepare())
    monkeypatch.setattr(night.bedside.night, "statistics", None)  # the frame must not need it
    assert "epoch 1" in shown(night.view)


def test_a_bed_without_cues_has_neither_the_line_nor_the_key():
    night = Night()
    press(night.view, "x")
    assert "cue" not in shown(night.view, 160, 48).lower()
    press(night.view, "?")
    assert "pause all cues" not in shown(night.view)
    assert not night.markers()


def test_it_fills_a_plain_window_of_any_size():
    night = cued(REAL, SHAM, REHEARSED, LATE, look="ascii")
    for width, height in [(30, 8), (30, 11), (54, 12), (80, 24), (133, 38)]:
        text = shown(night.view, width, height)
        assert [cell_len(row) for row in text.split("\n")] == [width] * height
        assert "?" not in text.replace("? help", "")


def test_whose_turn_it_is_is_shown():
    rules = [{"name": "rem", "stage": "REM"}]
    night = Night("night", alerts=rules, alert_groups=[{"name": "calls", "order": "rem"}]).sleep(1)
    assert "Next in calls: rem" in shown(night.view, 160, 48)

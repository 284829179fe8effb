"""In Chromium: a scorer's stages, events and notes in `view`, and what is counted of them."""

import csv
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from replay.simulator import SimulatedSleeper
from somnostream import to_tables
from streamer.night.corrections import Corrections
from tests.streamer.study.test_indices import write_psg
from tests.support.archives import batch_here, table_in
from tests.support.browser import new_page, served_at, wait_for_page
from tests.support.nights import write_simulated_edf
from tests.support.program import PATIENCE_S, Program, finished, wait_until
from tests.support.scored import answered

expect.set_options(timeout=PATIENCE_S * 1000)
RECORD = "async () => (await import('./static/record.js')).record"


@contextmanager
def viewing(page, path):
    with Program("view", path, "--web", 0) as view:
        page.goto(served_at(view))
        wait_for_page(page, 0)
        expect(page.locator("#title")).not_to_contain_text("staging")
        yield


def turn_to(page, time_s):
    page.evaluate("async (t) => (await import('./static/record.js')).goTo(t)", time_s)
    page.keyboard.press("Escape")
    wait_for_page(page, time_s)


def point(page, time_s):
    """On the strip where an arousal lies in a recording without EEG."""
    page.locator("#traces").scroll_into_view_if_needed()
    area = page.locator("#traces").bounding_box()
    left = 68 if area["width"] < 600 else 112
    return area["x"] + left + (area["width"] - left - 12) * (time_s % 30) / 30, area["y"] + 35


def arousals(path):
    edits = Corrections(path).edits.values()
    return [(round(e.onset_s), round(e.duration_s)) for e in edits if e.kind == "arousal"]


def test_d_and_enter_visit_every_doubtful_epoch(page, tmp_path):
    sleeper = SimulatedSleeper(3, 900, 100, 100, stages=["W", "N1", "REM", "N1", "N2", "N1"] * 5)
    eeg = [
        c.samples[:, 0] for c in sleeper.read(chunk_s=300) if c.stream == sleeper.streams[0].name
    ]
    signal = edfio.EdfSignal(np.concatenate(eeg), 100, label="C3-M2", physical_dimension="uV")
    edfio.Edf([signal]).write(edf := tmp_path / "night.edf")
    with viewing(page, edf):
        doubtful = page.evaluate(f"async () => (await ({RECORD})()).doubtful")
        assert any(epoch + 1 in doubtful for epoch in doubtful)
        for left in range(len(doubtful), 0, -1):
            expect(page.get_by_title("The next doubtful")).to_contain_text(f"Doubtful {left} ")
            page.keyboard.press("d")
            expect(page.locator("#stage-notes")).to_contain_text("Doubtful")
            page.keyboard.press("Enter")
        expect(page.get_by_title("The next doubtful")).to_be_disabled()
    assert sorted(Corrections(edf).stages) == doubtful


def test_two_views_show_and_keep_each_others_work_and_it_is_exported(browser, page, tmp_path):
    write_simulated_edf(edf := tmp_path / "night.edf")
    with new_page(browser) as other, viewing(page, edf), viewing(other, edf):
        page.keyboard.press("3")
        expect(other.locator("#stage")).to_have_text("N3")
        other.keyboard.type("r1i")
        expect(page.locator("#footnote")).to_contain_text("2 of")
        page.keyboard.press("z")
        expect(page.locator("#toast")).to_contain_text("changed elsewhere")
        wait_until(lambda: arousals(edf) == [(75, 3)])
    finished("export", edf, "--out", tmp_path / "out")
    texts = [each.text for each in edfio.read_edf(tmp_path / "out/night.edf").annotations]
    assert [t for t in texts if t.startswith("Sleep")][:2] == ["Sleep stage R", "Sleep stage N1"]
    assert "Scored arousal" in texts


def test_events_that_are_scored_by_keys_and_mouse_are_counted_everywhere(page, tmp_path):
    def drag(from_s, to_s):
        page.mouse.move(*point(page, from_s))
        page.mouse.down()
        page.mouse.move(*point(page, to_s), steps=3)
        page.mouse.up()

    def press(keys, words):
        page.keyboard.type(keys)
        expect(page.locator("#event-words")).to_contain_text(words)

    edf = write_psg(tmp_path / "archive" / "all.edf")
    with viewing(page, edf):
        turn_to(page, 390)
        press("e", "obstructive apnoea")
        press("q", "central apnoea")  # 400 s is rejected
        press("y", "leg movement")  # 580 s is accepted
        press("q", "19 to review")
        press("z", "20 to review")
        turn_to(page, 930)
        press("e", "hypopnoea")
        page.select_option("#event-kind", "apnoea mixed")
        press("", "mixed apnoea")
        turn_to(page, 1710)
        page.get_by_label("Later event").click()
        press("e", "leg movement")
        page.click("#reject")  # 1720 s, which leaves a run of three
        wait_until(lambda: len(Corrections(edf).edits) == 4)
        expect(page.locator("#unstored li")).to_have_count(0)
        turn_to(page, 780)
        page.select_option("#event-kind", "leg_movement")
        press("i..,slll", "leg movement, 3 s, accepted")  # the fourth after 700, 730 and 760 s
        turn_to(page, 1200)
        page.select_option("#event-kind", "arousal")
        page.click("#draw")
        for from_s, to_s, result in ((5, 11, (1205, 6)), (8, 18, (1215, 6)), (21, 25, (1215, 10))):
            drag(from_s, to_s)
            wait_until(lambda result=result: arousals(edf) == [result])
            expect(page.locator("#unstored li")).to_have_count(0)
        drag(2, 20)
        expect(page.locator("#unstored")).to_contain_text("It overlaps")
        page.click("#undo")
        wait_until(lambda: arousals(edf) == [(1215, 6)])

    with ThreadPoolExecutor() as pool:  # this thread's event loop is Playwright's
        pool.submit(batch_here, edf.parent, tmp_path / "out", "reference").result()
    night = tmp_path / "out" / "all.edf.night"
    report = answered("report", night, "--stages", "reference", "--out", tmp_path / "r.html")
    events = report["indices"]["overall"]["events"]
    expected = {"ahi": 5, "obstructive": 2, "mixed": 1, "hypopnoea": 1, "lm": 11, "plm": 7}
    assert {name: events[name]["count"] for name in expected} == expected
    assert events["arousal"] == {"minutes": 34, "count": 1, "per_hour": 60 / 34}
    assert "accepted 1, changed 1, added 2, and rejected 2." in (tmp_path / "r.html").read_text()
    row = table_in(night.parent)["all.edf"]
    assert (row["sensors_arousal_per_h"], row["reviewed_events"]) == ("1.7647", "6")
    tables = to_tables(night)
    legs = tables["leg_movement"]
    assert list(legs.onset_s[legs.periodic])[5:] == pytest.approx([700, 730, 760, 795.5], abs=1)
    assert list(tables["respiratory_event"].review[:4]) == [
        *("candidate", "accepted", "candidate", "changed")
    ]
    assert list(tables["arousal"].epoch) == [40]


def test_a_finger_scores_on_a_small_phone(browser, tmp_path):
    def drag(from_s, to_s):
        for kind, time_s in (("Start", from_s), ("Move", (from_s + to_s) / 2), ("Move", to_s)):
            x, y = point(page, time_s)
            touch = {"type": f"touch{kind}", "touchPoints": [{"x": x, "y": y}]}
            device.send("Input.dispatchTouchEvent", touch)
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    edf = write_psg(tmp_path / "flow.edf", "Flow", "SpO2")
    screen = {"viewport": {"width": 320, "height": 568}, "has_touch": True, "is_mobile": True}
    with new_page(browser, screen) as page, viewing(page, edf):
        device = page.context.new_cdp_session(page)
        page.tap("#draw")
        drag(3, 15)
        expect(page.locator("#event-words")).to_contain_text("arousal, 12 s")
        drag(9, 19)
        wait_until(lambda: arousals(edf) == [(13, 12)])
        expect(page.locator("#place")).to_contain_text("Epoch 0")
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        for control in page.locator("#events :is(button, select)").all():
            area = control.bounding_box()
            assert min(area["width"], area["height"]) >= 44
        assert page.errors == []


def test_notes_and_lights_are_changed_the_next_day(page, tmp_path):
    def change(text, action):
        page.get_by_role("button", name=f"Change {text}").click()
        page.get_by_role("button", name=action, exact=True).click()

    edf, note = write_psg(tmp_path / "night.edf", "Flow"), '=1+1; "Tür", 5%'
    with viewing(page, edf):
        page.click("#lights-off")
        for text in ("stray", note):
            page.fill("#note", text)
            page.keyboard.press("Enter")
        page.keyboard.press("Escape")
        change("stray", "Remove")
        turn_to(page, 60)
        change("lights off", "Move here")
        turn_to(page, 1260)
        change("Lights on", "Move here")  # the file's own
        expect(page.locator("#lights-on")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#entries")).not_to_contain_text("stray")
    expected = [(0, note), (60, "lights off"), (1260, "Lights on")]
    with ThreadPoolExecutor() as pool:
        report = pool.submit(answered, "report", edf).result()
    assert [(each["onset_s"], each["text"]) for each in report["notes"]] == expected
    assert report["sleep"]["tib_min"] == 20
    finished("export", edf, "--out", tmp_path / "out")
    with (tmp_path / "out" / "annotations.csv").open(encoding="utf-8") as file:
        rows = [(float(row["onset_s"]), row["text"]) for row in csv.DictReader(file)]
    assert [row for row in rows if "ights" in row[1]] == expected[1:]

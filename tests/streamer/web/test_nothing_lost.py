"""In Chromium: what a person does is stored once, at its time, or the page says that it is not."""

import csv
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from streamer import Night, analyse, to_annotations
from streamer.night.corrections import Corrections
from streamer.night.playback import NightRecording
from tests.support.browser import COUNT_BELLS, new_page, served_at, wait_for_page
from tests.support.nights import write_simulated_edf
from tests.support.program import PATIENCE_S, Program, finished, wait_until
from tests.support.relay import Relay
from tests.support.scored import answered
from tests.support.served import Served

ASLEEP = {"name": "asleep", "stage": "sleep"}
CUE = {"name": "tick", "trigger": "interval"}
expect.set_options(timeout=PATIENCE_S * 1000)


def markers(folder):
    with Night(folder) as night:
        return [(round(marker.time_s), marker.text) for marker in night.markers()]


def add_note(page, text):
    page.fill("#note", text)
    page.get_by_role("button", name="Add", exact=True).click()


def test_what_is_done_on_a_stalled_link_is_kept_and_stored_once_at_its_time(page, tmp_path):
    with Served({"out": tmp_path, "cues": [CUE]}) as served, Relay(served.port) as relay:
        served.feed(35)
        page.goto(relay.url)
        page.click("#pause")
        expect(page.locator("#cue-states")).to_contain_text("tick (paused)")
        with relay.stalled():
            add_note(page, "snoring")
            page.click("#lights-off")
            page.click("#lights-off")
            page.click("#pause")
            expect(page.locator("#unstored li")).to_have_count(3)
            expect(page.locator("#entries")).not_to_contain_text("snoring")
            expect(page.locator("#lights-off")).to_have_attribute("aria-pressed", "false")
            page.evaluate("window.isClockSlow = false")
            expect(page.locator("#stage")).to_have_text("NO LINK")
            page.evaluate("window.isClockSlow = true")
            served.feed(300)
        expect(page.locator("#lights-off")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#unstored")).to_contain_text(
            "Not stored: resume the cues. It is stale"
        )
        expect(page.locator("#unstored li")).to_have_count(1)
        assert served.beds[0].monitor.cues_paused
    times_s, texts = zip(*markers(tmp_path), strict=True)
    assert texts == ("cues paused", "snoring", "lights off")
    assert max(times_s) < 200


def test_an_unstored_note_outlasts_a_reload_but_joins_no_other_night(page):
    with Served() as first:
        first.feed(35)
        page.goto(first.url)
        expect(page.locator("#stage")).to_have_text("W")
        first.cut()
        add_note(page, "for the first")
    page.on("dialog", lambda dialog: dialog.accept())
    second = Served()
    second._address = str(first.port)
    with second:
        page.reload()
        expect(page.locator("#unstored")).to_contain_text("for the first. It was meant for another")
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#unstored li")).to_have_count(0)


def test_the_page_goes_on_only_after_a_correction_is_saved(page, tmp_path):
    write_simulated_edf(edf := tmp_path / "night.edf")
    with Program("view", edf, "--web", 0) as view, Relay(urlsplit(served_at(view)).port) as relay:
        page.goto(relay.url)
        wait_for_page(page, 0)
        with relay.stalled():
            page.keyboard.press("w")
            expect(page.locator("#unstored")).to_contain_text("epoch 0 as W")
            expect(page.locator("#place")).to_contain_text("Epoch 0")
        page.keyboard.type("12")
        wait_until(lambda: Corrections(edf).stages == {0: "W", 1: "N1", 2: "N2"})
        expect(page.locator("#unstored li")).to_have_count(0)

        page.keyboard.press("Home")
        (saved := Corrections(edf).path).unlink()
        saved.mkdir()
        page.keyboard.type("33")
        expect(page.locator("#unstored")).to_contain_text("Not stored: epoch 0 as N3")
        expect(page.locator("#place")).to_contain_text("Epoch 0")


def test_typing_sets_off_no_shortcut_and_no_key_quiets_another_bed(page, tmp_path):
    with Served({"bed": "one", "out": tmp_path}, {"bed": "two", "alerts": [ASLEEP]}) as served:
        served.feed(95)
        page.goto(f"{served.url}?bed=one")
        add_note(page, "first")
        page.keyboard.type("all leads loose\n")
        page.keyboard.press("Escape")
        page.evaluate("window.later = window.setTimeout, window.setTimeout = () => 0")
        page.keyboard.type("lamp fell\n")
        page.evaluate("window.setTimeout = (work) => window.later.call(window, work), null")
        page.keyboard.press("Escape")
        page.keyboard.press("a")
        page.wait_for_function("() => new Promise((done) => setTimeout(() => done(true)))")
        page.keyboard.press("l")
        expect(page.locator("#entries li")).to_have_count(4)
        expect(page.locator(".banner[data-loud]")).to_contain_text("two asleep")
    texts = [text for _, text in markers(tmp_path)]
    assert texts == ["first", "all leads loose", "lamp fell", "lights off"]


def test_notes_belong_to_their_page_and_a_stray_mark_can_be_taken_back(page, tmp_path):
    def change(text, action):
        page.get_by_role("button", name=f"Change {text}").first.click()
        page.get_by_role("button", name=action, exact=True).click()

    with Served({"out": (folder := tmp_path / "night")}) as served:
        served.feed(155)
        page.goto(served.url)
        expect(page.locator("#stage-notes")).to_contain_text("Epoch 4")
        page.keyboard.press("Home")
        page.click("#lights-off")
        add_note(page, "stray")
        page.click("#forward")
        add_note(page, "cough")
        expect(page.locator("#entries li")).to_have_count(3)
        change("stray", "Remove")
        expect(page.locator("#entries li")).to_have_count(2)
        page.click("#forward")
        change("lights off", "Move here")
        wait_until(lambda: markers(folder) == [(30, "cough"), (60, "lights off")])
        page.reload()
        expect(page.locator("#entries li")).to_have_count(2)

    assert answered("report", folder)["sleep"]["tib_min"] == 1.5
    finished("export", folder, "--out", tmp_path / "tables")
    with (tmp_path / "tables" / "annotations.csv").open(encoding="utf-8-sig") as file:
        assert "stray" not in str(list(csv.reader(file)))
    assert "stray" not in to_annotations(folder).description
    with NightRecording(folder) as again, ThreadPoolExecutor() as pool:
        events = pool.submit(list, analyse(again)).result()
    assert [e["text"] for e in events if e["type"] == "marker"] == ["cough", "lights off"]


def test_a_note_waits_for_its_own_bed_and_can_be_reached_on_a_small_laptop(page, tmp_path):
    page.set_viewport_size({"width": 1366, "height": 650})
    page.on("dialog", lambda dialog: dialog.accept())
    one = {"bed": "one", "out": tmp_path, "cues": [CUE], "alerts": [ASLEEP]}
    with Served(one, {"bed": "two"}) as served:
        served.feed(95)
        page.goto(f"{served.url}?bed=one")
        expect(page.locator("#pause")).to_be_visible()
        page.evaluate("WebSocket.prototype.send = () => {}")
        add_note(page, "for one")
        page.goto(f"{served.url}?bed=two")
        expect(page.locator("#name")).to_have_text("two")
        page.goto(f"{served.url}?bed=one")
        page.get_by_role("button", name="Change for one").click()
        assert [text for _, text in markers(tmp_path)] == ["for one"]


def test_alarms_ring_in_a_hidden_tab_whose_timers_and_frames_stand_still(page):
    page.add_init_script(COUNT_BELLS)
    with Served({"alerts": [ASLEEP]}) as served, Relay(served.port) as relay:
        served.feed(35)
        page.goto(relay.url)
        page.click("#sound")
        page.add_init_script("setTimeout = setInterval = requestAnimationFrame = () => 0")
        page.reload()
        wait_until(lambda: page.evaluate("document.getElementById('stage').innerText") == "W")
        assert page.get_attribute("#sound", "aria-pressed") == "true"
        served.feed(95)
        wait_until(lambda: page.evaluate("window.bells") == 1)
        page.evaluate("document.querySelector('.banner button').click()")
        wait_until(lambda: page.evaluate("window.bells") == 0)
        with relay.stalled():
            page.evaluate("window.isClockSlow = false")
            wait_until(lambda: page.evaluate("window.bells") == 1)
            assert "NO LINK" in page.title()


@pytest.mark.parametrize("width", [320, 390])
def test_on_a_phone_cues_are_on_the_first_screen_and_buttons_fit_a_finger(browser, width, tmp_path):
    boxes = """() => [...document.querySelectorAll("button, select, input, h1, dt, dd, #stage")]
        .filter((node) => node.checkVisibility())
        .map((node) => [node.matches("button, select"), node.getBoundingClientRect().toJSON()])"""
    write_simulated_edf(tmp_path / "night.edf")
    (tmp_path / "c.toml").write_text('[[cues]]\nname = "tick"\ntrigger = "interval"')
    screen = {"viewport": {"width": width, "height": 568}, "has_touch": True, "is_mobile": True}
    flags = ["--web", 0, "--mqtt", "off", "--config", tmp_path / "c.toml"]
    with (
        Program("replay", tmp_path / "night.edf", *flags) as run,
        new_page(browser, screen) as page,
    ):
        page.goto(served_at(run))
        expect(page.locator("#cue-states")).to_contain_text("Rehearsal: all cues are withheld")
        expect(page.locator("#pause")).to_be_in_viewport(ratio=1)
        page.tap("#pause")
        expect(page.locator("#pause")).to_have_text("Resume cues")
        page.tap("#lights-off")
        page.get_by_role("button", name="Change lights off").tap()
        found = page.evaluate(boxes)
        assert page.evaluate("document.documentElement.scrollWidth") == width
    for place, (is_button, box) in enumerate(found):
        assert not is_button or min(box["width"], box["height"]) >= 44, box
        assert box["right"] <= width
        for _, other in found[:place]:
            across = min(box["right"], other["right"]) - max(box["left"], other["left"])
            down = min(box["bottom"], other["bottom"]) - max(box["top"], other["top"])
            assert min(across, down) < 1, (box, other)

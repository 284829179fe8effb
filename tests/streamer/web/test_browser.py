"""The pages in real Chromium."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from processors.signals import ChannelInfo, StreamInfo
from replay.recordings.grid import GridRecording
from replay.simulator import SimulatedSleeper
from streamer import Night
from streamer.night.corrections import Corrections
from streamer.web.access import SECRET_VARIABLE
from tests.support.browser import (
    COUNT_BELLS,
    PHONE,
    new_page,
    served_at,
    wait_for_page,
)
from tests.support.program import PATIENCE_S, Program, wait_until
from tests.support.recorded import NOTES, write_eventful_night
from tests.support.scored import answered
from tests.support.served import Served

MARKUP = "<img src=x onerror=alert(1)>"
ASLEEP = {"name": "asleep", "stage": "sleep", "message": MARKUP}
expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture
def other_site(tmp_path):
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def stored(folder, kind, field):
    with Night(folder) as night:
        return [event[field] for event in night.events(kind)]


def wait_for_signal_until(page, time_s):
    page.wait_for_selector("#traces[data-until-s]")
    wait_until(lambda: float(page.get_attribute("#traces", "data-until-s")) >= time_s)


def test_a_late_joiner_follows_the_night_marks_it_goes_back_and_reconnects(page, tmp_path):
    folder = tmp_path / "night"
    with Served({"out": folder, "alerts": [ASLEEP]}) as served:
        served.feed(95)
        page.goto(served.url)
        expect(page.locator("#stage")).to_have_text(stored(folder, "stage", "stage")[2])
        labels = "The signals: C4-M1, C3-M2, EOG, EMG chin, ECG"
        expect(page.locator("#traces")).to_have_attribute("aria-label", labels)
        expect(page.locator(".banner[data-loud]")).to_contain_text(f"asleep: {MARKUP}")
        served.feed(110)
        wait_for_signal_until(page, 110)
        expect(page.locator("#legend")).to_contain_text("beat")

        page.get_by_role("button", name="Acknowledge", exact=True).click()
        expect(page.locator(".banner")).to_contain_text("(acknowledged)")
        page.keyboard.press("l")
        expect(page.locator("#lights-off")).to_have_attribute("aria-pressed", "true")
        page.keyboard.press("n")
        page.keyboard.type(f"{MARKUP}\n")
        expect(page.locator("#entries")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0

        page.click("#overview", position={"x": 112 + 25, "y": 40})  # an epoch is 17 pixels wide
        wait_for_page(page, 30)
        page.click("#to-live")
        wait_for_signal_until(page, 110)

        served.cut()
        expect(page.locator(".banner[data-loud]")).to_contain_text("NO LINK")
        expect(page.locator("#stage")).to_have_text("NO LINK")
        served.feed(125)
        served.serve()
        served.feed(155)
        expect(page.locator("#stage-notes")).to_contain_text("Epoch 4")
        wait_for_signal_until(page, 155)

        served.end()
        served.cut()
        expect(page.locator(".banner")).to_have_text("This night has ended.")
    assert stored(folder, "marker", "text") == ["acknowledged asleep", "lights off", MARKUP]


def test_a_stale_stage_rings(page, monkeypatch):
    page.add_init_script(COUNT_BELLS)
    with Served() as served:
        served.feed(35)
        page.goto(served.url)
        expect(page.locator("#stage")).to_have_text("W")
        page.click("#sound")
        monkeypatch.setattr("streamer.runtime.bedside.STALE_AFTER_S", 0)
        expect(page.locator("#stage")).to_have_text("STALE")
        expect(page.locator(".banner[data-loud]")).to_contain_text("NO CURRENT STAGE")
        expect(page.locator("#probabilities")).not_to_contain_text("%")
        wait_until(lambda: page.evaluate("window.bells") == 1)


class Tone(GridRecording):
    """5 Hz, 75 µV from peak to trough, stated in mV."""

    streams, duration_s = (StreamInfo("amp", 200.0, (ChannelInfo("C4-M1", "mV"),)),), 100.0

    def _fetch(self, stream, first, stop):
        return 0.0375 * np.sin(2 * np.pi * 5 * np.arange(first, stop) / 200)[:, np.newaxis]


def test_75_microvolts_are_drawn_as_high_as_the_scale_bar_on_a_phone(browser):
    heights = """() => {
        const canvas = document.getElementById("traces");
        const inked = (x, width) => {
            const pen = canvas.getContext("2d");
            const { data } = pen.getImageData(x, 50, width, canvas.height - 100);
            const rows = new Set();
            for (let at = 3; at < data.length; at += 4) {
                if (data[at] > 200 && data[at - 1] > 100) rows.add(Math.floor(at / 4 / width));
            }
            return rows.size;
        };
        return [inked(127, 1), inked(300, 100)];
    }"""
    with Served(recording=Tone()) as served, new_page(browser, PHONE) as page:
        served.feed(50)
        page.goto(served.url)
        wait_for_signal_until(page, 50)
        bar, trace = page.evaluate(heights)
        assert bar > 50
        assert trace == pytest.approx(bar, abs=4)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_review_pages_jumps_corrects_and_undoes(page, tmp_path):
    with ThreadPoolExecutor() as pool:  # this thread's event loop is Playwright's
        folder = pool.submit(write_eventful_night, tmp_path / "night").result()
    published = stored(folder, "stage", "stage")
    revised = stored(folder, "hypnogram", "stages")[-1]
    (scoring := tmp_path / "scoring.txt").write_text(
        "\n".join(
            "N1" if epoch == 20 else s.replace("unknown", "?") for epoch, s in enumerate(revised)
        )
    )

    def press(key, reaching_epoch, corrections=None):
        page.keyboard.press(key)
        wait_for_page(page, 30 * reaching_epoch)
        if corrections is not None:
            wait_until(lambda: Corrections(folder).stages == corrections)

    with Program("view", folder, "--web", 0, "--hypnogram", scoring) as command:
        page.goto(served_at(command))
        wait_for_page(page, 0)
        expect(page.locator("#entries")).to_contain_text(NOTES[100.5])
        press("ArrowRight", 1)
        press("a", round(stored(folder, "alert", "t")[0] / 30) - 1)
        confidences = stored(folder, "stage", "confidence")
        doubtful = next(epoch for epoch, each in enumerate(confidences) if (each or 0) < 0.6)
        press("Home", 0)
        press("d", doubtful)
        changed = next(e for e, stage in enumerate(revised) if stage != published[e])
        press("Home", 0)
        for _ in range(changed):
            page.keyboard.press("ArrowRight")
        wait_for_page(page, 30 * changed)
        expect(page.locator("#stage")).to_have_text(revised[changed])
        press("Home", 0)
        press("x", 20)
        press("1", 21, {20: "N1"})
        press("Enter", 22, {20: "N1", 21: revised[21]})
        press("w", 23, {20: "N1", 21: revised[21], 22: "W"})
        press("z", 22, {20: "N1", 21: revised[21]})
        page.reload()
        wait_for_page(page, 22 * 30)
        press("ArrowLeft", 21)
        expect(page.locator("#stage-notes")).to_contain_text("Confirmed by you")
        press("Delete", 21, {20: "N1"})
        page.get_by_title("Score as REM").click()
        wait_until(lambda: Corrections(folder).stages == {20: "N1", 21: "REM"})
        press("z", 21, {20: "N1"})
        page.get_by_role("button", name=re.compile("^Alert [1-9]")).click(modifiers=["Shift"])
        expect(page.locator("#place")).not_to_contain_text("Epoch 21")
        press("Home", 0)
        for _ in range(21):
            page.keyboard.press("ArrowRight")
        press("ArrowLeft", 20)
        expect(page.locator("#stage")).to_have_text("N1")
        expect(page.locator("#figures")).to_contain_text(f"Published{published[20]}")
        minutes = int(answered("report", folder)["sleep"]["tst_min"])
        expect(page.locator("#figures")).to_contain_text(f"Asleep{minutes} minLights off")
        command.process.terminate()
        assert command.wait() == 0
    assert stored(folder, "stage", "stage") == published


def test_a_ward_behind_a_secret_opens_its_beds_and_is_closed_to_another_site(
    page, other_site, monkeypatch
):
    monkeypatch.setenv(SECRET_VARIABLE, "correct horse battery")
    with Served({"bed": "one"}, {"bed": "two", "alerts": [ASLEEP]}) as served:
        served.feed(95)
        page.goto(served.url)
        page.fill("#secret", "a wrong guess")
        page.keyboard.press("Enter")
        expect(page.locator("#wrong")).to_be_visible()
        page.fill("#secret", "correct horse battery")
        page.keyboard.press("Enter")
        expect(page.locator(".bed .stage")).to_have_text([re.compile("^N[123]$")] * 2)
        page.click(".bed:has(:text-is('one'))")
        expect(page.locator(".banner[data-loud]")).to_contain_text(f"two asleep: {MARKUP}")
        page.get_by_role("button", name="Acknowledge", exact=True).click()
        expect(page.locator(".banner[data-loud]")).to_have_count(0)
        page.click("#to-ward")
        expect(page.locator(".banner")).to_contain_text("(acknowledged)")

        # Another port is the same site to a cookie, so only its Origin keeps this page out.
        page.goto(other_site)
        with page.expect_console_message(lambda said: "response code: 403" in said.text):
            page.evaluate(f"void new WebSocket('ws://127.0.0.1:{served.port}/socket')")


def test_the_usual_sensors_show_with_their_events_and_figures(page):
    sleeper = SimulatedSleeper(0, 600, 100, 130, stages=["N2"] * 20, sensors=True)
    with Served(recording=sleeper) as served:
        served.feed(182)
        page.goto(served.url)
        labels = "ECG, Nasal Pressure, Thorax, Abdomen, SpO2, Pleth, Left Leg, Right Leg$"
        expect(page.locator("#traces")).to_have_attribute("aria-label", re.compile(labels))
        expect(page.locator("#legend")).to_contain_text("apnoea candidate")
        expect(page.locator("#figures")).to_contain_text(re.compile(r"SpO29\d%Breathing\d+/min"))

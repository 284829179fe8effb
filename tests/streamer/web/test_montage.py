"""The traces, the montage and the clock, in real Chromium."""

import re
import time
from datetime import UTC, date, datetime
from datetime import time as time_of_day

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from processors.signals import ChannelInfo, StreamInfo
from replay.recordings.grid import GridRecording
from streamer.runtime.bedside import Bedside
from streamer.screen.bedside.traces import Traces
from streamer.screen.bedside.view import BedView
from tests.support.browser import PHONE, new_page, served_at, wait_for_page
from tests.support.nights import write_simulated_edf
from tests.support.program import PATIENCE_S, Program, finished, wait_until
from tests.support.screens import console
from tests.support.served import Served

expect.set_options(timeout=PATIENCE_S * 1000)
RATE_HZ = 200
LANE = """async (label) => {
    const { sheet } = await import("./static/sheet.js");
    return Array.from(sheet.lanes.get(label) ?? []);
}"""


def sine(hz, times_s):
    return np.sin(2 * np.pi * hz * times_s)


def slow_wave(times_s):
    return 100 * sine(0.8, times_s) + 40 * sine(2.4, times_s)


class Cap(GridRecording):
    """Single electrodes, of which M1 is in mV. The airflow stops from 120 s on."""

    duration_s = 400.0

    def __init__(self, *without):
        units = {"C4": "uV", "C3": "uV", "M1": "mV", "M2": "uV", "Flow": ""}
        channels = (ChannelInfo(*each) for each in units.items() if each[0] not in without)
        self.streams = (StreamInfo("amp", RATE_HZ, tuple(channels)),)

    def _fetch(self, stream, first, stop):
        t = np.arange(first, stop) / RATE_HZ
        signals = {
            "C4": 500 + slow_wave(t) + 20 * sine(5, t),
            "C3": 30 * sine(3, t),
            "M1": 0.02 * sine(5, t),
            "M2": 60 * sine(5, t),
            "Flow": np.where(t < 120, 1, 0.01) * sine(0.25, t),
        }
        return np.column_stack([signals[each.label] for each in self.streams[0].channels])


def drawn(page, label):
    """The times of a lane's columns, and their middles."""
    page.wait_for_selector('#traces[aria-busy="false"][data-from-s]')
    middles = np.array(page.evaluate(LANE, label), float).reshape(-1, 2).mean(axis=1)
    from_s, until_s = (
        float(page.get_attribute("#traces", f"data-{e}-s")) for e in ("from", "until")
    )
    column_s = (until_s - from_s) / len(middles)
    return (np.floor(from_s / column_s + 1e-6) + np.arange(len(middles)) + 0.5) * column_s, middles


def expect_lanes(page, labels):
    expect(page.locator("#traces")).to_have_attribute("aria-label", f"The signals: {labels}")


def test_a_slow_wave_keeps_its_shape_live_and_has_zero_phase_once_its_page_is_finished(page):
    with Served(recording=Cap()) as served:
        served.feed(50)
        page.goto(served.url)
        times_s, live = drawn(page, "C4-M1")
        assert 0.93 < np.corrcoef(live[:-9], slow_wave(times_s[:-9]))[0, 1] < 0.98
        page.keyboard.press("ArrowLeft")
        page.keyboard.press("Home")
        page.keyboard.press("ArrowRight")
        wait_for_page(page, 30)  # which is still being recorded
        served.feed(80)

        def is_true_to_its_edges():
            times_s, stored = drawn(page, "C4-M1")
            return abs(stored - slow_wave(times_s)).max() < 4

        wait_until(is_true_to_its_edges)


def test_a_slow_wave_keeps_its_shape_in_the_terminal():
    with Served(recording=Cap("C3", "M2", "Flow")) as served:
        served.feed(49)
        view = BedView(served.run(Bedside.of(served.beds[0])), console(), None)
        _, *rows = Traces().panel(view, 251, 41)  # 20 s in 240 characters
        end_s = served.beds[0].monitor.inputs.traces()[0].end_s
    is_inked = np.array([[char > "\u2800" for char in row.plain[11:]] for row in rows])
    heights = [-np.flatnonzero(column).mean() for column in is_inked.T]
    times_s = end_s - 20 + (np.arange(240) + 0.5) / 12
    assert np.corrcoef(heights, slow_wave(times_s))[0, 1] > 0.9


def test_a_montage_is_edited_and_kept_on_another_port_and_through_a_night_that_lacks_a_lane(page):
    with Served(recording=Cap()) as first, Served(recording=Cap("M2")) as second:
        for served in (first, second):
            served.feed(80)
        page.goto(first.url)
        expect_lanes(page, "C4-M1, C3-M2, Flow")
        page.select_option("#span", "10")
        page.click("#sound")
        page.get_by_role("button", name="Channels").click()
        page.select_option("#add-signal", "C4")
        page.select_option("#add-references", ["M1", "M2"])
        page.click("#add-lane")
        page.select_option("#add-signal", "M1")
        page.click("#add-lane")
        page.get_by_label("Remove C3-M2").click()
        page.get_by_label("Move up C4-(M1+M2)").click()
        page.get_by_label("High-pass of C4-(M1+M2)").select_option("0")
        page.get_by_label("Low-pass of M1").select_option("3")
        page.get_by_label("Height µV of C4-M1").fill("500")
        page.get_by_label("Invert C4-M1").click()
        expect_lanes(page, "C4-M1, C4-(M1+M2), Flow, M1")

        page.goto(second.url)
        expect_lanes(page, "C4-M1, Flow, M1, C3")
        expect(page.locator("#span")).to_have_value("10")
        expect(page.locator("#sound")).not_to_have_text("Sound off")
        page.get_by_role("button", name="Channels").click()
        expect(page.get_by_label("Height µV of C4-M1")).to_have_value("500")
        page.get_by_label("Remove Flow").click()
        page.get_by_label("Remove C3").click()

        page.goto(first.url)
        expect_lanes(page, "C4-M1, C4-(M1+M2), M1")
        page.keyboard.press("Home")
        for _ in range(3):
            page.keyboard.press("ArrowRight")
        wait_for_page(page, 30)
        times_s, linked = drawn(page, "C4-(M1+M2)")
        np.testing.assert_allclose(linked, 500 + slow_wave(times_s) - 20 * sine(5, times_s), atol=1)
        _, mastoid = drawn(page, "M1")
        assert mastoid.max() == pytest.approx(20 / (1 + (5 / 3) ** 4), rel=0.05)
        page.get_by_role("button", name="Channels").click()
        page.click("#usual-montage")
        expect_lanes(page, "C4-M1, C3-M2, Flow")


def test_a_lane_is_drawn_at_its_own_scale_and_polarity(page):
    heights = """() => {
        const canvas = document.getElementById("traces");
        const { data } = canvas.getContext("2d").getImageData(600, 30, 1, canvas.height - 60);
        const rows = [...data.keys()].filter((at) => at % 4 === 3 && data[at] > 150);
        return rows.map((at) => at >> 2);
    }"""

    def trace_y(after):
        """Where the one trace crosses a column of pixels, once that has changed."""
        return wait_until(lambda: (y := np.mean(page.evaluate(heights) or [0])) != after and y)

    class Level(Cap):
        def _fetch(self, stream, first, stop):
            return np.full((stop - first, 1), 50.0)

    with Served(recording=Level("C3", "M1", "M2", "Flow")) as served:
        served.feed(50)
        page.goto(served.url)
        page.get_by_role("button", name="Channels").click()
        zero = trace_y(None)
        page.get_by_label("High-pass of C4").select_option("0")
        positive = trace_y(zero)
        page.get_by_label("Invert C4").click()
        inverted = trace_y(positive)
        page.get_by_label("Height µV of C4").fill("400")
        page.keyboard.press("Enter")
        halved = trace_y(inverted)
    assert np.array([positive, inverted, halved]) - zero == pytest.approx([50, -50, -25], abs=1.5)


def test_the_montage_fits_a_narrow_phone(browser):
    screen = PHONE | {"viewport": {"width": 320, "height": 640}}
    with Served(recording=Cap()) as served, new_page(browser, screen) as page:
        served.feed(35)
        page.goto(served.url)
        expect_lanes(page, "C4-M1, C3-M2, Flow")
        page.get_by_role("button", name="Channels").tap()
        controls = page.locator("#montage :is(button, select, input)").all()
        boxes = np.array([list(each.bounding_box().values()) for each in controls])
    starts, ends = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
    assert boxes[:, 2:].min() >= 44
    assert 0 <= starts[:, 0].min() < ends[:, 0].max() <= 320
    overlaps = (starts[:, np.newaxis] < ends) & (starts < ends[:, np.newaxis])
    assert overlaps.all(axis=2).sum() == len(boxes)  # each only with itself


def test_after_a_restart_the_long_page_has_the_signal_on_both_sides_of_the_gap(page, tmp_path):
    with Served({"out": tmp_path / "night"}, recording=Cap()) as served:
        served.feed(79)
    with Served({"out": tmp_path / "night"}, recording=Cap(), start_s=120) as served:
        served.feed(159)
        page.goto(served.url)
        expect_lanes(page, "C4-M1, C3-M2, Flow")
        page.select_option("#span", "300")
        for key in ("End", "Home"):
            page.keyboard.press(key)
            expect(page.locator("#traces")).to_have_attribute("data-from-s", re.compile("^[-0]"))
            if key == "Home":
                wait_for_page(page, 0)
            times_s, middles = drawn(page, "C4-M1")
            empty_s = times_s[np.isnan(middles) & (times_s > 0) & (times_s < 155)]
            assert empty_s[[0, -1]] == pytest.approx([80, 120], abs=0.6)


def test_a_page_that_is_opened_in_an_apnoea_keeps_the_scale_of_the_breaths(page):
    scale = """async () => (await import("./static/sheet.js")).scaleOf({ label: "Flow" })"""
    with Served(recording=Cap()) as served:
        served.feed(160)
        page.goto(served.url)
        assert np.nanmax(drawn(page, "Flow")[1]) < 0.02
        assert page.evaluate(scale)["range"] == pytest.approx(2.4, abs=0.1)


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("start", "clocks"),
    [
        (datetime(2026, 1, 9, 22, 59, 15), ["23:59:45", "00:00:15"]),
        (datetime(2026, 3, 29, 0, 59, 15), ["01:59:45", "03:00:15"]),
        (datetime(2026, 10, 25, 0, 59, 15), ["02:59:45", "02:00:15"]),
    ],
    ids=["midnight", "summer time begins", "summer time ends"],
)
def test_a_live_night_has_the_bed_s_clock_in_any_zone(
    browser, in_berlin, monkeypatch, start, clocks
):
    monkeypatch.setattr("tests.support.served.START", start.replace(tzinfo=UTC))
    with Served() as served, new_page(browser, timezone_id="Asia/Kathmandu") as page:
        served.feed(95)
        page.goto(served.url)
        page.wait_for_selector("#traces[data-from-s]")
        page.keyboard.press("Home")
        terminal = BedView(served.run(Bedside.of(served.beds[0])), None, None)
        for epoch, clock in enumerate(clocks, 1):
            page.keyboard.press("ArrowRight")
            expect(page.locator("#place")).to_have_text(f"Epoch {epoch} · {clock}")
            assert terminal.clock(30 * epoch) == clock[:5]


def test_an_edf_has_the_clock_of_its_header_in_any_zone_as_in_its_report(
    browser, in_berlin, tmp_path
):
    edf = edfio.read_edf(write_simulated_edf(tmp_path / "undated.edf"))
    edf.startdate, edf.starttime = date(2026, 7, 1), time_of_day(23, 59, 15)
    edf.write(path := tmp_path / "night.edf")
    with (
        Program("view", path, "--web", 0) as command,
        new_page(browser, timezone_id="America/Los_Angeles") as page,
    ):
        page.goto(served_at(command))
        expect(page.locator("#place")).to_have_text("Epoch 0 · 23:59:15")
        page.keyboard.press("End")
        expect(page.locator("#place")).to_have_text("Epoch 2 · 00:00:15")
    finished("report", path, "--out", tmp_path / "report.html")
    assert "01 July 2026, 23:59 to 00:00" in (tmp_path / "report.html").read_text()

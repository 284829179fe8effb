"""Make the pictures of the browser's pages from the real program: python -m tools.pictures.browser

Needs Chromium. The sleeper in them is simulated.
"""

import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamer.night.folder import store
from tests.support.browser import chromium, new_page, served_at, wait_for_page
from tests.support.program import Program, finished
from tools.environment import ROOT

IMAGES = ROOT / "docs" / "images"
SCREEN = {"viewport": {"width": 1400, "height": 820}}
PAPER = {"viewport": {"width": 1000, "height": 820}}
WEEK = ((0, 7.5), (25, 7), (10, 7.4), (40, 6.6), (130, 7.2), (150, 8), (35, 6.9))
"""Each night's minutes after half past ten, and its hours."""
HOURS = 6
EPOCH = 222


def simulate(night: Path, hours: float, *flags: object) -> None:
    demo = ("demo", "--duration", hours * 3600, "--speed", "max", "--hop", 30)
    finished(*demo, "--mqtt", "off", "--out", night, *flags)


def night_pictures(folder: Path, browser) -> None:
    night = folder / "night"
    zone = f"Etc/GMT{(datetime.now(UTC).hour - 22 + 12) % 24 - 12:+d}"  # where it is bedtime
    simulate(night, HOURS)
    with Program("view", night, "--web", 0) as command:
        page = new_page(browser, SCREEN, timezone_id=zone)
        page.goto(served_at(command))
        wait_for_page(page, 0)
        for _ in range(EPOCH):
            page.keyboard.press("ArrowRight")
        wait_for_page(page, 30 * EPOCH)
        page.screenshot(path=IMAGES / "browser.png")


def page_pictures(folder: Path, browser) -> None:
    """A week's trends, and the report of its first night, which has cues."""
    week = folder / "week"
    for day, (late_min, hours) in enumerate(WEEK):
        cues = ("--config", ROOT / "configs/cues/slow-wave-stimulation.toml") * (day == 0)
        simulate(week / str(day), hours, "--seed", day, *cues)
        start = datetime(2026, 11, 2, 22, 30).astimezone() + timedelta(day, minutes=late_min)
        with closing(sqlite3.connect(week / str(day) / "night.sqlite")) as database:
            store(database, [], {"start": start.isoformat()})
    finished("trends", week)
    page = new_page(browser, PAPER)
    for name, path in {"trends": "trends.html", "report": "0/report.html"}.items():
        page.goto((week / path).as_uri())
        page.screenshot(path=IMAGES / f"{name}.png")
    page.get_by_role("heading", name="Cues", exact=True).evaluate("e => e.scrollIntoView()")
    page.screenshot(path=IMAGES / "cues.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        night_pictures(Path(folder), browser)
        page_pictures(Path(folder), browser)


if __name__ == "__main__":
    main()

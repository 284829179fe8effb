"""Real Chromium, and the address of a command that serves pages."""

import re
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.needs import program
from tests.support.program import PATIENCE_S, wait_until

# No name is ever looked up: the browser can reach this computer and nothing else.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
DESKTOP = {"viewport": {"width": 1440, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 844}, "device_scale_factor": 2, "has_touch": True}
SET_CLOCK = """const now = performance.now.bind(performance);
    window.isClockSlow = true;
    let [last, sum] = [now(), 0];
    performance.now = () => {
        const step = now() - last;
        last += step;
        sum += window.isClockSlow && document.body?.dataset.link === "up" ? 0 : step;
        return sum;
    };"""
"""While a page's link is up, it waits for ever, unless `isClockSlow` is switched off."""
COUNT_BELLS = """window.bells = 0;
    const { start, stop } = AudioBufferSourceNode.prototype;
    Object.assign(AudioBufferSourceNode.prototype, {
        start() { window.bells += this.loop; start.call(this); },
        stop() { window.bells -= this.loop; stop.call(this); },
    });"""
"""`bells` is how many alarms are ringing."""


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def new_page(browser, screen=DESKTOP, **options):
    """Its `errors` collect what its scripts throw, and what its content security policy stops."""
    page = browser.new_page(**screen, **options)
    page.set_default_timeout(PATIENCE_S * 1000)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    page.on("console", lambda said: "Policy" in said.text and page.errors.append(said.text))
    return page


def served_at(command):
    """The address that a `Program` prints."""

    def address():
        assert command.process.poll() is None, command.err
        return re.search(r"Open (\S+) in a browser", command.err)

    return wait_until(address, "the page's address")[1]


def wait_for_page(page, from_s):
    """Until the traces that begin there are drawn."""
    page.locator(f'#traces[aria-busy="false"][data-from-s="{from_s}"]').wait_for()

"""How quick and how light the browser view is: python -m tools.benchmarks.web

It drives the real commands with real Chromium, at 1440×900, on ten channels at 256 Hz.
`--only shape` compares the traces that a page receives with MNE's zero-phase filter, on two nights.
"""

import argparse
import asyncio
import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import edfio
import mne
import numpy as np
import psutil
from playwright.sync_api import Browser, Page
from pydantic_core import to_json

from processors.signals import EPOCH_S, ChannelInfo, Chunk, Role, Samples, StreamInfo
from replay.recordings.formats import open_recording
from replay.recordings.grid import GridRecording
from replay.simulator import SimulatedSleeper
from streamer.config.loading import load_config
from streamer.web.feed import Lane, ShowPage
from streamer.web.night import NightFeed
from streamer.web.review import recording_review
from streamer.web.signals import RecentSignal
from tests.support.browser import chromium, new_page, served_at, wait_for_page
from tests.support.cueing import run_bed
from tests.support.program import Program
from tests.support.served import columns
from tools.environment import confine_lsl, data_folder

RATE_HZ = 256
LABELS = "F4-M1,F3-M2,C4-M1,C3-M2,O2-M1,O1-M2,E1-M2,E2-M2,EMG chin,ECG"
NIGHT_S = 10 * 3600
CHUNK = 8
COLUMNS = 3000
SETTLED_S = 35.0  # the first epoch loads the kernels

NOTE_DRAWINGS = """async () => {
    const { sheet } = await import("./static/sheet.js");
    window.drawings = [];
    new MutationObserver(() => {
        const lane = sheet.lanes.values().next().value ?? [];
        const columns = (lane.findLastIndex(Number.isFinite) + 1) / 2;
        const column_s = sheet.page.span_s / sheet.page.columns;
        const until_s = (Math.floor(sheet.start_s / column_s) + columns) * column_s;
        setTimeout(() => window.drawings.push([Date.now() / 1000, until_s]));  // after the paint
    }).observe(document.getElementById("traces"), { attributeFilter: ["data-until-s"] });
}"""
TIME_TURNS = """() => {
    const canvas = document.getElementById("traces");
    let askedAt = null;
    window.turns = [];
    for (const type of ["keydown", "click"]) {
        addEventListener(type, (event) => { askedAt = event.timeStamp; }, true);
    }
    new MutationObserver(() => {
        if (askedAt === null || canvas.ariaBusy === "true") return;
        const since = askedAt;
        askedAt = null;
        setTimeout(() => window.turns.push(performance.now() - since));
    }).observe(canvas, { attributeFilter: ["aria-busy"] });
}"""


class TenChannels(GridRecording):
    """Ten simulated minutes, again and again."""

    def __init__(self) -> None:
        stages = ["W"] * 4 + ["N2"] * 8 + ["N3"] * 4 + ["REM"] * 4
        head, heart = SimulatedSleeper(0, 600, RATE_HZ, RATE_HZ, stages=stages).read(chunk_s=600)
        ten = np.hstack([head.samples, heart.samples])[:, [0, 1, 0, 1, 0, 1, 2, 2, 3, 4]]
        self.samples = (ten + np.random.default_rng(0).normal(size=ten.shape)).astype("f4")
        channels = tuple(ChannelInfo(label, "uV") for label in LABELS.split(","))
        self.streams, self.duration_s = (StreamInfo("amp", RATE_HZ, channels),), NIGHT_S

    def _fetch(self, stream: int, first: int, stop: int) -> Samples:
        return self.samples.take(np.arange(first, stop), axis=0, mode="wrap")


@contextmanager
def live_bed(signal: TenChannels, *flags: object) -> Iterator[tuple[Program, list[float]]]:
    """A `run` on a real LSL outlet, and the time at which each chunk was sent."""
    import pylsl

    from tests.support.devices import Device, labelled, unique

    device, sent, stop = (
        Device(unique("amp"), "EEG", RATE_HZ, labelled(LABELS)),
        [],
        threading.Event(),
    )

    def send() -> None:
        device.outlet.wait_for_consumers(120)
        zero_s = pylsl.local_clock()
        for first in range(0, len(signal.samples), CHUNK):
            stamps = zero_s + np.arange(first, first + CHUNK) / RATE_HZ
            if stop.wait(max(stamps[-1] - pylsl.local_clock(), 0)):
                return
            sent.append(time.time())
            device.outlet.push_chunk(signal.samples[first : first + CHUNK], stamps.tolist())

    with tempfile.TemporaryDirectory() as folder:
        run = ("run", "--lsl", device.name, "--mqtt", "off", "--out", Path(folder) / "night")
        with Program(*run, *flags) as command:
            (sender := threading.Thread(target=send)).start()
            try:
                yield command, sent
            finally:
                stop.set()
                sender.join()


def percent_of_a_core(command: Program, seconds: float) -> float:
    process = psutil.Process(command.process.pid)
    process.cpu_percent()
    time.sleep(seconds)
    return float(process.cpu_percent())


def spread(values_ms: Samples) -> str:
    median, high = np.percentile(values_ms, [50, 95])
    return f"median {median:.0f} ms, 95% within {high:.0f} ms, of {len(values_ms)}"


def measure_live(browser: Browser, signal: TenChannels, seconds: float) -> None:
    with live_bed(signal) as (command, _):
        time.sleep(SETTLED_S)
        without = percent_of_a_core(command, seconds)
    with live_bed(signal, "--web", 0) as (command, sent), new_page(browser) as page:
        page.goto(served_at(command))
        time.sleep(SETTLED_S)
        page.evaluate(NOTE_DRAWINGS)
        watched = percent_of_a_core(command, seconds)
        drawn_at, until_s = np.array(page.evaluate("window.drawings")).T
    ends_s = (np.arange(1, len(sent) + 1) * CHUNK - 1) / RATE_HZ
    seen = (ends_s > until_s[0]) & (ends_s < until_s[-1])
    delays_s = drawn_at[np.searchsorted(until_s, ends_s[seen])] - np.array(sent)[seen]
    print(f"from a sample's sending to the page: {spread(1000 * delays_s)}")
    print(f"one viewer: {watched - without:.1f}% of a core more ({watched:.1f}% in all)")


def timed_turns(page: Page, turn: Callable[[], object], count: int = 40) -> Samples:
    page.evaluate("window.turns = []")
    for done in range(count):
        turn()
        while page.evaluate("window.turns.length") <= done:
            time.sleep(0.05)
    return np.array(page.evaluate("window.turns"))


def measure_review(browser: Browser, night: Path) -> None:
    with new_page(browser) as page:
        started_s = time.monotonic()
        with Program("view", night, "--web", 0) as command:
            address, process = served_at(command), psutil.Process(command.process.pid)
            serving_s = time.monotonic()
            page.goto(address)
            wait_for_page(page, 0)
            shown_s = time.monotonic()
            print(
                f"opening: {shown_s - started_s:.1f} s from the command, of which "
                f"{shown_s - serving_s:.1f} s from the browser's request "
                f"({sum(process.cpu_times()[:2]):.1f} s of the command's CPU)"
            )
            page.evaluate(TIME_TURNS)
            places = iter(np.random.default_rng(0).permutation(np.arange(150, 1150, 10)).tolist())
            anywhere = lambda: page.click("#overview", position={"x": next(places), "y": 40})  # noqa: E731
            onwards = lambda: page.keyboard.press("ArrowRight")  # noqa: E731
            print(f"turning a page: {spread(timed_turns(page, onwards))}")
            print(f"jumping anywhere: {spread(timed_turns(page, anywhere))}")
            size_mb = sum(file.stat().st_size for file in night.iterdir()) / 1e6
            print(
                f"memory: {process.memory_info().rss / 1e6:.0f} MB, for a night of {size_mb:.0f} MB"
            )


def measure_memory(browser: Browser, speed: float) -> None:
    demo = ("demo", "--duration", NIGHT_S + 3600, "--speed", speed, "--mqtt", "off", "--web", 0)
    with Program(*demo) as command, new_page(browser) as page:
        page.goto(served_at(command))
        tools = page.context.new_cdp_session(page)
        for hour in (1, 4, 7, 10):
            while (page.text_content("#clock") or "") < f"{hour:02}":
                time.sleep(0.2)
            tools.send("HeapProfiler.collectGarbage")
            heap = tools.send("Runtime.getHeapUsage")
            used = heap["usedSize"] + heap.get("backingStorageSize", 0)
            nodes = tools.send("Memory.getDOMCounters")["nodes"]
            print(f"the page after {hour} h: {used / 1e6:.1f} MB of heap and arrays, {nodes} nodes")


async def received(path: Path, *, live: bool) -> dict[str, Samples]:
    """The middle of each column that a page is sent of the EEG and EOG, as (epochs, columns)."""
    with ExitStack() as stack:
        review = recording_review(path, load_config(), stack)
        leads = [lead for lead in review.leads() if lead.role in (Role.EEG, Role.EOG)]
        lanes = [Lane(label=lead.label, signal=lead.label) for lead in leads]
        epochs, feed = int(review.duration_s // EPOCH_S), NightFeed(review)
        drawn = {lane.label: np.full((epochs + 2) * COLUMNS, np.nan) for lane in lanes}

        def show(start_s: float | None) -> None:
            page = {"start_s": start_s, "span_s": EPOCH_S, "columns": COLUMNS, "lanes": lanes}
            feed.obey(ShowPage.model_validate({"do": "show", "number": 1, **page}))

        async def take() -> None:
            news = await feed.news()
            while feed._tracing:
                news += await feed.news()
            for stroke in (
                s for each in json.loads(to_json(news)) for s in each.get("strokes", ())
            ):
                middles = columns(stroke).mean(axis=1)
                drawn[stroke["label"]][stroke["first"] :][: len(middles)] = middles

        if live:
            recording = stack.enter_context(open_recording(path))
            review.stored, review.recent = None, RecentSignal(recording.streams, 0.0)
            show(None)
            for item in recording.read(chunk_s=10):
                if isinstance(item, Chunk) and item.stream == leads[0].active.stream_name:
                    review.recent.add(item)
                    await take()
        else:
            for epoch in range(epochs):
                show(epoch * EPOCH_S)
                await take()
    return {label: own.reshape(-1, COLUMNS)[:epochs] for label, own in drawn.items()}


def measure_shape(path: Path) -> None:
    """MNE's Butterworth has its half amplitude at the edges, and its FIR at 0.15 and 39 Hz."""
    edf = edfio.read_edf(path)
    for name in ("stored", "live"):
        for label, pages in asyncio.run(received(path, live=name == "live")).items():
            channel = edf.get_signal(label)
            rate_hz = channel.sampling_frequency
            at = (np.arange(pages.size) + 0.5) * EPOCH_S / COLUMNS * rate_hz
            for method in ("iir", "fir"):
                whole = mne.filter.filter_data(
                    channel.data.copy(), rate_hz, 0.3, 35, method=method, verbose="error"
                )
                reference = np.interp(at, np.arange(len(whole)), whole).reshape(pages.shape)
                pairs = zip(np.ma.masked_invalid(pages), reference, strict=True)
                r = [np.ma.corrcoef(page, own)[0, 1] for page, own in pairs]
                low, median = np.percentile(r, [5, 50])
                print(
                    f"{path.name}, {label}, {name}, against {method}: "
                    f"median r {median:.3f}, 5% under {low:.3f}, of {len(r)} epochs"
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("live", "review", "memory", "shape"))
    parser.add_argument("--seconds", type=float, default=60.0, help="of each live measurement")
    parser.add_argument("--speed", type=float, default=120.0, help="of the 10 h for the memory")
    parser.add_argument("--night", type=Path, help="keep the 10 h night here, or reuse it")
    options = parser.parse_args()
    confine_lsl()
    if options.only == "shape":
        for name in ("dynamo.edf", "ucddb018.edf"):
            measure_shape(data_folder() / "sleep" / name)
        return
    signal = TenChannels()
    with tempfile.TemporaryDirectory() as folder:
        night = options.night or Path(folder) / "night"
        if options.only in (None, "review") and not night.exists():
            config = load_config(out=night, mqtt="off")
            asyncio.run(run_bed(config, signal, act=False, chunk_s=1.0))
        with chromium() as browser:
            if options.only in (None, "review"):
                measure_review(browser, night)
            if options.only in (None, "live"):
                measure_live(browser, signal, options.seconds)
            if options.only in (None, "memory"):
                measure_memory(browser, options.speed)


if __name__ == "__main__":
    main()

"""Make the pictures of both screens from the real program: python -m tools.pictures.screenshots

Needs tmux and Mosquitto. Every sleeper in them is simulated.
"""

import argparse
import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from processors.signals import Chunk
from replay.simulator import SimulatedSleeper
from streamer.config.loading import load_config
from streamer.engine.monitor import Monitor
from streamer.engine.session import Session
from streamer.events.event import Event
from streamer.runtime.ward.reports import TYPES
from streamer.sinks.mqtt.messages import event_message
from tests.support.mosquitto import Mosquitto, Subscriber
from tools.environment import ROOT
from tools.pictures.terminal import svg

PATIENCE_S = 600


@dataclass(frozen=True)
class Sleeper:
    bed: str
    minutes: int
    eeg_off_min: int = 0
    """For how long its EEG electrodes have been off."""
    silent_min: int = 0
    """For how long its computer has been gone."""


WARD = (
    Sleeper("room-1", 133),
    Sleeper("room-2", 171),
    Sleeper("room-3", 148, eeg_off_min=7),
    Sleeper("room-4", 136, silent_min=24),
    Sleeper("room-5", 95),
)


class Window:
    """A command in a tmux of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def tmux(self, *arguments: object) -> str:
        command = ["tmux", "-u", "-f", os.devnull, "-S", self._folder / "tmux", *arguments]
        return subprocess.check_output(list(map(str, command)), encoding="utf-8")

    @contextlib.contextmanager
    def running(self, width: int, height: int, *arguments: str) -> Iterator[None]:
        environment = ["env", "-u", "NO_COLOR", "LC_ALL=C.UTF-8", "TERM=xterm-256color"]
        command = shlex.join([*environment, sys.executable, "-m", "streamer", *arguments])
        self.tmux("new-session", "-d", "-c", self._folder, command)
        try:
            self.tmux("set-option", "status", "off")
            self.tmux("resize-window", "-x", width, "-y", height)
            yield
        finally:
            self.tmux("kill-server")

    def wait_for(self, shows: Callable[[str], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not shows(text := self.tmux("capture-pane", "-p")):
            if time.monotonic() > deadline:
                raise SystemExit(f"The screen never showed what was waited for:\n{text}")
            time.sleep(0.1)

    def picture(self, title: str) -> str:
        return svg(self.tmux("capture-pane", "-p", "-e", "-N"), title)


def bedside(folder: Path) -> str:
    window = Window(folder)
    options = ["--mqtt", "embedded:0", "--out", "nights/demo", "--speed", "600"]
    with window.running(160, 48, "demo", *options):
        window.wait_for(lambda text: " 2:2" in text.partition("\n")[0])
        window.tmux("send-keys", "-", "-", "-")
        window.wait_for(lambda text: all(each in text for each in (" 60×", "N2 light", "from C4")))
        return window.picture("The bedside screen during a simulated night")


def ward(folder: Path) -> str:
    """Hours cannot be waited for, so each night is analysed first and then published at once."""
    nights = [(sleeper, _night(sleeper, seed)) for seed, sleeper in enumerate(WARD, 1)]
    window = Window(folder)
    with (
        Mosquitto(folder) as broker,
        Subscriber(broker.port, ()) as publisher,
        window.running(136, 36, "watch", "--mqtt", broker.url),
    ):
        window.wait_for(lambda text: "No bed" in text and "New client" in broker.log)
        time.sleep(1)
        for sleeper, events in nights:
            start = datetime.now(UTC) - timedelta(minutes=sleeper.minutes + sleeper.silent_min)
            for event in events:
                moment = (start + timedelta(seconds=event["t"])).isoformat()
                message = event_message(Event(event | {"time": moment}))
                publisher.publish(message.topic, message.payload, retain=message.retain)
        window.wait_for(lambda text: f"{len(WARD) - 2} of {len(WARD)} beds current" in text)
        time.sleep(3)
        return window.picture("The ward screen with five simulated sleepers")


def _night(sleeper: Sleeper, seed: int) -> list[Event]:
    source, end_s = SimulatedSleeper(seed, 8 * 3600), sleeper.minutes * 60
    config = load_config(bed=sleeper.bed, hop_s=30)
    monitor = Monitor(source.streams, config, session=Session(live=True))
    events = [monitor.status()]
    for item in source.read(chunk_s=30):
        if monitor.time_s >= end_s:
            break
        is_off = monitor.time_s > end_s - 60 * sleeper.eeg_off_min
        if is_off and isinstance(item, Chunk) and item.stream == "EEG":
            item = replace(item, samples=0 * item.samples)
        events += monitor.feed(item)
    # Of a bed that has gone, a watcher who comes later hears no sign of life.
    kept = ("stage", "status") if sleeper.silent_min else TYPES
    events = [
        e for e in events if e["type"] in kept and (e["type"] == "stage" or e["t"] > end_s - 600)
    ]
    return events + [monitor.last_will()] * bool(sleeper.silent_min)


def main() -> None:
    screens = {"bedside": bedside, "ward": ward}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=screens)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else screens:
        with tempfile.TemporaryDirectory() as folder:
            picture = screens[name](Path(folder))
        (path := options.out / f"{name}.svg").write_text(picture, encoding="utf-8")
        print(f"{path}: {len(picture) // 1000} kB")


if __name__ == "__main__":
    main()

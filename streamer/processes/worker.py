"""A process that runs some of a ward's beds, and draws their screens when it is asked to."""

import asyncio
import contextlib
import logging
import logging.handlers
import signal
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from rich.segment import SegmentLines

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.mqtt import MqttSettings
from streamer.events.event import Event
from streamer.runtime.bed import Bed
from streamer.runtime.bedside import Bedside
from streamer.runtime.commands import Way
from streamer.runtime.link import Link
from streamer.runtime.outputs import Resources
from streamer.runtime.running import live_beds, run_alone, run_loop, start_beds
from streamer.runtime.tuning import tune_process
from streamer.runtime.ward.reports import TYPES
from streamer.runtime.warmup import compiled_share
from streamer.screen.bedside.screen import BedsideScreen
from streamer.screen.messages import Messages
from streamer.screen.next_steps import Saved
from streamer.screen.screen import Band
from streamer.screen.terminal import ConsoleFile
from streamer.screen.theme import themed_console
from streamer.sinks.mqtt.messages import event_topic
from streamer.sinks.sink import Sink

_UPKEEP_EVERY_S = 1.0
_LAST_NEWS_S = 0.5  # in which the pages and the broker hear how a night has ended


@dataclass(frozen=True)
class Order:
    """What a worker is to do."""

    configs: Sequence[Config]
    ward: Sequence[Config]
    """All beds, those of other workers too."""
    namesakes: Collection[str]
    """The beds that another program was already running."""
    embedded: MqttSettings | None
    """How to reach the ward's embedded broker."""
    render: Callable[[Event], bytes] | None
    """What makes an event's line for standard output, if that has no screen."""
    url: str | None
    """Of the ward's page, if there is one."""


def work(pipe: Connection, order: Order) -> None:
    """The process's main function."""
    for name in ("SIGINT", "SIGHUP"):  # the terminal's signals are the ward's to act on
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
    tune_process()
    run_loop(Host(order).serve(pipe))


class Host(Sink):
    """A worker's beds. It takes their events, and the ward's process calls its other methods."""

    name = "ward"

    def __init__(self, order: Order) -> None:
        self._order = order
        self._bedsides: dict[str, Bedside] = {}
        self._screens: dict[str, BedsideScreen] = {}
        self._nights: dict[str, Any] = {}
        self._feeds: dict[int, Any] = {}
        self._unwanted: set[str] = set()
        self._fault: str | None = None
        """Why the ward has stopped it. Empty if a person wanted that."""

    async def serve(self, pipe: Connection) -> None:
        """Run the beds to their end, and tell the ward how that went."""
        self._link = link = Link(pipe, self)
        logging.getLogger().addHandler(_Forwarder(link))
        loop = asyncio.get_running_loop()
        # A service manager ends all processes at once, and the ward knows best why.
        signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(link.tell, "stop"))
        orphaned = asyncio.create_task(link.closed.wait())
        orphaned.add_done_callback(lambda _: self.stop("the ward's process has died"))
        order = self._order
        try:
            async with Resources(order.embedded) as stack:
                beds = await live_beds(order.configs, stack, None, order.ward, order.namesakes)
                await start_beds(beds, stack)
                await self.take_on(beds, stack)
                await asyncio.gather(*map(self._run, beds))
                await asyncio.sleep(_LAST_NEWS_S if self._feeds else 0)
            link.tell("ended", all(bed.has_done_well for bed in beds), Saved.of(beds))
        except InputError as error:
            link.tell("refused", error)
        await link.flushed()

    async def _run(self, bed: Bed) -> None:
        await run_alone(bed)
        if bed.recorder and not all(each.bed.interrupted for each in self._bedsides.values()):
            await asyncio.sleep(_LAST_NEWS_S)
            await bed.recorder.close()  # its night is whole, however long the others take

    async def take_on(self, beds: Sequence[Bed], stack: contextlib.AsyncExitStack) -> None:
        """Begin to show these beds to the ward."""
        for bed in beds:
            self._bedsides[bed.config.bed] = bedside = await Bedside.of(bed)
            self.offer(list(bedside.night.stage_events)[-1:])
            bed.sinks.append(self)
            if self._order.url:
                from streamer.web.live import LiveNight

                night = stack.enter_context(contextlib.closing(LiveNight(bedside, self._order.url)))
                self._nights[bed.config.bed] = night
        folders: dict[str, Path] = {b.config.bed: b.recorder.path for b in beds if b.recorder}
        self._link.tell("started", folders)
        stack.callback(asyncio.create_task(self._report_upkeep()).cancel)
        for name in list(self._unwanted):
            self.stop_one(name)
        if self._fault is not None:
            self.stop(self._fault)

    def offer(self, events: Sequence[Event]) -> None:
        """Pass on what the ward shows, and the lines for standard output."""
        shown = [(event_topic(e["bed"], e["type"]), e.json) for e in events if e["type"] in TYPES]
        lines = b"".join(map(self._order.render, events)) if self._order.render else b""
        if shown or lines:
            self._link.tell("hear", shown, lines)

    def stop(self, fault: str, way: Way | None = None) -> None:
        """End every night in order."""
        self._fault = fault
        beds = [each.bed for each in self._bedsides.values() if not each.bed.interrupted]
        for bed in beds:
            bed.fault = bed.fault or fault
            if way and not bed.has_ended:
                bed.commands.obey({"command": "stop"}, way)
            bed.stop()

    def stop_one(self, bed: str) -> None:
        """End one night in order, as soon as it has begun."""
        self._unwanted.add(bed)
        if bed in self._bedsides:
            self._bedsides[bed].bed.stop()

    def acknowledge(self, bed: str, keys: Collection[str], way: Way) -> None:
        """Quiet a bed's alarms."""
        if bed in self._bedsides:
            self._bedsides[bed].acknowledge(keys, way)

    async def frame(
        self, bed: str, keys: Sequence[str], size: tuple[int, int], look: dict[str, Any]
    ) -> tuple[list[Band], list[str]]:
        """A bed's screen after these keys, and those of the keys that are the ward's."""
        if bed not in self._screens:
            file = ConsoleFile(lambda _: None, ascii_only=look.pop("ascii_only"))
            console = themed_console(file, **look)
            self._screens[bed] = BedsideScreen(self._bedside(bed), console, Messages.installed())
        screen = self._screens[bed]
        left: list[str] = []
        for key in keys:
            if left or (key in ("escape", "q", "a") and not screen.is_in_dialogue):
                left.append(key)
            else:
                screen.press(key)
        console = screen.console
        console.size = size[0] + 2, size[1]
        await screen.prepare()
        options = console.options.update(width=size[0], no_wrap=True, overflow="ellipsis")
        bands = []
        for content, rows, style in screen.bands(*size):
            own = options.update(height=rows)
            lines = console.render_lines(content, own, style=console.get_style(style))
            bands.append(Band(SegmentLines(lines, new_lines=True), rows, style))
        return bands, left

    def page(self, bed: str, number: int, method: str, *arguments: object) -> Any:
        """Call a method of the feed for one browser, which is made at its first call."""
        from streamer.web.night import NightFeed

        if number not in self._feeds:
            self._feeds[number] = NightFeed(self._nights[self._bedside(bed).bed.config.bed])
        return getattr(self._feeds[number], method)(*arguments)

    def close_page(self, number: int) -> None:
        """Forget the feed of a browser that has left."""
        self._feeds.pop(number, None)

    def _bedside(self, bed: str) -> Bedside:
        if bed not in self._bedsides:
            raise ConnectionError("It has not started yet.")
        return self._bedsides[bed]

    async def _report_upkeep(self) -> None:
        while True:
            checks = {
                name: (own.upkeep()[-1], own.outputs()) for name, own in self._bedsides.items()
            }
            self._link.tell("upkeep", checks, compiled_share())
            await asyncio.sleep(_UPKEEP_EVERY_S)


class _Forwarder(logging.handlers.QueueHandler):
    """Hands the log to the ward's process, which has the terminal."""

    def __init__(self, link: Link) -> None:
        logging.Handler.__init__(self)
        self._link = link

    def enqueue(self, record: logging.LogRecord) -> None:
        self._link.tell("log", record)

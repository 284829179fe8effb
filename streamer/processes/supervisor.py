"""The ward's own process. It shows the beds, and starts again a worker that has crashed."""

import asyncio
import json
import logging
import multiprocessing
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from processors.errors import InputError
from processors.signals import EPOCH_S
from streamer.config.bed import Config
from streamer.processes.worker import Order, work
from streamer.runtime.bedside import Check
from streamer.runtime.commands import Way
from streamer.runtime.link import Link
from streamer.runtime.outputs import Resources
from streamer.runtime.running import announce_beds
from streamer.runtime.stopping import on_stop_signals, outlive_the_terminal
from streamer.runtime.switching_off import switch_off_left_devices
from streamer.runtime.ward.ward import Ward
from streamer.screen.messages import Messages
from streamer.screen.next_steps import Saved
from streamer.screen.terminal import Terminal, is_screen
from streamer.screen.ward import WardScreen
from streamer.sinks.mqtt.messages import event_topic
from streamer.sinks.stdout import LineSink, json_line, plain_line

if TYPE_CHECKING:
    from streamer.web.access import Access

log = logging.getLogger(__name__)

_MOST_WORKERS = 8  # each takes 250 MB
_MOST_CRASHES, _WITHIN_S = 5, 600.0


async def monitor_ward(
    configs: Sequence[Config], access: "Access | None", *, jsonl: bool
) -> tuple[bool, list[Saved]]:
    """Run the beds to their end. Returns whether all went well, and the nights that were saved."""
    ward = Ward("this computer")
    ward.expect(config.bed for config in configs)
    crews: list[_Crew] = []

    def stop(way: Way | None = None) -> None:
        for crew in crews:
            crew.halt(way)

    def stop_one(bed: str) -> None:
        ward.own[bed].tell("stop_one", bed)

    def blame(reason: str) -> None:
        for crew in crews:
            crew.fault = reason

    async with Resources() as stack:
        namesakes, embedded = await announce_beds(configs, stack, stop_one), None
        for mqtt in (config.mqtt for config in configs if config.mqtt.is_embedded):
            port = (await stack.embedded_broker(mqtt)).port
            embedded = mqtt.model_copy(update={"url": f"embedded:{port}"}).for_a_client()
        if access:
            from streamer.web.ward import serving_ward

            await stack.enter_async_context(serving_ward(access, ward, [c.bed for c in configs]))
        lines, render = LineSink(lambda: None), json_line if jsonl else plain_line
        if has_screen := is_screen(sys.stdout) and not jsonl:
            settings = configs[0].screen
            terminal = Terminal(sys.stdout, settings, lambda: None)
            by_key = partial(stop, "terminal")
            screen = WardScreen(ward, terminal.console, Messages.installed(), by_key, own=settings)
            await stack.enter_async_context(terminal.showing(screen))
        else:
            await stack.enter_async_context(lines)
        url = access.url if access else None
        order = Order((), configs, namesakes, embedded, None if has_screen else render, url)
        count = min(len(configs), _cores(), _MOST_WORKERS)
        for first in range(count):
            own = replace(order, configs=configs[first::count])
            crews.append(_Crew(own, ward, lines, stack, stop))
        on_stop_signals(stop)
        outlive_the_terminal(stop, blame)
        await asyncio.gather(*(crew.run() for crew in crews))
    for error in filter(None, (crew.refusal for crew in crews)):
        raise error
    if all("cannot start" in crew.reason_of(c.bed) for crew in crews for c in crew.order.configs):
        raise InputError("No bed could start. The reasons are above.")
    went_well = all(crew.went_well for crew in crews) and not lines.has_failed
    return went_well, [night for crew in crews for night in crew.saved]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _Crew:
    """Some beds, and the worker that runs them at present. The worker calls its methods."""

    def __init__(
        self, order: Order, ward: Ward, lines: LineSink, stack: Resources, stop: Callable[[], None]
    ) -> None:
        self.order, self._ward, self._lines, self._stack = order, ward, lines, stack
        self.stop = stop
        self.went_well, self.fault = False, ""
        self.saved: list[Saved] = []
        self.refusal: InputError | None = None
        self._is_over = self._has_started = False
        self._link: Link | None = None
        self._folders: dict[str, Path] = {}
        self._statuses: dict[str, bytes] = {}

    async def run(self) -> None:
        """Keep a worker going until its nights have ended."""
        order, crashes = self.order, deque[float](maxlen=_MOST_CRASHES)
        context = multiprocessing.get_context("spawn")  # a fork would copy our threads' locks
        while order.configs and not self._is_over:
            ours, theirs = context.Pipe()
            process = context.Process(target=work, args=(theirs, order))
            with theirs:
                process.start()
            self._link = link = Link(ours, self)
            self._ward.own |= {config.bed: link for config in order.configs}
            await link.closed.wait()
            await asyncio.to_thread(process.join)
            crashed = [each for each in order.configs if not self.reason_of(each.bed)]
            if self.refusal or not crashed:
                return
            crashes.append(time.monotonic())
            self._is_over |= len(crashes) == _MOST_CRASHES and crashes[-1] - crashes[0] < _WITHIN_S
            beds = ", ".join(config.bed for config in crashed)
            then = "They are not monitored" if self._is_over else "Their nights are resumed"
            log.error("The process of %s has crashed (%s). %s.", beds, process.exitcode, then)
            order = replace(order, configs=[await self._to_resume(each) for each in crashed])

    def halt(self, way: Way | None) -> None:
        """End its nights in order."""
        self._is_over = True
        if self._link:
            self._link.tell("stop", self.fault, way)

    def reason_of(self, bed: str) -> str:
        """Why a bed has ended. Empty if it has not, or only by a crash."""
        return json.loads(self._statuses.get(event_topic(bed, "status"), "{}")).get("reason") or ""

    def hear(self, messages: Sequence[tuple[str, bytes]], lines: bytes) -> None:
        """Take events, each with its topic, and their lines for standard output."""
        for topic, payload in messages:
            self._ward.hear(topic, payload)
            if topic.endswith("/status"):
                self._statuses[topic] = payload
        self._lines.write(lines)

    def log(self, record: logging.LogRecord) -> None:
        """Take a line of the worker's log."""
        logging.getLogger(record.name).handle(record)

    def started(self, folders: dict[str, Path]) -> None:
        """Note each bed's night folder."""
        self._has_started = True
        self._folders |= folders

    def upkeep(self, checks: dict[str, tuple[Check, list[Check]]], compiled: float | None) -> None:
        """Note how each bed's recording and outputs are doing."""
        self._ward.upkeep |= checks
        self._ward.compiled_share = compiled

    def ended(self, went_well: bool, saved: list[Saved]) -> None:
        """Note that the worker's nights have ended."""
        self.went_well, self.saved, self._is_over = went_well, saved, True

    def refused(self, error: InputError) -> None:
        """A mistake that keeps a worker from starting ends the ward, unless its night has begun."""
        self.refusal = error
        if self._has_started:
            log.error("%s", error)
        else:
            self.stop()

    async def _to_resume(self, config: Config) -> Config:
        """Tell the ward that a bed is gone, and give the config that carries its night on."""
        topic = event_topic(config.bed, "status")
        if status := json.loads(self._statuses.pop(topic, "{}")):
            gone = status | {"state": "offline", "reason": "its process has crashed"}
            self._ward.hear(topic, json.dumps(gone).encode())
        await switch_off_left_devices(config, self._stack)
        whole_s = next(each.duration_s for each in self.order.configs if each.bed == config.bed)
        left_s = whole_s and max(whole_s - self._ward.summary(config.bed).night.epochs * EPOCH_S, 1)
        out = self._folders.get(config.bed, config.out)
        return config.model_copy(update={"out": out, "duration_s": left_s})

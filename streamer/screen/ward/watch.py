"""Watching a broker's beds, on the screen or as plain lines."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import Callable

import aiomqtt

from processors.errors import InputError
from processors.text import printable
from streamer.app import on_stop_signals
from streamer.events import Event
from streamer.mqtt.client import LoginRefused, connect
from streamer.mqtt.connection import PATIENCE_S, Connection, in_time
from streamer.mqtt.secrets import read_login, tls_context
from streamer.mqtt.settings import MqttSettings
from streamer.screen.lines import age, number
from streamer.screen.messages import Messages
from streamer.screen.screen import showing, terminal_look
from streamer.screen.settings import ScreenSettings
from streamer.screen.terminal import is_screen
from streamer.screen.ward.night import Alarm
from streamer.screen.ward.reports import TOPICS
from streamer.screen.ward.view import WardView
from streamer.screen.ward.ward import Glance, Ward
from streamer.sinks.lines import LineSink

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_PROBE_EVERY_S = 5.0
_LOOK_EVERY_S = 1.0


async def watch(mqtt: MqttSettings, screen: ScreenSettings) -> None:
    """Show the ward until the user stops it."""
    if mqtt.is_off:
        raise InputError("watch needs a broker. Give --mqtt mqtt://HOST:PORT.")
    if mqtt.is_embedded:  # that of a bed on this computer
        host, port = mqtt.address
        mqtt = mqtt.model_copy(
            update={"url": f"mqtt://{f'[{host}]' if ':' in host else host}:{port}"}
        )
    read_login(mqtt), tls_context(mqtt)  # a bad file is reported before the screen opens
    ward, stopped = Ward(), asyncio.Event()
    on_stop_signals(stopped.set)
    async with contextlib.AsyncExitStack() as stack:
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(stopped.wait())]
        if is_screen(sys.stdout):
            messages = Messages.installed()
            view = WardView(
                ward, mqtt.url, terminal_look(screen, sys.stdout), messages, stopped.set
            )
            await stack.enter_async_context(showing(view, screen, stopped.set))
            tasks.append(asyncio.create_task(_follow(mqtt, ward, lambda _: None)))
        else:
            changes = _Changes(ward, await stack.enter_async_context(LineSink(_line, stopped.set)))
            tasks.append(asyncio.create_task(_follow(mqtt, ward, changes.look_at)))
            tasks.append(asyncio.create_task(changes.run()))
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for task in done:
            task.result()


async def _follow(mqtt: MqttSettings, ward: Ward, on_news: Callable[[str], None]) -> None:
    """Keep a subscription for ever. Only a login that has never worked ends it."""
    has_worked = False
    while True:
        try:
            async with connect(mqtt) as client:
                await _subscribe(client, mqtt)
                log.info("Watching %s.", mqtt.url)
                ward.cut_off, has_worked = None, True
                await _listen(client, mqtt, ward, on_news)
        except (aiomqtt.MqttError, InputError) as error:
            if isinstance(error, LoginRefused | InputError) and not has_worked:
                raise InputError(str(error)) from None
            words = printable(str(error))
            if ward.cut_off is None:
                log.warning("%s Trying again.", words)
                ward.cut_off = Alarm(words)
            ward.cut_off.words = words
        await asyncio.sleep(_RETRY_S)


async def _subscribe(client: Connection, mqtt: MqttSettings) -> None:
    try:
        answers = await client.subscribe([(topic, 1) for topic in TOPICS], timeout=PATIENCE_S)
    except aiomqtt.MqttError:
        raise aiomqtt.MqttError(f"The broker {mqtt.url} does not answer.") from None
    if any(getattr(answer, "is_failure", False) for answer in answers):
        raise LoginRefused(f"The broker {mqtt.url} does not let this login read somnostream/#.")


async def _listen(
    client: Connection, mqtt: MqttSettings, ward: Ward, on_news: Callable[[str], None]
) -> None:
    async def read() -> None:
        async for message in client.messages:
            topic = message.topic.value
            if bed := ward.hear(topic, bytes(message.payload), retained=bool(message.retain)):
                on_news(bed)

    reading = asyncio.create_task(read())
    tasks = [reading]
    try:
        while not (await asyncio.wait([reading], timeout=_PROBE_EVERY_S))[0]:
            # A broker that hangs closes no connection, so it has to be asked.
            tasks = [reading, probe := asyncio.create_task(client.round_trip())]
            if not await in_time(probe):
                raise aiomqtt.MqttError
            probe.result()
        reading.result()
    except aiomqtt.MqttError:
        raise aiomqtt.MqttError(f"The connection to the broker {mqtt.url} is lost.") from None
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class _Changes:
    """Prints a bed's line whenever it has a new stage, loses its stage, or its alerts change."""

    def __init__(self, ward: Ward, lines: LineSink) -> None:
        self._ward, self._lines = ward, lines
        self._said: dict[str, object] = {}

    def look_at(self, bed: str) -> None:
        self._say(self._ward.glance(bed))

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            beds = self._ward.glances()
            self._said = {bed.bed: self._said.get(bed.bed) for bed in beds}
            for bed in beds:
                self._say(bed)

    def _say(self, bed: Glance) -> None:
        alerts = [f"ALERT {bed.words_of(alert)}" for alert in bed.alerts]
        news = bed.absence or (bed.epochs, bed.stage), bed.live, alerts
        if news == self._said.get(bed.bed):
            return
        self._said[bed.bed] = news
        words = [time.strftime("%H:%M:%S"), bed.bed, f"{bed.stage or bed.absence:<7}"]
        words += ["REPLAY"] * (not bed.live) + [f"age {age(bed.age_s)}"] * bool(bed.stages)
        words += [number(bed.heart_rate_bpm, unit=" bpm")] * (bed.heart_rate_bpm is not None)
        if channels := bed.channels_ok:
            words.append(f"{sum(channels.values())}/{len(channels)} channels good")
        words += [*alerts, *(f"({remark})" for remark in bed.remarks)]
        self._lines.offer([Event(line="  ".join(words).rstrip())])


def _line(event: Event) -> bytes:
    return f"{event['line']}\n".encode(sys.stdout.encoding or "utf-8", "replace")

"""Watching a broker's beds, on the screen or as plain lines."""

import asyncio
import contextlib
import logging
import sys
import time
from collections.abc import Callable, Sequence

from processors.errors import InputError
from streamer.config.mqtt import MqttSettings
from streamer.config.screen import ScreenSettings
from streamer.night.state import OpenAlert
from streamer.runtime.ages import age
from streamer.runtime.bedside import Alarm
from streamer.runtime.stopping import on_stop_signals
from streamer.runtime.ward.reports import TOPICS
from streamer.runtime.ward.ward import BedSummary, Ward
from streamer.screen.messages import Messages
from streamer.screen.terminal import Terminal, is_screen
from streamer.screen.ward import WardScreen
from streamer.screen.widgets import number
from streamer.sinks.mqtt.client import Client
from streamer.sinks.stdout import LineSink

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0


async def watch(
    mqtt: MqttSettings,
    screen: ScreenSettings,
    also: Callable[[Ward], contextlib.AbstractAsyncContextManager[None]] | None = None,
    expected: Sequence[str] = (),
) -> None:
    """Show the ward, with the `expected` beds, until it is stopped. `also` shows it elsewhere."""
    if mqtt.is_off:
        raise InputError("watch needs a broker. Give --mqtt mqtt://HOST:PORT.")
    mqtt = mqtt.for_a_client()
    Client(mqtt)  # a bad file is reported before the screen opens
    ward, stopped = Ward(mqtt.url), asyncio.Event()
    ward.expect(expected)
    on_stop_signals(stopped.set)
    async with contextlib.AsyncExitStack() as stack:
        if also:
            await stack.enter_async_context(also(ward))
        changes = None
        if is_screen(sys.stdout):
            terminal = Terminal(sys.stdout, screen, stopped.set)
            shown = WardScreen(ward, terminal.console, Messages.installed(), stopped.set)
            await stack.enter_async_context(terminal.showing(shown))
        else:
            changes = _Changes(ward, await stack.enter_async_context(LineSink(stopped.set)))
            stack.callback(asyncio.create_task(changes.run()).cancel)
        following = asyncio.create_task(_follow(mqtt, ward, changes))
        following.add_done_callback(lambda _: stopped.set())
        await stopped.wait()
        following.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await following


async def _follow(mqtt: MqttSettings, ward: Ward, changes: "_Changes | None") -> None:
    def hear(topic: str, payload: bytes, retained: bool) -> None:
        bed = ward.hear(topic, payload, retained=retained)
        if bed and changes:
            changes.tell(ward.summary(bed))

    def note_link(trouble: str | None) -> None:
        if trouble is None:
            log.info("Watching %s.", mqtt.url)
            ward.cut_off = None
        elif ward.cut_off is None:
            # A screen has the alarm while it lasts, and a warning would outlast it in the footer.
            log.log(logging.WARNING if changes else logging.INFO, "%s Trying again.", trouble)
            ward.cut_off = OpenAlert(trouble)
        else:
            ward.cut_off.name = trouble

    await Client(mqtt).stay_subscribed(TOPICS, hear, note_link)


def _alert_words(alarm: Alarm) -> str:
    """With the rule's name, by which a script can know it."""
    name = "" if alarm.alert.name in alarm.words else f"{alarm.alert.name}: "
    return f"ALERT {name}{alarm.words}{' (acknowledged)' * alarm.alert.acknowledged}"


class _Changes:
    """Prints a bed's line whenever it has a new stage, loses its stage, or its alerts change."""

    def __init__(self, ward: Ward, lines: LineSink) -> None:
        self._ward, self._lines = ward, lines
        self._said: dict[str, object] = {}

    async def run(self) -> None:
        """Look at all beds each second, since one that falls silent sends no news of that."""
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            beds = self._ward.summaries()
            self._said = {bed.bed: self._said.get(bed.bed) for bed in beds}
            for bed in beds:
                self.tell(bed)

    def tell(self, bed: BedSummary) -> None:
        """Print the bed's line, if it has news."""
        alerts = [_alert_words(alarm) for alarm in bed.alarms]
        news = bed.absence or (bed.epochs, bed.stage), bed.live, alerts
        if news == self._said.get(bed.bed):
            return
        self._said[bed.bed] = news
        words = [time.strftime("%H:%M:%S"), bed.bed, f"{bed.stage or bed.absence:<7}"]
        words += ["REPLAY"] * (not bed.live) + [f"age {age(bed.age_s)}"] * bool(bed.epochs)
        words += [number(bed.heart_rate_bpm, unit=" bpm")] * (bed.heart_rate_bpm is not None)
        if channels := bed.channels_ok:
            words.append(f"{sum(channels.values())}/{len(channels)} channels good")
        words += [*alerts, *(f"({remark})" for remark in bed.remarks)]
        self._lines.print("  ".join(words).rstrip())

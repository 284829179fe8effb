"""Whether somebody wears a bed's device: between nights, and during one."""

import logging
import time
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from datetime import datetime, timedelta
from datetime import time as time_of_day

from processors.errors import InputError
from processors.frontend.montage import usable_montage
from processors.frontend.quality import Quality
from processors.signals import EPOCH_S, Role
from streamer.config.bed import Config
from streamer.engine.items import LOST_AFTER_S
from streamer.engine.monitor import Monitor
from streamer.engine.session import Session
from streamer.events.event import Event
from streamer.runtime.bed import Bed
from streamer.setup.checks.signals import find_streams
from streamer.setup.devices import look_around
from streamer.setup.first_look import look_at
from streamer.sinks.sink import Sink
from streamer.sources.brainflow.board import Board
from streamer.sources.lsl.directory import Directory
from streamer.sources.lsl.probe import Probe, Received, probing

log = logging.getLogger(__name__)

_MOST_TOLD = 10
_LOOK_EVERY_S = 1.0
_LOOK_AGAIN_S = 120.0  # for the bed's other devices, such as a headband after its strap
_TAKEN_OFF_S = 60.0  # longer than a dropout, or a turn in bed
_SURELY_WORN_S = 600.0
_LONGEST_DAY_S = 8 * 3600.0


def wait_until_put_on(config: Config, directory: Directory, *, anew: bool) -> None:
    """Return once the device has a sleeper's signal. With `anew`, it must first have been off.

    That is waited for only so long, since hum on a table may look like a sleeper all day.
    """
    began_at = worn_at = time.monotonic()
    told = {""}
    with closing(_lacks(config, directory)) as lacks:
        for lack in lacks:
            now = time.monotonic()
            anew = anew and now - worn_at < _TAKEN_OFF_S and now - began_at < _LONGEST_DAY_S
            if not (lack or anew):
                return
            worn_at = worn_at if lack else now
            if lack not in told and len(told) < _MOST_TOLD:
                told.add(lack)
                log.info("Not yet: %s", lack)


def _lacks(config: Config, directory: Directory) -> Generator[str, None, None]:
    """What is lacking for a night, each second. It is empty while the device is worn."""
    with ExitStack() as stack:
        board = stack.enter_context(Board(config.device)) if config.device else None
        while True:
            trouble = board.wait(0) if board else ""
            listings, failures = find_streams(config, look_around(directory, config.lsl, 1))
            with probing(listings, board) as probes:
                until = time.monotonic() + _LOOK_AGAIN_S
                while time.monotonic() < until:
                    time.sleep(_LOOK_EVERY_S)
                    if all(each.silent_s > LOST_AFTER_S for each in probes):
                        yield trouble or next((each.text for each in failures), "It is silent.")
                        break
                    yield from _lack_of_signal(probes, config, complete=not (trouble or failures))


def _lack_of_signal(probes: Sequence[Probe], config: Config, *, complete: bool) -> Iterator[str]:
    """Nothing is given while it is too early to tell."""
    try:
        look = look_at(probes, config, complete=complete)
        usable_montage([each.info for each in look.received], config.channels, complete=complete)
        roles = [each.lead.role for each in look.leads]
        qualities = [each.quality for each in look.leads if each.quality]
        if Role.EEG in roles and _is_worn(qualities, roles):
            qualities = _as_in_a_night(look.received, config, complete=complete)
    except InputError as error:
        yield str(error)
        return
    if _is_worn(qualities, roles):
        yield ""
    elif qualities:
        yield f"{qualities[0].channel} is unusable: {', '.join(qualities[0].flags)}."


def _as_in_a_night(
    received: Sequence[Received], config: Config, *, complete: bool
) -> list[Quality]:
    """The qualities of the last epoch. A few seconds of hum or hiss may pass for EEG."""
    sampled = [each for each in received if not each.info.holds_intervals]
    plain = Config(channels=config.channels, filters=config.filters, hop_s=EPOCH_S)
    session = Session(awaited=() if complete and len(sampled) == len(received) else ("others",))
    monitor, events = Monitor([each.info for each in sampled], plain, session=session), []
    for each in sampled:
        last = each.samples[-round((EPOCH_S + 1) * each.info.rate_hz) :]
        events += monitor.push(each.info.name, last) if len(last) else []
    return [_quality(each) for each in events + monitor.finish() if each["type"] == "quality"]


def _quality(event: Event) -> Quality:
    return Quality(*(event[each.name] for each in fields(Quality)))


def _is_worn(qualities: Iterable[Quality], roles: Collection[str]) -> bool:
    """By the EEG if there is one: a headband's pulse sensor finds beats in a room's light."""
    deciding = [Role.EEG] if Role.EEG in roles else {*roles} - {Role.OTHER}
    return any(each.is_from_a_sleeper for each in qualities if each.role in deciding)


class Ending(Sink):
    """Stops a bed at a time of day, or when its device has been off for a while."""

    name = "the night's end"

    def __init__(self, bed: Bed, stop_at: time_of_day, off_s: float, *, is_doubted: bool) -> None:
        """A night `is_doubted` if it began as soon as the last one had found the device off.

        Some noise is known only after minutes, and would begin night after night. It therefore
        does not end this one, until a sleeper has surely been there.
        """
        self._bed, self._stop_at, self._off_s = bed, stop_at, off_s
        self._worn_s = bed.now_s
        self._doubt_s = _SURELY_WORN_S * is_doubted
        self._roles: set[str] = set()
        self.has_come_off = False

    def offer(self, events: Sequence[Event]) -> None:
        """Go by the times of the events, so that it holds for a sped-up device too."""
        for event in events:
            if event["type"] == "quality":
                self._roles.add(event["role"])
                may_be_put_on = "noise" in event["flags"] and self._doubt_s > 0
                if may_be_put_on or _is_worn([_quality(event)], self._roles):
                    self._worn_s = event["t"]
            elif event["type"] == "stage" and not self._bed.interrupted:
                self._doubt_s -= EPOCH_S * (event["stage"] != "unknown")
                self.has_come_off = event["t"] - self._worn_s >= max(self._off_s, 2 * EPOCH_S)
                stop = stop_after(self._bed.monitor.envelope.start, self._stop_at)
                if self.has_come_off or datetime.fromisoformat(event["time"]) >= stop:
                    self._bed.stop()


def stop_after(start: datetime, stop_at: time_of_day) -> datetime:
    """The first moment after `start` at which this computer's clock shows `stop_at`."""
    local = start.astimezone().replace(tzinfo=None)
    stop = datetime.combine(local, stop_at)
    return (stop + timedelta(days=stop <= local)).astimezone()

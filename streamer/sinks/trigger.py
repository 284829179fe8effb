"""Triggers for an amplifier: a code as one byte on a serial port, and 0 after the pulse."""

import asyncio
import bisect
import contextlib
import logging
import math
import threading
import time
from typing import NamedTuple, Self

import serial

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.cues import CueingSettings, CueRule
from streamer.config.rules import AlertRule
from streamer.events.event import Event
from streamer.sinks.sink import LATE
from streamer.sinks.stimulator import Stimulator, stimulus_name

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_LAST_PULSE_S = 0.5
_MOST_WAITING = 100
_COARSE_S = 0.02  # on Windows, a wait for a lock may last 16 ms too long, and a sleep does not
_STEP_S = 0.001


class _Pulse(NamedTuple):
    due: float
    name: str
    code: int


def wants_triggers(config: Config) -> bool:
    """Whether a bed has a trigger port, and a code to send on it."""
    return bool(config.cueing.trigger_port) and any(rule.codes for rule in config.own_rules())


def open_port(cueing: CueingSettings) -> serial.Serial:
    """The trigger port, with its line at 0. Raises InputError if it is missing or taken."""
    try:
        with contextlib.ExitStack() as unless_it_works:
            port = serial.Serial(
                cueing.trigger_port, cueing.trigger_baud, write_timeout=1, exclusive=True
            )
            unless_it_works.enter_context(port).write(b"\0")
            unless_it_works.pop_all()
    except Exception as error:  # pyserial passes on the errors of termios, which are no OSError
        from serial.tools.list_ports import comports  # loads system libraries

        ports = ", ".join(each.device for each in comports()) or "none"
        raise InputError(
            f"The trigger port {cueing.trigger_port} cannot be opened ({error}). Plug it in, "
            f"close what else uses it, or correct trigger_port. This computer's ports: {ports}."
        ) from None
    return port


class TriggerSink(Stimulator):
    """The output that sends a bed's triggers, from a thread that has the port to itself.

    The trigger of a sound is sent by the `SoundSink`, which knows whether and when it starts.
    """

    name = "trigger"
    cue_output = "trigger"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._cueing = config.cueing
        self._port: serial.Serial | None = None
        self._pulses: list[_Pulse] = []
        self._changed = threading.Condition()
        self._closing = False

    async def __aenter__(self) -> Self:
        self._port = await asyncio.to_thread(open_port, self._cueing)
        self._thread = threading.Thread(target=self._work, name="trigger", daemon=True)
        self._thread.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._sent(), _LAST_PULSE_S)
        with self._changed:
            self._closing = True
            self._changed.notify()
        await asyncio.to_thread(self._thread.join)

    def cue(self, event: Event, rule: CueRule, due: float | None) -> str | None:
        """Schedule a cue's trigger for the moment `due`. Returns why it cannot be, or None."""
        return self.send(rule.name, None if rule.has_sound else event["code"], due)

    def alert(self, rule: AlertRule) -> str | None:
        """Send an alert's trigger at once. Returns why it cannot be, or None."""
        if not rule.code:
            return None
        return self.send(stimulus_name(rule), None if rule.has_sound else rule.code, None)

    def send(self, name: str, code: int | None, due: float | None) -> str | None:
        """Schedule the pulse of a `code`, if there is one. Returns why none can go out, or None."""
        with self._changed:
            if not self._port:
                return "trigger failed"
            if len(self._pulses) >= _MOST_WAITING:
                return LATE
            if code:
                bisect.insort(self._pulses, _Pulse(due or time.perf_counter(), name, code))
                self._changed.notify()
        return None

    def stop(self, name: str | None) -> None:
        """Drop the waiting pulses of that name, or all."""
        with self._changed:
            self._pulses = [pulse for pulse in self._pulses if name not in (None, pulse.name)]

    async def caught_up(self) -> None:
        """Return once there is room."""
        await self._sent(but=_MOST_WAITING // 10)

    def state(self) -> tuple[bool, str]:
        """Whether the port works, and its name."""
        works = self._port is not None
        return works, f"{'' if works else 'failed: '}{self._cueing.trigger_port}"

    async def _sent(self, but: int = 0) -> None:
        while len(self._pulses) > but:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def _work(self) -> None:
        while not self._closing:
            code = self._next_code()
            if not self._port:
                with contextlib.suppress(InputError):
                    self._port = open_port(self._cueing)
                    log.info("%s: The trigger port works again.", self._bed)
                continue
            try:
                self._pulse(self._port, code)
            except OSError:
                port, self._port = self._port, None
                self.stop(None)  # a late trigger would mark the wrong moment
                port.close()
                log.warning("%s: The trigger port has failed. Check %s.", self._bed, port.name)
        if self._port:
            self._port.close()

    def _next_code(self) -> int | None:
        """Wait until a pulse is due and return its code, or None if none is near."""
        while True:
            with self._changed:
                wait_s = self._pulses[0].due - time.perf_counter() if self._pulses else math.inf
                if self._closing:
                    return None
                if wait_s <= 0:
                    return self._pulses.pop(0).code
                if wait_s > _COARSE_S:
                    self._changed.wait(min(wait_s - _COARSE_S, _LOOK_EVERY_S))
                    if not self._pulses:
                        return None
                    continue
            time.sleep(min(wait_s, _STEP_S))

    def _pulse(self, port: serial.Serial, code: int | None) -> None:
        if code is None:
            _ = port.in_waiting  # it fails once the port is unplugged, before a cue is lost to that
            return
        # The 0 lasts as long as the code, or the amplifier would see two pulses as one.
        for level in (code, 0):
            port.write(bytes([level]))
            time.sleep(self._cueing.trigger_ms / 1000)

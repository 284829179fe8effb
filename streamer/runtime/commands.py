"""The one handler of a bed's commands, whoever sends them."""

import logging
import time
from collections import deque
from typing import Any, Literal, Protocol

from pydantic_core import from_json

from processors.errors import InputError
from processors.text import printable
from streamer.config.bed import Config
from streamer.engine.monitor import Monitor
from streamer.engine.session import PastRuns
from streamer.events.commands import (
    KEPT_IDS,
    LONGEST_NOTE,
    OF_ANY,
    Answer,
    Command,
    command_of,
    fields_of,
)
from streamer.events.event import Event
from streamer.events.outcome import outcome
from streamer.night.notes import Note

log = logging.getLogger(__name__)

Way = Literal["terminal", "browser", "python", "mqtt", "lsl"]
_REPEAT_S = 1.0
_TELLING = ("command", "name", "item", "volume_db", "text")


class Steered(Protocol):
    """All that the handler asks of its bed."""

    config: Config
    monitor: Monitor
    earlier: PastRuns
    has_ended: bool

    @property
    def now_s(self) -> float:
        """The present moment, in seconds of the night."""

    def send(self, events: list[Event]) -> None:
        """Record and publish events."""

    def mark(self, text: str, at_s: float | None = None) -> Note:
        """Keep and publish a note, by default about the present moment."""

    def deliver(self, cue: Event, ahead_s: float | None) -> Event:
        """Hand a cue to its outputs, and return what came of it."""

    def answer(self, answer: Answer) -> Event:
        """Publish a command's answer."""

    def repeat(self, answer: Event) -> None:
        """Give an answer again."""

    def stop(self) -> None:
        """End the night in order."""


class CommandHandler:
    """Obeys or refuses each command once, and answers it with a `command` event."""

    def __init__(self, bed: Steered) -> None:
        self._bed = bed
        self._answers = {event["id"]: event for event in bed.earlier.commands[::-1] if event["id"]}
        self._notes = deque(bed.earlier.notes, maxlen=KEPT_IDS)
        self._last: tuple[dict[str, Any], float] = ({}, 0.0)
        """What last came over the network, and when by `time.monotonic`."""

    def hear(self, message: str, way: Way, *, age_s: float = 0.0, retained: bool = False) -> None:
        """Take a message from the network: a command in JSON or in words, at least `age_s` old."""
        try:
            fields = from_json(message) if message.lstrip().startswith("{") else fields_of(message)
        except ValueError as error:
            self.obey({}, way, refusal=f"It is not JSON: {error}.")
            return
        # Answers go to the same topic, and an empty message only takes back a retained one.
        if {"type", "seq"} <= fields.keys() or not message:
            return
        before, before_s = self._last
        if fields == before and "id" not in fields and time.monotonic() - before_s < _REPEAT_S:
            self.obey(fields, way, refusal="It came twice. To repeat it, give each an id.")
            return
        self._last = fields, time.monotonic()
        refusal = "It was retained. Publish a command without that flag." if retained else None
        self.obey(fields, way, age_s=age_s, refusal=refusal)

    def obey(
        self, fields: dict[str, Any], way: Way, *, age_s: float = 0.0, refusal: str | None = None
    ) -> Event:
        """Carry out the command with these fields, unless there is a `refusal`, and answer it."""
        bed, arguments = self._bed, {}
        verb, key = _text(fields, "command"), _text(fields, "id")
        try:
            command = command_of(fields)
            arguments = command.model_dump(exclude=OF_ANY)
            if known := self._answers.get(key):
                if any(known[field] != getattr(command, field) for field in _TELLING):
                    raise InputError("Another command had this id. Give each its own.")
                bed.repeat(known)
                return known
            if not refusal:
                self._check_time(command, age_s)
                self._carry_out(command)
        except InputError as error:
            refusal = refusal or str(error)
        sender = f"{way} {_text(fields, 'sender') or ''}".strip()
        if refusal:
            log.warning("%s: A command from %s is refused. %s", bed.config.bed, sender, refusal)
        result: Literal["refused", "done"] = "refused" if refusal else "done"
        event = bed.answer(Answer(verb, sender, result, refusal, key, **arguments))
        if key:
            self._answers.setdefault(key, event)
            if len(self._answers) > KEPT_IDS:
                del self._answers[next(iter(self._answers))]
        return event

    def _check_time(self, command: Command, age_s: float) -> None:
        if self._bed.has_ended:
            raise InputError("The night has ended.")
        most_s = self._bed.config.commands.stale_after_s
        if max(command.at_s or 0, command.to_s or 0) > self._bed.now_s + most_s:
            raise InputError(f"The night is only {self._bed.now_s:.0f} s long so far.")
        if command.time:
            age_s = time.time() - command.time.timestamp()
        if age_s > most_s:
            raise InputError(f"It is stale: {age_s:.0f} s old.")
        if age_s < -most_s:  # by such a clock, a stale command would pass for a fresh one
            raise InputError(f"Its time is {-age_s:.0f} s ahead. Set the sender's clock.")

    def _carry_out(self, command: Command) -> None:
        bed, monitor = self._bed, self._bed.monitor
        match command.command:
            case "pause_cues" | "resume_cues":
                paused = command.command == "pause_cues"
                if paused != monitor.cues_paused:
                    bed.send(monitor.pause_cues(paused))
                    bed.mark("cues paused" if paused else "cues resumed")
            case "volume":
                assert command.volume_db is not None
                monitor.set_volume(command.volume_db, command.name)
            case "fire":
                assert command.name is not None
                self._fire(command.name, command.item)
            case "note":
                if not (text := printable(command.text or "", LONGEST_NOTE)):
                    raise InputError("The note is empty.")
                self._notes.append(bed.mark(text, command.at_s))
            case "lights_off" | "lights_on":
                self._notes.append(bed.mark(command.command.replace("_", " "), command.at_s))
            case "move_note" | "remove_note":
                assert command.text is not None
                assert command.at_s is not None
                if (command.at_s, command.text) not in self._notes:
                    raise InputError("There is no note with this text at this time.")
                self._notes.remove((command.at_s, command.text))
                if command.to_s is not None:
                    self._notes.append(bed.mark(command.text, command.to_s))
            case "acknowledge":
                names = [name for name in monitor.open_alerts if command.name in (None, name)]
                if command.name and not names:
                    raise InputError(f"No alert called {command.name!r} is open.")
                for name in names:
                    if status := monitor.acknowledge(name):
                        bed.mark(f"acknowledged {name}")
                        bed.send(status)
            case "stop":
                bed.stop()

    def _fire(self, name: str, item: str | None) -> None:
        bed = self._bed
        event, *more = bed.monitor.fire(name, item, bed.now_s)
        if event["type"] == "cue":
            event = bed.deliver(event, event["t"] - event["decided_t"])
        bed.send([event, *more])
        # Only a real cue can be dropped, so a blind night does not tell.
        if event["type"] == "cue" and outcome(event) == "dropped" and not bed.config.cueing.blind:
            raise InputError(f"The cue was dropped: {event['reason']}.")


def _text(fields: dict[str, Any], key: str) -> str | None:
    """A field as the answer repeats it, even if the command is not valid."""
    return None if fields.get(key) is None else printable(str(fields[key]))

"""A finished night or a plain recording, to page through and to correct."""

import asyncio
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import NAMESPACE_OID, uuid5

from pydantic import TypeAdapter, ValidationError

from processors.errors import InputError
from processors.frontend.leads import Lead
from processors.frontend.montage import ChannelSettings, Montage, choose_montage, usable_montage
from processors.frontend.track import FilterSettings
from processors.signals import EPOCH_S, Marker
from processors.text import printable
from replay.hypnograms import Hypnogram
from replay.recordings.formats import open_recording
from replay.recordings.recording import Recording
from streamer.config.bed import Config
from streamer.events.commands import command_of
from streamer.events.event import Event
from streamer.night.corrections import Corrections, Edit
from streamer.night.folder import Night
from streamer.night.labels import load_scoring
from streamer.night.marks import OF_SENSORS
from streamer.night.notes import NOTES_STREAM
from streamer.night.playback import NightRecording
from streamer.night.scored_events import TYPE_OF, kind_of, scored_events
from streamer.night.state import CHARTED, Entry, NightState, lights_switched, note_text
from streamer.web.access import Access
from streamer.web.feed import Change, Command, Message, Score, ScoreEvent, Tell
from streamer.web.night import NightFeed, ShownNight, wall_clock
from streamer.web.server import Page, Server
from streamer.web.signals import StoredSignal, devices, drawable

log = logging.getLogger(__name__)

_EVENTS_AT_ONCE = 100
_LOOK_EVERY_S = 0.5


@dataclass
class Review(ShownNight):
    """A night folder or a recording at `path`, with the user's corrections of it."""

    path: Path
    night: NightState
    filters: FilterSettings
    start: datetime | None
    duration_s: float
    title: str = ""
    montage: Montage | None = None
    markers: Sequence[Marker] = ()
    """A plain recording's annotations, which may hold its scoring."""
    events_to_come: Iterator[Event] | None = None
    """Those of a plain recording, which is staged while it is looked at."""
    warnings_to_come: Iterable[str] = ()
    """Finding damage may take a reading of all samples."""

    def __post_init__(self) -> None:
        self._corrections = Corrections(self.path)
        self._troubles: list[str] = []
        self._obeyed: set[str] = set()
        self.candidates: list[Event] = []
        """The sensors' events, as they were published."""
        self._listed: tuple[object, list[Message]] = (None, [])
        self._take_corrections()

    def _take_corrections(self) -> None:
        own = self._corrections
        self.night.labels = replace(self.night.labels, confirmed=own.stages, edits=own.edits)
        self.night.revision += 1

    async def follow_corrections(self) -> None:
        """Show what another program saves, until this is cancelled."""
        seen = None
        while True:
            stamp = None
            with suppress(OSError):
                stat = self._corrections.path.stat()
                stamp = stat.st_ino, stat.st_mtime_ns, stat.st_size
            if stamp != seen:
                seen = stamp
                try:
                    self._corrections = Corrections(self.path)
                except InputError as error:
                    self._warn(str(error))
                self._take_corrections()
            await asyncio.sleep(_LOOK_EVERY_S)

    def compare_with(self, hypnogram: Path | None, coding: str | None) -> None:
        """Show a scoring as the reference: `hypnogram`, or any in the night or beside it."""
        try:
            scoring = load_scoring(self.path, self, hypnogram, coding)
        except InputError as error:
            if hypnogram:
                raise
            self._warn(f"No scoring is shown. {error}")
        else:
            self.night.labels = replace(self.night.labels, scoring=scoring or Hypnogram(()))

    def leads(self) -> list[Lead]:
        """The leads whose signal can be drawn."""
        return drawable(self.montage) if self.montage else []

    @property
    def _epochs(self) -> int:
        return math.floor(self.duration_s / EPOCH_S + 1e-6)

    def summary(self) -> Message:
        """The finished night's name, times and progress, for the page's header."""
        return {
            "kind": "review",
            "name": printable(self.path.absolute().name),
            "night": printable(str(self.path.absolute()), 4000),
            "title": self.title,
            "clock": wall_clock(self.start, self.duration_s),
            "time_s": self.duration_s,
            "epochs": self._epochs,
            "staging": self.events_to_come is not None,
            "troubles": self._troubles,
            "remarks": self.montage.guesses if self.montage else (),
            "saved_in": printable(self._corrections.path.name),
        }

    def scorings(self) -> Message:
        """Each hypnogram that can be shown, with the reference and all that the user has set."""
        labels = self.night.labels
        given: Message = {
            "corrections": labels.confirmed,
            "reference": labels.scoring.stages or None,
        }
        given |= {"events": self._events(), "entries": self._entries()}
        if self.events_to_come is not None:
            return given
        revision = {"revised": self.night.revised, "doubtful": self.night.doubtful_epochs()}
        return {**given, **super().scorings(), **revision}

    def _events(self) -> list[Message]:
        """Each in the form of an edit, with the rejected candidates."""
        edits = [edit for edit in self._corrections.edits.values() if edit.kind in TYPE_OF]
        made_of = len(self.candidates), edits
        if made_of != self._listed[0]:
            events = scored_events(
                (e for e in self.candidates if e["type"] != "desaturation"), edits
            )
            listed = [_unjudged(event) for event in events if event["review"] == "candidate"]
            listed += [e.model_dump() for e in edits if e.verdict == "accepted" or e.found_s]
            self._listed = made_of, sorted(listed, key=lambda event: event["onset_s"])
        return self._listed[1]

    def _entries(self) -> list[Entry]:
        """The night's log. Any mark of the lights is a note here, so that it can be changed."""
        entries = self.night.entries
        notes = [e for e in entries if e.kind == "note" or lights_switched(e.text)]
        markers = self.night.amended(Marker(NOTES_STREAM, e.t, e.text) for e in notes)
        changeable = set(notes)
        others = [entry for entry in entries if entry not in changeable]
        return others + [Entry("note", m.time_s, note_text(m.text)) for m in markers]

    def obey(self, command: Command) -> None:
        """Save a browser's correction, once. Raises InputError for any other command."""
        if not isinstance(command, Change):
            raise InputError("A finished night takes corrections, and nothing else.")
        if command.id in self._obeyed:
            return
        self._corrections = Corrections(self.path)  # another `view` may just have saved
        self._take_corrections()
        match command:
            case Score(epoch=epoch) if epoch >= self._epochs:
                raise InputError("This epoch is not whole, and cannot be scored.")
            case Score():
                self._corrections.set(command.epoch, command.stage)
            case ScoreEvent(edit=None):
                self._corrections.update({}, {command.key: None})
            case ScoreEvent(edit=Edit() as edit):
                self._save(edit)
            case Tell():
                self._save(self._note(command))
        self._obeyed.add(command.id)
        self._take_corrections()

    def _save(self, edit: Edit) -> None:
        start_s, end_s = edit.onset_s, edit.onset_s + edit.duration_s
        if edit.verdict == "accepted":
            if start_s < 0 or end_s > self.duration_s + 1e-3:
                raise InputError("It lies outside the recording.")
            for other in self._corrections.edits.values():
                is_alike = other.id != edit.id and TYPE_OF.get(other.kind) == TYPE_OF.get(edit.kind)
                if is_alike and other.covers(start_s, end_s):
                    raise InputError("It overlaps an event that is scored. Change that one.")
        self._corrections.update({}, {edit.id: edit})

    def _note(self, told: Tell) -> Edit:
        """The edit that a command about a note or the lights amounts to."""
        command = command_of(told.command)
        verb, at_s = command.command, command.at_s
        text = note_text(verb.replace("_", " ") if command.text is None else command.text)
        if at_s is None or not text:
            raise InputError("A finished night takes only corrections, and notes with their time.")
        own_id = uuid5(NAMESPACE_OID, told.id).hex[:12]
        note = Edit(
            id=own_id, kind="note", onset_s=at_s, duration_s=0, verdict="accepted", text=text
        )
        if verb not in ("move_note", "remove_note"):
            return note
        if Entry("note", at_s, text) not in self._entries():
            raise InputError("There is no note with this text at this time.")
        standing = (e for e in self._corrections.edits.values() if e.verdict == "accepted")
        own = next((e for e in standing if (e.onset_s, e.text) == (at_s, text)), None)
        change = {"verdict": "rejected"} if command.to_s is None else {"onset_s": command.to_s}
        return (own or note.model_copy(update={"found_s": at_s})).model_copy(update=change)

    async def complete(self) -> None:
        """Read the warnings and events to come, on a thread, so that pages turn meanwhile."""
        try:
            for warning in await asyncio.to_thread(list, self.warnings_to_come):
                self._warn(warning)
            events = self.events_to_come or iter(())
            while some := await asyncio.to_thread(list, islice(events, _EVENTS_AT_ONCE)):
                for event in some:
                    self.night.add(event)
                self.candidates += [event for event in some if event["type"] in OF_SENSORS]
        except Exception as error:
            cause = None if isinstance(error, InputError) else error
            self._warn(f"The night could not be read to its end. {error}", cause)
        self.events_to_come = None
        self.night.revision += 1

    def _warn(self, warning: str, cause: Exception | None = None) -> None:
        log.warning("%s", warning, exc_info=cause)
        self._troubles.append(printable(warning, 1000))


async def serve_review(access: Access, review: Review) -> None:
    """Serve a review until it is cancelled. Nothing is left to save then."""
    async with Server(access, {"": Page("night.html", partial(NightFeed, review))}).serving():
        await asyncio.to_thread(import_module, "scipy.signal")  # while the browser starts
        await asyncio.sleep(1)  # the first page need not compete with the rest
        await asyncio.gather(review.complete(), review.follow_corrections())


def _unjudged(candidate: Event) -> Message:
    onset_s, duration_s = candidate["onset_s"], candidate["duration_s"]
    return {
        "id": f"{candidate['type']} {onset_s}",
        "kind": kind_of(candidate),
        "onset_s": onset_s,
        "duration_s": duration_s,
        "verdict": None,
        "text": candidate.get("cause") or "",
        "found_s": round(onset_s + duration_s / 2, 3),
    }


def night_review(path: Path, channels: Mapping[str, Any], stack: ExitStack) -> Review:
    """The review of a night folder. `channels` are laid over its own settings, for the traces."""
    with Night(path) as night:
        config = night.config
        state = NightState(night.events(*CHARTED), blind=config["cueing"]["blind"])
        state.marks.first_s = math.inf
        filters = TypeAdapter(FilterSettings).validate_python(config["filters"])
        title = printable(night.bed) + ("" if night.kind == "live" else f", {night.kind}")
        start = None if night.meta("undated") else night.start
        review = Review(path, state, filters, start, night.epochs * EPOCH_S, title)
        review.candidates = list(night.events(*OF_SENSORS))
    review.folder = path
    settings = _channel_settings(config["channels"] | channels)
    try:
        recording = stack.enter_context(NightRecording(path))
    except InputError as error:  # its stages are still worth a look
        review.warnings_to_come = [str(error)]
        return review
    streams = list(devices(recording).values())
    review.montage = choose_montage(streams, settings, complete=bool(channels))
    review.duration_s = recording.duration_s
    review.stored = StoredSignal(lambda: recording, settings)
    review.warnings_to_come = _warnings(recording)
    return review


def recording_review(path: Path, config: Config, stack: ExitStack) -> Review:
    """The review of a plain recording, whose samples are not read yet."""
    recording = stack.enter_context(open_recording(path, config.channels.rate_hz))
    state = NightState(blind=config.cueing.blind)
    state.marks.most_epochs = math.inf
    review = Review(path, state, config.filters, recording.start, recording.duration_s)
    review.montage = usable_montage(recording.streams, config.channels, complete=True)
    for note in review.montage.notes:
        log.info("%s", note)
    review.markers = recording.markers
    review.stored = StoredSignal(lambda: recording, config.channels)
    review.warnings_to_come = _warnings(recording)
    review.events_to_come = _events(path, config)
    return review


def _channel_settings(table: Mapping[str, Any]) -> ChannelSettings:
    try:
        return TypeAdapter(ChannelSettings).validate_python(table)
    except ValidationError as error:
        raise InputError(f"{error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None


def _warnings(recording: Recording) -> Iterator[str]:
    yield from recording.warnings


def _events(path: Path, config: Config) -> Iterator[Event]:
    from streamer.runtime.offline import analyse

    # A file has one position, and the pages move theirs.
    with open_recording(path, config.channels.rate_hz) as own:
        yield from analyse(own, config)

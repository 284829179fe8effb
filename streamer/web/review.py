"""A finished night or a plain recording, to page through and to correct."""

import asyncio
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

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
from streamer.events.event import Event
from streamer.night.corrections import Corrections
from streamer.night.folder import Night
from streamer.night.labels import Labels, load_scoring
from streamer.night.playback import NightRecording
from streamer.night.state import CHARTED, NightState
from streamer.web.access import Access
from streamer.web.feed import Command, Message, Score
from streamer.web.night import NightFeed, ShownNight, wall_clock
from streamer.web.server import Page, Server
from streamer.web.signals import StoredSignal, devices, drawable

log = logging.getLogger(__name__)

_EVENTS_AT_ONCE = 100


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
        self.night.labels = Labels(confirmed=self._corrections.stages)
        self._troubles: list[str] = []

    def compare_with(self, hypnogram: Path | None, coding: str | None) -> None:
        """Show a scoring as the reference: `hypnogram`, or any in the night or beside it."""
        try:
            scoring = load_scoring(self.path, self, hypnogram, coding)
        except InputError as error:
            if hypnogram:
                raise
            self._warn(f"No scoring is shown. {error}")
        else:
            self.night.labels = Labels(scoring or Hypnogram(()), self._corrections.stages)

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
        """Each hypnogram that can be shown, with the corrections and the reference."""
        labels = self.night.labels
        given = {"corrections": labels.confirmed, "reference": labels.scoring.stages or None}
        if self.events_to_come is not None:
            return given
        return {**given, **super().scorings(), **self._revision}

    @cached_property
    def _revision(self) -> Message:
        return {"revised": self.night.revised, "doubtful": self.night.doubtful_epochs()}

    def obey(self, command: Command) -> None:
        """Save a browser's correction of an epoch. Raises InputError for any other command."""
        if not isinstance(command, Score):
            raise InputError("A finished night takes corrections, and nothing else.")
        if command.epoch >= self._epochs:
            raise InputError("This epoch is not whole, and cannot be scored.")
        self._corrections.set(command.epoch, command.stage)
        self.night.labels = replace(self.night.labels, confirmed=self._corrections.stages)
        self.night.revision += 1

    async def complete(self) -> None:
        """Read the warnings and events to come, on a thread, so that pages turn meanwhile."""
        try:
            for warning in await asyncio.to_thread(list, self.warnings_to_come):
                self._warn(warning)
            events = self.events_to_come or iter(())
            while some := await asyncio.to_thread(list, islice(events, _EVENTS_AT_ONCE)):
                for event in some:
                    self.night.add(event)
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
        await review.complete()
        await asyncio.Event().wait()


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

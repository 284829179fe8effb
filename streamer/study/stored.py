"""A night folder's events, arranged by epoch for the work that follows the night."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from pydantic import TypeAdapter

from processors.errors import InputError
from processors.frontend.leads import Lead
from processors.frontend.montage import ChannelSettings, choose_montage
from processors.signals import EPOCH_S, Marker, Role, StreamInfo
from streamer.events.event import Event, iso_time
from streamer.events.outcome import blinded
from streamer.night.folder import BLIND, SIGNALS, Night
from streamer.night.labels import Labels, load_labels
from streamer.night.marks import OF_SENSORS
from streamer.night.playback import NightRecording
from streamer.night.scored_events import scored_events
from streamer.night.state import NightState

log = logging.getLogger(__name__)

_NO_START = datetime(1985, 1, 1)  # what an anonymised EDF file states


@dataclass(frozen=True, slots=True)
class Wave:
    """A spindle, a slow wave or an eye movement, in seconds of the night."""

    channel: str
    """Empty for an eye movement."""
    onset_s: float
    duration_s: float
    amplitude_uv: float
    frequency_hz: float | None


@dataclass
class AlertSpan:
    """An alert from its raising to its clearing, if any, in seconds of the night."""

    name: str
    message: str
    raised_s: float
    cleared_s: float | None = None


def alert_spans(events: Iterable[Event]) -> list[AlertSpan]:
    """The alerts that these `alert` events raise and clear, in the order of their raising."""
    spans: list[AlertSpan] = []
    raised: dict[str, AlertSpan] = {}
    for event in events:
        if span := raised.pop(event["name"], None):
            span.cleared_s = event["t"]
        if event["state"] == "raised":
            raised[event["name"]] = span = AlertSpan(event["name"], event["message"], event["t"])
            spans.append(span)
    return spans


def date_of_night(start: datetime) -> str:
    """The local date of a night's evening, as YYYY-MM-DD. A date lasts from noon to noon."""
    return f"{start.astimezone().replace(tzinfo=None) - timedelta(hours=12):%Y-%m-%d}"


class StoredNight(Night):
    """A night folder with its `state`.

    Of a night that is still running, it holds the epochs that had ended when it was opened.
    """

    def __init__(
        self, path: Path | str, hypnogram: Path | None = None, coding: str | None = None
    ) -> None:
        """`hypnogram` is a scoring to take in place of the night's own."""
        super().__init__(path)
        try:
            self.state = NightState(self.events("stage", "marker", "command"))
            self.duration_s = self.state.epochs * EPOCH_S
            """Up to the end of the last whole epoch."""
            self.state.labels = self._labels(hypnogram, coding)
        except InputError:
            self.close()
            raise

    def _labels(self, hypnogram: Path | None, coding: str | None) -> Labels:
        return load_labels(self.path, self, hypnogram, coding, strict=bool(hypnogram))

    @property
    def signal(self) -> NightRecording | None:
        """The stored samples. None if the night keeps none, or they cannot be read."""
        return self._opened_signal[0]

    def signal_warnings(self) -> Sequence[str]:
        """What is wrong with the stored samples, which are all read for it. It is logged too."""
        signal, problems = self._opened_signal
        warnings = signal.warnings if signal else problems
        for warning in warnings:
            log.warning("%s", warning)
        return warnings

    @cached_property
    def _opened_signal(self) -> tuple[NightRecording | None, list[str]]:
        try:
            return NightRecording(self.path) if (self.path / SIGNALS).exists() else None, []
        except InputError as error:
            return None, [str(error)]

    def markers(self) -> list[Marker]:
        """The markers in the order of their times, as the user has left them in review."""
        return self.state.amended(super().markers())

    @cached_property
    def scored(self) -> list[Event]:
        """The arousals and the sensors' events that count, after any review."""
        events = scored_events(self.events(*OF_SENSORS), self.state.labels.edits.values())
        return [Event(e, time=e.get("time") or self.time_of(e["t"])) for e in events]

    @property
    def start_known(self) -> bool:
        """Whether `start` is the recording's own, and no stand-in."""
        return not (self.meta("undated") or self.start == _NO_START.astimezone())

    def time_of(self, time_s: float) -> str:
        """A second of the night as an event's `time`."""
        return iso_time(self.start + timedelta(seconds=time_s))

    def by_epoch(self, kind: str) -> Iterator[tuple[int, Event]]:
        """The events of a type that is published at the end of each epoch."""
        for event in self.events(kind):
            if 0 <= (epoch := round(event["t"] / EPOCH_S) - 1) < self.state.epochs:
                yield epoch, event

    def beats(self) -> Iterator[Event]:
        """The `beat` events, each once: a resumed run may find the last epoch's again."""
        latest_s = -math.inf
        for event in self.events("beat"):
            if event["t"] > latest_s:
                latest_s = event["t"]
                yield event

    def waves(self, kind: str) -> Iterator[Wave]:
        """The waves of one type, each once. A slow wave's frequency is that of its cycle."""
        latest_s: dict[str, float] = {}
        for event in self.events(kind):
            channel, duration_s = event.get("channel", ""), event["duration_s"]
            if event["t"] > latest_s.get(channel, -math.inf):
                latest_s[channel] = event["t"]
                hz = 1 / duration_s if kind == "slow_wave" else event.get("frequency_hz")
                yield Wave(channel, event["onset_s"], duration_s, event["amplitude_uv"], hz)

    @property
    def is_blind(self) -> bool:
        """Whether real cues must not be told from sham ones."""
        return (self.path / BLIND).exists()

    def events(self, *types: str, after_seq: int = -1) -> Iterator[Event]:
        """The events in order. A blind night's lack what tells real cues from sham ones."""
        events = super().events(*types, after_seq=after_seq)
        return map(blinded, events) if self.is_blind else events

    @cached_property
    def roles(self) -> dict[str, str]:
        """The role of each lead that was analysed, by its label."""
        return {label: role for e in self.events("status") for label, role in e["channels"].items()}

    def leads(self, streams: list[StreamInfo]) -> tuple[Lead, ...]:
        """The leads and the sensors that detectors read, by the night's own settings."""
        read = TypeAdapter(ChannelSettings).validate_python
        found = _leads(streams, read(self.config["channels"]))
        # The leads that the night published count, even if its settings give others today.
        for label, role in self.roles.items():
            if role != Role.OTHER and all((x.label, x.role) != (label, role) for x in found):
                named = read(self.config["channels"] | {role: [label]})
                found += tuple(lead for lead in _leads(streams, named) if lead.label == label)
        return found


def _leads(streams: list[StreamInfo], settings: ChannelSettings) -> tuple[Lead, ...]:
    try:
        montage = choose_montage(streams, settings, complete=False)
    except InputError:  # a resumed night's last settings need not fit all of its streams
        return ()
    return (*montage.leads, *(lead for lead in montage.sensors if lead.role is not Role.OTHER))

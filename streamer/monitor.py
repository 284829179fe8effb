"""The whole analysis of one bed: samples in, events out, with no clock and no asyncio."""

import logging
import math
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from processors.errors import InputError
from processors.montage import Montage, choose_montage, usable_montage
from processors.signals import (
    EPOCH_S,
    UNKNOWN,
    Chunk,
    Context,
    Marker,
    Role,
    Samples,
    Silence,
    StreamInfo,
)
from processors.staging.interface import Stager
from processors.staging.registry import create_stager
from processors.staging.revision import revise
from processors.staging.settings import MOST_CHANNELS
from processors.text import printable
from processors.track import Track
from streamer.alerts.watch import AlertWatch
from streamer.config import Config
from streamer.detectors import Detectors, Processor
from streamer.events import (
    Annotation,
    Envelope,
    Event,
    Health,
    RevisedHypnogram,
    Status,
    StreamHealth,
)
from streamer.guard import Guard
from streamer.inputs import StreamInput
from streamer.markers import HeldMarkers
from streamer.sources.source import Found, Item, Lost, Restart, Started

log = logging.getLogger(__name__)

MAX_SKEW_S = 3600.0
"""A stream that is this far behind another is not waited for."""

REVISED_EPOCHS = 48 * 120
_MARKER_SLACK_S = 0.1  # a marker may follow the last sample before a tick, yet lie before the tick


@dataclass(frozen=True)
class Resume:
    """Where an earlier run of the same night left off."""

    first_epoch: int = 0
    next_seq: int = 0
    published_s: float = 0.0
    context: Context = field(default_factory=dict)
    probabilities: Sequence[dict[str, float] | None] = ()
    """Those of the epochs just before `first_epoch`."""


@dataclass(frozen=True)
class Trace:
    """The last 30 s of a channel in µV, filtered for its role, NaN in gaps."""

    label: str
    role: Role
    rate_hz: float
    end_s: float
    samples: Samples


class Monitor:
    """Turns the samples of one or more streams into events.

    Results fall on ticks: the end of each hop and of each epoch. A tick waits for every stream
    and uses no sample from after it, so the events do not depend on how the samples were split.
    """

    def __init__(
        self,
        streams: Sequence[StreamInfo],
        config: Config | None = None,
        *,
        start: datetime | None = None,
        processors: Sequence[Processor] = (),
        stager: Stager | None = None,
        reference: Sequence[str] | None = None,
        live: bool = False,
        act: bool = False,
        night: str | None = None,
        awaited: Sequence[str] = (),
        resume: Resume | None = None,
    ) -> None:
        """`reference` is a scoring to publish beside each stage. Alerts drive devices only when
        `live` or `act`. `awaited` names streams that may be added later."""
        self.config = config = config or Config()
        resume = resume or Resume()
        montage = usable_montage(streams, config.channels, complete=not awaited)
        self.envelope = Envelope(
            config.bed,
            night or uuid.uuid4().hex[:12],
            start or datetime.now(UTC),
            live,
            resume.next_seq,
        )
        self.guard = Guard()
        self._awaited = dict.fromkeys(awaited)
        self._reference, self._processors = reference, processors
        self._stager = stager or create_stager(config.staging)
        self._alerts = AlertWatch(
            config.rules(), self.envelope, hop_s=config.hop_s, act=live or act
        )
        self._end_s = resume.published_s + (config.duration_s or math.inf)
        self._markers = HeldMarkers()
        self._last_status: Status | None = None
        self._begin(streams, montage, resume)
        if awaited and streams:
            self._check_channels()

    def _begin(self, streams: Sequence[StreamInfo], montage: Montage, resume: Resume) -> None:
        self.streams = {stream.name: stream for stream in streams}
        self.montage = montage
        self._detectors = Detectors(self.config, self._stager, self._processors, self.guard)
        self._epoch = resume.first_epoch
        self._first_s = self._tick_s = float(resume.first_epoch * EPOCH_S)
        self._published_s = resume.published_s
        self._hop = math.floor(self._tick_s / self.config.hop_s + 1e-9) + 1
        self._probabilities = deque(resume.probabilities, maxlen=REVISED_EPOCHS)
        self._inputs: dict[str, StreamInput] = {}
        self._sent_s: dict[str, float] = {}
        for stream in streams:
            self._add_input(stream)
        if resume.context:
            self._detectors.restore(resume.context)
            self._alerts.restore(str(resume.context["alerts"]))

    @property
    def time_s(self) -> float:
        """How far all streams have come."""
        reached_s = min((each.timeline.reached_s for each in self._inputs.values()), default=0.0)
        return min(max(reached_s, self._published_s), self._end_s)

    @property
    def done(self) -> bool:
        """Whether the config's `duration_s` is over."""
        return self.time_s >= self._end_s

    def push(
        self, stream: str, samples: ArrayLike, times_s: ArrayLike | None = None
    ) -> list[Event]:
        """Add samples of shape (samples, channels). Without `times_s` they follow on the last."""
        if stream not in self.streams:
            raise ValueError(f"{stream!r} is none of this monitor's streams: {list(self.streams)}")
        values = np.asarray(samples, dtype=np.float64)
        values = values[:, np.newaxis] if values.ndim == 1 else values
        period_s = 1 / self.streams[stream].rate_hz
        if times_s is None:
            times_s = self._sent_s.get(stream, self._first_s) + np.arange(len(values)) * period_s
        stamps_s = np.asarray(times_s, dtype=np.float64)
        if len(stamps_s):
            self._sent_s[stream] = stamps_s[-1] + period_s
        return self.feed(Chunk(stream, values, stamps_s))

    def feed(self, item: Item) -> list[Event]:
        """Take whatever a source sends, and return the events that it completes."""
        return [event for step in self.steps(item) for event in step]

    def steps(self, item: Item) -> Iterator[list[Event]]:
        """`feed`, in parts as they are ready, so that a beat need not wait for a tick's work."""
        match item:
            case Chunk(stream=name) if name in self._inputs:
                self._inputs[name].push(item)
                oldest_s = self._inputs[name].timeline.reached_s - MAX_SKEW_S
                for other in self._inputs.values():
                    if other.timeline.reached_s < oldest_s:
                        other.timeline.give_up(oldest_s)
            case Silence(stream=name) if name in self._inputs:
                self._inputs[name].timeline.give_up(item.until_s)
            case Lost(stream=name) if name in self._inputs:
                self._inputs[name].report_lost()
                yield self._conclude([], self.time_s)
            case Marker():
                # A live marker goes out at once. A file's waits for its tick, to keep one order.
                if self.envelope.live or not self._markers.hold(item):
                    yield [self.annotate(item)]
            case StreamInfo():
                self._join(item)
            case Found():
                self._awaited.pop(item.name, None)
                self._check_channels()
            case Started():
                self.envelope.start = item.start
            case Restart():
                yield self._restart(item)
        yield from self._advance()

    def finish(self, *, interrupted: bool = False) -> list[Event]:
        """The signal has ended: the events still due, the night's summaries, and `offline`.

        In an `interrupted` replay, a stream that is behind the others has not fallen silent.
        """
        events = [] if interrupted else self._drain()
        t = self.time_s
        events += self._release_markers(self._end_s)
        if heart := self._detectors.heart:
            summary = self.guard.call("HRV summary", heart.summary)
            events += [self.envelope.wrap("hrv_summary", t, summary)] if summary else []
        if stages := self.guard.call("revision", revise, list(self._probabilities)):
            revised = RevisedHypnogram(self._epoch - len(stages), stages)
            events.append(self.envelope.wrap("hypnogram", t, revised))
        return [*events, *self._alerts.clear_all(t), self.status("offline", "stopped")]

    def _drain(self, at_least_s: float = 0.0) -> list[Event]:
        """Wait for no more samples, and return the events that those at hand complete."""
        timelines = [each.timeline for each in self._inputs.values()]
        for timeline in timelines:
            timeline.give_up(at_least_s)
        for timeline in timelines:
            timeline.give_up(max(other.reached_s for other in timelines))
        return [event for step in self._advance() for event in step]

    def status(
        self, state: Literal["online", "offline"] = "online", reason: str | None = None
    ) -> Event:
        self._last_status = self._status(state, reason)
        return self.envelope.wrap("status", self.time_s, self._last_status)

    def last_will(self) -> Event:
        return self.envelope.wrap("status", self.time_s, self._status("offline", "connection lost"))

    def report_health(self, health: Health) -> list[Event]:
        return self._conclude([self.envelope.wrap("health", self.time_s, health)], self.time_s)

    def annotate(self, marker: Marker) -> Event:
        """Publish a marker at once."""
        note = Annotation(printable(marker.stream), printable(marker.text, 2000), marker.duration_s)
        return self.envelope.wrap("marker", marker.time_s, note)

    def traces(self) -> list[Trace]:
        """Every analysed channel up to its newest settled sample, the best for staging first."""
        self._filter()
        tick_s = self._next_tick_s()
        ends_s = {name: min(each.timeline.reached_s, tick_s) for name, each in self._inputs.items()}
        return [
            Trace(
                t.label, t.role, t.rate_hz, ends_s[t.lead.active.stream_name], t.filtered().copy()
            )
            for t in self._detectors.tracks
        ]

    def real_rates_hz(self) -> dict[str, float]:
        return {name: round(each.timeline.real_rate_hz, 4) for name, each in self._inputs.items()}

    def context(self) -> Context:
        """What a later run needs to carry this night on."""
        return {**self._detectors.context(), "alerts": np.array(self._alerts.save())}

    def _restart(self, restart: Restart) -> list[Event]:
        """Forget what a new process would not have known, so that its stages come out again."""
        events = self._drain(restart.first_epoch * EPOCH_S)
        resume = Resume(self._epoch, 0, self._tick_s, self.context(), self._probabilities)
        montage = choose_montage(restart.streams, self.config.channels, complete=False)
        self._begin(restart.streams, montage, resume)
        return events

    def _join(self, stream: StreamInfo) -> None:
        if stream.name in self.streams:
            return
        self.streams[stream.name] = stream
        streams, settings = list(self.streams.values()), self.config.channels
        try:
            montage = choose_montage(streams, settings, complete=False)
        except InputError as error:
            log.warning("%s is recorded but not analysed. %s", stream.name, error)
            return
        for note in montage.notes:
            if note not in self.montage.notes:
                log.info("%s", note)
        self.montage = montage
        self._add_input(stream)

    def _check_channels(self) -> None:
        """A label that no stream has is sure to be wrong only once the last stream is there."""
        try:
            usable_montage(list(self.streams.values()), self.config.channels, complete=True)
        except InputError as error:
            if self._awaited:
                late = ", ".join(self._awaited)
                log.warning("%s: %s Waiting for %s.", self.config.bed, error, late)
            else:
                log.error("%s: %s", self.config.bed, error)

    def _add_input(self, stream: StreamInfo) -> None:
        start_s = float(self._epoch * EPOCH_S)
        tracks = []
        for lead in self.montage.leads:
            if lead.active.stream_name == stream.name:
                peers = sum(track.role is lead.role for track in self._detectors.tracks)
                staged = lead.role is not Role.ECG and peers < MOST_CHANNELS
                tracks.append(Track(lead, self.config.filters, staged=staged))
                self._detectors.add(tracks[-1], start_s)
        if tracks:
            self._inputs[stream.name] = joined = StreamInput(
                stream, tracks, start_s, live=self.envelope.live
            )
            joined.timeline.give_up(self._tick_s)
            order = {lead.label: rank for rank, lead in enumerate(self.montage.leads)}
            self._detectors.tracks.sort(key=lambda track: order.get(track.label, len(order)))

    def _next_tick_s(self) -> float:
        return min(round(self._hop * self.config.hop_s, 6), (self._epoch + 1.0) * EPOCH_S)

    def _advance(self) -> Iterator[list[Event]]:
        while self._inputs:
            tick_s = self._next_tick_s()
            if beats := self._beats(min(tick_s, self._end_s)):
                yield beats
            waiting = any(not each.timeline.has_reached(tick_s) for each in self._inputs.values())
            if waiting or tick_s > self._end_s:
                break
            yield self._tick(tick_s)

    def _beats(self, until_s: float) -> list[Event]:
        """Beats do not wait for a tick: the ECG is analysed as it comes."""
        track, beats = self._detectors.heart_track, []
        if track and (columns := self._inputs[track.lead.active.stream_name].take(until_s)):
            beats = self._detectors.find_beats(track.derive(columns))
        events = [self.envelope.wrap("beat", beat.t, beat) for beat in beats]
        self._alerts.observe(events)
        return events

    def _filter(self) -> None:
        heart_track, tick_s = self._detectors.heart_track, self._next_tick_s()
        for each in self._inputs.values():
            if heart_track not in each.tracks:
                each.take(tick_s)
            for track, wide in each.filter().items():
                self._detectors.feed(track, wide)

    def _tick(self, t: float) -> list[Event]:
        self._filter()
        for each in self._inputs.values():
            each.look_at_signal(t)
        wrap = self.envelope.wrap
        events = self._release_markers(t - _MARKER_SLACK_S)
        on_hop = t == round(self._hop * self.config.hop_s, 6)
        if t == (self._epoch + 1) * EPOCH_S:
            stage, results = self._detectors.epoch(self._epoch)
            events.append(wrap("stage", t, stage, epoch=self._epoch, **self._scored()))
            events += [wrap(kind, t, result) for kind, result in results]
            events += [wrap("estimate", t, stage)] if on_hop else []
            self._probabilities.append(stage.probabilities)
            self._epoch += 1
        elif t >= EPOCH_S and t > self._published_s:
            events.append(wrap("estimate", t, self._detectors.estimate(t)))
        self._hop += on_hop
        self._tick_s = t
        return self._conclude(events, t)

    def _scored(self) -> dict[str, str]:
        if self._reference is None:
            return {}
        scored = self._epoch < len(self._reference)
        return {"reference": self._reference[self._epoch] if scored else UNKNOWN}

    def _conclude(self, events: list[Event], t: float) -> list[Event]:
        """Follow `events` with the alerts that they cause, and the status if it has changed."""
        lost = [name for name, health in self._stream_health().items() if health.state == "lost"]
        events = [*events, *self._alerts.check(t, events, lost)]
        if (status := self._status("online")) != self._last_status:
            self._last_status = status
            events.append(self.envelope.wrap("status", t, status))
        return events

    def _release_markers(self, before_s: float) -> list[Event]:
        return [self.annotate(marker) for marker in self._markers.release(before_s)]

    def _stream_health(self) -> dict[str, StreamHealth]:
        awaited = {name: StreamHealth("lost", None) for name in self._awaited}
        return awaited | {name: each.health() for name, each in self._inputs.items()}

    def _status(self, state: Literal["online", "offline"], reason: str | None = None) -> Status:
        channels = {track.label: track.role.value for track in self._detectors.tracks}
        problems = sorted(self.guard.failing)
        return Status(state, self._stream_health(), channels, self._alerts.open, problems, reason)

"""A bed's streams: each one's timeline and tracks, their montage, and how far all have come."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processors.detectors.interface import LeadInfo, Trace
from processors.errors import InputError
from processors.frontend.intervals import IntervalTimeline, ms_per
from processors.frontend.labels import channels_named
from processors.frontend.leads import Lead
from processors.frontend.montage import Montage, choose_montage
from processors.frontend.sensors import SensorTrack
from processors.frontend.timeline import Cursor, Timeline
from processors.frontend.track import Track
from processors.signals import EPOCH_S, Chunk, Role, Samples, StreamInfo
from processors.staging.settings import MOST_CHANNELS
from streamer.config.bed import Config
from streamer.engine.items import LOST_AFTER_S, STRAP_LOST_AFTER_S
from streamer.engine.ticks import Ticks
from streamer.events.results import StreamHealth

_UNSETTLED_S = 2.0  # what a timeline may hold back


class _Watched:
    """Whether a stream is there."""

    timeline: Timeline | IntervalTimeline

    def __init__(self, info: StreamInfo, start_s: float, *, live: bool) -> None:
        self.info, self.start_s = info, start_s
        self._heard = not live  # a recording does not keep us waiting
        self._lost_until_s = -math.inf
        self._silent = False

    def report_lost(self) -> None:
        """It stays lost until a tick sees signal from after the loss, so that it cannot flap."""
        self._silent = True
        self._lost_until_s = self.timeline.reached_s + _UNSETTLED_S

    def check_signal(self, t: float) -> None:
        """Judge, at a tick, whether the stream is there."""
        silent_s, period_s = self.timeline.silent_s, 1 / (self.info.rate_hz or math.inf)
        limit_s = LOST_AFTER_S if period_s else STRAP_LOST_AFTER_S
        self._silent = silent_s >= limit_s or t - silent_s <= self._lost_until_s
        self._heard |= silent_s < t - self.start_s - period_s

    def health(self) -> StreamHealth:
        if self._silent:
            return StreamHealth("lost", self.info.rate_hz or None)
        return StreamHealth("flowing" if self._heard else "waiting", self.info.rate_hz or None)


class IntervalInput(_Watched):
    """A strap's stream of RR intervals inside a monitor."""

    timeline: IntervalTimeline

    def __init__(self, lead: Lead, start_s: float, *, live: bool) -> None:
        super().__init__(lead.active.stream, start_s, live=live)
        self.lead = LeadInfo(lead.label, lead.role, 0.0, start_s)
        self.timeline = IntervalTimeline(ms_per(lead.active.info.unit), start_s=start_s)

    def push(self, chunk: Chunk) -> None:
        """Put intervals on the timeline."""
        self.timeline.push(chunk.samples, chunk.times_s)


class StreamInput(_Watched):
    """A sampled stream inside a monitor: its timeline, and the tracks that read from it."""

    timeline: Timeline

    def __init__(
        self,
        info: StreamInfo,
        tracks: Sequence[Track],
        sensors: Sequence[SensorTrack],
        start_s: float,
        *,
        live: bool,
    ) -> None:
        super().__init__(info, start_s, live=live)
        self.tracks, self.sensors = tracks, sensors
        self.prompt_tracks: list[Track] = []
        """Those that a detector takes as their samples come."""
        electrodes = (e for t in (*tracks, *sensors) for e in (t.lead.active, *t.lead.references))
        self._columns = sorted({electrode.column for electrode in electrodes})
        self.timeline = Timeline(info.rate_hz, len(self._columns), start_s=start_s)
        self._unfiltered: list[Samples] = []

    def push(self, chunk: Chunk) -> None:
        """Put the columns that the tracks need on the timeline."""
        self.timeline.push(chunk.samples[:, self._columns], chunk.times_s)

    def take(self, until_s: float) -> dict[int, Samples]:
        """The next settled samples by column. The tracks get them later, many chunks at once."""
        taken = self.timeline.take(until_s)
        if not taken.shape[1]:
            return {}
        self._unfiltered.append(taken)
        return dict(zip(self._columns, taken, strict=True))

    def read(self, cursor: Cursor, until_s: float, *, early: bool) -> dict[int, Samples]:
        """The next samples by column, for a reader with a cursor of its own."""
        taken = self.timeline.take(until_s, cursor, early=early)
        return dict(zip(self._columns, taken, strict=True)) if taken.shape[1] else {}

    def filter(self, until_s: float) -> None:
        """Bring the tracks up to date, with all that was taken."""
        if not self.prompt_tracks:
            self.take(until_s)
        if self._unfiltered:
            columns = dict(zip(self._columns, np.concatenate(self._unfiltered, 1), strict=True))
            self._unfiltered.clear()
            for track in (*self.tracks, *self.sensors):
                track.push(columns)


log = logging.getLogger(__name__)

MAX_SKEW_S = 3600.0
"""A stream that is this far behind another is not waited for."""


def trace_of(track: Track, end_s: float, new_from_s: float = 0.0) -> Trace:
    """The last 30 s of a track that has been filled up to `end_s`."""
    return Trace(
        *(track.label, track.role, track.rate_hz, end_s, track.filtered().copy()),
        *(track.calibrated, track.lead.unit, new_from_s),
    )


class Inputs:
    """A bed's streams together: their montage, their tracks, and how far all have come."""

    def __init__(
        self, streams: Sequence[StreamInfo], config: Config, ticks: Ticks, *, live: bool
    ) -> None:
        self._config, self._ticks, self._live = config, ticks, live
        self.streams = {stream.name: stream for stream in streams}
        self.montage: Montage = choose_montage(streams, config.channels, complete=False)
        self.analysed: dict[str, StreamInput | IntervalInput] = {}
        """The streams that have a lead."""
        self.sampled: list[StreamInput] = []
        self.straps: list[IntervalInput] = []
        """Of the analysed streams, those of RR intervals. The others are `sampled`."""
        self.tracks: list[Track] = []
        """By role, and within a role the best for staging first."""
        self.sensors: list[SensorTrack] = []
        """The other channels, in the same order."""
        self.empty_until_s = 0.0
        """How far the night has come without any stream."""

    def __iter__(self) -> Iterator[StreamInput | IntervalInput]:
        return iter(self.analysed.values())

    def channels(self, streams: Collection[str] | None = None) -> dict[str, Role]:
        """The role of each analysed lead, of all streams or of these."""
        streams = self.analysed if streams is None else streams
        roles = {t.label: t.role for t in self.tracks if t.lead.active.stream_name in streams}
        roles |= {each.lead.label: Role.ECG for each in self.straps if each.info.name in streams}
        return roles | {
            t.label: t.role for t in self.sensors if t.lead.active.stream_name in streams
        }

    def has_no_role(self, stream: str) -> bool:
        """Whether all of a stream's channels are `other`, as an accelerometer's are."""
        return set(self.channels([stream]).values()) == {Role.OTHER}

    @property
    def reached_s(self) -> float:
        """The second of the night up to which all streams are settled."""
        return min((each.timeline.reached_s for each in self), default=self.empty_until_s)

    def have_reached(self, time_s: float) -> bool:
        """Whether all streams are settled before `time_s`."""
        if not self.analysed:
            return time_s <= self.empty_until_s
        return all(each.timeline.has_reached(time_s) for each in self)

    def admit(self, stream: StreamInfo) -> bool:
        """Fit a late stream into the montage. False if it is known, or does not fit."""
        if stream.name in self.streams:
            return False
        self.streams[stream.name] = stream
        streams, settings = list(self.streams.values()), self._config.channels
        try:
            montage = choose_montage(streams, settings, complete=False)
        except InputError as error:
            log.warning("%s is recorded but not analysed. %s", stream.name, error)
            return False
        for note in montage.notes:
            if note not in self.montage.notes:
                log.info("%s", note)
        self.montage = montage
        return True

    def open(self, stream: StreamInfo) -> StreamInput | IntervalInput | None:
        """Analyse a stream from the start of the present epoch, if the montage has a lead in it."""
        leads = [lead for lead in self.montage.leads if lead.active.stream_name == stream.name]
        others = [lead for lead in self.montage.sensors if lead.active.stream_name == stream.name]
        if not (leads or others):
            return None
        start_s = float(self._ticks.epoch * EPOCH_S)
        opened: StreamInput | IntervalInput
        if stream.holds_intervals:
            self.straps.append(opened := IntervalInput(leads[0], start_s, live=self._live))
        else:
            tracks = [self._new_track(lead) for lead in leads]
            sensors = [SensorTrack(lead, self._config.filters) for lead in others]
            self.sensors += sensors
            ranked = enumerate((*self.montage.leads, *self.montage.sensors))
            order = {lead.label: rank for rank, lead in ranked}
            for each in (self.tracks, self.sensors):
                each.sort(key=lambda track: order.get(track.label, len(order)))
            opened = StreamInput(stream, tracks, sensors, start_s, live=self._live)
            self.sampled.append(opened)
        if self._ticks.last_s > start_s:
            opened.timeline.give_up(self._ticks.last_s)
        self.analysed[stream.name] = opened
        return opened

    def _new_track(self, lead: Lead) -> Track:
        peers = sum(track.role is lead.role for track in self.tracks)
        staged = lead.role is not Role.ECG and peers < MOST_CHANNELS
        self.tracks.append(Track(lead, self._config.filters, staged=staged))
        return self.tracks[-1]

    def push(self, chunk: Chunk) -> None:
        """Put a chunk on its stream's timeline, and give up on any stream an hour behind it."""
        if stream := self.analysed.get(chunk.stream):
            stream.push(chunk)
            oldest_s = stream.timeline.reached_s - MAX_SKEW_S
            for other in self:
                if other.timeline.reached_s < oldest_s:
                    other.timeline.give_up(oldest_s)

    def stop_waiting(self, at_least_s: float) -> None:
        """Bring all streams as far as the furthest, with a gap where they have sent nothing."""
        self.empty_until_s = max(self.empty_until_s, at_least_s)
        for each in self:
            each.timeline.give_up(at_least_s)
        for each in self:
            each.timeline.give_up(max(other.timeline.reached_s for other in self))

    def value(self, name: str) -> float | None:
        """The present value of the channel with this label, or else the best of this role."""
        tracks = {track.label: track for track in (*self.tracks, *self.sensors)}
        labels = channels_named(name, {label: track.role for label, track in tracks.items()})
        values = (tracks[label].value() for label in labels)
        return next((value for value in values if value is not None), None)

    def traces(self) -> list[Trace]:
        """Each channel up to its newest settled sample before the next tick, unfiltered."""
        ends_s: dict[Track, float] = {}
        for each in self.sampled:
            each.filter(self._ticks.next_s)
            ends_s |= dict.fromkeys((*each.tracks, *each.sensors), each.timeline.taken_s)
        traces = {each: trace_of(each, ends_s[each]) for each in (*self.tracks, *self.sensors)}
        return [
            replace(trace, samples=track.unfiltered().copy()) if track.lead.is_in_uv else trace
            for track, trace in traces.items()
        ]

    def real_rates_hz(self) -> dict[str, float]:
        """Each sampled stream's rate, as its stamps show it."""
        return {each.info.name: round(each.timeline.real_rate_hz, 4) for each in self.sampled}

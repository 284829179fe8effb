"""One night as browsers see it, live or in review: its chart, its state and a page of traces."""

import asyncio
import base64
import math
import time
from abc import ABC, abstractmethod
from dataclasses import fields
from itertools import islice
from pathlib import Path

from processors.dsp.filters import Passband
from processors.errors import InputError
from processors.frontend.leads import Lead
from processors.frontend.track import FilterSettings
from processors.signals import EPOCH_S, Chunk, Role
from processors.text import printable
from streamer.events.event import Event
from streamer.night.folder import Night
from streamer.night.marks import LATEST_S, OF_SENSORS, WAVES, Mark, mark_of, usual_sensors
from streamer.night.state import EpochMeasures, NightState
from streamer.web.feed import Change, Command, Feed, Message, ShowPage
from streamer.web.signals import RecentSignal, StoredSignal
from streamer.web.tracing import RUN_UP_S, Stroke, Tracer

_STATE_EVERY_S = 0.5
_STAGE_FIELDS = ("epoch", "stage", "probabilities", "confidence", "reason", "basis", "reference")
_BEYOND_S = 3.0  # a timeline places a sample by those that follow it
_LATEST_SIGNAL_S = 60.0
_NOT_KEPT = "This page is no longer kept, since the signals are not being recorded."


class ShownNight(ABC):
    """A night that browsers can open: its state, and where its signal and older marks are."""

    night: NightState
    filters: FilterSettings
    folder: Path | None = None
    recent: RecentSignal | None = None
    stored: StoredSignal | None = None

    @abstractmethod
    def leads(self) -> list[Lead]:
        """The leads that can be drawn."""

    @abstractmethod
    def summary(self) -> Message:
        """What may change at any moment. It is sent each second, and so proves the link."""

    @abstractmethod
    def obey(self, command: Command) -> None:
        """Carry out a command. Raises InputError for what cannot be done."""

    async def saved(self) -> None:  # noqa: B027
        """Return once what `obey` has taken is on the disk."""

    def scorings(self) -> Message:
        """The report's figures, and in review its hypnograms. A change must raise the revision."""
        return {"asleep_min": self.night.statistics().tst_min, "lights_s": self.night.lights_s}

    async def stored_marks(self, start_s: float, end_s: float) -> list[Mark]:
        """The marks of this stretch that only the night folder has."""
        if not self.folder or start_s >= self.night.marks.first_s:
            return []
        # A cue's event may precede its time, so the reading begins an epoch early.
        earlier = [e["seq"] for e in self.night.published.values() if e["t"] + EPOCH_S <= start_s]
        first_s = self.night.marks.first_s
        events = await asyncio.to_thread(_marked, self.folder, max(earlier, default=-1), end_s)
        near = filter(None, (mark_of(event, blind=self.night.blind) for event in events))
        return [mark for mark in near if start_s <= mark.end_s < first_s and mark.onset_s <= end_s]


def _marked(folder: Path, after_seq: int, end_s: float) -> list[Event]:
    events: list[Event] = []
    with Night(folder) as night:
        for kind in ("beat", "cue", *WAVES, *OF_SENSORS):  # each is read only as far as needed
            until_s = end_s + (LATEST_S if kind in OF_SENSORS else EPOCH_S)
            for event in night.events(kind, after_seq=after_seq):
                if event["t"] >= until_s:
                    break
                events.append(event)
    return events


class TracedPage:
    """A page of traces. It is sent whole, and while it reaches the present, new columns follow."""

    def __init__(self, shown: ShownNight, request: ShowPage) -> None:
        self._shown, self._request = shown, request
        self._leads: list[Lead] | None = None
        self._tracer: Tracer | None = None
        self._chunks_traced = 0
        self._traced_s = -math.inf
        self._marks_seen = -1
        self._stored_marks: list[Mark] = []

    async def news(self) -> list[Message]:
        """The traces and marks that the browser has not had yet."""
        recent, news = self._shown.recent, []
        chunks = recent.since(self._chunks_traced) if recent and self._tracer else []
        leap_s = abs(self._newest_s - self._traced_s) if self._tracer else 0.0
        if self._leads != self._shown.leads() or chunks is None or leap_s > self._request.span_s:
            news.append(await self._whole())
        elif chunks and self._tracer and recent:
            self._chunks_traced, self._traced_s = recent.count, self._newest_s
            strokes = self._trace(self._tracer, chunks, self._traced_s)
            news.append(self._traces(strokes))
        # A page that lies well behind the present is finished, and keeps the marks that it has.
        behind_s = recent.newest_s - self._bounds_s()[1] if recent else 0.0
        if behind_s > _LATEST_SIGNAL_S and self._request.start_s is not None:
            self._tracer = None
        if self._marks_seen != self._shown.night.marks.count and (news or behind_s <= LATEST_S):
            self._marks_seen = self._shown.night.marks.count
            marks = self._stored_marks + self._shown.night.marks.between(*self._bounds_s(_BEYOND_S))
            news.append({"type": "marks", "number": self._request.number, "marks": marks})
        return news

    @property
    def _newest_s(self) -> float:
        return self._shown.recent.newest_s if self._shown.recent else math.inf

    def _bounds_s(self, margin_s: float = 0.0) -> tuple[float, float]:
        request = self._request
        start_s = self._traced_s - request.span_s if request.start_s is None else request.start_s
        return start_s - margin_s, start_s + request.span_s + margin_s

    async def _whole(self) -> Message:
        """On a thread, since it may take longer than a cue can wait."""
        shown, recent = self._shown, self._shown.recent
        self._leads, self._tracer, self._marks_seen = shown.leads(), None, -1
        self._traced_s = self._newest_s
        start_s, end_s = self._bounds_s()
        is_recent = recent is not None and (
            self._request.start_s is None
            or max(start_s - RUN_UP_S, 0) >= recent.first_s
            or (end_s > recent.first_s and (not shown.stored or end_s > recent.newest_s))
        )
        strokes, trouble = [], None
        try:
            if recent and is_recent:
                self._chunks_traced = recent.count
                strokes = await asyncio.to_thread(self._from_memory, self._leads, recent.held())
            elif self._leads:
                strokes = await asyncio.to_thread(self._from_storage)
            self._stored_marks = await shown.stored_marks(start_s, end_s)
        except (InputError, OSError) as error:
            trouble = str(error)
        return self._traces(strokes) | {"whole": True, "trouble": trouble}

    def _from_memory(self, leads: list[Lead], chunks: list[Chunk]) -> list[Stroke]:
        self._tracer = self._new_tracer(leads)
        start_s, end_s = self._bounds_s(RUN_UP_S)
        near = [c for c in chunks if c.times_s[-1] >= start_s and c.times_s[0] <= end_s]
        return self._trace(self._tracer, near, self._traced_s)

    def _from_storage(self) -> list[Stroke]:
        if not self._shown.stored:
            raise InputError(_NOT_KEPT)
        start_s, end_s = self._bounds_s()
        leads, chunks = self._shown.stored.read(start_s - RUN_UP_S, end_s + _BEYOND_S)
        return self._trace(self._new_tracer(leads), chunks, math.inf)

    def _new_tracer(self, leads: list[Lead]) -> Tracer:
        request = self._request
        chosen = [lead for lead in leads if lead.label in request.labels]
        return Tracer(
            chosen, self._shown.filters, self._bounds_s()[0], request.span_s / request.columns
        )

    def _trace(self, tracer: Tracer, chunks: list[Chunk], newest_s: float) -> list[Stroke]:
        """A lost stream is waited for as long as its backlog could still be seen."""
        until_s = self._bounds_s()[1]
        settled_s = min(newest_s - max(self._request.span_s, RUN_UP_S), until_s + _BEYOND_S)
        return tracer.trace(chunks, until_s, settled_s=settled_s)

    def _traces(self, strokes: list[Stroke]) -> Message:
        number, start_s = self._request.number, self._bounds_s()[0]
        return {"type": "traces", "number": number, "start_s": start_s, "strokes": strokes}


class NightFeed(Feed):
    """What one browser is told of a night. No event itself is ever sent."""

    period_s = 0.1

    def __init__(self, shown: ShownNight) -> None:
        self._shown = shown
        self._page: TracedPage | None = None
        self._tracing: asyncio.Task[list[Message]] | None = None
        self._revision = -1
        self._last_epoch = self._entries = self._removed = 0
        self._scorings: Message = {}
        self._stated_s = -math.inf

    def obey(self, command: Command) -> None:
        """Turn to the page of signal that a browser asks for, or pass its command to the night."""
        if isinstance(command, Change) and command.night != self._shown.summary()["night"]:
            raise InputError("It was meant for another night.")
        if not isinstance(command, ShowPage):
            self._shown.obey(command)
        elif command.start_s is None and not self._shown.recent:
            raise InputError("This night is over, and has no live page.")
        else:
            self._page = TracedPage(self._shown, command)

    async def stored(self) -> None:
        """Return once what `obey` has taken is on the disk."""
        await self._shown.saved()

    async def news(self) -> list[Message]:
        """The messages that bring a browser up to date: signal, chart and state."""
        news = await self._traced()
        if self._revision != self._shown.night.revision:
            self._revision, self._stated_s = self._shown.night.revision, -math.inf
            news += self._chart()
        if time.monotonic() - self._stated_s >= _STATE_EVERY_S:
            self._stated_s = time.monotonic()
            news.append(self._state())
        return news

    async def _traced(self) -> list[Message]:
        """A page that is slow to read comes later. The stage and the alerts do not wait for it."""
        if self._page is None:
            return []
        tracing = self._tracing = self._tracing or asyncio.create_task(self._page.news())
        await asyncio.wait([tracing], timeout=_STATE_EVERY_S)
        if not tracing.done():
            return []
        self._tracing = None
        return tracing.result()

    def _chart(self) -> list[Message]:
        """The last row that was sent goes again: it may have lacked its quality or spectrum."""
        state = self._shown.night
        stages = [event for epoch, event in state.published.items() if epoch >= self._last_epoch]
        rows = [_row(e, state.measures.get(e["epoch"]) or EpochMeasures()) for e in stages]
        is_whole = self._removed != state.entries_removed
        count = None if is_whole else state.entries_made - self._entries
        entries = list(islice(reversed(state.entries), count))[::-1]
        self._removed = state.entries_removed
        self._last_epoch, self._entries = state.epochs - 1, state.entries_made
        chart = {"first": state.first_epoch, "rows": rows, "entries": entries, "anew": is_whole}
        news: list[Message] = [{"type": "chart", **chart}]
        if (scorings := self._shown.scorings()) != self._scorings:
            self._scorings = scorings
            news.append({"type": "scorings", **scorings})
        return news

    def _state(self) -> Message:
        shown, leads = self._shown, self._shown.leads()
        usual = {lead.label for lead in usual_sensors(leads)}
        return {
            "type": "state",
            "leads": [_described(lead) | {"is_usual": lead.label in usual} for lead in leads],
            "bands": {role: _in_words(shown.filters.band(role)) for role in Role},
            **shown.summary(),
        }


def _described(lead: Lead) -> Message:
    is_calibrated = all(electrode.calibrated for electrode in (lead.active, *lead.references))
    return {
        "label": lead.label,
        "role": lead.role,
        "calibrated": is_calibrated,
        "unit": printable(lead.unit, 12),
    }


def _in_words(band: Passband) -> str:
    return f"{band.low_hz:g}–{band.high_hz:g} Hz" if band.high_hz else f"from {band.low_hz:g} Hz"


def _row(stage: Event, measures: EpochMeasures) -> Message:
    """An epoch, with the spectrum of its best usable EEG channel in Base64."""
    usable = (own for channel, own in measures.spectra.items() if channel not in measures.unusable)
    row = {name: stage.get(name) for name in _STAGE_FIELDS}
    row |= {each.name: getattr(measures, each.name) for each in fields(measures)}
    del row["spectra"]
    return row | {"spectrum": base64.b64encode(next(usable, b"")).decode() or None}

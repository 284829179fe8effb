"""One night as browsers see it, live or in review: its chart, its state and a page of traces."""

import asyncio
import base64
import math
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from processors.errors import InputError
from processors.frontend.display import RUN_UP_S, DisplayFilter
from processors.frontend.leads import Lead
from processors.frontend.track import FilterSettings
from processors.signals import EPOCH_S, Chunk, Role
from processors.text import printable
from streamer.events.event import Event
from streamer.night.folder import Night
from streamer.night.marks import LATEST_S, OF_SENSORS, WAVES, Mark, mark_of, usual_sensors
from streamer.night.state import EpochMeasures, NightState
from streamer.web.feed import LONGEST_PAGE_S, Change, Command, Feed, Message, ShowPage
from streamer.web.signals import RecentSignal, StoredSignal
from streamer.web.tracing import Stroke, Tracer, derived, reference_group, run_up_s

_STATE_EVERY_S = 0.5
_STAGE_FIELDS = ("epoch", "stage", "probabilities", "confidence", "reason", "basis", "reference")
_BEYOND_S = 3.0  # a timeline places a sample by those that follow it
_LATEST_SIGNAL_S = 60.0
_CLOCK_STEP_S = 1800  # clocks are changed at whole and half hours of UTC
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

    async def lull(self) -> None:  # noqa: B027
        """Return when there is time for drawing."""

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


def wall_clock(start: datetime | None, until_s: float) -> list[tuple[float, float]]:
    """From which second of a night on, this computer's clock is how many seconds ahead of it.

    The terminal and the report go by the same clock. A night without a date begins at 00:00.
    """
    if start is None:
        return [(0.0, 0.0)]
    start_s, changes = start.timestamp(), list[tuple[float, float]]()
    first = math.floor(start_s / _CLOCK_STEP_S) * _CLOCK_STEP_S
    for moment_s in range(first, math.ceil(start_s + until_s) + _CLOCK_STEP_S, _CLOCK_STEP_S):
        wall = datetime.fromtimestamp(moment_s, UTC).astimezone().replace(tzinfo=UTC)
        ahead_s = start_s + (wall.timestamp() - moment_s)
        if not changes or changes[-1][1] != ahead_s:
            changes.append((moment_s - start_s, ahead_s))
    return changes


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
    """A page of traces. That of the present is sent whole, and then new columns follow.

    Any other is filtered with zero phase, so it is sent anew while signal may still change it.
    """

    def __init__(self, shown: ShownNight, request: ShowPage, *, is_first: bool = False) -> None:
        self._shown, self._request, self._is_first = shown, request, is_first
        self._leads: list[Lead] | None = None
        self._tracer: Tracer | None = None
        self._chunks_traced = 0
        self._traced_s = self._sent_s = -math.inf
        self._marks_seen = -1
        self._stored_marks: list[Mark] = []

    async def news(self) -> list[Message]:
        """The traces and marks that the browser has not had yet."""
        recent, news = self._shown.recent, []
        chunks = recent.since(self._chunks_traced) if recent and self._tracer else []
        if self._leads != self._shown.leads() or chunks is None or self._is_outdated():
            news.append(await self._whole())
        elif chunks and self._tracer and recent:
            self._chunks_traced, self._traced_s = recent.count, self._newest_s
            news.append(self._traces(self._follow(self._tracer, chunks)))
        # A page that lies well behind the present is finished, and keeps the marks that it has.
        behind_s = recent.newest_s - self._bounds_s()[1] if recent else 0.0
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

    def _is_outdated(self) -> bool:
        recent, span_s = self._shown.recent, self._request.span_s
        if not recent or recent.count == self._chunks_traced:
            return False
        if self._request.start_s is None:  # only the first chunk tells where a restart's gap ends
            return not self._chunks_traced or abs(recent.newest_s - self._traced_s) > span_s
        is_open = self._traced_s < self._bounds_s(_LATEST_SIGNAL_S)[1]
        return is_open and time.monotonic() - self._sent_s > span_s / EPOCH_S

    async def _whole(self) -> Message:
        """On a thread, since it may take longer than a cue can wait."""
        shown, recent = self._shown, self._shown.recent
        self._leads, self._tracer, self._marks_seen = shown.leads(), None, -1
        self._traced_s, self._sent_s = self._newest_s, time.monotonic()
        self._chunks_traced = recent.count if recent else 0
        strokes, swings, trouble = [], [], None
        try:
            held = recent.held() if recent else []
            strokes = await asyncio.to_thread(self.strokes_of, self._leads, held)
            self._stored_marks = await shown.stored_marks(*self._bounds_s())
            if self._is_first and strokes:
                self._is_first = False
                swings = await asyncio.to_thread(self._swings, self._leads, held)
        except (InputError, OSError) as error:
            trouble = str(error)
        return self._traces(strokes) | {"whole": True, "trouble": trouble, "swings": swings}

    def _swings(self, leads: list[Lead], held: list[Chunk]) -> list[Stroke]:
        """The last minutes' breathing, an epoch to a column: a page may be opened in an apnoea."""
        breathing = [lead for lead in leads if lead.role in (Role.AIRFLOW, Role.EFFORT)]
        start_s = max(self._bounds_s()[1] - LONGEST_PAGE_S, 0)
        minutes = {"start_s": start_s, "span_s": LONGEST_PAGE_S, "columns": LONGEST_PAGE_S // 30}
        page = TracedPage(self._shown, self._request.model_copy(update=minutes))
        return page.strokes_of(breathing, held) if breathing else []

    def strokes_of(self, leads: list[Lead], held: list[Chunk]) -> list[Stroke]:
        """Those from memory, and then those from storage for the time that memory lacks."""
        shown, request, recent = self._shown, self._request, self._shown.recent
        lanes = derived(request.lanes, leads, shown.filters)
        (start_s, end_s), margin_s = self._bounds_s(), run_up_s(lanes) + _BEYOND_S
        if not recent or (request.start_s is not None and end_s <= recent.first_s):
            return self._from_storage(end_s, margin_s) if leads else []
        from_s, until_s = self._bounds_s(margin_s)
        near = [c for c in held if c.times_s[-1] >= from_s and c.times_s[0] <= until_s]
        tracer = Tracer(lanes, start_s, self._column_s, live=request.start_s is None)
        if request.start_s is None:
            self._tracer, strokes = tracer, self._follow(tracer, near)
        else:
            strokes = tracer.trace(near, end_s, settled_s=until_s)
        if max(from_s, 0) < recent.first_s:
            # A run may have stored an epoch more than it published. The present shows in any case.
            with suppress(InputError, OSError):
                strokes += self._from_storage(min(end_s, recent.first_s + EPOCH_S), margin_s)
        return strokes

    def _from_storage(self, end_s: float, margin_s: float) -> list[Stroke]:
        if not self._shown.stored:
            raise InputError(_NOT_KEPT)
        start_s = self._bounds_s()[0]
        leads, chunks = self._shown.stored.read(start_s - margin_s, end_s + margin_s)
        lanes = derived(self._request.lanes, leads, self._shown.filters)
        tracer = Tracer(lanes, start_s, self._column_s, live=False)
        return tracer.trace(chunks, end_s, settled_s=end_s + margin_s)

    @property
    def _column_s(self) -> float:
        return self._request.span_s / self._request.columns

    def _follow(self, tracer: Tracer, chunks: list[Chunk]) -> list[Stroke]:
        """A lost stream is waited for as long as its backlog could still be seen."""
        settled_s = self._traced_s - max(self._request.span_s, RUN_UP_S)
        return tracer.trace(chunks, self._traced_s, settled_s=settled_s)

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
            self._page = TracedPage(self._shown, command, is_first=self._page is None)

    async def take(self, command: Command) -> None:
        """Obey, and for a `Change` return only when it is on the disk."""
        self.obey(command)
        if isinstance(command, Change):
            await self._shown.saved()

    async def news(self) -> list[Message]:
        """The messages that bring a browser up to date: signal, chart and state."""
        await self._shown.lull()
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
        known, self._scorings = self._scorings, self._shown.scorings()
        if changed := {k: own for k, own in self._scorings.items() if own != known.get(k, ...)}:
            news.append({"type": "scorings", **changed})
        return news

    def _state(self) -> Message:
        shown, leads = self._shown, self._shown.leads()
        usual = {lead.label for lead in usual_sensors(leads)}
        return {
            "type": "state",
            "leads": [_described(lead) | {"is_usual": lead.label in usual} for lead in leads],
            "filters": {role: DisplayFilter.usual(role, shown.filters) for role in Role},
            **shown.summary(),
        }


def _described(lead: Lead) -> Message:
    is_calibrated = all(electrode.calibrated for electrode in (lead.active, *lead.references))
    return {
        "label": lead.label,
        "role": lead.role,
        "calibrated": is_calibrated,
        "unit": printable(lead.unit, 12),
        "is_electrode": lead.is_fallback,
        "group": reference_group(lead),
    }


def _row(stage: Event, measures: EpochMeasures) -> Message:
    """An epoch, with the spectrum of its best usable EEG channel in Base64."""
    usable = (own for channel, own in measures.spectra.items() if channel not in measures.unusable)
    row = {name: stage.get(name) for name in _STAGE_FIELDS}
    row |= {each.name: getattr(measures, each.name) for each in fields(measures)}
    del row["spectra"]
    return row | {"spectrum": base64.b64encode(next(usable, b"")).decode() or None}

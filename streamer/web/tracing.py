"""From raw chunks to what is drawn: each lead's lowest and highest value in each column."""

import base64
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.frontend.display import RUN_UP_S, DisplayFilter
from processors.frontend.leads import Lead
from processors.frontend.timeline import Timeline
from processors.frontend.track import FilterSettings
from processors.signals import Chunk, Samples, samples_before
from streamer.night.marks import extremes
from streamer.web.feed import Lane

Lanes = Sequence[tuple[Lead, DisplayFilter]]


def reference_group(lead: Lead) -> str | None:
    """What two signals must share if one is to be taken from the other. None for a derivation."""
    unit = "V" if lead.is_in_uv or lead.active.calibrated else lead.unit
    return None if lead.references else f"{lead.active.stream_name} {unit}"


def derived(lanes: Iterable[Lane], leads: Iterable[Lead], settings: FilterSettings) -> Lanes:
    """The lead and the filter of each lane that can be made of these leads."""
    by_label, found = {lead.label: lead for lead in leads}, []
    for lane in lanes:
        if not by_label.keys() >= {lane.signal, *lane.references}:
            continue
        lead, others = by_label[lane.signal], [by_label[label] for label in lane.references]
        group = reference_group(lead)
        if all(group and reference_group(other) == group for other in others):
            references = tuple(other.active for other in others) or lead.references
            own = lane.model_dump(include={"low_hz", "high_hz", "mains_hz"}, exclude_none=True)
            display = replace(DisplayFilter.usual(lead.role, settings), **own)
            found.append((replace(lead, label=lane.label, references=references), display))
    return found


def run_up_s(lanes: Lanes) -> float:
    """The filters start this long before a page, and have settled when it begins."""
    return max((display.run_up_s for _, display in lanes), default=RUN_UP_S)


@dataclass(frozen=True)
class Stroke:
    """A lead's next columns. Column k begins k columns after the night's second 0."""

    label: str
    first: int
    extremes: str
    """The lowest and highest value of each, as little-endian float32 in Base64; NaN in a gap."""


class Tracer:
    """Traces lanes from `start_s` on: if `live` as their chunks come, or else all in one call."""

    def __init__(self, lanes: Lanes, start_s: float, column_s: float, *, live: bool) -> None:
        by_stream: dict[str, list[tuple[Lead, DisplayFilter]]] = {}
        for lead, display in lanes:
            by_stream.setdefault(lead.active.stream_name, []).append((lead, display))
        self._streams = [_Stream(own, start_s, column_s, live=live) for own in by_stream.values()]

    def trace(self, chunks: Sequence[Chunk], until_s: float, *, settled_s: float) -> list[Stroke]:
        """The new columns before `until_s`. No signal from before `settled_s` is waited for."""
        return [s for stream in self._streams for s in stream.trace(chunks, until_s, settled_s)]


class _Stream:
    def __init__(self, lanes: Lanes, start_s: float, column_s: float, *, live: bool) -> None:
        self._leads = leads = [lead for lead, _ in lanes]
        self._info = leads[0].active.stream
        self._run_out_s = 0.0 if live else run_up_s(lanes)
        rate_hz, from_s = self._info.rate_hz, max(start_s - run_up_s(lanes), 0.0)
        self._used = sorted({e.column for lead in leads for e in (lead.active, *lead.references)})
        self._timeline = Timeline(rate_hz, len(self._used), start_s=from_s)
        self._filters = [display.start(lead.role, rate_hz, live=live) for lead, display in lanes]
        self._samples_a_column = column_s * rate_hz
        self._column = max(math.floor(start_s / column_s + 1e-6), 0)
        self._held = np.empty((len(leads), 0))
        """What is filtered and belongs to no whole column yet."""
        self._held_from = samples_before(from_s, rate_hz)

    def trace(self, chunks: Sequence[Chunk], until_s: float, settled_s: float) -> list[Stroke]:
        shape = (len(self._info.channels),)
        if own := [
            c for c in chunks if (c.stream, c.samples.shape[1:]) == (self._info.name, shape)
        ]:
            samples = np.concatenate([chunk.samples for chunk in own])[:, self._used]
            self._timeline.push(samples, np.concatenate([chunk.times_s for chunk in own]))
        if self._timeline.reached_s < settled_s:
            self._timeline.give_up(settled_s)
        taken = self._timeline.take(until_s + self._run_out_s + 2 / self._info.rate_hz)
        if not taken.shape[1]:
            return []
        columns = dict(zip(self._used, taken, strict=True))
        pairs = zip(self._leads, self._filters, strict=True)
        self._held = np.hstack([self._held, [f(lead.derive(columns)) for lead, f in pairs]])
        if self._run_out_s:
            stop = samples_before(until_s, self._info.rate_hz) + 2
            self._held = self._held[:, : stop - self._held_from]
        return self._strokes()

    def _strokes(self) -> list[Stroke]:
        first, held = self._column, self._held
        stop = math.floor((self._held_from + held.shape[1] - 1) / self._samples_a_column)
        if stop <= first:
            return []
        edges = np.arange(first, stop + 1) * self._samples_a_column - self._held_from
        spent = int(edges[-1])
        self._column, self._held, self._held_from = stop, held[:, spent:], self._held_from + spent
        return [
            Stroke(lead.label, first, _packed(extremes(samples, edges)))
            for lead, samples in zip(self._leads, held, strict=True)
        ]


def _packed(lows_and_highs: Samples) -> str:
    values = lows_and_highs.T.clip(-1e30, 1e30).astype("<f4")
    return base64.b64encode(values.tobytes()).decode()

"""A night folder as a recording."""

import json
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from processors.errors import InputError
from processors.frontend.timeline import Timeline
from processors.signals import EPOCH_S, UNKNOWN, Chunk, Marker, Samples, Silence, StreamInfo
from replay.recordings.formats import open_recording
from replay.recordings.names import unique
from replay.recordings.recording import Recording
from replay.recordings.xdf.index import WrittenIndex
from streamer.config.bed import Table, analysis_keys
from streamer.engine.items import OWN_STREAM, Item, Restart
from streamer.night.folder import SIGNALS, Night, is_night
from streamer.night.notes import standing

_SHORT_OF_AN_EPOCH_S = EPOCH_S - 3.0  # by more than stamps and the timeline can disagree


def open_file_or_night(path: Path, rate_hz: float | None = None) -> Recording:
    """A file or a night folder as a recording. `rate_hz` is for a table without times."""
    return NightRecording(path) if is_night(path) else open_recording(path, rate_hz)


def recorded_settings(recording: Recording | Night) -> Table:
    """The settings that a night folder was analysed with; for a file, none."""
    stored = recording.config if isinstance(recording, NightRecording | Night) else {}
    return {key: stored[key] for key in (*analysis_keys(), "hop_s") if key in stored}


class NightRecording(Recording):
    """A night folder's stored signal, as it was when it was opened or last refreshed.

    Its times are the night's own, so they match those of the stored events.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._signals, self._lock = path, path / SIGNALS, threading.Lock()
        with Night(path) as night:
            night.require_signals()
            self.config, self.simulated = night.config, night.kind == "simulated"
        self._index = WrittenIndex(self._signals)
        self.refresh()
        if not self._index.end_s:
            cause = self.warnings[0] if self.warnings else "Its streams never sent any."
            raise InputError(f"{path} holds no samples. {cause}")

    def refresh(self) -> None:
        """Take in what a running night has written since."""
        with self._lock:
            with Night(self._path) as night:
                self.start, self._runs, self._epochs = night.start, night.runs, night.epochs
                self._commands = list(night.events("command"))
            self._index.refresh()
            markers, layouts, starts = [], [], 0
            for _, item in self._index.notes:
                if isinstance(item, StreamInfo):
                    layouts.append((starts, item))
                elif item.stream != OWN_STREAM:
                    markers.append(item)
                else:
                    starts += bool(_note(item).keys() & {"run", "joined"})
            self._layouts = layouts
            """Each description of a stream, with the number of starts and joinings before it."""
            infos = list(dict.fromkeys(info for _, info in layouts))
            self._names = dict(zip(infos, unique(info.name for info in infos), strict=True))
            self.devices = {name: info.name for info, name in self._names.items()}
            """Each stream's name as it was received. A device that changed has several streams."""
            self.streams = tuple(replace(info, name=name) for info, name in self._names.items())
            self.sampled = [info for info in self._index.sent() if not info.holds_intervals]
            """The streams that sent a waveform, under the names that they were received with."""
            markers.sort(key=lambda marker: marker.time_s)
            self.markers = tuple(standing(markers, self._commands))
            self.duration_s = max(self._index.end_s, self._epochs * EPOCH_S)

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        """What is wrong with the stored signal. It reads the samples not yet read."""
        with Night(self._path) as night:
            staged = (e["t"] for e in night.events("stage") if e["stage"] != UNKNOWN)
            staged_s = min(max(staged, default=0.0), self._epochs * EPOCH_S)
        self._index.look_for_damage()
        return tuple(_damage_warnings(self._index, staged_s))

    def blocks(self, stream: StreamInfo, rate_hz: float, block_s: float) -> Iterator[Samples]:
        """One of `sampled` on the night's grid, in endless blocks of shape (channels, samples).

        They are in the source's units, with NaN in gaps. `rate_hz` is the stream's, or close to it.
        """
        timeline = Timeline(rate_hz, len(stream.channels))
        chunks = self._index.chunks_of(stream)
        for end_s in (number * block_s for number in count(1)):
            while not timeline.has_reached(end_s):
                if chunk := next(chunks, None):
                    timeline.push(chunk.samples.astype(np.float64), chunk.times_s)
                else:
                    timeline.give_up(math.ceil(end_s))
            yield timeline.take(end_s)

    def read(self, *, start_s: float = 0.0, chunk_s: float = 1.0) -> Iterator[Chunk | Marker]:
        """The chunks and markers from `start_s`, in the sizes and order of their recording.

        A device that has changed its rate or its channels is another stream from there on.
        """
        return standing(self._read(start_s), self._commands)

    def _read(self, start_s: float) -> Iterator[Chunk | Marker]:
        for stream, item in self._index.read(start_s):
            if isinstance(item, Chunk) and stream in self._names:
                yield from _within(replace(item, stream=self._names[stream]), start_s, math.inf)
            elif isinstance(item, Marker) and item.stream != OWN_STREAM:
                yield item

    def as_received(self) -> Iterator[Item]:
        """What the live monitor was given, with its restarts and its waits that ran out."""
        # Signal that a run recorded but did not live to analyse was `unknown` in the next one.
        limits = [run.first_epoch for run in self._runs[1:]]
        limits.append(self._epochs if self._runs[-1].ended else 10**9)
        runs = {run.number: (run, limit) for run, limit in zip(self._runs, limits, strict=True)}
        until_s, starts = math.inf, 0
        for item in standing(self._index.as_written(), self._commands):
            if isinstance(item, Chunk):
                yield from _within(item, -math.inf, until_s)
            elif isinstance(item, StreamInfo) or item.stream != OWN_STREAM:
                yield item
            elif "silent" in (note := _note(item)):
                yield Silence(note["silent"], min(item.time_s, until_s))
            elif note.keys() & {"run", "joined"}:
                streams = self._streams_at(starts := starts + 1)
                if note.get("joined") in streams:
                    yield streams[note["joined"]]
                elif note.get("run") in runs:
                    run, limit = runs[note["run"]]
                    until_s = limit * EPOCH_S + _SHORT_OF_AN_EPOCH_S
                    present = tuple(streams[name] for name in run.streams if name in streams)
                    yield Restart(present, run.first_epoch)

    def _streams_at(self, starts: int) -> dict[str, StreamInfo]:
        """A stream is described with its first chunk, which follows the note of its start."""
        first = {info.name: info for _, info in reversed(self._layouts)}
        return first | {info.name: info for before, info in self._layouts if before <= starts}


def _damage_warnings(index: WrittenIndex, staged_s: float) -> Iterator[str]:
    """A file that was cut between two chunks looks whole."""
    fix = "If you have another copy of the folder, use that."
    if index.damaged:
        yield f"Part of {SIGNALS} is damaged, and is read as a gap. {fix}"
    if index.end_s <= staged_s - EPOCH_S / 2:
        yield (
            f"{SIGNALS} is cut short or damaged: its samples end at {index.end_s:.0f} s, and the "
            f"night was staged up to {staged_s:.0f} s. {fix}"
        )
    elif index.cut_short:
        yield f"{SIGNALS} is cut short, damaged or still being written. What is whole is read."


def _note(marker: Marker) -> dict[str, Any]:
    try:
        return dict(json.loads(marker.text))
    except (ValueError, TypeError):  # damaged
        return {}


def _within(chunk: Chunk, first_s: float, until_s: float) -> Iterator[Chunk]:
    outside = (chunk.times_s < first_s) | (chunk.times_s >= until_s)
    if not outside.any():
        yield chunk
    elif not outside.all():
        yield Chunk(chunk.stream, chunk.samples[~outside], chunk.times_s[~outside])

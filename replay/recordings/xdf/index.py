"""One pass over an XDF file, to learn its streams and where each moment of them lies."""

import heapq
import math
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from struct import unpack_from

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.errors import InputError
from processors.frontend.rate import WINDOW_S
from processors.signals import Chunk, Marker, Samples, StreamInfo
from replay import limits
from replay.recordings.rr_streams import interval_columns
from replay.recordings.stream_header import (
    StreamHeader,
    is_marker_type,
    period_s,
    read_stream_header,
)
from replay.recordings.xdf import chunks
from replay.recordings.xdf.chunks import DamagedChunkError, SampleDecoder, Tag
from replay.textfile import decode

_HEAD_BYTES = 22  # a sample chunk's stream, count and first stamp, or a whole clock offset


@dataclass(order=True, slots=True)
class Span:
    """The bytes of a file that hold up to 10 s of one stream, among chunks of the others."""

    start: int
    end: int
    stream: int
    first_stamp: float
    was_read: bool = False


@dataclass
class IndexedStream:
    """What is known of one stream of a file, without its samples."""

    header: StreamHeader
    decoder: SampleDecoder
    spans: list[Span] = field(default_factory=list)
    offsets: "array[float]" = field(default_factory=lambda: array("d"))
    """A file position, a time and a clock offset for each measurement."""
    markers: list[tuple[int, Marker]] = field(default_factory=list)
    """Each with the position of its chunk."""

    @cached_property
    def is_markers(self) -> bool:
        """Whether it holds text, or codes without a rate."""
        info = self.header.info
        marked = is_marker_type(info.kind) and not interval_columns(self.header)
        return self.header.channel_format == "string" or (marked and not info.rate_hz)


class XdfIndex:
    """The streams of any XDF file, by number. Of a signal's chunks it reads only the heads."""

    def __init__(self, path: Path) -> None:
        chunks.check_magic(path)
        self.path, self._end = path, len(chunks.MAGIC)
        self.streams: dict[int, IndexedStream] = {}
        self.recorded_at: datetime | None = None
        self.marker_count = 0
        self.damaged = self.cut_short = False
        """Damage inside a chunk shows only when that is read."""

    def refresh(self) -> None:
        """Take in what has been written since the last time."""
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            for position, end, tag, content in chunks.walk(file, self._end, size, _HEAD_BYTES):
                self.damaged |= position != self._end
                self._end, number = end, chunks.stream_id(content)
                stream = self.streams.get(number)
                if not (tag == Tag.SAMPLES and stream and stream.spans):
                    content += file.read(end - file.tell())
                try:
                    self._note(position, tag, number, content)
                except DamagedChunkError:
                    self.damaged = True
        self.cut_short = self._end < size

    def sample_chunks(self, spans: Iterable[Span]) -> Iterator[tuple[int, int, bytes]]:
        """The position, stream and content of each chunk of these spans, in the file's order."""
        spans, reached = sorted(spans), 0
        wanted = {span.stream for span in spans}
        with self.path.open("rb") as file:
            for span in spans:
                start, reached = max(span.start, reached), max(span.end, reached)
                for position, _, tag, content in chunks.walk(file, start, reached):
                    if tag == Tag.SAMPLES and (number := chunks.stream_id(content)) in wanted:
                        yield position, number, content
                span.was_read = True

    def _note(self, position: int, tag: int, number: int, content: bytes) -> None:
        stream = self.streams.get(number)
        if tag == Tag.SAMPLES:
            if not stream:
                raise DamagedChunkError
            if stream.is_markers:
                self._add_markers(stream, position, stream.decoder.markers(content))
            else:
                self._add_samples(stream, position, number, content)
        elif tag == Tag.CLOCK_OFFSET and stream and len(content) == 20:
            stream.offsets.extend((position, *unpack_from("<dd", content, 4)))
        elif tag == Tag.STREAM_HEADER and not stream:
            try:
                header = read_stream_header(decode(content[4:]))
                self.streams[number] = IndexedStream(header, SampleDecoder(header))
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
            if len(self.streams) > limits.MAX_STREAMS:
                raise InputError(
                    f"{self.path} has more than {limits.MAX_STREAMS} streams. Export fewer."
                )
        elif tag == Tag.FILE_HEADER and len(content) <= limits.MAX_HEADER_BYTES:
            self.recorded_at = chunks.recorded_at(content)

    def _add_samples(self, stream: IndexedStream, start: int, number: int, content: bytes) -> None:
        spans, stamp = stream.spans, chunks.first_stamp(content)
        if not spans:  # its stamp may be left out, and then counts from 0
            stamps = stream.decoder.numbers(content)[1]
            if len(stamps) and abs(stamps[0]) < chunks.MAX_STAMP_S:
                spans.append(Span(start, self._end, number, float(stamps[0])))
        elif stamp is None or 0 <= stamp - spans[-1].first_stamp < WINDOW_S:
            spans[-1].end, spans[-1].was_read = self._end, False
        else:
            spans.append(Span(start, self._end, number, stamp))

    def _add_markers(self, stream: IndexedStream, position: int, markers: list[Marker]) -> None:
        for marker in markers:
            # Sampled markers are empty between events.
            is_event = marker.text.strip(", ") or marker.duration_s
            if is_event and abs(marker.time_s) < chunks.MAX_STAMP_S:
                stream.markers.append((position, marker))
                self.marker_count += 1
        limits.check_marker_count(self.marker_count, str(self.path))


class WrittenIndex(XdfIndex):
    """The index of a file that an `XdfWriter` wrote, or is still writing, with its own times."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.notes: list[tuple[int, StreamInfo | Marker]] = []
        """The markers, and each signal's description at first and where it changes, by position."""
        self.end_s = 0.0
        self._described: dict[str, StreamInfo] = {}
        self._newest: dict[int, deque[Span]] = {}

    def refresh(self) -> None:
        """Take in what has been written since, and move `end_s` to its newest sample."""
        super().refresh()
        for _, info, chunk in self._decoded(s for own in self._newest.values() for s in own):
            self.end_s = max(self.end_s, float(chunk.times_s[-1]) + period_s(info))

    def sent(self) -> list[StreamInfo]:
        """The streams that hold samples, each once."""
        return list(dict.fromkeys(s.header.info for s in self.streams.values() if s.spans))

    def read(self, start_s: float) -> Iterator[tuple[StreamInfo | None, Chunk | Marker]]:
        """The markers from `start_s` on, and the chunks from a little before, in the file's order.

        Each chunk comes with its stream.
        """
        for info, item in self._items(start_s):
            if isinstance(item, Chunk) or (isinstance(item, Marker) and item.time_s >= start_s):
                yield info, item

    def chunks_of(self, stream: StreamInfo) -> Iterator[Chunk]:
        """One stream's chunks. The others' are not decoded."""
        own = (each for each in self.streams.values() if each.header.info == stream)
        return (chunk for *_, chunk in self._decoded(span for each in own for span in each.spans))

    def look_for_damage(self) -> None:
        """Read the samples that nobody has read yet, so that `damaged` speaks for them all."""
        spans = (span for each in self.streams.values() for span in each.spans)
        deque(self._decoded(span for span in spans if not span.was_read), maxlen=0)

    def as_written(self) -> Iterator[StreamInfo | Chunk | Marker]:
        """What the writer was given, in the same order, chunks and values."""
        return (item for _, item in self._items(-math.inf))

    def _items(
        self, start_s: float
    ) -> Iterator[tuple[StreamInfo | None, StreamInfo | Chunk | Marker]]:
        spans = []
        for stream in [each for each in self.streams.values() if each.spans]:
            firsts_s = np.array([span.first_stamp for span in stream.spans])
            spans += stream.spans[first_span(firsts_s, start_s) :]
        notes = [(position, None, note) for position, note in self.notes]
        for _, info, item in heapq.merge(notes, self._decoded(spans), key=lambda each: each[0]):
            yield info, item

    def _decoded(self, spans: Iterable[Span]) -> Iterator[tuple[int, StreamInfo, Chunk]]:
        for position, number, content in self.sample_chunks(spans):
            stream = self.streams[number]
            try:
                yield position, stream.header.info, _written_chunk(stream.decoder, content)
            except DamagedChunkError:
                self.damaged = True

    def _note(self, position: int, tag: int, number: int, content: bytes) -> None:
        """Whatever the writer cannot have written is damage, and refuses no night."""
        self.damaged |= tag > Tag.STREAM_FOOTER
        try:
            super()._note(position, tag, number, content)
        except InputError:
            self.damaged |= number not in self.streams
        stream = self.streams.get(number)
        if stream and tag in (Tag.STREAM_HEADER, Tag.SAMPLES) and not stream.is_markers:
            info = stream.header.info
            known, self._described[info.name] = self._described.get(info.name), info
            if known is not info and known != info:
                self.notes.append((position, info))
            if tag == Tag.SAMPLES:
                newest = self._newest.setdefault(number, deque(maxlen=3))
                newest.append(Span(position, self._end, number, 0.0))

    def _add_markers(self, stream: IndexedStream, position: int, markers: list[Marker]) -> None:
        self.notes += [(position, marker) for marker in markers]


def first_span(firsts_s: Samples, from_s: float) -> int:
    """The number of a span a little before `from_s`, given when each begins. One may stray."""
    reached_s = np.maximum.accumulate(running_median(firsts_s))
    return max(int(np.searchsorted(reached_s, from_s)) - 2, 0)


def running_median(values: Samples) -> Samples:
    """The median of each five in a row, which follows a drift but not a stray value."""
    return np.asarray(np.median(sliding_window_view(np.pad(values, 2, "edge"), 5), axis=1))


def _written_chunk(decoder: SampleDecoder, content: bytes) -> Chunk:
    """XDF has no checksums. The commonest damage is zeros, which the writer never has in a row."""
    if bytes(2 * decoder.sample_bytes + 9) in content or content[9:10] != b"\x08":
        raise DamagedChunkError
    return Chunk(decoder.header.info.name, *decoder.numbers(content))

"""The chunks that an XDF file is made of."""

import os
import struct
import sys
from collections.abc import Iterator
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from processors.errors import InputError
from processors.signals import Marker, Samples
from replay.limits import MAX_CHUNK_BYTES
from replay.recordings.stream_header import StreamHeader
from replay.recordings.xdf import packing
from replay.textfile import decode, parse_number, read_bytes
from replay.xmltext import parse_xml

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
DTYPES: dict[str, np.dtype[Any]] = {
    "int8": np.dtype("i1"),
    "int16": np.dtype("<i2"),
    "int32": np.dtype("<i4"),
    "int64": np.dtype("<i8"),
    "float32": np.dtype("<f4"),
    "double64": np.dtype("<f8"),
}
_HEADS = {b"\1": struct.Struct("<BH"), b"\4": struct.Struct("<IH"), b"\10": struct.Struct("<QH")}
"""A chunk's length and tag, by the byte before them, which says how wide the length is."""
_MOST_AT_ONCE = 1024  # samples that are searched for the next stamp
MAX_STAMP_S = 1e13
"""Beyond this, or NaN, a stamp is damage and not a time."""
DURATION_LABEL = "duration_s"
"""A marker stream's last channel holds durations if it has this label."""


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class DamagedChunkError(Exception):
    """A chunk's content does not fit its size."""


def check_magic(path: Path) -> None:
    """Raise InputError unless the file begins as XDF does, as far as it goes."""
    if not MAGIC.startswith(read_bytes(path, len(MAGIC))):
        raise InputError(f"{path} is not an XDF file. Move it away, or choose another folder.")


def walk(
    file: BinaryIO,
    position: int = len(MAGIC),
    stop: int = sys.maxsize,
    most_bytes: int = MAX_CHUNK_BYTES,
) -> Iterator[tuple[int, int, int, bytes]]:
    """Each whole chunk's start, end, tag and content. After damage, a boundary chunk resumes."""
    size = min(os.fstat(file.fileno()).st_size, stop)
    file.seek(position)
    while position < size:
        width = file.read(1)
        if (layout := _HEADS.get(width)) and len(head := file.read(layout.size)) == layout.size:
            length, tag = layout.unpack(head)
            end = position + layout.size + length - 1
            if 2 <= length <= MAX_CHUNK_BYTES and end <= size and 0 < tag < 256:
                yield position, end, tag, file.read(min(length - 2, most_bytes))
                position = file.seek(end)
                continue
        position = _after_boundary(file, position + 1, size)
        file.seek(position)


def _after_boundary(file: BinaryIO, position: int, size: int) -> int:
    block = 2**16
    for first in range(position, size, block):
        file.seek(first)
        found = file.read(block + len(BOUNDARY)).find(BOUNDARY)
        if found >= 0:
            return first + found + len(BOUNDARY)
    return size


def stream_id(content: bytes) -> int:
    """The number of the stream that a chunk belongs to."""
    return int.from_bytes(content[:4], "little")


def recorded_at(file_header: bytes) -> datetime | None:
    """The date in a file's header, if it has one that can be read."""
    try:
        root = parse_xml(decode(file_header), "The file's header")
        return datetime.fromisoformat((root.findtext("datetime") or "").strip())
    except (InputError, ValueError):
        return None


def _count(content: bytes, offset: int) -> tuple[int, int]:
    """A variable-length number, and the offset after it."""
    if offset >= len(content) or content[offset] not in (1, 4, 8):
        raise DamagedChunkError
    end = offset + 1 + content[offset]
    return int.from_bytes(content[offset + 1 : end], "little"), end


def first_stamp(content: bytes) -> float | None:
    """The stamp of a sample chunk's first sample, if it is stated."""
    offset = 5 + content[4] if len(content) > 4 else len(content)
    if len(content) < offset + 9 or not content[offset]:
        return None
    stamp: float = struct.unpack_from("<d", content, offset + 1)[0]
    return stamp if abs(stamp) < MAX_STAMP_S else None


class SampleDecoder:
    """Decodes one stream's sample chunks in order. A stamp left out follows from the last one."""

    def __init__(self, header: StreamHeader) -> None:
        self.header = header
        self._channels = len(header.info.channels)
        self._period_s = 1 / header.info.rate_hz if header.info.rate_hz else 0.0
        self._last_s = 0.0
        if header.channel_format != "string" and header.channel_format not in DTYPES:
            raise InputError(
                f"The stream '{header.info.name}' has a sample format that XDF does not define. "
                "Record or export it again."
            )
        self._dtype = DTYPES.get(header.channel_format, DTYPES["int8"])
        self._stamped = packing.stamped_dtype(self._dtype, self._channels)
        self._unstamped = np.dtype([("zero", "u1"), ("values", self._dtype, (self._channels,))])
        self.sample_bytes = self._channels * self._dtype.itemsize

    def numbers(self, content: bytes) -> tuple[NDArray[Any], Samples]:
        """The samples as (samples, channels), and their stamps."""
        count, offset = _count(content, 4)
        if count * (self.sample_bytes + 9) == len(content) - offset:
            rows = np.frombuffer(content, self._stamped, count, offset)
            if (rows["stamp_bytes"] != 8).any():
                raise DamagedChunkError
            values, stamps = rows["values"].copy(), rows["stamp"].copy()
        else:
            values, stamps = self._partly_stamped(content[offset:], count)
        if count:
            self._last_s = float(stamps[-1])
        return packing.restored(values, self.header.info), stamps

    def _partly_stamped(self, body: bytes, count: int) -> tuple[NDArray[Any], Samples]:
        """Taken in runs, each a sample with a stamp and those after it that have none."""
        step, at = self.sample_bytes + 1, 0
        stamped, stated_s, runs = [-1], [self._last_s], []
        while at < len(body):
            if body[at] == 8 and at + 8 + step <= len(body):
                stamped.append((at - 8 * (len(stamped) - 1)) // step)
                stated_s.append(struct.unpack_from("<d", body, at + 1)[0])
                at += 8  # the stamp's last byte takes the place of the one that announced it
            elif body[at]:
                raise DamagedChunkError
            following = body[at + step : at + _MOST_AT_ONCE * step : step]
            length = step * (1 + len(following) - len(following.lstrip(b"\0")))
            runs.append(body[at : at + length])
            at += length
        rows = b"".join(runs)
        if len(rows) != count * step:
            raise DamagedChunkError
        values = np.frombuffer(rows, self._unstamped)["values"].copy()
        rate_hz = self.header.info.rate_hz
        return values, packing.deduced_stamps(np.array(stamped), np.array(stated_s), count, rate_hz)

    def markers(self, content: bytes) -> list[Marker]:
        """Each sample as a marker, its channels joined by commas."""
        if self.header.channel_format == "string":
            rows = list(self._texts(content))
        else:
            values, stamps = self.numbers(content)
            texts = ([f"{value:.15g}" for value in row] for row in values.tolist())
            rows = list(zip(stamps.tolist(), texts, strict=True))
        info = self.header.info
        timed = self._channels > 1 and info.channels[-1].label == DURATION_LABEL
        return [
            Marker(info.name, stamp, ", ".join(row[:-1]), parse_number(row[-1]) or 0.0)
            if timed
            else Marker(info.name, stamp, ", ".join(row))
            for stamp, row in rows
        ]

    def _texts(self, content: bytes) -> Iterator[tuple[float, list[str]]]:
        count, offset = _count(content, 4)
        for _ in range(count):
            stamp, offset = self._stamp(content, offset)
            row = []
            for _ in range(self._channels):
                length, offset = _count(content, offset)
                row.append(decode(content[offset : offset + length]))
                offset += length
            if offset > len(content):
                raise DamagedChunkError
            yield stamp, row

    def _stamp(self, content: bytes, offset: int) -> tuple[float, int]:
        try:
            if content[offset]:
                self._last_s = struct.unpack_from("<d", content, offset + 1)[0]
                return self._last_s, offset + 9
        except (IndexError, struct.error):
            raise DamagedChunkError from None
        self._last_s += self._period_s
        return self._last_s, offset + 1

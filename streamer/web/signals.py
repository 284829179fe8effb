"""Where a page's samples come from: the last minutes in memory, and the rest from a recording."""

import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from processors.frontend.display import RUN_UP_S
from processors.frontend.labels import MASTOIDS
from processors.frontend.leads import Lead
from processors.frontend.montage import ChannelSettings, Montage, choose_montage
from processors.signals import LEAD_ROLES, Chunk, Role, StreamInfo
from replay.recordings.recording import Recording
from streamer.engine.items import Item
from streamer.night.playback import NightRecording
from streamer.web.feed import LONGEST_PAGE_S

_KEPT_S = LONGEST_PAGE_S + 3 * RUN_UP_S
_MOST_BYTES = 64 << 20
_CHUNK_S = 10.0
_LAGGING_S = 15.0  # how far a recorded stream may lie behind the others in its file


def drawable(montage: Montage) -> list[Lead]:
    """Every signal with a trace: the leads, the sensors, and as fallbacks the single electrodes."""
    leads = {lead.label: lead for lead in montage.leads if not lead.holds_intervals}
    for sensor in montage.sensors:
        meaning = sensor.active.meaning
        role = meaning.role or (Role.EEG if meaning.site in MASTOIDS else Role.OTHER)
        is_electrode = sensor.role is Role.OTHER and role in LEAD_ROLES and montage.leads
        electrode = replace(sensor, role=role, is_fallback=True)
        leads[sensor.label] = electrode if is_electrode and sensor.active.may_be_a_lead else sensor
    for lead in [lead for lead in leads.values() if lead.references]:
        label = f"{lead.label} raw" if lead.label == lead.active.label else lead.active.label
        leads.setdefault(label, Lead(label, lead.role, lead.active, is_fallback=True))
    return list(leads.values())


def devices(recording: Recording, heard: Collection[str] = ()) -> dict[str, StreamInfo]:
    """One stream of each device, by its name in the recording: any that was `heard`.

    A night folder has another stream each time that a device has changed, yet its channels
    belong in the same lanes.
    """
    names = recording.devices if isinstance(recording, NightRecording) else {}
    by_device: dict[str, StreamInfo] = {}
    for stream in recording.streams:
        device = names.get(stream.name, stream.name)
        if device not in by_device or stream.name in heard:
            by_device[device] = stream
    return {stream.name: replace(stream, name=device) for device, stream in by_device.items()}


class RecentSignal:
    """The raw chunks of a running bed's last minutes."""

    def __init__(self, streams: Iterable[StreamInfo], first_s: float) -> None:
        self._streams = {stream.name: stream for stream in streams}
        self._chunks: deque[Chunk] = deque()
        self._bytes = 0
        self._ends_s: dict[str, float] = {}
        self.first_s = first_s
        """Nothing after this is missing from it."""
        self.count = 0
        """How many chunks have come."""

    @property
    def newest_s(self) -> float:
        """The time of the newest sample."""
        return max(self._ends_s.values(), default=self.first_s)

    def add(self, item: Item) -> None:
        """Take what the source sends, and forget the oldest."""
        if isinstance(item, StreamInfo):
            if self._streams.get(item.name, item) != item:  # its columns now mean something else
                self._forget(math.inf)
            self._streams[item.name] = item
        elif isinstance(item, Chunk) and math.isfinite(end_s := _end_s(item)):
            self._chunks.append(item)
            self._bytes += item.samples.nbytes
            self._ends_s[item.stream] = end_s
            self.count += 1
            self._forget(end_s - _KEPT_S)

    def since(self, count: int) -> list[Chunk] | None:
        """The chunks that came after so many; None if some are forgotten."""
        new = self.count - count
        return list(islice(reversed(self._chunks), new))[::-1] if new <= len(self._chunks) else None

    def held(self) -> list[Chunk]:
        """All the chunks that are kept."""
        return list(self._chunks)

    def _forget(self, before_s: float) -> None:
        while self._chunks and (_end_s(self._chunks[0]) < before_s or self._bytes > _MOST_BYTES):
            oldest = self._chunks.popleft()
            self._bytes -= oldest.samples.nbytes
            self.first_s = _end_s(oldest)


class StoredSignal:
    """A recording's signal. It is opened when it is first needed, and read on any thread."""

    def __init__(
        self,
        open_recording: Callable[[], Recording],
        channels: ChannelSettings,
        *,
        zero_s: float = 0.0,
    ) -> None:
        """`zero_s` is the night's second 0 in the recording."""
        self._open, self._channels, self._zero_s = open_recording, channels, zero_s
        self._devices: dict[str, StreamInfo] = {}
        self._lock = threading.Lock()
        self._recording: Recording | None = None
        self._leads: list[Lead] = []

    def read(self, start_s: float, end_s: float) -> tuple[list[Lead], list[Chunk]]:
        """The leads of this stretch of the night, and the raw chunks that cover it."""
        start_s, end_s = max(start_s, 0) + self._zero_s, end_s + self._zero_s
        with self._lock:
            recording = self._recording = self._recording or self._open()
            if isinstance(recording, NightRecording) and recording.duration_s < end_s:
                recording.refresh()
            chunks = list(_chunks(recording, start_s, end_s))
            if (heard := devices(recording, {chunk.stream for chunk in chunks})) != self._devices:
                montage = choose_montage(list(heard.values()), self._channels, complete=False)
                self._devices, self._leads = heard, drawable(montage)
            return self._leads, [
                Chunk(heard[chunk.stream].name, chunk.samples, chunk.times_s - self._zero_s)
                for chunk in chunks
                if chunk.stream in heard
            ]

    def close(self) -> None:
        """Close the recording, if it was opened."""
        with self._lock:
            if self._recording:
                self._recording.close()


def _chunks(recording: Recording, start_s: float, end_s: float) -> Iterator[Chunk]:
    unfinished = {stream.name for stream in recording.streams}
    for item in recording.read(start_s=start_s, chunk_s=_CHUNK_S):
        if isinstance(item, Chunk) and len(item.times_s):
            if item.times_s.min() > end_s + _LAGGING_S:
                return
            yield item
            if _end_s(item) > end_s:
                unfinished.discard(item.stream)
            if not unfinished:
                return


def _end_s(chunk: Chunk) -> float:
    return float(chunk.times_s[-1]) if len(chunk.times_s) else math.nan

"""A recording as an LSL device."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from processors.errors import InputError
from processors.signals import ChannelInfo, Chunk, StreamInfo
from replay.liblsl import leave_open, load_pylsl
from replay.pacing import Pacer
from replay.recordings.recording import Recording
from replay.recordings.stream_header import channel_fields

_PUSH_EVERY_S = 0.04
_LONGEST_CHUNK_S = 5.0
_POLL_S = 0.05
_GRACE_S = 1.5
_LINGER_S = 2.0


def play(
    recording: Recording,
    *,
    name: str,
    speed: float = 1.0,
    start_s: float = 0.0,
    wait: bool = True,
    on_progress: Callable[[float], None] | None = None,
    until_exit: bool = False,
) -> None:
    """Send `recording` from `start_s` on, one outlet for each stream, and return at its end.

    Stamps advance in recording time at any `speed`, which may be `math.inf`. With `wait`, nothing
    is sent before a consumer connects. `on_progress` is told the recording time sent so far.
    With `until_exit` the outlets last as long as the process, which is the safe way to close them.
    """
    pylsl = load_pylsl()
    if not name.strip():
        raise InputError("An LSL stream needs a name. Give one with --name.")
    if not 0 <= start_s < recording.duration_s:
        raise InputError(
            f"The recording lasts {recording.duration_s:g} s, so it cannot start at {start_s:g} s."
        )
    pacer = Pacer(speed, start_s=start_s)
    outlets = _signal_outlets(recording.streams, name)
    notes = StreamInfo("markers", 0, (ChannelInfo("text"),), "Markers")
    markers = _outlet(notes, name, notes.kind, "string") if recording.markers else None
    everyone = [*outlets.values(), *([markers] if markers else [])]
    for outlet in everyone if until_exit else ():
        leave_open(outlet)
    try:
        if wait:
            _wait_until(lambda: any(_connected(outlets.values())))
            _wait_for_the_rest(everyone)
        origin = pylsl.local_clock() - start_s
        chunk_s = min(max(_PUSH_EVERY_S * speed, _PUSH_EVERY_S), _LONGEST_CHUNK_S)
        sent_s = start_s
        for item in recording.read(start_s=start_s, chunk_s=chunk_s):
            due_s = item.times_s[-1] if isinstance(item, Chunk) else item.time_s
            while (wait_s := pacer.wait_s(min(due_s, recording.duration_s))) > 0:
                time.sleep(wait_s)
            if isinstance(item, Chunk):
                outlets[item.stream].push_chunk(item.samples, (origin + item.times_s).tolist())
                sent_s = max(sent_s, float(due_s))
                if on_progress:
                    on_progress(sent_s)
            elif markers:
                markers.push_sample([item.text], origin + item.time_s)
        if on_progress:
            on_progress(recording.duration_s)
        # An inlet may discard what it has not handed over once its outlet is gone.
        _wait_until(lambda: not any(_connected(everyone)), _LINGER_S)
    finally:
        # pylsl closes an outlet with its last reference, which a traceback would keep.
        outlets.clear()
        everyone.clear()
        markers = None


def _signal_outlets(streams: Iterable[StreamInfo], name: str) -> dict[str, Any]:
    outlets, kinds = {}, Counter[str]()
    for stream in streams:
        kind = stream.kind or stream.name
        kinds[kind] += 1
        kind += f"#{kinds[kind]}" if kinds[kind] > 1 else ""
        outlets[stream.name] = _outlet(stream, name, kind, "double64")
    return outlets


def _outlet(stream: StreamInfo, name: str, kind: str, channel_format: str) -> Any:
    pylsl = load_pylsl()
    source_id = f"somnostream-play/{name}/{kind}"
    info = pylsl.StreamInfo(
        name, kind, len(stream.channels), stream.rate_hz, channel_format, source_id
    )
    channels = info.desc().append_child("channels")
    for channel in stream.channels:
        element = channels.append_child("channel")
        for tag, text in channel_fields(channel).items():
            element.append_child_value(tag, text)
    # Under Wine, liblsl's build for Windows sends nothing from a blocking outlet.
    if channel_format == "string" or sys.platform == "win32":
        return pylsl.StreamOutlet(info)
    # A blocking push returns once the samples are on the socket, so no queue can overflow.
    return pylsl.StreamOutlet(info, transport_flags=pylsl.transp_sync_blocking)


def _connected(outlets: Iterable[Any]) -> list[bool]:
    return [outlet.have_consumers() for outlet in outlets]


def _wait_for_the_rest(outlets: list[Any]) -> None:
    """A consumer may not want every stream, so wait only while it goes on connecting."""
    count, deadline = 0, 0.0
    while (connected := sum(_connected(outlets))) < len(outlets):
        if connected > count:
            count, deadline = connected, time.monotonic() + _GRACE_S
        if time.monotonic() > deadline:
            return
        time.sleep(_POLL_S)


def _wait_until(condition: Callable[[], bool], timeout_s: float = float("inf")) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(_POLL_S)

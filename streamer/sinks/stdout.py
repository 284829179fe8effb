"""Events as lines on standard output."""

import asyncio
import errno
import logging
import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from streamer.events.event import Event
from streamer.sinks.sink import Sink

log = logging.getLogger(__name__)

_MOST_WAITING_BYTES = 64 << 20
_ROOM_BYTES = 1 << 20
_STALLED_S = 3.0


def json_line(event: Event) -> bytes:
    """An event as a line of JSON."""
    return event.json + b"\n"


def plain_line(event: Event) -> bytes:
    """A line for each epoch and alert, for a log file or a pipe."""
    minutes, seconds = divmod(int(event["t"]), 60)
    words = [event["bed"], f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"]
    if event["type"] == "alert":
        words += [f"ALERT {event['name']} {event['state']}:", event["message"]]
    elif event["type"] == "stage":
        words += [f"epoch {event['epoch']:<4}", f"{event['stage']:<7}"]
        if event["confidence"] is not None:
            words += [f"{event['confidence']:4.0%}", "+".join(event["basis"])]
        words += [f"reference {event['reference']}"] if "reference" in event else []
        words += [f"({event['reason']})"] if event["reason"] else []
    else:
        return b""
    return ("  ".join(words) + "\n").encode(sys.stdout.encoding or "utf-8", "replace")


class LineSink(Sink):
    """Standard output, written by a thread, since a reader that stalls must not stall the night."""

    name = "standard output"

    def __init__(
        self,
        on_closed: Callable[[], None],
        render: Callable[[Event], bytes] = json_line,
        descriptor: int | None = None,
    ) -> None:
        """`on_closed` is called when the reader has gone. `descriptor` replaces standard output."""
        self._render, self._on_closed = render, on_closed
        self.reads_estimates = render is not plain_line
        self._descriptor = sys.stdout.fileno() if descriptor is None else descriptor
        self._waiting: deque[bytes] = deque()
        self._offered_bytes = self._written_bytes = 0
        self._wake = threading.Event()
        self._progress = asyncio.Event()
        self._closed = self._dropping = False

    async def __aenter__(self) -> Self:
        self._loop = loop = asyncio.get_running_loop()
        threading.Thread(target=self._write, args=[loop], name="stdout", daemon=True).start()
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            await self._drained_to(0, patience_s=_STALLED_S)
        except TimeoutError:
            log.warning("Standard output is not being read: its last lines are lost.")
        self._closed = True
        self._wake.set()

    def offer(self, events: Sequence[Event]) -> None:
        """Write the events' lines, without waiting for their reader."""
        self.write(b"".join(map(self._render, events)))

    @property
    def is_flushed(self) -> bool:
        """Whether the reader has taken all that was written."""
        return self._offered_bytes == self._written_bytes

    def print(self, line: str) -> None:
        """Take a line of text without waiting."""
        self.write(f"{line}\n".encode(sys.stdout.encoding or "utf-8", "replace"))

    def write(self, lines: bytes) -> None:
        """Take bytes without waiting."""
        if not lines or self._closed:
            return
        was_dropping = self._dropping
        self._dropping = self._offered_bytes - self._written_bytes > _MOST_WAITING_BYTES
        if not self._dropping:
            self._offered_bytes += len(lines)
            self._waiting.append(lines)
            self._loop.call_soon(self._wake.set)  # one write serves all that a chunk brings
        elif not was_dropping:
            log.warning("Standard output is not being read: lines are dropped until it is.")

    async def caught_up(self) -> None:
        """Wait until the reader has taken enough to leave room for more."""
        await self._drained_to(_ROOM_BYTES)

    async def flushed(self) -> bool:
        """Wait for the reader to take all, and tell whether it is still there."""
        await self._drained_to(0)
        return not self._closed

    async def _drained_to(self, most_bytes: int, patience_s: float | None = None) -> None:
        while self._offered_bytes - self._written_bytes > most_bytes and not self._closed:
            self._progress.clear()
            await asyncio.wait_for(self._progress.wait(), patience_s)

    def _write(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._closed:
            self._wake.wait()
            self._wake.clear()
            lines = memoryview(b"".join(self._waiting.popleft() for _ in range(len(self._waiting))))
            try:
                while lines:
                    try:
                        count = os.write(self._descriptor, lines[: 1 << 16])
                    except BlockingIOError:  # another program has left the terminal so
                        select.select([], [self._descriptor], [])
                        continue
                    lines = lines[count:]
                    self._written_bytes += count
                    loop.call_soon_threadsafe(self._progress.set)
            except OSError as error:
                # A reader that has had enough, or a terminal that was closed, is no failure.
                if error.errno not in (errno.EPIPE, errno.EIO):
                    self.has_failed = True
                    log.error("Standard output cannot be written: %s.", error.strerror)
                self._closed = True
                loop.call_soon_threadsafe(self._progress.set)
                loop.call_soon_threadsafe(self._on_closed)
            except RuntimeError:
                return  # the loop has ended

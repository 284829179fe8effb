"""Writing a night as it happens, from a thread, so that a slow or full disk stalls nothing."""

import asyncio
import contextlib
import json
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from processors.signals import Chunk, Context, Marker, Silence, StreamInfo
from replay.recordings.xdf.writer import XdfWriter
from streamer.engine.items import OWN_STREAM, Item, Started
from streamer.events.event import DURABLE, Event, iso_time
from streamer.night.claim import free_mb
from streamer.night.folder import DATABASE, SIGNALS, store
from streamer.night.migrations import pack_context

log = logging.getLogger(__name__)

_FLUSH_EVERY_S = 0.5
_SYNC_EVERY_S = 15.0
_JOINED_S = 1.0
_JOINED_IN_A_REPLAY_S = 5.0  # a crash loses nothing there, and longer chunks take less room
_PATIENCE_S = 1.0
_CLOSING_S = 30.0
_MOST_SIGNAL_BYTES = 128 << 20
_ROOM_BYTES = 8 << 20
_MOST_EVENTS = 200_000


class Recorder:
    """The writer of a night folder. What the disk refuses waits in memory, within bounds."""

    def __init__(
        self,
        path: Path,
        run: int,
        streams: Sequence[StreamInfo],
        start: datetime | None,
        clock_state: Callable[[], dict[str, float]],
        *,
        live: bool,
        signals: bool = True,
        devices: Callable[[], Sequence[tuple[str, ...]]] = tuple,
    ) -> None:
        self.path = path
        self.failed = False
        self.free_mb: float | None = None
        self._run, self._start, self._clock_state, self._live = run, start, clock_state, live
        self._keeps_signals, self._devices = signals, devices
        self._lock = threading.Lock()  # guards what waits to be written
        self._items: list[Item] = [*streams, _note(0.0, run=run)]
        self._item_bytes = 0
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._meta: dict[str, Any] = {}
        self._waiters: list[Callable[[], object]] = []
        self._stalled = self._closing = False
        self._wake = threading.Event()
        self._inodes: dict[str, int] = {}
        self._xdf: XdfWriter | None = None
        self._database: sqlite3.Connection | None = None
        self._thread = threading.Thread(target=self._write_all_night, name="recorder", daemon=True)
        self._thread.start()

    def add_item(self, item: Item) -> None:
        """Store a chunk, a marker or news of a stream. Safe from any thread."""
        with self._lock:
            if isinstance(item, Started):
                self._start = item.start
                self._meta["start"] = iso_time(item.start)
            elif not self._keeps_signals:
                return
            elif isinstance(item, Silence):
                self._items.append(_note(item.until_s, silent=item.stream))
            elif isinstance(item, StreamInfo):
                self._items += [item, _note(0.0, joined=item.name)]
            elif isinstance(item, Marker) and item.stream != OWN_STREAM:
                self._items.append(item)
            elif isinstance(item, Chunk) and self._item_bytes < _MOST_SIGNAL_BYTES:
                self._items.append(item)
                self._item_bytes += item.samples.nbytes + item.times_s.nbytes

    def add_events(self, events: Sequence[Event], context: Context | None = None) -> None:
        """Store events, and in the same transaction the `context` that fits them."""
        meta = {} if context is None else {"context": pack_context(context)}
        with self._lock:
            self._events += events
            self._meta |= meta
        if self._live and (meta or any(event["type"] in DURABLE for event in events)):
            # These have been published, so the sooner they are stored, the better.
            self._wake.set()

    def mark_delivered(self, seq: int) -> None:
        """Note that a broker has every stage and alert up to `seq`."""
        with self._lock:
            self._meta["delivered_seq"] = seq
        if self._live:
            self._wake.set()

    async def stored(self) -> None:
        """Return once all that was added is written, or soon if the disk is not answering."""
        if self._stalled or self.failed:
            return
        try:
            await asyncio.wait_for(self._written(), _PATIENCE_S)
        except TimeoutError:
            self._stalled = True

    async def caught_up(self) -> None:
        """Wait for the disk if much is unwritten, so that a replay loses nothing."""
        if self._item_bytes > _ROOM_BYTES or len(self._events) > _MOST_EVENTS // 10:
            await self._written()

    async def close(self) -> None:
        """Write all that is left, and mark the run as ended."""
        self._closing = True
        self._wake.set()
        await asyncio.to_thread(self._thread.join, _CLOSING_S)
        if self._thread.is_alive() or self.failed:
            self.failed = True
            log.error("The end of the night could not be written to %s.", self.path)

    async def _written(self) -> None:
        loop, done = asyncio.get_running_loop(), asyncio.Event()
        with self._lock:
            self._waiters.append(lambda: loop.call_soon_threadsafe(done.set))
        self._wake.set()
        await done.wait()

    def _write_all_night(self) -> None:
        synced_at, closing = -_SYNC_EVERY_S, False
        while not closing:
            self._wake.wait(_FLUSH_EVERY_S)
            self._wake.clear()
            closing = self._closing
            with self._lock:
                waiters, self._waiters = self._waiters, []
            # Samples first: a stored stage must never be ahead of the signal that gave it.
            write_signals = partial(self._write_signals, closing or bool(waiters))
            errors = [_attempt(write_signals), _attempt(self._write_events)]
            self._stalled = False
            self._report(_attempt(self._check_files) or next(filter(None, errors), None))
            for waiter in waiters:
                with contextlib.suppress(RuntimeError):  # the loop has ended
                    waiter()
            if closing or time.monotonic() - synced_at > _SYNC_EVERY_S:
                _attempt(self._sync)
                synced_at = time.monotonic()
        _attempt(self._close_files)

    def _report(self, error: Exception | None) -> None:
        if error and not self.failed:
            fix = "Put it back" if isinstance(error, FileNotFoundError) else "Free some space"
            log.error("Cannot write to %s (%s). Monitoring goes on. %s.", self.path, error, fix)
        elif self.failed and not error:
            log.info("Recording to %s again.", self.path)
        self.failed = error is not None
        with contextlib.suppress(OSError):
            self.free_mb = round(free_mb(self.path), 1)

    def _check_files(self) -> None:
        """Writing to a file that has been removed goes on without any error."""
        for name in (DATABASE, *([SIGNALS] if self._xdf else [])):
            inode = (self.path / name).stat().st_ino if (self.path / name).exists() else None
            if inode is None or self._inodes.setdefault(name, inode) != inode:
                raise FileNotFoundError(f"{name} has been moved or removed")

    def _write_signals(self, is_awaited: bool) -> None:
        if not self._keeps_signals:
            return
        if self._xdf is None:
            if self._start is None and not self._closing:
                return  # the file's header holds the time of the first sample
            self._xdf = XdfWriter(self.path / SIGNALS, start=self._start)
        if self._xdf.pending_bytes > _MOST_SIGNAL_BYTES:
            self._xdf.flush()
        with self._lock:
            is_due = self._live or is_awaited or _span_s(self._items) >= _JOINED_IN_A_REPLAY_S
            items = self._items if is_due else []
            if is_due:
                self._items, self._item_bytes = [], 0
        for item in _joined(items, _JOINED_S if self._live else 2 * _JOINED_IN_A_REPLAY_S):
            if isinstance(item, StreamInfo):
                self._xdf.add_stream(item)
            elif isinstance(item, Chunk | Marker):
                self._xdf.append(item)
        self._xdf.flush()

    def _write_events(self) -> None:
        if self._database is None:
            self._check_files()  # or SQLite would make an empty one
            self._database = sqlite3.connect(self.path / DATABASE, timeout=_PATIENCE_S)
            # A commit survives a kill without waiting for the disk; `_sync` sees to power cuts.
            self._database.execute("PRAGMA synchronous = NORMAL")
        with self._lock:
            events, meta = list(self._events), dict(self._meta)
        state = {"clock": json.dumps(self._clock_state()), "written": _now()}
        state["devices"] = json.dumps(self._devices())
        store(self._database, events, meta | state)
        with self._lock:
            while events and self._events and self._events[0]["seq"] <= events[-1]["seq"]:
                self._events.popleft()
            self._meta = {k: value for k, value in self._meta.items() if meta.get(k) is not value}

    def _sync(self) -> None:
        if self._xdf:
            self._xdf.sync()
        if self._database:
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _close_files(self) -> None:
        with contextlib.ExitStack() as files:
            if self._xdf:
                files.callback(self._xdf.close)
            if database := self._database:
                files.callback(database.close)
                with database:
                    database.execute(
                        "UPDATE runs SET ended = ? WHERE number = ?", (_now(), self._run)
                    )
                # One self-contained file, which also opens from a read-only archive.
                database.execute("PRAGMA journal_mode = DELETE")


def _attempt(write: Callable[[], None]) -> Exception | None:
    try:
        write()
    except Exception as error:  # whatever it is, the thread must live to try again
        return error
    return None


def _span_s(items: Sequence[Item]) -> float:
    chunks = [item for item in items if isinstance(item, Chunk)]
    return float(chunks[-1].times_s[-1] - chunks[0].times_s[0]) if chunks else 0.0


def _joined(items: Sequence[Item], longest_s: float) -> list[Item]:
    """The same items with each stream's small chunks joined, which makes the file quick to read."""
    joined: list[Item] = []
    runs: dict[str, list[Chunk]] = {}
    first_s = -np.inf
    for item in [*items, None]:
        if isinstance(item, Chunk) and abs(item.times_s[-1] - first_s) < longest_s:
            runs.setdefault(item.stream, []).append(item)
            continue
        for name, run in runs.items():
            samples = np.concatenate([chunk.samples for chunk in run])
            joined.append(Chunk(name, samples, np.concatenate([chunk.times_s for chunk in run])))
        runs = {}
        if isinstance(item, Chunk):
            runs, first_s = {item.stream: [item]}, item.times_s[0]
        elif item:
            joined.append(item)
    return joined


def _note(time_s: float, **fields: object) -> Marker:
    return Marker(OWN_STREAM, time_s, json.dumps(fields))


def _now() -> str:
    return iso_time(datetime.now(UTC))

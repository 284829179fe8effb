"""The user's record of the devices that have been switched on, and are owed their OFF.

It is one SQLite file outside any night, shared by all of the user's runs. A row is written before
its ON goes out, unless the disk stalls. While a run lives it holds a lock, which tells the others
to leave its rows alone. A broker is known by its host and port only, so the record holds no login.
"""

import contextlib
import logging
import sqlite3
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, wait
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from streamer.config.rules import CLEARING_LIFETIME_S
from streamer.engine.worker import Worker
from streamer.sinks.mqtt.messages import Message, off_message

log = logging.getLogger(__name__)

_THIS_COMPUTER = ("127.0.0.1", "::1", "0.0.0.0", "::")
_FILE = "owed.sqlite"
_NO_RUN = ""
_PATIENCE_S, _CLOSING_S = 0.25, 5.0
Result = TypeVar("Result")
_SCHEMA = """
CREATE TABLE IF NOT EXISTS owed_v1 (
    broker TEXT, topic TEXT, run TEXT, bed TEXT, payload BLOB, since REAL,
    PRIMARY KEY (broker, topic, run)
)
"""


class Owed(NamedTuple):
    """A device's OFF, which is its rule's `clear_payload`."""

    broker: str
    topic: str
    run: str
    """The run that switched it on. Empty once a broker has the OFF."""
    bed: str
    payload: bytes
    since: float
    """The `time.time()` of the ON, or of the broker's taking the OFF."""

    @property
    def message(self) -> Message:
        """The OFF. Its lifetime begins only when a broker takes it."""
        deadline = None if self.run else self.since + CLEARING_LIFETIME_S
        return off_message(self.topic, self.payload, deadline)


class OwedRecord:
    """The record, as one run of a bed keeps it for one broker. Its failure stops nothing."""

    def __init__(self, bed: str, address: tuple[str, int] | None) -> None:
        """`address` is the broker's host and port, or None where MQTT is off."""
        host, port = address or ("", 0)
        self.broker = f"{'localhost' if host in _THIS_COMPUTER else host}:{port}"
        self.switched_on: set[str] = set()
        """The topics whose OFF this run owes."""
        self._bed, self._run = bed, uuid.uuid4().hex
        self._folder = user_state_path("somnostream", appauthor=False)
        self._lock = self._lock_of(self._run)
        self._has_warned = False
        self._last_job: Future[Any] | None = None
        self._switched_off: set[str] = set()

    def owe(self, topic: str, payload: bytes) -> bool:
        """Note the OFF for an ON. Returns whether the broker may still hold an earlier OFF."""

        def write() -> bool:
            has_ended = [not self._lives(run) for run in self._runs(topic)]
            self._replace(topic, payload, self._run)
            return any(has_ended)

        self.switched_on.add(topic)
        return self._unless_stalled(write) is not False or topic in self._switched_off

    def settle(self, off: Message) -> None:
        """Note that the broker has the OFF."""
        self.switched_on.discard(off.topic)
        self._switched_off.add(off.topic)
        self._unless_stalled(lambda: self._replace(off.topic, off.payload, _NO_RUN))

    def is_anothers(self, topic: str) -> bool:
        """Whether another run, which is still going, has this device on."""

        def read() -> bool:
            return any(run != self._run and self._lives(run) for run in self._runs(topic))

        return bool(self._unless_stalled(read))

    def left_behind(self, topics: Collection[str]) -> list[Owed]:
        """What no running program looks after, of this bed or these topics, on any broker."""
        rows = [Owed(*row) for row in self._execute("SELECT * FROM owed_v1")]
        in_use = {(row.broker, row.topic) for row in rows if self._lives(row.run)}
        ours = [row for row in rows if row.bed == self._bed or row.topic in topics]
        return [row for row in ours if (row.broker, row.topic) not in in_use]

    def close(self) -> None:
        """Leave what is still owed to the next run."""
        if self._last_job:
            wait([self._last_job], _CLOSING_S)
        if self._lock.is_locked:
            self._lock.release()
            self._lives(self._run)  # which removes the lock's file

    @cached_property
    def _worker(self) -> Worker:
        return Worker("owed")

    def _unless_stalled(self, job: Callable[[], Result]) -> Result | None:
        """A job's result, or None if the disk is slow. The job is then done later."""
        is_stalled = self._last_job and not self._last_job.done()
        self._last_job = future = self._worker.submit(job)
        wait([future], 0 if is_stalled else _PATIENCE_S)
        return future.result() if future.done() else None

    def _replace(self, topic: str, payload: bytes, run: str) -> None:
        """Put one row in place of the topic's rows, except those of other living runs."""
        with self._failing_softly():
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if run and not self._lock.is_locked:
                self._lock.acquire(timeout=1)
            (self._folder / _FILE).touch()
        new = Owed(self.broker, topic, run, self._bed, payload, time.time())
        self._execute("REPLACE INTO owed_v1 VALUES (?, ?, ?, ?, ?, ?)", *new)
        for old in self._runs(topic):
            if old != run and (old == self._run or not self._lives(old)):
                delete = "DELETE FROM owed_v1 WHERE broker = ? AND topic = ? AND run = ?"
                self._execute(delete, self.broker, topic, old)

    def _runs(self, topic: str) -> list[str]:
        query = "SELECT run FROM owed_v1 WHERE broker = ? AND topic = ?"
        return [run for (run,) in self._execute(query, self.broker, topic)]

    def _execute(self, statement: str, *values: object) -> list[Any]:
        path = self._folder / _FILE
        with self._failing_softly():
            if path.exists():
                with contextlib.closing(sqlite3.connect(path, timeout=1)) as database, database:
                    database.execute(_SCHEMA)
                    return database.execute(statement, values).fetchall()
        return []

    def _lives(self, run: str) -> bool:
        """The system frees a lock however its process ends."""
        if run != _NO_RUN:
            lock = self._lock_of(run)
            try:
                lock.acquire(timeout=0)
                lock.release()
                Path(lock.lock_file).unlink()
            except OSError as error:
                return isinstance(error, Timeout)
        return False

    def _lock_of(self, run: str) -> FileLock:
        return FileLock(self._folder / f"{run}.lock", mode=0o600, thread_local=False)

    @contextlib.contextmanager
    def _failing_softly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if not self._has_warned:
                log.warning(
                    "%s cannot be kept (%s), so after a crash the next run would switch no device "
                    "off. Make its folder writable, or delete it if it is damaged.",
                    *(self._folder / _FILE, error),
                )
            self._has_warned = True

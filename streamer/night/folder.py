"""Reading a night folder, finished or not."""

import json
import os
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any, Self
from zipfile import BadZipFile

from processors.errors import InputError
from processors.signals import Context, Marker
from streamer.events.catalogue import ENGINE_RESULTS, detector_results, summary_results
from streamer.events.event import DURABLE, Event
from streamer.night.migrations import FORMAT_VERSION, unpack_context, upgrade
from streamer.night.notes import standing

DATABASE = "night.sqlite"
SIGNALS = "signals.xdf"
BLIND = "blind.txt"
"""While a night has this file, reports and exports do not tell real cues from sham ones."""

SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value);
CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    started TEXT NOT NULL,
    software TEXT NOT NULL,
    config TEXT NOT NULL,
    streams TEXT NOT NULL,
    first_seq INTEGER NOT NULL,
    first_epoch INTEGER NOT NULL,
    ended TEXT
);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    t REAL NOT NULL,
    json TEXT NOT NULL
);
CREATE INDEX events_by_type ON events (type, seq);
"""


@dataclass(frozen=True)
class Run:
    """One start of the monitor. A resumed night has several."""

    number: int
    software: str
    config: dict[str, Any]
    streams: list[str]
    """The names of those that were there at its start."""
    first_seq: int
    first_epoch: int
    ended: bool
    """False after a crash, and while it is running."""


def is_night(path: Path) -> bool:
    """Whether `path` is a night folder."""
    return (path / DATABASE).is_file()


class Night:
    """A night folder, opened to be read. Another process may be writing to it."""

    def __init__(self, path: Path | str) -> None:
        self.path = path = Path(path)
        if not is_night(path):
            problem = f"holds no {DATABASE}" if path.is_dir() else "is not a folder"
            raise InputError(f"{path} {problem}. Give a night folder, as --out writes them.")
        try:
            self._database = sqlite3.connect(read_only_uri((path / DATABASE).resolve()), uri=True)
        except sqlite3.Error as error:
            raise _unreadable(path, error) from None
        try:
            version = self.meta("format_version")
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{path} has the format version {version}, and this somnostream reads "
                    f"up to version {FORMAT_VERSION}. Upgrade somnostream."
                )
            upgrade(self._database)
            self.id: str = self.meta("night")
            self.bed: str = self.meta("bed")
            self.kind: str = self.meta("kind")
            """`live`, `replay` or `simulated`."""
            self.start = datetime.fromisoformat(self.meta("start"))
            self.runs = self._runs()
        except (sqlite3.Error, BadZipFile, ValueError, InputError) as error:
            self.close()
            raise error if isinstance(error, InputError) else _unreadable(path, error) from None

    @property
    def config(self) -> dict[str, Any]:
        """The effective config of the last run."""
        return self.runs[-1].config

    @property
    def keeps_signals(self) -> bool:
        """Whether any run has stored its samples."""
        return any(run.config["record_signals"] for run in self.runs)

    def require_signals(self) -> None:
        """Raise if the night has only results."""
        if not self.keeps_signals:
            raise InputError(
                f"{self.path} holds results but no signal: it was written with record_signals = "
                "false. Use the original recording; `report` and `export` still read the results."
            )

    @property
    def epochs(self) -> int:
        """The number of epochs up to the last that was staged."""
        last = self.last("stage")
        return last[0]["epoch"] + 1 if last else 0

    def events(self, *types: str, after_seq: int = -1) -> Iterator[Event]:
        """The events of these types, or all of them, in order."""
        self._check_types(types)
        return self._events(types, after_seq)

    def _events(self, types: Sequence[str], after_seq: int) -> Iterator[Event]:
        wanted = f"AND type IN ({', '.join('?' * len(types))})" if types else ""
        query = f"SELECT json FROM events WHERE seq > ? {wanted} ORDER BY seq"
        try:
            for (text,) in self._database.execute(query, (after_seq, *types)):
                yield Event.parse(text)
        except sqlite3.DatabaseError as error:
            raise _unreadable(self.path, error) from None

    def markers(self) -> list[Marker]:
        """The markers in the order of their times, without the notes that were moved or removed."""
        every = (
            Marker(e["stream"], e["t"], e["text"], e["duration_s"]) for e in self.events("marker")
        )
        return sorted(standing(every, self.events("command")), key=lambda marker: marker.time_s)

    def types(self) -> list[str]:
        """The types of event that the night has."""
        return [kind for (kind,) in self._database.execute("SELECT DISTINCT type FROM events")]

    def last(self, kind: str, count: int = 1) -> list[Event]:
        """The latest `count` events of a type, in order."""
        self._check_types([kind])
        query = "SELECT json FROM events WHERE type = ? ORDER BY seq DESC LIMIT ?"
        return [Event.parse(text) for (text,) in self._database.execute(query, (kind, count))][::-1]

    def last_seq(self) -> int:
        """The number of the last event, or 0."""
        (seq,) = self._database.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()
        return int(seq)

    def undelivered(self) -> list[Event]:
        """The stages and alerts that no broker has acknowledged."""
        return list(self.events(*DURABLE, after_seq=self.meta("delivered_seq")))

    def context(self) -> Context:
        """What the stagers, detectors and rules knew at the last stored stage."""
        return unpack_context(self.meta("context"))

    def meta(self, key: str) -> Any:
        """A value of the table `meta`, or None."""
        row = self._database.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return row and row[0]

    def close(self) -> None:
        """Close the database."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_types(self, types: Sequence[str]) -> None:
        """A misspelled type would look like a night without such events."""
        for kind in types:
            if kind in ENGINE_RESULTS or kind.startswith("x_"):
                continue
            known = [*ENGINE_RESULTS, *detector_results(), *summary_results()]
            if kind not in known and kind not in self.types():
                raise InputError(
                    f"No event has the type {kind!r}. The types are {', '.join(sorted(known))}."
                )

    def _runs(self) -> list[Run]:
        columns = "number, software, config, streams, first_seq, first_epoch, ended"
        rows = self._database.execute(f"SELECT {columns} FROM runs ORDER BY number")
        return [
            Run(number, software, json.loads(config), json.loads(streams), seq, epoch, bool(ended))
            for number, software, config, streams, seq, epoch, ended in rows
        ]


def read_only_uri(database: PurePath) -> str:
    """The URI that opens a database for reading.

    SQLite takes no host in a URI, so that of a Windows share becomes part of the path.
    """
    place = database.as_uri().removeprefix("file://")
    return f"file://{place if place.startswith('/') else '//' + place}?mode=ro"


@contextmanager
def atomic_write(path: Path, mode: int = 0o600) -> Iterator[Path]:
    """An empty draft to write to, which replaces `path` once it is whole and on the disk."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        draft = Path(folder, "draft")
        draft.touch(mode)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)


def store(database: sqlite3.Connection, events: Iterable[Event], meta: Mapping[str, Any]) -> None:
    """Add events and replace values of `meta`, in one transaction."""
    rows = [(event["seq"], event["type"], event["t"], event.json.decode()) for event in events]
    with database:
        database.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)", rows)
        database.executemany("REPLACE INTO meta VALUES (?, ?)", meta.items())


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path / DATABASE} cannot be read ({error}). Copy the whole folder to a writable disk; "
        f"failing that, `somnostream replay {path / SIGNALS}` rebuilds the events."
    )

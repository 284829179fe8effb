"""Taking a folder for a night: a new one, or the same bed's to carry on."""

import json
import logging
import shutil
import sqlite3
import uuid
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from processors.errors import InputError
from processors.signals import EPOCH_S, StreamInfo
from streamer.config.bed import Config
from streamer.engine.session import PastRuns, Resume
from streamer.engine.stages import LETTERS, REVISED_EPOCHS, standing_probabilities
from streamer.events.commands import KEPT_IDS
from streamer.events.event import iso_time
from streamer.night.folder import BLIND, DATABASE, SCHEMA, SIGNALS, Night, atomic_write, is_night
from streamer.night.migrations import FORMAT_VERSION, upgrade
from streamer.night.notes import NOTES_STREAM

log = logging.getLogger(__name__)

LONGEST_PAUSE = timedelta(hours=8)
"""After this long without a run, a start on the same folder would be another night."""

PLANNED_NIGHT_S = 10 * 3600
_EVENT_BYTES_PER_S = 1000
# Events may have been published and not yet stored when a run died; their numbers stay used.
_SEQ_LEAP = 1_000_000


class Claim:
    """A run's hold on a night folder. Nothing of the night is written before `begin_run`."""

    def __init__(self, path: Path, bed: str, *, live: bool, temporary: bool = False) -> None:
        self.temporary = temporary
        """Whether the night will be moved or removed, so that its place is no news."""
        self.path, self.night, self.earlier = path, uuid.uuid4().hex[:12], PastRuns()
        self._created = not path.exists()
        try:
            self._lock = lock_folder(path)
        except OSError as error:
            raise self._unwritable(error.strerror) from None
        try:
            if is_night(path):
                with Night(path) as night:
                    _check_resumable(night, bed, live=live)
                    self.night, self.earlier = night.id, _earlier(night)
            elif (path / SIGNALS).exists():
                raise InputError(f"{path} already holds a {SIGNALS}. Choose another --out.")
        except InputError:
            self.release()
            raise

    def begin_run(
        self,
        config: Config,
        streams: Sequence[StreamInfo],
        kind: str,
        start: datetime,
        source: str = "",
    ) -> int:
        """Enter this run in the database, and return its number."""
        resume = self.earlier.resume
        names = json.dumps([stream.name for stream in streams])
        now, software = iso_time(datetime.now(UTC)), version("somnostream")
        run = (now, software, config.as_json(), names, resume.next_seq, resume.first_epoch)
        meta = {
            "night": self.night,
            "bed": config.bed,
            "kind": kind,
            "start": iso_time(start),
            "delivered_seq": -1,
            "format_version": FORMAT_VERSION,
            **({"source": source} if source else {}),
        }
        target = self.path / DATABASE
        is_new = not target.exists()
        try:
            # A new database gets its name only once it is whole, so a kill leaves no half night.
            with (
                atomic_write(target) if is_new else nullcontext(target) as file,
                closing(sqlite3.connect(file)) as database,
            ):
                if is_new:
                    database.executescript(SCHEMA)
                else:
                    upgrade(database, in_place=True)
                with database:
                    database.executemany("INSERT OR IGNORE INTO meta VALUES (?, ?)", meta.items())
                    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                    entry = database.execute(
                        "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, NULL)", run
                    )
                database.execute("PRAGMA journal_mode = WAL")
        except (OSError, sqlite3.Error) as error:
            raise self._unwritable(error) from None
        return entry.lastrowid or 1

    def blind(self) -> None:
        """Keep reports and exports from telling which cues were real."""
        try:
            (self.path / BLIND).touch(0o600)
            (self.path / BLIND).write_text("Delete this file to unblind the night.\n", "utf-8")
        except OSError as error:
            raise self._unwritable(error.strerror) from None

    def warn_of_little_room(self, streams: Sequence[StreamInfo], duration_s: float | None) -> None:
        """Warn if the disk may not hold these streams for so long, or for 10 h."""
        duration_s = duration_s or PLANNED_NIGHT_S
        if (room_mb := free_mb(self.path)) < (size_mb := needed_mb(streams, duration_s)):
            log.warning(
                "%s has %.0f MB free, and %.1f h may need %.0f MB. Free some, or move --out.",
                *(self.path, room_mb, duration_s / 3600, size_mb),
            )

    def release(self) -> None:
        """Give the lock up, and remove a new folder that stayed empty."""
        with suppress(OSError):  # the folder may have been removed
            self._lock.release()
            if self._created and {entry.name for entry in self.path.iterdir()} <= {".lock"}:
                shutil.rmtree(self.path, ignore_errors=True)

    def _unwritable(self, cause: object) -> InputError:
        return InputError(
            f"The night cannot be written to {self.path} ({cause}). "
            "Choose another folder with --out, or use --no-record."
        )


def lock_folder(path: Path) -> BaseFileLock:
    """Make a folder if need be, and take the lock that its one writer holds."""
    lock = FileLock(path / ".lock", mode=0o600, thread_local=False)
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another somnostream is writing to {path}. Stop it, or choose another --out."
        ) from None
    return lock


def next_seq(night: Night) -> int:
    """The number of a resumed night's first event."""
    return max(night.last_seq(), night.runs[-1].first_seq) + _SEQ_LEAP


def last_written(night: Night) -> datetime:
    """When the night was last written to."""
    return datetime.fromisoformat(night.meta("written") or iso_time(night.start))


def needed_mb(streams: Sequence[StreamInfo], duration_s: float) -> float:
    """The most room that a night may take: with a stamp for every sample, and 64-bit numbers."""
    bytes_per_s = sum(stream.rate_hz * (9 + 8 * len(stream.channels)) for stream in streams)
    return (bytes_per_s + _EVENT_BYTES_PER_S) * duration_s / 1e6


def free_mb(path: Path) -> float:
    """The free room on a path's disk."""
    return shutil.disk_usage(path).free / 1e6


def _check_resumable(night: Night, bed: str, *, live: bool) -> None:
    written = last_written(night)
    if not live or night.kind != "live":
        problem = "already holds a night"
    elif night.bed != bed:
        problem = f"holds a night of the bed {night.bed!r}, not of {bed!r}"
    elif datetime.now(UTC) - written > LONGEST_PAUSE:
        problem = f"holds a night that ended on {written.astimezone():%Y-%m-%d at %H:%M}"
    else:
        return
    raise InputError(f"{night.path} {problem}, which is never overwritten. Choose another --out.")


def _earlier(night: Night) -> PastRuns:
    stages = night.last("stage", REVISED_EPOCHS)
    told_s = (e["t"] for kind in ("estimate", "status", "health") for e in night.last(kind))
    resume = Resume(
        first_epoch=night.epochs,
        next_seq=next_seq(night),
        published_s=max([night.epochs * EPOCH_S, *told_s]),
        context=night.context(),
        probabilities=standing_probabilities(stages),
        so_far="".join(LETTERS[event["stage"]] for event in stages),
    )
    clock_state = json.loads(night.meta("clock") or "{}")
    start = night.start if clock_state else None  # without a first sample there is no start yet
    devices = list(map(tuple, json.loads(night.meta("devices") or "[]")))
    commands = night.last("command", KEPT_IDS)
    notes = [(m.time_s, m.text) for m in night.markers() if m.stream == NOTES_STREAM]
    return PastRuns(start, resume, clock_state, night.undelivered(), devices, commands, notes)


def unfinished_night(parent: Path, bed: str) -> Path | None:
    """The bed's newest live night in a folder of nights, if it broke off and can be resumed."""
    try:
        for database in sorted(parent.glob(f"*/{DATABASE}"), key=lambda p: -p.stat().st_mtime):
            try:
                night = Night(database.parent)
            except InputError:
                continue
            with night:
                if (night.bed, night.kind) != (bed, "live"):
                    continue
                if night.runs[-1].ended or datetime.now(UTC) - last_written(night) > LONGEST_PAUSE:
                    return None
                lock_folder(night.path).release()
                return night.path
    except (
        OSError,
        InputError,
    ):  # it is still running, or unreadable: no reason to miss this night
        return None
    return None

"""Events: an envelope around a result's fields."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, Literal

from pydantic_core import from_json, to_json, to_jsonable_python

from processors.eeg.patterns import BandPatterns

VERSION = 1
DURABLE = frozenset({"stage", "alert"})
"""The types that wait in the night folder until a broker has them."""


class Event(dict[str, Any]):
    """One event as a plain mapping. Every sink shares it, so leave it as it is."""

    @cached_property
    def json(self) -> bytes:
        return to_json(self, inf_nan_mode="null")

    @classmethod
    def parse(cls, text: str | bytes) -> "Event":
        return cls(from_json(text))


@dataclass(frozen=True)
class Patterns:
    channel: str
    bands: dict[str, BandPatterns]
    rem_score: float | None
    """Combined over the channels, so the same in each channel's event."""


@dataclass(frozen=True)
class EcgFeatures:
    features: dict[str, float | None]


@dataclass(frozen=True)
class StreamHealth:
    state: Literal["waiting", "flowing", "lost"]
    """`waiting` is a stream that has sent nothing yet."""
    rate_hz: float | None


@dataclass(frozen=True)
class Status:
    state: Literal["online", "offline"]
    streams: dict[str, StreamHealth]
    channels: dict[str, str]
    """Each analysed channel's role, the best for staging first."""
    alerts: list[str]
    """The names of the open alerts."""
    problems: list[str]
    """The detectors that are failing."""
    reason: str | None = None


@dataclass(frozen=True)
class Health:
    """How the monitor itself is doing. Only a live bed publishes it, every few seconds."""

    lag_s: float
    """How long the newest analysed sample had waited."""
    real_rate_hz: dict[str, float]
    """Each stream's rate, by its stamps."""
    rate_error: float | None
    """The worst stream's share of samples too few or too many."""
    disk_free_mb: float | None
    recording_failed: bool


@dataclass(frozen=True)
class Annotation:
    """The `marker` event."""

    stream: str
    text: str
    duration_s: float


@dataclass(frozen=True)
class RevisedHypnogram:
    """The `hypnogram` event, at the end of the night. It rewrites no `stage`."""

    first_epoch: int
    stages: list[str]


def iso_time(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass
class Envelope:
    """Makes one night's events, and numbers them."""

    bed: str
    night: str
    start: datetime
    live: bool
    next_seq: int = 0

    def moment(self, t: float) -> datetime:
        return self.start + timedelta(seconds=t)

    def wrap(self, kind: str, t: float, result: object, /, **more: object) -> Event:
        envelope = {
            "v": VERSION,
            "type": kind,
            "bed": self.bed,
            "night": self.night,
            "seq": self.next_seq,
            "t": round(float(t), 5),
            "time": iso_time(self.moment(t)),
            "live": self.live,
        }
        self.next_seq += 1
        # The envelope stands first, and no result can overwrite it.
        return Event({**envelope, **more, **to_jsonable_python(result), **envelope})

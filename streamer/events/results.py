"""The fields of the events that come from no detector."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Alert:
    """The `alert` event: a rule's alert has been raised or cleared."""

    name: str
    state: Literal["raised", "cleared"]
    expires: str
    """After this time the alert is stale, and must set no device off."""
    message: str
    topic: str | None = None
    """Where `payload` is to be published. None in a replay, unless it was asked to act."""
    payload: str | None = None
    lsl_marker: str | None = None
    withheld: bool = False
    """The rule has a payload, marker, sound or trigger, which this replay or demo has not sent."""
    group: str | None = None
    turn: int | None = None
    """Which of its group's alerts of the night this is, from 1. None if it was fired by command."""


@dataclass(frozen=True)
class Cue:
    """The `cue` event. Its `t` is when it is meant to reach the sleeper."""

    name: str
    trigger: Literal["slow_wave", "spindle", "eye_movement", "eye_signal", "interval", "command"]
    decided_t: float
    """The end of the newest sample used."""
    sham: bool | None
    """None in a blind night, as are `delivered`, `reason`, and all from `sound` on."""
    delivered: bool | None
    reason: str | None = None
    """Why it was not delivered, or not by all of its outputs."""
    channel: str | None = None
    phase_deg: float | None = None
    """The phase of the slow wave that it aimed at."""
    volume_db: float | None = None
    sound: str | None = None
    """`pink`, `tone`, or the path of the file."""
    item: str | None = None
    """Its name in the cue list. A sham cue has the item that it stands for."""
    code: int | None = None
    """The item's number, or else the rule's, as triggers and markers carry it."""
    condition: str | None = None
    """The item's group in the experiment."""
    gain_db: float | None = None
    """The item's own, on top of `volume_db`. It stands apart, since it would name the item."""


@dataclass(frozen=True)
class StreamHealth:
    """Whether one stream's samples are arriving, and its rate."""

    state: Literal["waiting", "flowing", "lost"]
    """`waiting` is a stream that has sent nothing yet."""
    rate_hz: float | None


@dataclass(frozen=True)
class RaisedAlert:
    """An open alert, as a screen that joins late needs it."""

    message: str
    t: float
    acknowledged: bool


@dataclass(frozen=True)
class Status:
    """The `status` event: the state of a bed, published whenever it changes."""

    state: Literal["online", "offline"]
    streams: dict[str, StreamHealth]
    channels: dict[str, str]
    """Each analysed channel's role, the best for staging first."""
    alerts: list[str]
    """The names of the open alerts."""
    problems: list[str]
    """The detectors, stagers and outputs that have failed in this epoch or the last."""
    reason: str | None = None
    notices: list[str] = field(default_factory=list)
    """What has happened to the clocks and the devices in the last minute, as sentences."""
    cues: dict[str, str] = field(default_factory=dict)
    """Each cue's state: `ready`, `waiting`, `paused`, `done`, or what has stopped it."""
    turns: dict[str, list[str]] = field(default_factory=dict)
    """For each group of alert rules, those whose turn it is. None are left once it is done."""
    raised: dict[str, RaisedAlert] = field(default_factory=dict)
    """The open alerts again, by name."""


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

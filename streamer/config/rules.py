"""Alert rules as the config states them. Nothing in a rule is evaluated as code."""

import contextlib
import math
import re
import tomllib
from collections.abc import Iterator
from datetime import datetime, time
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamer.config.measures import is_of_an_epoch, resolve_measure
from streamer.config.section import Name, Section, as_list

MAX_PAYLOAD_BYTES = 64 * 1024
CLEARING_LIFETIME_S = 12 * 3600  # a lamp is better switched off late than never
_UNKNOWN_PATIENCE_S = 60.0

QUIETEST_DB = -120
Decibels = Annotated[float, Field(ge=QUIETEST_DB, le=0)]
"""Below the loudest that the sound device can play."""
Code = Annotated[int, Field(ge=1, lt=2**31)]
"""A number that names a cue in other programs. To an amplifier, 0 means no event."""

_SPELLINGS = {"wake": "W", "r": "REM", "sleep": "sleep"}
_CLOCK_LAYOUTS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%H.%M", "%H", "%I:%M%p", "%I.%M%p", "%I%p")


def _stage_names(value: Any) -> Any:
    names = as_list(value)
    if not isinstance(names, list | tuple):
        return names
    return [_SPELLINGS.get(str(name).lower(), str(name).upper()) for name in names]


def clock_time(value: Any) -> Any:
    """The time of day that a text gives. Raises ValueError if it gives none."""
    if not isinstance(value, str):
        return value
    for layout in _CLOCK_LAYOUTS:
        with contextlib.suppress(ValueError):
            return datetime.strptime(value.replace(" ", ""), layout).time()
    if value == "24:00":
        return time.max
    raise ValueError('write a local time, like "6:30", "22:30" or "10:30 pm"')


ClockTime = Annotated[time, BeforeValidator(clock_time)]
Stages = Annotated[
    tuple[Literal["W", "N1", "N2", "N3", "REM", "NREM", "sleep"], ...],
    BeforeValidator(_stage_names),
]
QualityWord = Literal[
    "ok",
    "bad",
    "off",
    "missing",
    "bridged",
    "flat",
    "railed",
    "mains",
    "too_large",
    "repeating",
    "noise",
    "ecg",
    "no_heartbeat",
    "wrong_unit",
    "no_reading",
    "too_coarse",
]


class Condition(Section):
    """What a rule or a cue asks of the night. It holds when every key that is set holds."""

    needs_a_condition: ClassVar[bool] = True

    stage: Stages = ()
    min_probability: float | None = Field(default=None, gt=0, le=1)
    after: Stages = ()
    measure: str | None = None
    above: float | None = None
    below: float | None = None
    outside: tuple[float, float] | None = None
    hysteresis: float = Field(default=0.0, ge=0)
    probability_hysteresis: float | None = Field(default=None, ge=0)
    quality: Annotated[tuple[QualityWord, ...], BeforeValidator(as_list)] = ()
    channel: str | None = None
    stream_lost: Literal[True] | str | None = None
    sensor_off: Literal[True] | str | None = None
    eye_signal: Literal[True] | str | None = None
    since_onset_min: tuple[float, float] | None = None
    time_of_day: tuple[ClockTime, ClockTime] | None = None
    all: tuple["Condition", ...] = ()
    any: tuple["Condition", ...] = ()

    @field_validator("measure")
    @classmethod
    def _published(cls, measure: str | None) -> str | None:
        return measure and resolve_measure(measure)

    @field_validator("eye_signal", mode="before")
    @classmethod
    def _looks(cls, looks: Any) -> Any:
        if looks is True or looks is None:
            return looks
        if not re.fullmatch("(LR){2,}L?|(RL){2,}R?", str(looks).upper()):
            raise ValueError('write true, or four or more looks to either side in turn, as "LRLR"')
        return looks.upper()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        bounded = (self.above, self.below, self.outside) != (None, None, None)
        if bounded != (self.measure is not None):
            raise ValueError("measure goes together with above, below or outside")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above and below these: use outside = [low, high]")
        for low, high in filter(None, (self.outside, self.since_onset_min)):
            if not low < high:
                raise ValueError("a range is [low, high], with low below high")
        if self.min_probability and not self.stage:
            raise ValueError("min_probability needs a stage")
        if self.probability_hysteresis and self.probability_hysteresis >= (
            self.min_probability or 0
        ):
            raise ValueError("probability_hysteresis needs a min_probability that is larger")
        if self.time_of_day and any(bound.tzinfo for bound in self.time_of_day):
            raise ValueError('time_of_day is in local time, such as ["06:30", "07:00"]')
        if self.needs_a_condition and self.is_unconditional:
            raise ValueError("it has no condition: add stage, measure, quality or another")
        return self

    @property
    def is_unconditional(self) -> bool:
        """Whether it asks nothing."""
        others = (self.stream_lost, self.since_onset_min, self.time_of_day, self.all, self.any)
        asked = (self.uses_epochs, self.measure, self.sensor_off, self.eye_signal)
        return not (any(asked) or any(others))

    def parts(self) -> Iterator["Condition"]:
        """This condition, and all that are nested in it."""
        yield self
        for part in (*self.all, *self.any):
            yield from part.parts()

    @property
    def probability_slack(self) -> float:
        """How far `min_probability` relaxes while it holds. A measure takes the `hysteresis`."""
        if self.probability_hysteresis is not None:
            return self.probability_hysteresis
        is_probability = not self.measure and self.hysteresis < (self.min_probability or 0)
        return self.hysteresis if is_probability else 0.0

    @property
    def is_about_the_monitor(self) -> bool:
        """Whether any part asks about the streams' or the monitor's own health."""
        return any(p.stream_lost or (p.measure or "").startswith("health.") for p in self.parts())

    @property
    def sets_a_device_off(self) -> bool:
        """Whether it can reach the sleeper. A cue always can."""
        return True

    @property
    def uses_stages(self) -> bool:
        """Whether any part goes by the stages, as the time since sleep onset does too."""
        return any(part.stage or part.after or part.since_onset_min for part in self.parts())

    @property
    def uses_epochs(self) -> bool:
        """Whether any part is known only once an epoch."""
        measured = self.measure is not None and is_of_an_epoch(self.measure)
        own = bool(self.stage or self.after or self.quality or measured)
        return own or any(part.uses_epochs for part in (*self.all, *self.any))


class Rule(Condition):
    """What an alert rule and a cue share: a name, a sound, and a code for the trigger port."""

    name: Name
    sound: Literal["pink", "tone"] | None = None
    sound_ms: float = Field(default=50.0, ge=10, le=60_000)
    tone_hz: float = Field(default=1000.0, ge=20, le=20_000)
    sound_files: Annotated[tuple[Path, ...], BeforeValidator(as_list)] = ()
    volume_db: Decibels = -40.0
    code: Code | None = None

    @property
    def has_sound(self) -> bool:
        """Whether it plays a sound, made or from files."""
        return bool(self.sound or self.files)

    @property
    def files(self) -> tuple[Path, ...]:
        """The sound files that it can play."""
        return self.sound_files

    @property
    def codes(self) -> set[int]:
        """The codes that it can send."""
        return {self.code} if self.code else set()

    @model_validator(mode="after")
    def _one_kind_of_sound(self) -> Self:
        if self.sound and self.sound_files:
            raise ValueError("give sound or sound_files, not both")
        return self


class AlertRule(Rule):
    """One of the `[[alerts]]`: a condition, its timing, and what it sends."""

    message: str | None = None
    on: Literal["stage", "estimate"] = "stage"
    for_s: float = Field(default=0.0, ge=0)
    clear_after_s: float = Field(default=0.0, ge=0)
    clear_unknown_after_s: float | None = Field(default=None, ge=0)
    cooldown_s: float = Field(default=0.0, ge=0)
    max_per_night: int | None = Field(default=None, ge=1)
    expires_s: float = Field(default=60.0, gt=0, le=86_400)
    topic: str | None = None
    payload: str = Field(default="", max_length=MAX_PAYLOAD_BYTES)
    clear_payload: str | None = Field(default=None, max_length=MAX_PAYLOAD_BYTES)
    clear_on_disconnect: bool = True
    lsl_marker: str | None = None

    @property
    def sets_a_device_off(self) -> bool:
        """Whether it plays a sound, or sends a device's message, an LSL marker or a trigger."""
        return bool(self.has_sound or self.topic or self.lsl_marker or self.code)

    @property
    def unknown_limit_s(self) -> float:
        """The seconds for which it stays raised while the signal cannot tell."""
        if self.clear_unknown_after_s is not None:
            return self.clear_unknown_after_s
        return math.inf if self.clear_payload is None else _UNKNOWN_PATIENCE_S

    @model_validator(mode="after")
    def _can_publish(self) -> Self:
        check_topic(self.topic, self.payload or self.clear_payload)
        return self


class AlertGroup(Section):
    """One of the `[[alert_groups]]`: rules that share a cooldown, and may take turns."""

    name: Name
    rules: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    order: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    shuffle: bool = False
    seed: int | None = Field(default=None, ge=0)
    repeat: bool = True
    cooldown_s: float = Field(default=0.0, ge=0)
    max_per_night: int | None = Field(default=None, ge=1)

    @property
    def members(self) -> list[str]:
        """The names of its rules, each once."""
        return list(dict.fromkeys(self.rules + self.order))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.rules) == bool(self.order):
            raise ValueError(
                "give either rules, which take no turns, or an order, in which they do"
            )
        if self.rules and (self.shuffle or not self.repeat):
            raise ValueError("shuffle and repeat need an order")
        if self.seed is not None and not self.shuffle:
            raise ValueError("seed needs shuffle = true")
        return self


def check_topic(topic: str | None, payload: object) -> None:
    """Raise ValueError unless a device can be sent `payload` on `topic`."""
    if topic is None:
        if payload:
            raise ValueError("a payload needs a topic")
    elif not (0 < len(topic) <= 1024 and topic.isprintable()):
        raise ValueError("topic must be 1 to 1,024 printable characters")
    elif set(topic) & set("+#") or topic.startswith(("$", "somnostream/")):
        raise ValueError("topic can hold no + or #, and cannot lie under $ or somnostream/")


@cache
def default_rules() -> tuple[AlertRule, ...]:
    """The rules that are on by default."""
    text = Path(__file__).with_name("default_alerts.toml").read_text("utf-8")
    return tuple(map(AlertRule.model_validate, tomllib.loads(text)["alerts"]))

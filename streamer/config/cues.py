"""Cues as the config states them: when each is given, and what it is."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from processors.frontend.devices import DEVICES, Device, recognised
from processors.frontend.labels import bare
from processors.frontend.leads import Lead
from processors.signals import Role
from processors.triggers.amplifier import (
    HIGHEST_HIGHPASS_HZ,
    Amplifier,
    inverted_by_label,
    read_prefiltering,
)
from processors.triggers.phase import LONGEST_LATENCY_MS
from streamer.config.cue_list import CueItem, items_of, read_cue_list
from streamer.config.rules import MAX_PAYLOAD_BYTES, Decibels, Rule, check_topic
from streamer.config.section import Section

Trigger = Literal["slow_wave", "spindle", "eye_movement", "eye_signal", "interval", "command"]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]

_SOUND_LATENCY_MS = 90.0  # with less, a usual amplifier and speaker make most sounds late
_SOUND_KEYS = ("sound", "sound_files", "list_file")
_OWN_KEYS = {
    "slow_wave": {"phase_deg", "max_phase_error_deg"},
    "interval": {"interval_s", "jitter_s"},
}


class CueRule(Rule):
    """One of the `[[cues]]`: its trigger, its condition, its protocol, and what it sends."""

    needs_a_condition: ClassVar[bool] = False

    trigger: Trigger
    on: Literal["stage", "estimate"] = "estimate"
    for_s: Seconds = 0.0
    latency_ms: float = Field(default=50.0, ge=0, le=LONGEST_LATENCY_MS)
    refractory_s: Seconds = 2.5
    phase_deg: float = Field(default=-45.0, ge=-360, le=360)
    max_phase_error_deg: float = Field(default=33.0, ge=10, le=90)
    interval_s: float = Field(default=5.0, ge=0.1, allow_inf_nan=False)
    jitter_s: Seconds = 0.0

    block_on_s: Seconds = 0.0
    block_off_s: Seconds = 0.0
    block_jitter: float = Field(default=0.33, ge=0, le=0.9)
    sham_share: float = Field(default=0.0, ge=0, le=1)
    seed: int | None = Field(default=None, ge=0)
    max_per_night: int | None = Field(default=None, ge=1)

    list_file: Path | None = None
    items: tuple[CueItem, ...] = Field(default=(), validate_default=True)
    """What `sound_files` or `list_file` held when the config was read. A night stores them."""
    shuffle: bool = False
    volume_step_db: float = Field(default=0.0, ge=0, le=20)
    volume_back_off_db: float = Field(default=0.0, ge=0, le=60)
    volume_recovery_db: float = Field(default=0.5, ge=0, le=20)
    topic: str | None = None
    payload: str = Field(default="", max_length=MAX_PAYLOAD_BYTES)
    lsl_marker: str | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """Its items' sound files, each once."""
        return tuple(dict.fromkeys(item.sound_file for item in self.items))

    @property
    def least_gap_s(self) -> float:
        """The shortest time from one of its cues to the next."""
        return self.interval_s - self.jitter_s if self.trigger == "interval" else self.refractory_s

    @property
    def codes(self) -> set[int]:
        """Its own code and its items'."""
        return super().codes | {item.code for item in self.items if item.code}

    @property
    def most_gain_db(self) -> float:
        """How much louder than the cue's volume its loudest item is. At least 0."""
        return max([0.0, *(item.gain_db for item in self.items)])

    @field_validator("items")
    @classmethod
    def _listed(cls, stored: tuple[CueItem, ...], info: ValidationInfo) -> tuple[CueItem, ...]:
        if stored:
            return stored
        table = info.data.get("list_file")
        return read_cue_list(table) if table else items_of(info.data.get("sound_files", ()))

    @property
    def follows_the_eyes(self) -> bool:
        """Whether its trigger reads the EOG."""
        return self.trigger in ("eye_movement", "eye_signal")

    @model_validator(mode="before")
    @classmethod
    def _with_time_for_a_sound(cls, table: Any) -> Any:
        has_sound = isinstance(table, dict) and any(map(table.get, _SOUND_KEYS))
        return {"latency_ms": _SOUND_LATENCY_MS} | table if has_sound else table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_topic(self.topic, self.payload)
        for trigger, keys in _OWN_KEYS.items():
            for key in sorted(keys if trigger != self.trigger else ()):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f'{key} needs trigger = "{trigger}"')
        if self.trigger == "eye_signal" and any(part.eye_signal for part in self.parts()):
            raise ValueError("the key eye_signal would ask for an earlier signal: leave it out")
        if self.channel and not (self.measure or self.quality):
            raise ValueError("the channel that cues listen to is set under [cueing]")
        if self.list_file and (self.sound or self.sound_files):
            raise ValueError("a list_file names the sounds: take out sound and sound_files")
        if self.items and not (self.sound_files or self.list_file):
            raise ValueError("items are stated in a table: name it as list_file")
        if bool(self.block_on_s) != bool(self.block_off_s):
            raise ValueError("block_on_s and block_off_s go together")
        if 0 < min(self.block_on_s, self.block_off_s) < 0.1:
            raise ValueError("a block lasts 0.1 s or more")
        if self.jitter_s >= self.interval_s:
            raise ValueError("jitter_s must be less than interval_s")
        return self


class CueingSettings(Section):
    """What all of a bed's cues share."""

    channel: str | None = None
    amplifier_highpass_hz: float | None = Field(default=None, ge=0, le=HIGHEST_HIGHPASS_HZ)
    amplifier_highpass_order: Literal[1, 2] | None = None
    inverted: bool | None = None
    arousal_ratio: float = Field(default=2.5, gt=1)
    resume_after_s: Seconds = 30.0
    blind: bool = False
    sound_device: str | None = None
    max_volume_db: Decibels = -20.0
    trigger_port: str | None = None
    trigger_baud: int = Field(default=115_200, ge=1200, le=12_000_000)
    trigger_ms: float = Field(default=10.0, ge=1, le=500)
    sham_code_offset: int | None = Field(default=None, ge=0)

    def followed(self, leads: Iterable[Lead]) -> Lead | None:
        """The EEG lead that the cues listen to."""
        eeg = [lead for lead in leads if lead.role is Role.EEG]
        exact = [lead for lead in eeg if self.channel in (None, lead.label)]
        alike = [lead for lead in eeg if bare(lead.label) == bare(self.channel or "")]
        return next(iter(exact + alike), None)

    def amplifier(self, lead: Lead, preset: str | None) -> Amplifier:
        """A lead's polarity and high-pass: as stated here, or by its header, labels and device."""
        device = DEVICES.get(recognised(lead.active.stream) or (preset or "").lower(), Device())
        inverted = self.inverted
        if inverted is None and not device.may_invert:
            inverted = inverted_by_label(lead)
        highpass_hz, order = read_prefiltering(lead.active.info.prefiltering)
        if self.amplifier_highpass_hz is not None:
            highpass_hz, order = self.amplifier_highpass_hz, 1
        elif highpass_hz is None:
            highpass_hz = device.highpass_hz
        return Amplifier(inverted, highpass_hz, self.amplifier_highpass_order or order)

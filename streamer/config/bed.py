"""The keys of one bed's config."""

import json
import logging
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, create_model, model_validator
from pydantic_core import PydanticSerializationError

from processors.detectors.registry import Declaration
from processors.errors import InputError
from processors.frontend.montage import ChannelSettings
from processors.frontend.track import FilterSettings
from processors.signals import Role
from processors.staging.interface import Stager
from processors.staging.registry import create_stager, plug_in_names
from processors.staging.settings import StagingSettings
from streamer.config.commands import CommandSettings
from streamer.config.cues import CueingSettings, CueRule
from streamer.config.mqtt import MqttSettings
from streamer.config.rules import AlertGroup, AlertRule, default_rules
from streamer.config.screen import ScreenSettings
from streamer.config.section import Name, Section, as_list
from streamer.events.catalogue import detectors

log = logging.getLogger(__name__)

RULE_LISTS = ("alerts", "alert_groups", "cues")
_HIGHEST_TRIGGER = 255  # one byte
Table = dict[str, Any]
Settings = TypeVar("Settings")


def _label_lists(channels: Any) -> Any:
    if not isinstance(channels, dict):
        return channels
    listed = {*Role, "reference"}
    return {key: as_list(value) if key in listed else value for key, value in channels.items()}


class _SignalSections(Section):
    channels: Annotated[ChannelSettings, BeforeValidator(_label_lists)] = ChannelSettings()
    filters: FilterSettings = FilterSettings()
    staging: StagingSettings = StagingSettings()


class Config(_SignalSections):
    """Everything about one bed. Beside these keys, each detector has a section of its name."""

    model_config = ConfigDict(extra="allow")

    bed: Name = "bed1"
    preset: str | None = None
    lsl: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    device: str | None = Field(default=None, min_length=1)
    wait_s: float = Field(default=10.0, gt=0)
    hop_s: float = Field(default=5.0, ge=0.5, le=3600)
    duration_s: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    out: Path | None = None
    record: bool = True
    record_signals: bool = True
    lsl_outlets: bool = False
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    screen: ScreenSettings = Field(default_factory=ScreenSettings)
    alerts: tuple[AlertRule, ...] = ()
    alert_groups: tuple[AlertGroup, ...] = ()
    default_alerts: bool = True
    cues: tuple[CueRule, ...] = ()
    cueing: CueingSettings = Field(default_factory=CueingSettings)
    commands: CommandSettings = Field(default_factory=CommandSettings)

    @model_validator(mode="before")
    @classmethod
    def _with_analysis_sections(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        # By a model that allows no other keys: here a misspelled one in a section would pass.
        own = cls.model_fields.keys() - _SignalSections.model_fields.keys()
        sections = {key: value for key, value in table.items() if key not in own}
        return table | dict(analysis_sections().model_validate(sections))

    @model_validator(mode="after")
    def _fitting_rules(self) -> Self:
        for key in RULE_LISTS:
            if name := repeated([rule.name for rule in getattr(self, key)]):
                raise ValueError(f"two {key} are called {name!r}: give each its own name")
        names = [rule.name for rule in self.rules()]
        grouped = [name for group in self.alert_groups for name in group.members]
        if unknown := [name for name in grouped if name not in names]:
            raise ValueError(
                f"[[alert_groups]] names {unknown[0]!r}, which is none of the alerts: "
                + ", ".join(names)
            )
        if name := repeated(grouped):
            raise ValueError(f"the alert {name!r} is in two groups: leave it in one")
        for rule in self.own_rules():
            gain_db = rule.most_gain_db if isinstance(rule, CueRule) else 0
            if rule.has_sound and rule.volume_db + gain_db > self.cueing.max_volume_db:
                gain = f" with a gain of {gain_db:g} dB" if gain_db else ""
                raise ValueError(
                    f"the volume_db of {rule.name}{gain} is above {self.cueing.max_volume_db:g}: "
                    "lower it, or raise max_volume_db under [cueing]"
                )
            offset = self.cueing.sham_code_offset if isinstance(rule, CueRule) else None
            highest = max(rule.codes) + (offset or 0) if rule.codes else 0
            if self.cueing.trigger_port and highest > _HIGHEST_TRIGGER:
                raise ValueError(
                    f"{rule.name} would send {highest} to the trigger_port, which takes 1 to "
                    f"{_HIGHEST_TRIGGER}: lower its code{' or sham_code_offset' if offset else ''}"
                )
        return self

    def as_json(self, keys: set[str] | None = None) -> str:
        """These `keys`, or all, as JSON. Only `json.loads` gives back a path that is not UTF-8."""
        try:
            return self.model_dump_json(include=keys)
        except PydanticSerializationError:
            return json.dumps(self.model_dump(mode="json", include=keys))

    def rules(self) -> tuple[AlertRule, ...]:
        """The user's rules and the default ones. A rule replaces the default of its name."""
        rules = (*(default_rules() if self.default_alerts else ()), *self.alerts)
        return tuple({rule.name: rule for rule in rules}.values())

    def own_rules(self) -> tuple[AlertRule | CueRule, ...]:
        """The user's alert rules and cues."""
        return (*self.alerts, *self.cues)

    def own_rule(self, name: str) -> AlertRule | CueRule:
        """The user's cue of this name, or else their alert rule. Raises InputError for neither."""
        rules = self.cues + self.alerts
        if rule := next((each for each in rules if each.name == name), None):
            return rule
        names = ", ".join(each.name for each in rules)
        fix = f"Choose one of: {names}." if rules else "Give a --config that has one."
        raise InputError(f"There is no cue or alert rule called {name!r}. {fix}")

    def topics(self) -> tuple[str, ...]:
        """The topics on which the rules and the cues set devices off."""
        return tuple(dict.fromkeys(each.topic for each in self.own_rules() if each.topic))

    def section(self, kind: type[Settings]) -> Settings:
        """The settings of the detector that declares `kind`."""
        return next(settings for _, settings in self if isinstance(settings, kind))

    def stager(self) -> Stager:
        """A new stager for one night. Raises InputError if it is missing or unfit."""
        section = getattr(self, self.staging.stager, None)
        return create_stager(self.staging, section if isinstance(section, dict) else None)

    def detectors(self) -> list[tuple[Declaration, Any]]:
        """The detectors that are switched on, each with its settings."""
        found = ((each, getattr(self, each.name)) for each in _configurable())
        return [(each, settings) for each, settings in found if getattr(settings, "enabled", True)]


def analysis_keys() -> tuple[str, ...]:
    """The sections that decide what is computed from a signal."""
    return tuple(analysis_sections().model_fields)


@cache
def analysis_sections() -> type[Section]:
    """The model of those sections, with one for each installed detector and stager."""
    sections: Table = {
        each.name: (each.settings, Field(default_factory=each.settings)) for each in _configurable()
    }
    for name in plug_in_names():
        if name.isidentifier() and name not in (*sections, *dir(Config), *Config.model_fields):
            sections[name] = (Table, Field(default_factory=dict))
    return create_model("AnalysisSections", __base__=_SignalSections, **sections)


@cache
def _configurable() -> tuple[Declaration, ...]:
    taken = {*Config.model_fields, *dir(Config), "beds"}
    for name in sorted(taken & {each.name for each in detectors()}):
        log.warning("The detector %s is left out: the config uses that name. Rename it.", name)
    return tuple(each for each in detectors() if each.name not in taken)


def repeated(names: list[str]) -> str | None:
    """A name that the list has more than once."""
    return next((name for name, count in Counter(names).items() if count > 1), None)

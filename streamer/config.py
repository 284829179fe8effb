"""The config: a preset, under the user's file, under a bed's own table, under the flags."""

import dataclasses
import difflib
import re
import tomllib
import typing
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from processors.eeg.bandpower import BandPowerSettings
from processors.eeg.microstates import MicrostateSettings
from processors.eeg.patterns import PatternSettings
from processors.errors import InputError
from processors.heart.heart import HeartSettings
from processors.montage import ChannelSettings
from processors.signals import Role
from processors.staging.settings import StagingSettings
from processors.text import printable
from processors.track import FilterSettings
from replay.textfile import read_text, refuse_garbled
from streamer.alerts.settings import AlertRule, default_rules
from streamer.mqtt.settings import MqttSettings
from streamer.screen.settings import ScreenSettings
from streamer.settings import Name, Section, as_list

ANALYSIS_KEYS = ("channels", "filters", "staging", "heart", "bandpower", "patterns", "microstates")
"""The sections that decide what is computed from a signal."""

_MAX_BYTES = 1 << 20
_PATH_KEYS = re.compile(r"out|model|.*_file")
Table = dict[str, Any]
# The lowest layer, so that setting one edge of a filter leaves its other edge as it was.
_FILTERS = {"filters": dataclasses.asdict(FilterSettings())}


def _label_lists(channels: Any) -> Any:
    if not isinstance(channels, dict):
        return channels
    listed = {*Role, "reference"}
    return {key: as_list(value) if key in listed else value for key, value in channels.items()}


class Config(Section):
    """Everything about one bed."""

    bed: Name = "bed1"
    preset: str | None = None
    lsl: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    wait_s: float = Field(default=10.0, gt=0)
    hop_s: float = Field(default=5.0, ge=0.5, le=3600)
    duration_s: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    out: Path | None = None
    record: bool = True
    lsl_outlets: bool = False
    channels: Annotated[ChannelSettings, BeforeValidator(_label_lists)] = ChannelSettings()
    filters: FilterSettings = FilterSettings()
    staging: StagingSettings = StagingSettings()
    heart: HeartSettings = HeartSettings()
    bandpower: BandPowerSettings = BandPowerSettings()
    patterns: PatternSettings = PatternSettings()
    microstates: MicrostateSettings = MicrostateSettings()
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    screen: ScreenSettings = Field(default_factory=ScreenSettings)
    alerts: tuple[AlertRule, ...] = ()
    default_alerts: bool = True

    @model_validator(mode="after")
    def _distinct_alerts(self) -> Self:
        if name := _repeated([rule.name for rule in self.alerts]):
            raise ValueError(f"two alerts are called {name!r}: give each its own name")
        return self

    def rules(self) -> tuple[AlertRule, ...]:
        """The user's rules and the default ones. A rule replaces the default of its name."""
        rules = (*(default_rules() if self.default_alerts else ()), *self.alerts)
        return tuple({rule.name: rule for rule in rules}.values())


def load_config(path: Path | str | None = None, **keys: Any) -> Config:
    """One bed's config from a TOML file, with `keys` laid over it."""
    return load_beds(None if path is None else Path(path), keys, single=True)[0]


def load_beds(
    path: Path | None, flags: Table, *, base: Table | None = None, single: bool = False
) -> list[Config]:
    """A config for each of the file's `[[beds]]`, or for the one that `flags` names."""
    shared = _read(path) if path else {}
    tables = shared.pop("beds", None) or [{}]
    where = f"The config {printable(str(path))}" if path else "The options"
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{where}: write each bed as a [[beds]] table with its name under `bed`.")
    is_ward = len(tables) > 1
    if is_ward and (single or "bed" in flags):
        names = ", ".join(printable(str(table.get("bed"))) for table in tables)
        tables = [table for table in tables if table.get("bed") == flags.get("bed", ())]
        if not tables:
            raise InputError(f"{where} has several beds. Choose one with --bed: {names}.")
    beds = []
    for table in tables:
        own = _merged(shared, table, flags)
        preset = _read(_preset_path(str(own["preset"]))) if own.get("preset") else {}
        config = _validated(_merged(_FILTERS, base or {}, preset, own), where, flags)
        if is_ward and config.out and ("out" in flags or "out" not in table):
            config = config.model_copy(update={"out": config.out / config.bed})
        beds.append(config)
    if name := _repeated([config.bed for config in beds]):
        raise InputError(f"{where} has two beds called {name!r}. Give each its own `bed` name.")
    return beds


def preset_folder() -> Path:
    installed = Path(__file__).with_name("presets")
    return installed if installed.is_dir() else Path(__file__).parents[1] / "configs" / "presets"


def _preset_path(name: str) -> Path:
    presets = {path.stem: path for path in sorted(preset_folder().glob("*.toml"))}
    if name.lower() not in presets:
        raise InputError(f"There is no preset {name!r}. Choose one of: {', '.join(presets)}.")
    return presets[name.lower()]


def _read(path: Path) -> Table:
    text = read_text(path, max_bytes=_MAX_BYTES)
    refuse_garbled(re.sub("#.*", "", text), path)  # a garbled comment does no harm
    try:
        table: Table = _anchored(tomllib.loads(text), path.parent)
    except RecursionError:
        raise InputError(f"The config {path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"The config {path} is not valid TOML: {_toml_fix(error, text)}") from None
    return table


def _toml_fix(error: ValueError, text: str) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    fix = "Write key = value, with text in straight quotes and numbers like 1.5."
    if "\\" in line:
        fix = "Put a Windows path in single quotes."
    elif odd := re.search(r"[^\t -~]", line.partition("#")[0]):
        fix += f" The line holds the character U+{ord(odd[0]):04X}."
    return f"{error}, in `{printable(line, 60)}`. {fix}"


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """Paths in a file count from that file's folder."""
    if isinstance(value, dict):
        return {name: _anchored(inner, folder, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [_anchored(inner, folder) for inner in value]
    if isinstance(value, str) and _PATH_KEYS.fullmatch(key):
        return str(folder / Path(value).expanduser())
    return value


def _merged(*layers: Mapping[str, Any], key: str = "") -> Table:
    merged: Table = {}
    for layer in layers:
        for name, value in layer.items():
            if name == "mqtt" and not key and isinstance(value, str):
                value = {"url": value}
            # A set of bands stands whole: half of one and half of another would be neither.
            if isinstance(value, dict) and isinstance(merged.get(name), dict) and name != "bands":
                value = _merged(merged[name], value, key=name)
            merged[name] = value
    return merged


def _validated(table: Table, where: str, flags: Table) -> Config:
    try:
        return Config.model_validate(table)
    except ValidationError as invalid:
        errors = invalid.errors()
        # A misspelled key is the cause of whatever else is then missing.
        error = next((e for e in errors if _is_unknown_key(e)), errors[0])
        if _is_in(flags, error["loc"]):
            where = "The options"
        raise InputError(f"{where}: {printable(_explained(error), 600)}") from None


def _is_unknown_key(error: ErrorDetails) -> bool:
    return error["type"] in ("extra_forbidden", "unexpected_keyword_argument")


def _is_in(table: Any, location: tuple[int | str, ...]) -> bool:
    for part in location:
        if not isinstance(table, dict):
            break
        if part not in table:
            return False
        table = table[part]
    return bool(location)


def _explained(error: ErrorDetails) -> str:
    location = error["loc"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if _is_unknown_key(error):
        known = list(_keys(location[:-1]))
        if likely := difflib.get_close_matches(str(location[-1]).lower(), known, n=1, cutoff=0.5):
            return f"there is no key {key!r}. Did you mean {likely[0]!r}?"
        return f"there is no key {key!r}. The keys there are: {', '.join(known)}."
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "literal_error" and re.fullmatch(r"'\d+'", repr(error["input"])):
        message += ". Write a number without quotes"
    # An address may hold a password.
    shown = isinstance(error["input"], str | int | float) and "mqtt" not in location
    given = f" = {error['input']!r}" if shown else ""
    return f"{key}{given}: {message.rstrip('.')}.".removeprefix(": ")


def _keys(location: tuple[int | str, ...]) -> dict[str, Any]:
    """The keys of the table at `location`, with their types."""
    keys = _fields(Config)
    for part in location:
        if isinstance(part, str):
            keys = _fields(keys.get(part))
    return keys


def _fields(kind: Any) -> dict[str, Any]:
    if inner := typing.get_args(kind):
        return next(filter(None, map(_fields, inner)), {})
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    return typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)

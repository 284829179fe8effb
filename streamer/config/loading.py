"""The config: a preset, under the user's files, under a bed's own table, under the flags."""

import dataclasses
import logging
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from processors.errors import InputError
from processors.frontend.track import FilterSettings
from processors.staging.pretrained.source import is_on_the_hub
from processors.text import printable
from replay.textfile import read_text
from streamer.config.bed import RULE_LISTS, Config, Table, repeated
from streamer.config.errors import validated

log = logging.getLogger(__name__)

_MAX_BYTES = 1 << 20
# A key of over 16 parts. The parser's time and memory grow with the square of their number.
_DEEP_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"([^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}""")
_PATH_KEYS = re.compile(r"out|model|.*_files?")
_TOML_RULES = (
    "Write key = value, with text in straight quotes, a Windows path in single quotes, numbers "
    "like 1.5, and true or false in small letters. A [heading] may stand only once, and so may a "
    "key below it. Each rule begins with its own [[alerts]] or [[cues]]."
)
# The lowest layer, so that setting one edge of a filter leaves its other edge as it was.
_FILTERS = {"filters": dataclasses.asdict(FilterSettings())}


ConfigFiles = Path | str | Sequence[Path | str] | None


def load_config(path: ConfigFiles = None, **keys: Any) -> Config:
    """One bed's config from a TOML file or a list of them, with `keys` laid over it."""
    return load_beds(path, keys, single=True)[0]


def as_config(config: Config | Path | str | None, base: Table | None = None) -> Config:
    """A config from what the Python API takes in its place: one, the path of one, or nothing."""
    if isinstance(config, Config):
        return config
    if not isinstance(config, os.PathLike | str | None):
        raise InputError(
            f"A {type(config).__name__} is no config. Give the path of one, or load_config(**keys)."
        )
    return load_beds(config, {}, base=base, single=True)[0]


def load_beds(
    paths: ConfigFiles, flags: Table, *, base: Table | None = None, single: bool = False
) -> list[Config]:
    """A config for each of the files' `[[beds]]`, or for the one that `flags` names."""
    listed = [paths] if isinstance(paths, os.PathLike | str) else paths or ()
    files = {f"config {printable(str(path), 500)}": _read(Path(path)) for path in listed}
    where = " with the ".join(files) or "options"
    beds_of = {origin: _take_beds(origin, table) for origin, table in files.items()}
    names = list(dict.fromkeys(name for beds in beds_of.values() for name in beds)) or [None]
    is_ward = len(names) > 1
    if is_ward and (single or "bed" in flags):
        if flags.get("bed", ()) not in names:
            choices = ", ".join(printable(str(name)) for name in names)
            raise InputError(f"The {where} has several beds. Choose one with --bed: {choices}.")
        names = [flags["bed"]]
    configs = []
    for name in names:
        own_tables = {origin: beds.get(name, {}) for origin, beds in beds_of.items()}
        sources = {origin: _merged(table, own_tables[origin]) for origin, table in files.items()}
        # Another file's top-level `bed` must not give all of a ward's beds one name.
        own = _merged(_added_up(sources), {"bed": name} if name else {}, flags)
        preset = _read(_preset_path(str(own["preset"]))) if own.get("preset") else {}
        whole = _merged(_FILTERS, base or {}, preset, own)
        config = validated(whole, sources | {"options": flags}, where)
        has_own_out = any(table.get("out") == whole.get("out") for table in own_tables.values())
        if is_ward and config.out and ("out" in flags or not has_own_out):
            config = config.model_copy(update={"out": config.out / config.bed})
        configs.append(config)
    _refuse_repeats([config.bed for config in configs], where)
    return configs


def shipped_folder() -> Path:
    """The repository's `configs/`, which a wheel has inside this package."""
    installed = Path(__file__).with_name("configs")
    return installed if installed.is_dir() else Path(__file__).parents[2] / "configs"


def preset_folder() -> Path:
    """The folder of the shipped presets."""
    return shipped_folder() / "presets"


def _merged(*tables: Mapping[str, Any], is_top: bool = True) -> Table:
    """A later value replaces an earlier one, key by key."""
    whole: Table = {}
    for table in tables:
        for name, value in table.items():
            if name == "mqtt" and is_top and isinstance(value, str):
                value = {"url": value}
            # A set of bands stands whole: half of one and half of another would be neither.
            if isinstance(value, dict) and isinstance(whole.get(name), dict) and name != "bands":
                value = _merged(whole[name], value, is_top=False)
            whole[name] = value
    return whole


def _added_up(files: Mapping[str, Table]) -> Table:
    """As `_merged`, but the files' rules add up. A later file's replaces one of its name."""
    whole = _merged(*files.values())
    for key in whole.keys() & RULE_LISTS:
        whole[key] = []
        for origin, table in files.items():
            rules = _tables(table, key, origin)
            names = [rule["name"] for rule in rules if "name" in rule]
            for old in whole[key]:
                if old.get("name") in names and old not in rules:
                    log.warning("The %s replaces the earlier rule %s.", origin, old["name"])
            whole[key] = [old for old in whole[key] if old.get("name") not in names] + rules
    return whole


def _take_beds(origin: str, file: Table) -> dict[str | None, Table]:
    """Take the `[[beds]]` out of a file's table, by name. Several files may describe one bed."""
    beds = _tables(file, "beds", origin)
    file.pop("beds", None)
    if not all(isinstance(bed.get("bed", ""), str) for bed in beds):
        raise InputError(f"The {origin}: give each of the [[beds]] its name in quotes, as `bed`.")
    unnamed = str(file.get("bed", Config.model_fields["bed"].default))
    _refuse_repeats([bed.get("bed", unnamed) for bed in beds], origin)
    return {bed.get("bed"): bed for bed in beds}


def _refuse_repeats(names: list[str], where: str) -> None:
    if twice := repeated(names):
        raise InputError(f"The {where} has two beds called {twice!r}. Give each its own name.")


def _tables(file: Table, key: str, origin: str) -> list[Table]:
    tables = file.get(key, [])
    if not (isinstance(tables, list) and all(isinstance(each, dict) for each in tables)):
        raise InputError(f"The {origin}: write each of the {key} under the heading [[{key}]].")
    return tables


def _preset_path(name: str) -> Path:
    presets = {path.stem: path for path in sorted(preset_folder().glob("*.toml"))}
    if name.lower() not in presets:
        raise InputError(f"There is no preset {name!r}. Choose one of: {', '.join(presets)}.")
    return presets[name.lower()]


def _read(path: Path) -> Table:
    text = read_text(path, max_bytes=_MAX_BYTES, utf8=True)
    too_deep = InputError(f"The config {path} is nested too deeply. Flatten it.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table: Table = _anchored(tomllib.loads(text), path.parent)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:  # it gives the place, and not the line, which may hold a password
        raise InputError(f"The config {path} is not valid TOML: {error}. {_TOML_RULES}") from None
    return table


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """Paths in a file count from that file's folder."""
    if isinstance(value, dict):
        return {name: _anchored(inner, folder, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [_anchored(inner, folder, key) for inner in value]
    if isinstance(value, str) and _PATH_KEYS.fullmatch(key):
        if key == "model" and is_on_the_hub(value, folder):
            return f"hf://{value.removeprefix('hf://')}"
        return str(folder / Path(value).expanduser())
    return value

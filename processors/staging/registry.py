"""Stagers by name: the built-in ones, and those of the entry-point group `somnostream.stagers`."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from processors.errors import InputError
from processors.staging.fused.mixing import shipped_mixing
from processors.staging.fused.stager import FusedStager
from processors.staging.interface import Stager
from processors.staging.pretrained.source import is_pretrained
from processors.staging.settings import StagingSettings
from processors.text import printable

ENTRY_POINT_GROUP = "somnostream.stagers"


def _one_half(settings: StagingSettings, **shares: float) -> Stager:
    return FusedStager(settings, shipped_mixing().with_shares(**shares, rem_score=0.0))


_BUILT_IN: dict[str, Callable[[StagingSettings], Stager]] = {
    "default": FusedStager,
    "network": partial(_one_half, network=1.0, yasa=0.0),
    "yasa": partial(_one_half, network=0.0, yasa=1.0),
}


def plug_in_names() -> list[str]:
    """The stagers of other packages. Each has a section of the config, and none is imported."""
    found = entry_points(group=ENTRY_POINT_GROUP)
    return sorted(each.name for each in found if not each.module.startswith(f"{__package__}."))


def create_stager(settings: StagingSettings, section: Mapping[str, Any] | None = None) -> Stager:
    """A stager for one night, with its own `section` if it is a plug-in. It is loaded now."""
    if settings.model is not None and is_pretrained(settings.model):
        from processors.staging.pretrained.stager import PretrainedStager

        return PretrainedStager(settings.model, settings)
    if settings.model is not None:
        from processors.staging.own.stager import OwnStager

        return OwnStager.load(Path(settings.model), settings)
    if settings.stager in _BUILT_IN:
        return _BUILT_IN[settings.stager](settings)
    plug_ins = entry_points(group=ENTRY_POINT_GROUP)
    name = printable(settings.stager)
    if settings.stager not in plug_ins.names:
        known = ", ".join(sorted({*_BUILT_IN, *plug_ins.names}))
        raise InputError(f"There is no stager called '{name}'. Choose one of: {known}.")
    try:
        make = plug_ins[settings.stager].load()
        stager: Stager = make(settings, *_own_settings(make, name, section or {}))
    except InputError:
        raise
    except Exception as error:  # it is the code of others
        raise InputError(
            f"The stager '{name}' cannot be loaded: {printable(str(error), 400)}. "
            "Install what it needs, mend it, or use the stager 'default'."
        ) from error
    return stager


def _own_settings(make: Any, name: str, section: Mapping[str, Any]) -> list[object]:
    """A plug-in's `Settings` from its section, if it declares that dataclass."""
    kind = getattr(make, "Settings", None)
    known = [each.name for each in fields(kind)] if kind else []
    for key in sorted(section.keys() - known):
        keys = ", ".join(known) or "none"
        raise InputError(f"There is no key {key!r} under [{name}]. The keys there are: {keys}.")
    try:
        return [TypeAdapter(kind).validate_python(section)] if kind else []
    except ValidationError as invalid:
        error = invalid.errors()[0]
        raise InputError(f"{'.'.join(map(str, (name, *error['loc'])))}: {error['msg']}.") from None

"""The published measures that a rule can name."""

import difflib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from processors.eeg.bandpower import BandPower
from processors.heart.heart import Beat, Hrv
from processors.quality import Quality
from processors.staging.interface import StageEstimate
from streamer.events import Health, Patterns

CUSTOM_PREFIX = "x_"
"""Begins the event type of a user's own processor, whose fields we cannot know."""

_RESULTS: dict[str, Any] = {
    "hrv": Hrv,
    "patterns": Patterns,
    "bandpower": BandPower,
    "stage": StageEstimate,
    "quality": Quality,
    "beat": Beat,
    "health": Health,
}
_FIELDS = [f"{kind}.{field.name}" for kind, result in _RESULTS.items() for field in fields(result)]


def resolve_measure(name: str) -> str:
    """The full path of a measure, `TYPE.FIELD[.KEY]`. The type may be left out."""
    if name.startswith(CUSTOM_PREFIX) and "." in name:
        return name
    for path in (name, *(f"{kind}.{name}" for kind in _RESULTS)):
        if ".".join(path.split(".")[:2]) in _FIELDS:
            return path
    likely = difflib.get_close_matches(name, _FIELDS, n=1, cutoff=0.4) or ["hrv.hr_bpm"]
    raise ValueError(f"no event publishes {name!r}; did you mean {likely[0]!r}?")


def read_measure(event: Mapping[str, Any], path: str) -> float | None:
    """The number at `path` in an event of the path's type. Raises KeyError if there is none."""
    value: Any = event
    rest = path.partition(".")[2]
    while rest and isinstance(value, Mapping):
        # A band's name may itself hold a dot, as in 2.5-4.5.
        key = max((k for k in value if f"{rest}.".startswith(f"{k}.")), key=len, default=rest)
        value, rest = value[key], rest[len(key) + 1 :]
    if value is None:
        return None
    if rest or not isinstance(value, int | float):
        raise KeyError(path)
    return float(value)

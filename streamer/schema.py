"""JSON Schemas of the events, generated from the results that they carry."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter

from processors.eeg.bandpower import BandPower
from processors.eeg.microstates import Microstates
from processors.errors import InputError
from processors.heart.beat import Beat
from processors.heart.hrv import Hrv
from processors.heart.night import HrvSummary
from processors.quality import Quality
from processors.signals import STAGES, UNKNOWN
from processors.staging.interface import StageEstimate
from streamer.alerts.measures import CUSTOM_PREFIX
from streamer.alerts.watch import Alert
from streamer.events import (
    VERSION,
    Annotation,
    EcgFeatures,
    Health,
    Patterns,
    RevisedHypnogram,
    Status,
)

Schema = dict[str, Any]

CUSTOM = f"{CUSTOM_PREFIX}NAME"
"""Stands for every type of a user's own processors."""


@dataclass(frozen=True)
class _Header:
    bed: str
    night: str
    """The night's id, which a resumed night keeps."""
    seq: Annotated[int, Field(ge=0)]
    """Rising, with gaps. With `night`, the key for dropping repeats."""
    t: float
    """Seconds from the first sample; for a window, its end."""
    time: datetime
    """`t` in UTC."""
    live: bool
    """False for a replay or a demo."""


@dataclass(frozen=True)
class _OfEpoch:
    epoch: Annotated[int, Field(ge=0)]


@dataclass(frozen=True)
class _OfChannel:
    channel: str


_PARTS: dict[str, tuple[type, ...]] = {
    "stage": (_OfEpoch, StageEstimate),
    "estimate": (StageEstimate,),
    "beat": (Beat,),
    "hrv": (Hrv,),
    "ecg_features": (EcgFeatures,),
    "bandpower": (_OfChannel, BandPower),
    "patterns": (Patterns,),
    "microstates": (Microstates,),
    "quality": (Quality,),
    "marker": (Annotation,),
    "alert": (Alert,),
    "status": (Status,),
    "health": (Health,),
    "hrv_summary": (HrvSummary,),
    "hypnogram": (RevisedHypnogram,),
    CUSTOM: (),
}
EVENT_TYPES = tuple(_PARTS)

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_ALL_FIELDS_ARE_SENT = ConfigDict(
    use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
)


def event_schema(kind: str | None = None) -> Schema:
    """The schema of one type of event, or of any. Both allow fields that they do not name."""
    if kind is None:
        each = {name: _typed(name) for name in EVENT_TYPES}
        choices = [{"$ref": f"#/$defs/{name}"} for name in each]
        return {**_DIALECT, "title": "somnostream event", "oneOf": choices, "$defs": each}
    kind = CUSTOM if kind.startswith(CUSTOM_PREFIX) else kind
    if kind not in _PARTS:
        raise InputError(f"There is no event {kind!r}. Choose one of: {', '.join(EVENT_TYPES)}.")
    return {**_DIALECT, **_typed(kind)}


def _typed(kind: str) -> Schema:
    name = {"type": "string", "pattern": f"^{CUSTOM_PREFIX}"} if kind == CUSTOM else {"const": kind}
    fields: Schema = {"v": {"const": VERSION}, "type": name}
    for part in (_Header, *_PARTS[kind]):
        fields |= _fields(part)
    required = list(fields)
    if StageEstimate in _PARTS[kind]:
        fields["stage"] = {"enum": [*STAGES, "NREM", UNKNOWN]}
    if kind == "stage":
        fields["reference"] = {"type": "string", "description": "From `replay --hypnogram`."}
    return {"title": kind, "type": "object", "properties": fields, "required": required}


@cache
def _fields(result: Any) -> Schema:
    # In a list, because a dataclass on its own takes no config.
    listed = TypeAdapter(list[result], config=_ALL_FIELDS_ARE_SENT)
    schema = listed.json_schema(mode="serialization")
    fields: Schema = _inlined(schema["items"], schema["$defs"])["properties"]
    return fields


def _inlined(node: Any, definitions: Schema) -> Any:
    """Without references, so that each type's schema stands alone, and without Python's names."""
    if isinstance(node, list):
        return [_inlined(each, definitions) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | node
    return {
        key: _inlined(value, definitions)
        for key, value in node.items()
        if isinstance(value, dict) or key not in ("$ref", "title", "default")
    }

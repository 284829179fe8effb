"""JSON Schemas of the events, generated from the results that they carry."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from processors.detectors.registry import CUSTOM_PREFIX
from processors.errors import InputError
from processors.signals import STAGES, UNKNOWN
from processors.staging.interface import StageEstimate
from streamer.events.catalogue import ENGINE_RESULTS, detector_results, detectors, summary_results
from streamer.events.event import VERSION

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


class _Lenient(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, *_: Any, **__: Any) -> Schema:
        """A plug-in may give a field one of numpy's types. Its schema then allows anything."""
        return {}


_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_ALL_FIELDS_ARE_SENT = ConfigDict(
    arbitrary_types_allowed=True,
    use_attribute_docstrings=True,
    json_schema_serialization_defaults_required=True,
)


def event_types() -> list[str]:
    """The name of every type of event, with those of installed plug-ins."""
    return list(_parts())


def event_schema(kind: str | None = None) -> Schema:
    """The schema of one type of event, or of any. Both allow fields that they do not name."""
    if kind is None:
        each = {name: _typed(name) for name in event_types()}
        choices = [{"$ref": f"#/$defs/{name}"} for name in each]
        return {**_DIALECT, "title": "somnostream event", "oneOf": choices, "$defs": each}
    kind = CUSTOM if kind.startswith(CUSTOM_PREFIX) else kind
    if kind not in _parts():
        raise InputError(f"There is no event {kind!r}. Choose one of: {', '.join(event_types())}.")
    return {**_DIALECT, **_typed(kind)}


def _parts() -> dict[str, tuple[type, ...]]:
    results = ENGINE_RESULTS | detector_results() | summary_results()
    parts: dict[str, tuple[type, ...]] = {kind: (result,) for kind, result in results.items()}
    return parts | {"stage": (_OfEpoch, StageEstimate), CUSTOM: ()}


def _typed(kind: str) -> Schema:
    name = {"type": "string", "pattern": f"^{CUSTOM_PREFIX}"} if kind == CUSTOM else {"const": kind}
    fields: Schema = {"v": {"const": VERSION}, "type": name}
    for part in (_Header, *_parts()[kind]):
        fields |= _fields(part)
    required = list(fields)
    if any(kind in each.results for each in detectors() if not each.built_in):
        # A plug-in's NaN is sent as null, whatever type it has declared.
        fields = {key: own if key == "t" else _nullable(own) for key, own in fields.items()}
    if StageEstimate in _parts()[kind]:
        fields["stage"] = {"enum": [*STAGES, "NREM", UNKNOWN]}
    if kind == "stage":
        fields["reference"] = {"type": "string", "description": "From `replay --hypnogram`."}
        so_far = "The live stages of the last 12 hours, a letter each, up to this one."
        fields["so_far"] = {"type": "string", "description": so_far}
        withdraws = "So many epochs before this one have proved to be noise."
        fields["withdraws"] = {"type": "integer", "description": withdraws}
    return {"title": kind, "type": "object", "properties": fields, "required": required}


@cache
def _fields(result: Any) -> Schema:
    # In a list, because a dataclass on its own takes no config.
    listed = TypeAdapter(list[result], config=_ALL_FIELDS_ARE_SENT)
    schema = listed.json_schema(mode="serialization", schema_generator=_Lenient)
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


def _nullable(node: Any) -> Any:
    if isinstance(node, list):
        return [_nullable(each) for each in node]
    if not isinstance(node, dict):
        return node
    inner = {key: _nullable(value) for key, value in node.items()}
    return inner | {"type": ["number", "null"]} if node.get("type") == "number" else inner

"""A cue's LSL marker and MQTT payload, with its item filled in."""

import json
import re

from streamer.config.cues import CueRule
from streamer.events.event import Event
from streamer.events.outcome import tagged

_PLACEHOLDER = re.compile(r"\{(item|code|condition)\}")
_PLACEHOLDER_OR_STRING = re.compile(rf'{_PLACEHOLDER.pattern}|"(?:[^"\\]|\\.)*"')
_LIST_PAYLOAD = '{"item": {item}, "code": {code}, "condition": {condition}}'


def marker_text(rule: CueRule, cue: Event) -> str:
    """The rule's `lsl_marker`. With a table and no placeholder, the item's tags follow it."""
    marker = rule.lsl_marker or ""
    if rule.list_file and not _PLACEHOLDER.search(marker):
        return tagged(marker, cue)
    return _filled(marker, cue)


def payload_text(rule: CueRule, cue: Event) -> str:
    """The rule's `payload`. With a table and no payload, it is the item as JSON."""
    return _filled(rule.payload or (_LIST_PAYLOAD if rule.list_file else ""), cue)


def _filled(template: str, cue: Event) -> str:
    """In JSON, a placeholder is a value of its own, or escaped text within a string."""

    def text(found: re.Match[str]) -> str:
        return str(cue[found[1]] or "")

    def as_json(found: re.Match[str]) -> str:
        if found[1]:
            return json.dumps(cue[found[1]])
        return _PLACEHOLDER.sub(lambda inner: json.dumps(text(inner))[1:-1], found[0])

    if _is_json(_PLACEHOLDER.sub("1", template)):
        return _PLACEHOLDER_OR_STRING.sub(as_json, template)
    return _PLACEHOLDER.sub(text, template)


def _is_json(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict | list | str)
    except ValueError:
        return False

"""What became of a cue, in the one word that the screen, the export and the report share."""

from typing import Literal

from streamer.events.event import Event

Outcome = Literal["delivered", "rehearsed", "sham", "dropped", "blinded"]
_TELLING = ("sham", "delivered", "reason", "sound", "item", "code", "condition", "gain_db")


def outcome(cue: Event) -> Outcome:
    """What became of a `cue` event."""
    if cue["sham"] is None:
        return "blinded"
    if cue["delivered"]:
        return "delivered"
    if cue["sham"]:  # by lot, or in an off block
        return "sham"
    return "rehearsed" if cue["reason"] == "rehearsal" else "dropped"


def tagged(text: str, cue: Event) -> str:
    """A text with those tags that a cue has, as MNE parts them: `memory/cued/cat/code=11`."""
    code = cue.get("code") and f"code={cue['code']}"
    return "/".join(filter(None, [text, cue.get("condition"), cue.get("item"), code]))


def blinded(event: Event) -> Event:
    """Any event, without what tells a real cue from a sham one."""
    if event["type"] != "cue":
        return event
    return Event(event | dict.fromkeys(_TELLING))

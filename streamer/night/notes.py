"""People's notes and marks of the lights, which a later command may move or remove.

Nothing that was stored is changed. The `command` event says which note no longer stands, and a
moved one is a new marker.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TypeVar

from processors.signals import Marker
from streamer.events.event import Event

NOTES_STREAM = "notes"
Note = tuple[float, str]
"""Its time in seconds of the night, and its text."""
Item = TypeVar("Item")


def withdrawn_by(command: Event) -> Note | None:
    """The note that a `command` event has moved or removed, if any."""
    withdraws = command["command"] in ("move_note", "remove_note") and command["outcome"] == "done"
    return (command["at_s"], command["text"]) if withdraws else None


def standing(items: Iterable[Item], commands: Iterable[Event]) -> Iterator[Item]:
    """The items without the markers that these `command` events have withdrawn."""
    gone = Counter(filter(None, map(withdrawn_by, commands)))
    for item in items:
        if gone and isinstance(item, Marker) and item.stream == NOTES_STREAM:
            note = round(item.time_s, 5), item.text
            if gone[note]:
                gone[note] -= 1
                continue
        yield item

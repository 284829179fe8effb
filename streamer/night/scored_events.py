"""The events that count: the detectors' candidates, with a scorer's edits over them.

`view`, the report, `batch`, the export and the Python tables all ask `scored_events`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

from processors.detectors.leg_movements import SHORTEST_SERIES, place_in_series
from processors.signals import EPOCH_S
from streamer.events.event import Event
from streamer.night.corrections import Edit

TYPE_OF = {
    "apnoea": "respiratory_event",
    "hypopnoea": "respiratory_event",
    "desaturation": "desaturation",
    "leg_movement": "leg_movement",
    "arousal": "arousal",
}
"""Each kind's type of event. Two events of one type cannot be at the same time."""


def scored_events(found: Iterable[Event], edits: Iterable[Edit]) -> list[Event]:
    """The events by onset, each with its `review`: `candidate`, `accepted`, `changed` or `added`.

    Edits meet candidates by time, so they still hold once a recording is analysed anew.
    """
    # A resumed run may find the last epoch's again.
    candidates = {(event["type"], event["onset_s"]): event for event in found}.values()
    own = [edit for edit in edits if edit.kind in TYPE_OF]
    accepted = [edit for edit in own if edit.verdict == "accepted"]
    near: dict[tuple[str, int], list[Edit]] = defaultdict(list)
    for edit in own:
        replaced = () if edit.found_s is None else _epochs(edit.found_s, 0)
        for epoch in {*_epochs(edit.onset_s, edit.duration_s), *replaced}:
            near[TYPE_OF[edit.kind], epoch].append(edit)
    origins: dict[str, Event] = {}
    events = []
    for event in candidates:
        start_s, end_s = event["onset_s"], event["onset_s"] + event["duration_s"]
        epochs = _epochs(start_s, event["duration_s"])
        alike = [edit for epoch in epochs for edit in near[event["type"], epoch]]
        about = [e.id for e in alike if e.found_s is not None and start_s <= e.found_s <= end_s]
        origins |= dict.fromkeys(about, event)
        if not about and not any(edit.covers(start_s, end_s) for edit in alike):
            events.append(Event(event, review="candidate"))
    events += [_event(edit, origins.get(edit.id)) for edit in accepted]
    events.sort(key=lambda event: event["onset_s"])
    _number_series([event for event in events if event["type"] == "leg_movement"])
    return events


def kind_of(event: Event) -> str:
    """Its key in `TYPE_OF`."""
    return str(event.get("kind", event["type"]))


def _epochs(onset_s: float, duration_s: float) -> range:
    return range(int(onset_s // EPOCH_S), int((onset_s + duration_s) // EPOCH_S) + 1)


def _event(edit: Edit, origin: Event | None) -> Event:
    own = Event(type=TYPE_OF[edit.kind], onset_s=edit.onset_s, duration_s=edit.duration_s)
    if own["type"] == "respiratory_event":
        own |= {"kind": edit.kind, "cause": edit.text or None}
    if origin is None:
        return Event(own, t=edit.onset_s + edit.duration_s, channel=None, review="added")
    is_same = own.items() <= origin.items()
    return Event(origin | own, review="accepted" if is_same else "changed")


def _number_series(movements: list[Event]) -> None:
    """With hindsight: a run's first three are periodic once it has a fourth."""
    before_s, series = -math.inf, 0
    for at, event in enumerate(movements):
        period_s, is_bilateral = event["onset_s"] - before_s, event.setdefault("bilateral", False)
        series = place_in_series(series, period_s, event["duration_s"], bilateral=is_bilateral)
        before_s = event["onset_s"]
        event.update(series=series, periodic=series >= SHORTEST_SERIES)
        if series == SHORTEST_SERIES:
            for earlier in movements[at + 1 - series : at]:
                earlier["periodic"] = True

"""A night's indices of oxygen, breathing, leg movements and arousals, for all sleep and by stage.

An event counts for the epoch in which it begins, and only if its sensors were usable there.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from processors.detectors.respiratory_events import Cause
from processors.frontend.sensors import LONGEST_APNOEA_S
from processors.signals import EPOCH_S, SENSOR_ROLES, UNKNOWN, Role, Samples
from streamer.events.event import Event
from streamer.night.scored_events import TYPE_OF, kind_of
from streamer.night.state import NightState
from streamer.study.by_stage import STAGE_ORDER
from streamer.study.stored import StoredNight

SHORTEST_MIN = 10
"""Fewer minutes of usable signal give no index."""

Epochs = NDArray[np.bool_]
"""For each epoch of the night, whether it is meant."""
Search = tuple[list[Event], Samples]
"""Events of one kind, and each epoch's seconds in which they could have been found."""


@dataclass(frozen=True)
class Index:
    """How many events began in the `minutes` with usable sensors. None is unknown, and not 0."""

    minutes: float
    count: int | None
    per_hour: float | None


@dataclass(frozen=True)
class PeriodIndices:
    """The figures of all sleep, of the whole time in bed, or of one stage."""

    minutes: float
    mean_spo2_pct: float | None
    nadir_spo2_pct: float | None
    below_90_min: float | None
    breathing_per_min: float | None
    events: dict[str, Index]


@dataclass(frozen=True)
class NightIndices:
    """A night's figures between the lights. Those per hour of recording have no `stages`."""

    per_hour_of: Literal["sleep", "recording"]
    overall: PeriodIndices
    stages: dict[str, PeriodIndices]


def night_indices(night: StoredNight, stages_from: str | None) -> NightIndices | None:
    """The indices by the hypnogram that counts. None without sensors or arousals."""
    if not night.scored and set(night.roles.values()).isdisjoint({*SENSOR_ROLES} - {Role.PULSE}):
        return None
    state = night.state
    usable = {(epoch, e["channel"]) for epoch, e in night.by_epoch("quality") if e["ok"]}
    oxygen = dict(night.by_epoch("oxygen"))
    measured_s, means, nadirs, low_s = (
        _series(state.epochs, oxygen, name)
        for name in ("measured_s", "mean_percent", "min_percent", "below_90_s")
    )
    breathing = {at: e for at, e in night.by_epoch("breathing") if (at, e["channel"]) in usable}
    rates = _series(state.epochs, breathing, "rate_per_min")
    searches = _searches(night, usable, measured_s)
    searches["arousal"] = _arousals(night, state.stages(stages_from))

    def period(epochs: Epochs) -> PeriodIndices:
        read, breathed = epochs & (measured_s > 0), epochs & (rates > 0)
        return PeriodIndices(
            int(epochs.sum()) * EPOCH_S / 60,
            float(np.average(means[read], weights=measured_s[read])) if read.any() else None,
            float(nadirs[read].min()) if read.any() else None,
            float(low_s[read].sum()) / 60 if read.any() else None,
            float(rates[breathed].mean()) if breathed.any() else None,
            {name: _index(found, seconds * epochs) for name, (found, seconds) in searches.items()},
        )

    if not _knows_sleep(state, stages_from):
        return NightIndices("recording", period(np.isin(range(state.epochs), state.in_bed)), {})
    stages = np.array(state.stages_in_bed(stages_from))
    by_stage = {stage: period(stages == stage) for stage in STAGE_ORDER if stage in stages}
    return NightIndices("sleep", period(~np.isin(stages, ["W", UNKNOWN])), by_stage)


def sensor_events(night: StoredNight) -> dict[str, list[Event]]:
    """The whole recording's events that count, by kind."""
    return {kind: [event for event in night.scored if kind_of(event) == kind] for kind in TYPE_OF}


def reviewed_events(night: StoredNight) -> dict[str, int]:
    """How many events a person has accepted, changed, added and rejected."""
    counts = Counter(event["review"] for event in night.scored)
    edits = (e for e in night.state.labels.edits.values() if e.kind in TYPE_OF)
    counts["rejected"] = sum(e.verdict == "rejected" and e.found_s is not None for e in edits)
    return {name: counts[name] for name in ("accepted", "changed", "added", "rejected")}


def _arousals(night: StoredNight, stages: list[str]) -> Search:
    """Only a person marks them, so a night without any was not searched.

    One that wakes the sleeper may lie in an epoch of wake. It counts for the sleep that it ends.
    """
    woken = {at for at in range(1, len(stages)) if stages[at] == "W" != stages[at - 1]}
    arousals = [
        Event(onset_s=event["onset_s"] - EPOCH_S * (_epoch(event) in woken))
        for event in sensor_events(night)["arousal"]
    ]
    return arousals, np.full(len(stages), float(EPOCH_S) if arousals else 0.0)


def _knows_sleep(state: NightState, stages_from: str | None) -> bool:
    """Whether there is a scoring, or half of the time in bed has stages not from the heart."""
    name, stages = state.counted(stages_from), state.stages_in_bed(stages_from)
    staged = [epoch for epoch, stage in enumerate(stages) if stage != UNKNOWN]
    if name == "reference":
        return bool(staged)
    confirmed = state.confirmed if name == "corrected" else {}
    from_heart = {epoch for epoch, e in state.published.items() if e["basis"] == ["heart"]}
    return 2 * len({*staged} - from_heart.difference(confirmed)) >= max(1, len(state.in_bed))


def _searches(
    night: StoredNight, usable: set[tuple[int, str]], measured_s: Samples
) -> dict[str, Search]:
    def seconds(epochs: Iterable[int]) -> Samples:
        return np.where(np.isin(range(night.state.epochs), list(epochs)), float(EPOCH_S), 0.0)

    found = sensor_events(night)
    apnoeas, hypopnoeas, falls = found["apnoea"], found["hypopnoea"], found["desaturation"]
    flow_s = seconds(epoch for epoch, label in _followed_flow(night) if (epoch, label) in usable)
    belts_s = seconds(epoch for epoch, label in usable if night.roles.get(label) == Role.EFFORT)
    with_belts_s = np.minimum(flow_s, belts_s)
    with_oxygen_s = flow_s * (measured_s >= EPOCH_S / 2)
    legs = usable & {(at, leg) for at, e in night.by_epoch("legs") for leg in e["searched"]}
    legs_s = seconds(epoch for epoch, _ in legs)
    movements = [
        event
        for event in found["leg_movement"]
        if event["review"] != "candidate" or (_epoch(event), event["channel"]) in legs
    ]
    return {
        "ahi": (apnoeas + hypopnoeas, with_oxygen_s),
        "apnoea": (apnoeas, flow_s),
        **{c: ([e for e in apnoeas if e["cause"] == c], with_belts_s) for c in get_args(Cause)},
        "hypopnoea": (hypopnoeas, with_oxygen_s),
        "odi3": (falls, measured_s),
        "odi4": ([event for event in falls if event["drop_percent"] >= 4], measured_s),
        "lm": (movements, legs_s),
        "plm": ([event for event in movements if event["periodic"]], legs_s),
    }


def _followed_flow(night: StoredNight) -> Iterator[tuple[int, str]]:
    """The epochs at whose end the detector had a working airflow channel, with its label."""
    for epoch, event in night.by_epoch("airflow"):
        is_working = event["share"] is not None and event["absent_s"] <= LONGEST_APNOEA_S
        is_flow = night.roles.get(event["channel"]) == Role.AIRFLOW
        if is_working and is_flow and event["t"] % EPOCH_S == 0:
            yield epoch, event["channel"]


def _series(epochs: int, events: dict[int, Event], name: str) -> Samples:
    """A field's value in each epoch, and 0 where it has none."""
    return np.array([events[at][name] or 0 if at in events else 0 for at in range(epochs)], float)


def _epoch(event: Event) -> int:
    return int(event["onset_s"] // EPOCH_S)


def _index(events: list[Event], searched_s: Samples) -> Index:
    minutes = float(searched_s.sum()) / 60
    count = int(np.isin([_epoch(event) for event in events], np.flatnonzero(searched_s)).sum())
    per_hour = 60 * count / minutes if minutes >= SHORTEST_MIN else None
    return Index(minutes, count if minutes else None, per_hour)

"""Whether a condition holds: true, false, or None when the signal cannot tell."""

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache

from processors.frontend.labels import bare, channels_named
from processors.signals import EPOCH_S, LEAD_ROLES, UNKNOWN, Role
from streamer.config.measures import CHANNEL, read_measure
from streamer.config.rules import Condition
from streamer.engine.inputs import Inputs
from streamer.events.event import Event

log = logging.getLogger(__name__)

_MEMBERS = {"NREM": ("N1", "N2", "N3", "NREM"), "sleep": ("N1", "N2", "N3", "NREM", "REM")}
_ONSET_EPOCHS = 3  # one stray epoch of N1 is no sleep onset


@dataclass
class StageRun:
    """The present stage, and the one directly before it."""

    stage: str = UNKNOWN
    before: str = UNKNOWN

    def follow(self, stage: str) -> None:
        """Take the next stage."""
        if stage != self.stage:
            self.before, self.stage = self.stage, stage


@dataclass
class Observations:
    """The latest of everything that a rule can ask about."""

    takes_heart_stages: bool = True
    """Otherwise a stage from the heart alone counts as `unknown`."""
    latest: dict[str, dict[str, Event]] = field(default_factory=dict)
    """By type, then by channel."""
    runs: dict[str, StageRun] = field(
        default_factory=lambda: {"stage": StageRun(), "estimate": StageRun()}
    )
    lost_streams: list[str] = field(default_factory=list)
    inputs: Inputs | None = None
    """For the channels' present values and faults."""
    awaited: Collection[str] = ()
    """The types of event that are still being worked out for the last epoch."""
    asleep_epochs: int = 0
    onset_s: float | None = None

    def add(self, event: Event) -> None:
        """Take an event as the latest of its type and channel."""
        kind = event["type"]
        if kind in self.runs and not self.takes_heart_stages and event.get("basis") == ["heart"]:
            event = Event(event, stage=UNKNOWN, probabilities=None)
        self.latest.setdefault(kind, {})[str(event.get("channel", ""))] = event
        if kind in self.runs:
            self.runs[kind].follow(event["stage"])
        if kind == "stage" and self.onset_s is None:
            self.asleep_epochs = (
                self.asleep_epochs + 1 if event["stage"] in _MEMBERS["sleep"] else 0
            )
            if self.asleep_epochs == _ONSET_EPOCHS:
                self.onset_s = event["t"] - _ONSET_EPOCHS * EPOCH_S

    def recent(self, kind: str, t: float, channel: str | None = None) -> list[Event]:
        """The events of a type from the epoch before `t` seconds, for one channel or for each."""
        events = self.latest.get(kind, {})
        if channel is not None and events:
            events = {name: event for name, event in events.items() if bare(name) == bare(channel)}
            if not events:
                _warn_once(f"An alert rule names the channel {channel!r}, which has no {kind}.")
        # The last epoch's value is no stand-in for one that this epoch has failed to give.
        oldest_s = t - EPOCH_S * (2 if kind in self.awaited else 1) + 1e-3
        return [event for event in events.values() if event["t"] > oldest_s]


@dataclass
class RuleCheck:
    """One look at one rule. It gathers the facts that made the rule true."""

    observed: Observations
    t: float
    moment: datetime
    on: str
    raised: bool
    at_once: bool = False
    """Whether an eye signal counts only as it comes, and not for the epoch that follows."""
    facts: list[str] = field(default_factory=list)

    def holds(self, condition: Condition) -> bool | None:
        """Whether all of its keys hold; None if the signal cannot tell."""
        return _all(list(self._parts(condition)))

    def _parts(self, condition: Condition) -> Iterator[bool | None]:
        if condition.stage:
            yield self._in_stage(condition, condition.probability_slack * self.raised)
        if condition.after:
            run = self.observed.runs[self.on]
            # What lay behind a gap is not known, so no transition is read across one.
            yield None if run.stage == UNKNOWN else run.before in _members(condition.after)
        if condition.measure:
            yield self._measured(condition, condition.measure, condition.hysteresis * self.raised)
        if condition.quality:
            yield self._has_quality(condition)
        if condition.stream_lost:
            yield self._lost(condition.stream_lost)
        if condition.sensor_off:
            yield self._is_off(condition.sensor_off)
        if condition.eye_signal:
            yield self._has_signalled(condition.eye_signal)
        if condition.since_onset_min:
            low, high = condition.since_onset_min
            onset_s = self.observed.onset_s
            yield onset_s is not None and low <= (self.t - onset_s) / 60 <= high
        if condition.time_of_day:
            first, last = condition.time_of_day
            now = self.moment.astimezone().time()
            yield first <= now < last if first <= last else not last <= now < first
        yield from map(self.holds, condition.all)
        if condition.any:
            answers = [self.holds(part) for part in condition.any]
            yield True if True in answers else None if None in answers else False

    def _in_stage(self, condition: Condition, slack: float) -> bool | None:
        events = self.observed.recent(self.on, self.t)
        if not events or events[0]["stage"] == UNKNOWN:
            return None
        stage, probabilities = events[0]["stage"], events[0]["probabilities"] or {}
        wanted = _members(condition.stage)
        if stage == "NREM" and "NREM" not in wanted and wanted & set(_MEMBERS["NREM"]):
            return None  # the heart cannot tell N2 from N3
        if condition.min_probability is None:
            return stage in wanted
        probability: float = sum(probabilities.get(name, 0.0) for name in wanted)
        return probability >= condition.min_probability - slack

    def _value(self, path: str, channel: str | None) -> float | None:
        if path.startswith(CHANNEL):
            inputs = self.observed.inputs
            return inputs.value(path.removeprefix(CHANNEL)) if inputs else None
        events = self.observed.recent(path.partition(".")[0], self.t, channel)
        if not events:
            return None
        qualities = self.observed.recent("quality", self.t)
        # A test tone is measured, so that a calibration can be checked, but sets nothing off.
        tones = [each["channel"] for each in qualities if "repeating" in each["flags"]]
        try:
            values = [read_measure(e, path) for e in events if e.get("channel") not in tones]
        except KeyError:
            _warn_once(f"An alert rule names the measure {path!r}, which is no published number.")
            return None
        return next((value for value in values if value is not None), None)

    def _measured(self, condition: Condition, path: str, slack: float) -> bool | None:
        value = self._value(path, condition.channel)
        if value is None:
            return None
        low, high = condition.outside or (None, None)
        met = (
            (condition.above is None or value > condition.above - slack)
            and (condition.below is None or value < condition.below + slack)
            and (low is None or high is None or not low + slack <= value <= high - slack)
        )
        if met and path != "health.recording_failed":  # a yes has no value to tell
            self.facts.append(f"{path.partition('.')[2]} {value:.4g}")
        return met

    def _has_quality(self, condition: Condition) -> bool | None:
        events = self.observed.recent("quality", self.t, condition.channel)
        if condition.channel is None:  # the sensors have `sensor_off`
            events = [event for event in events if event["role"] in LEAD_ROLES]
        matches = [e["channel"] for e in events if _quality_words(e) & set(condition.quality)]
        self.facts += matches
        if not matches and "off" in condition.quality:
            # With no signal arriving, nothing is known of the electrodes.
            events = [event for event in events if event["ok"]]
        return bool(matches) if events else None

    def _is_off(self, name: str | bool) -> bool:
        sensors = self.observed.inputs.sensors if self.observed.inputs else []
        if isinstance(name, str):
            labels = channels_named(name, {each.label: each.role for each in sensors})
            sensors = [each for each in sensors if each.label in labels]
        else:
            sensors = [each for each in sensors if each.is_watched]
        off = [each for each in sensors if each.is_off()]
        if any(each.role is Role.PULSE and each not in off for each in sensors):
            off = [each for each in off if each.role is not Role.PULSE]  # another colour of light
        self.facts += [each.label for each in off]
        return bool(off)

    def _has_signalled(self, looks: str | bool) -> bool:
        signals = self.observed.recent("eye_signal", self.t)
        sequences = [e["sequence"] for e in signals if e["decided_t"] == self.t or not self.at_once]
        taken = [sequence for sequence in sequences if looks in (True, sequence)]
        self.facts += [sequence for sequence in taken if sequence]
        return bool(taken)

    def _lost(self, name: str | bool) -> bool:
        lost = [stream for stream in self.observed.lost_streams if name in (True, stream)]
        if lost and name is True and (inputs := self.observed.inputs):
            lost = [stream for stream in lost if not inputs.has_no_role(stream)]
        self.facts += lost
        return bool(lost)


def _quality_words(event: Event) -> set[str]:
    words = {*event["flags"], "ok" if event["ok"] else "bad"}
    return words | {"off"} if "bad" in words and "missing" not in words else words


def _members(stages: Iterable[str]) -> set[str]:
    return {member for stage in stages for member in _MEMBERS.get(stage, (stage,))}


def _all(answers: list[bool | None]) -> bool | None:
    return False if False in answers else None if None in answers else True


@cache
def _warn_once(message: str) -> None:
    log.warning("%s The rule cannot be raised.", message)

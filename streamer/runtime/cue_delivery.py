"""Handing a cue to its outputs, and noting in its event what came of it."""

import logging
import math
import time
from collections.abc import Sequence

from streamer.config.bed import Config
from streamer.config.cues import CueingSettings, CueRule
from streamer.config.rules import AlertRule
from streamer.engine.guard import Guard
from streamer.events.event import Event
from streamer.sinks.sink import LATE, CueOutput, Sink

log = logging.getLogger(__name__)

_FARTHEST_S = 2.0  # beyond any latency_ms: the stamps of a fast player run ahead of the clock
_ABSENT: dict[CueOutput, str] = {
    "sound": "sound failed",
    "topic": "no broker",
    "marker": "no LSL",
    "trigger": "trigger failed",
}


def outputs_of(rule: CueRule | AlertRule, cueing: CueingSettings) -> list[CueOutput]:
    """A rule's outputs in the order of delivery. The sound needs time to spare, so is first."""
    wanted = rule.has_sound, rule.topic, rule.lsl_marker, cueing.trigger_port and rule.codes
    return [output for output, is_wanted in zip(_ABSENT, wanted, strict=True) if is_wanted]


class CueDelivery:
    """Hands a bed's cues to their outputs, and warns once of each kind of failure."""

    def __init__(self, config: Config, sinks: Sequence[Sink], guard: Guard) -> None:
        self._bed, self._sinks, self._guard = config.bed, sinks, guard
        self._rules = {rule.name: rule for rule in config.cues}
        self._cueing, self._blind = config.cueing, config.cueing.blind
        self._told: set[tuple[str, str]] = set()

    def deliver(self, cue: Event, ahead_s: float | None) -> Event:
        """Deliver a cue, and return its event with what came of it.

        `ahead_s` is the time until it is due, or None where there is no such moment.
        """
        rule = self._rules[cue["name"]]
        due = None if ahead_s is None or ahead_s > _FARTHEST_S else time.perf_counter() + ahead_s
        if not (cue["delivered"] or self._blind or self._cueing.sham_code_offset is not None):
            return cue
        if ahead_s is not None and ahead_s < 0:
            self._warn(rule, "was dropped", LATE)
            return _amended(cue, LATE, delivered=False)
        if cue["sham"]:
            return self._deliver_sham(cue, rule, due)
        reasons = []
        for place, output in enumerate(outputs_of(rule, self._cueing)):
            if reason := self._hand_over(output, cue, rule, due):
                if self._may_tell(output):
                    self._warn(rule, "missed an output" if place else "was dropped", reason)
                if not place:  # no marker shall tell of a sound that was never played
                    return _amended(cue, reason, delivered=False)
                reasons.append(reason)
        return _amended(cue, ", ".join(reasons), delivered=True) if reasons else cue

    def _deliver_sham(self, cue: Event, rule: CueRule, due: float | None) -> Event:
        """It goes to the speaker as silence, so that a failing speaker warns of both kinds alike.

        It has a trigger only if the config asks for one, since a trigger may drive a stimulator.
        """
        offset, code = self._cueing.sham_code_offset, cue.get("code")
        code = code + offset if code and offset is not None else None
        silence = Event(cue | {"volume_db": -math.inf, "code": code})
        if rule.has_sound and (reason := self._hand_over("sound", silence, rule, due)):
            self._warn(rule, "was dropped", reason)
        else:
            reason = code and self._hand_over("trigger", silence, rule, due)
        # The amplifier's record then lacks its trigger.
        return Event(cue | {"reason": f"{cue['reason']}, {reason}"}) if code and reason else cue

    def _may_tell(self, output: CueOutput) -> bool:
        """In a blind night, only of the failures that a sham cue can have too."""
        return output == "sound" or not self._blind

    def _hand_over(
        self, output: CueOutput, cue: Event, rule: CueRule, due: float | None
    ) -> str | None:
        for sink in self._sinks:
            if sink.cue_output == output:
                try:
                    return sink.cue(cue, rule, due)
                except Exception:
                    if self._may_tell(output):
                        self._guard.fail(f"output to {sink.name}")
        return _ABSENT[output]

    def _warn(self, rule: CueRule, what: str, reason: str) -> None:
        if (rule.name, reason) not in self._told:
            self._told.add((rule.name, reason))
            fix = " If that goes on, raise its latency_ms." if reason == LATE else ""
            log.warning("%s: A cue of %s %s: %s.%s", self._bed, rule.name, what, reason, fix)


def _amended(cue: Event, reason: str, *, delivered: bool) -> Event:
    return cue if cue["sham"] else Event(cue | {"delivered": delivered, "reason": reason})

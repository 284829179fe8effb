"""Raising and clearing alerts, on signal time."""

import json
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace

from processors.signals import EPOCH_S
from streamer.config.cues import CueRule
from streamer.config.rules import CLEARING_LIFETIME_S, AlertGroup, AlertRule
from streamer.engine.alerts.conditions import Observations, RuleCheck
from streamer.engine.alerts.obstacles import RuleInputs
from streamer.engine.inputs import Inputs
from streamer.events.event import Envelope, Event, iso_time
from streamer.events.results import Alert, RaisedAlert

WORSE = "It has become worse"


@dataclass
class _RuleState:
    raised: bool = False
    count: int = 0
    raised_s: float | None = None
    answer: bool | None = None
    answer_since_s: float = 0.0
    turn: int | None = None
    """That of its last alert, in its group."""
    turns: int = 0
    """How many it has taken. An alert that is fired by command takes none."""
    message: str = ""
    acknowledged: bool = False

    def has_cooled(self, cooldown_s: float, t: float) -> bool:
        # Even with no cooldown, one moment takes only one of a group's turns.
        return self.raised_s is None or (t - self.raised_s >= cooldown_s and t != self.raised_s)


@dataclass(frozen=True)
class _Clearing:
    """What undoes an open alert. It outlives the rule that raised the alert."""

    topic: str | None
    payload: str | None
    on_disconnect: bool = field(default=False, compare=False)
    """Whether a crash switches its device off, by a will or by the next start."""

    @classmethod
    def of(cls, rule: AlertRule) -> "_Clearing":
        return cls(rule.topic, rule.clear_payload, rule.clear_payload is not None)


class AlertWatch:
    """The state of one night's alert rules, which it raises and clears."""

    def __init__(
        self,
        rules: Sequence[AlertRule],
        envelope: Envelope,
        *,
        hop_s: float,
        act: bool,
        cues: Sequence[CueRule] = (),
        groups: Sequence[AlertGroup] = (),
    ) -> None:
        # Only a live bed reports its health.
        rules = [r for r in rules if envelope.live or not (r.measure or "").startswith("health.")]
        self._rules = [(rule, _step_s(rule, hop_s)) for rule in rules]
        self._states = {rule.name: _RuleState() for rule in rules}
        self._groups = {name: group for group in groups for name in group.members}
        """By the names of their rules."""
        self._last_held_s: dict[str, float] = {}
        self._faults: defaultdict[str, dict[str, float | None]] = defaultdict(dict)
        """By rule, since when each channel or stream is at fault. None if its alert names it."""
        self._observed = Observations()
        # Half of the REM alerts from the heart alone are false: too many to disturb a sleeper.
        self._for_devices = Observations(takes_heart_stages=False)
        asking: list[AlertRule | CueRule] = [*rules, *cues]
        self._watched = {"stage", "quality", "eye_signal", *(rule.on for rule in asking)}
        self._watched = self._watched.union(*map(_measured_types, asking))
        self._needs = {rule.name: _measured_types(rule) for rule in rules}
        self.awaited: set[str] = set()
        self._waiting: dict[str, float] = {}
        """The rules that wait for one of those, each with the tick that it is to be judged at."""
        self._envelope = envelope
        self._act = act
        self._clearings: dict[str, _Clearing] = {}
        self._inherited: set[str] = set()
        """The alerts that an earlier run has left open."""
        self.present_s = 0.0
        """How far a live night has come. After a gap, the ticks are behind it."""

    def await_types(self, types: set[str]) -> None:
        """Let the rules on these types of event wait for them, though for no more than an epoch."""
        self.awaited = self._observed.awaited = self._for_devices.awaited = types

    def observe(self, events: Iterable[Event]) -> None:
        """Take note of events, without judging any rule."""
        for event in events:
            if event["type"] in self._watched:
                copy = event.detached()  # the event itself goes on to the caller
                self._observed.add(copy)
                self._for_devices.add(copy)

    @property
    def open(self) -> list[str]:
        """The names of the raised alerts."""
        return [name for name, state in self._states.items() if state.raised]

    def raised(self) -> dict[str, RaisedAlert]:
        """The open alerts by name."""
        states = ((name, self._states[name]) for name in self.open)
        return {n: RaisedAlert(s.message, s.raised_s or 0.0, s.acknowledged) for n, s in states}

    def acknowledge(self, name: str) -> None:
        """Note that a person has seen an open alert."""
        self._states[name].acknowledged = True

    def check(
        self,
        t: float,
        events: Sequence[Event],
        lost_streams: list[str],
        inputs: Inputs | None = None,
    ) -> Iterator[Event]:
        """Observe a tick's events, and judge each rule that they bring news for."""
        self.observe(events)
        self._observed.lost_streams = self._for_devices.lost_streams = lost_streams
        self._observed.inputs = self._for_devices.inputs = inputs
        fresh = {event["type"] for event in events}
        for rule, step_s in self._rules:
            is_due, waited_s = not step_s or rule.on in fresh, self._waiting.get(rule.name)
            is_ready = not step_s or self.awaited.isdisjoint(self._needs[rule.name])
            if waited_s is not None and (is_ready or (is_due and t - waited_s >= EPOCH_S)):
                del self._waiting[rule.name]
                yield from self._judge(rule, step_s, t if is_due else waited_s)
            elif is_due and is_ready:
                yield from self._judge(rule, step_s, t)
            elif is_due:
                self._waiting.setdefault(rule.name, t)

    def react(self, events: Sequence[Event]) -> Iterator[Event]:
        """Observe events that come between ticks. Each eye signal has its rules judged at once."""
        self.observe(event for event in events if event["type"] != "eye_signal")
        for signal in (event for event in events if event["type"] == "eye_signal"):
            self.observe([signal])
            t, keys = signal["decided_t"], {True, signal["sequence"] or True}
            for rule, _ in self._rules:
                if any(part.eye_signal in keys for part in rule.parts()):
                    is_due = self._is_allowed(rule, t) and self.holds(rule, False, t)
                    if self._states[rule.name].raised and is_due and not rule.for_s:
                        yield self._clear(rule.name, t, "Another eye signal has come")
                    yield from self._judge(rule, 0.0, t)

    def turns(self) -> dict[str, list[str]]:
        """For each group, the rules whose turn it is."""
        return {group.name: self._next_in(group) for group in self._groups.values()}

    def _judge(self, rule: AlertRule, step_s: float, t: float) -> Iterator[Event]:
        """Raise or clear one rule, by a look that accounts for the last `step_s`."""
        state = self._states[rule.name]
        check = self._rule_check(rule, state.raised, t)
        answer = check.holds(rule)
        if answer is not state.answer:
            state.answer, state.answer_since_s = answer, t - step_s
        held_s = t - state.answer_since_s + 1e-6
        if answer:
            self._last_held_s[rule.name] = t
        unheld_s = t - self._last_held_s.setdefault(rule.name, t) + 1e-6
        if not state.raised:
            if answer and held_s >= rule.for_s and self._is_allowed(rule, t):
                yield self._raise(rule, t, check.facts, takes_turn=True)
        elif answer and self._is_worse(rule, check.facts, t, step_s):
            # One that was acknowledged must not hide the next.
            yield self._clear(rule.name, t, WORSE)
            yield self._raise(rule, t, check.facts)
        elif answer is False and held_s >= rule.clear_after_s:
            yield self._clear(rule.name, t, "The condition has ended")
        elif answer is None and held_s >= rule.unknown_limit_s:
            yield self._clear(rule.name, t, "The signal no longer tells")
        elif not answer and unheld_s >= rule.clear_after_s + rule.unknown_limit_s:
            # A signal that comes and goes lets neither of the two waits above run out.
            yield self._clear(rule.name, t, "The condition has ended")

    def _is_allowed(self, rule: AlertRule, t: float) -> bool:
        """Whether its own limits and its group's let it be raised."""
        state, group = self._states[rule.name], self._groups.get(rule.name)
        is_used_up = state.count >= (rule.max_per_night or math.inf)
        if is_used_up or not state.has_cooled(rule.cooldown_s, t):
            return False
        return not group or (
            rule.name in self._next_in(group)
            and all(each.has_cooled(group.cooldown_s, t) for each in self._states_of(group))
        )

    def _states_of(self, group: AlertGroup) -> list[_RuleState]:
        return [self._states[name] for name in group.members if name in self._states]

    def _turns_taken(self, group: AlertGroup) -> int:
        """By its rules' own states, which survive a restart."""
        return sum(state.turns for state in self._states_of(group))

    def _next_in(self, group: AlertGroup) -> list[str]:
        """The rules whose turn it is. Each round of a shuffled order holds the whole order."""
        taken = self._turns_taken(group)
        if taken >= (group.max_per_night or math.inf):
            return []
        if not group.order:
            return group.members
        order = list(group.order)
        rounds, place = divmod(taken, len(order))
        if group.shuffle:
            # A live night draws lots of its own, which nobody knows from an earlier one.
            night = self._envelope.night if self._envelope.live else 0
            seed = night if group.seed is None else group.seed
            random.Random(f"{seed}/{group.name}/{rounds}").shuffle(order)
        return [order[place]] if group.repeat or not rounds else []

    def _is_worse(self, rule: AlertRule, facts: list[str], t: float, step_s: float) -> bool:
        """Whether a further channel or stream has been at fault for the rule's `for_s`."""
        is_of_faults = rule.sensor_off or rule.quality or rule.stream_lost
        is_plain = not (rule.sets_a_device_off or rule.measure or rule.cooldown_s)
        if not (is_of_faults and is_plain) or rule.max_per_night or rule.name in self._groups:
            return False
        # After a restart the message is all that is known.
        told = {fact: None for fact in facts if fact in self._states[rule.name].message}
        known = self._faults[rule.name] or told
        faults = self._faults[rule.name] = {fact: known.get(fact, t - step_s) for fact in facts}
        untold_s = (since_s for since_s in faults.values() if since_s is not None)
        return t - min(untold_s, default=math.inf) + 1e-6 >= rule.for_s

    def fire(self, rule: AlertRule, t: float) -> list[Event]:
        """Raise an alert by command, or anew. Its condition clears it, as it would any other."""
        state = self._states[rule.name]
        cleared = [self._clear(rule.name, t, "It is fired again")] if state.raised else []
        state.answer_since_s = self._last_held_s[rule.name] = t
        return [*cleared, self._raise(rule, t, [])]

    def clear_all(self, t: float) -> Iterator[Event]:
        """Clear every open alert, since no device must stay on when nobody is watching."""
        for name in self.open:
            yield self._clear(name, t, "Monitoring has stopped")

    def clear_inherited(self, t: float, inputs: RuleInputs | None) -> list[Event]:
        """Clear the alerts of an earlier run that cannot go on, also for want of `inputs`."""
        rules, events = {rule.name: rule for rule, _ in self._rules}, []
        for name in sorted(self._inherited):
            rule, clearing = rules.get(name), self._clearings[name]
            if rule is None or clearing != _Clearing.of(rule):
                events.append(self._clear(name, t, "The rule has been changed or removed"))
            elif clearing.on_disconnect:
                events.append(self._clear(name, t, "Monitoring was interrupted"))
            elif inputs and inputs.lack_signal_for(rule) and not self.holds(rule, True, t):
                events.append(self._clear(name, t, "The signal is not back after a restart"))
        return events

    def save(self) -> str:
        """The state as JSON, for `restore` in a later run."""
        states = {name: asdict(state) for name, state in self._states.items()}
        clearings = {name: asdict(each) for name, each in self._clearings.items()}
        onsets = {"onset_s": self._observed.onset_s, "eeg_onset_s": self._for_devices.onset_s}
        return json.dumps({"rules": states, "clearings": clearings, **onsets})

    def restore(self, saved: str) -> None:
        """Go on from `save`."""
        earlier = json.loads(saved)
        self._observed.onset_s = earlier["onset_s"]
        self._for_devices.onset_s = earlier["eeg_onset_s"]
        known = {rule.name: _Clearing.of(rule) for rule, _ in self._rules}
        known |= {name: _Clearing(**each) for name, each in earlier["clearings"].items()}
        for name, state in earlier["rules"].items():
            # Nothing is known of the time between the two runs, so no hold spans it.
            self._states[name] = replace(_RuleState(**state), answer=None)
        self._inherited = set(self.open)
        self._clearings = {name: known.get(name, _Clearing(None, None)) for name in self.open}

    def holds(self, rule: AlertRule | CueRule, has_held: bool, t: float) -> bool | None:
        """Whether a rule's condition holds at `t` seconds; None if the signal cannot tell."""
        return self._rule_check(rule, has_held, t).holds(rule)

    def _rule_check(self, rule: AlertRule | CueRule, has_held: bool, t: float) -> RuleCheck:
        observed = self._for_devices if rule.sets_a_device_off else self._observed
        at_once = isinstance(rule, AlertRule) and not (has_held or rule.for_s)
        return RuleCheck(observed, t, self._envelope.moment(t), rule.on, has_held, at_once)

    def _raise(
        self, rule: AlertRule, t: float, facts: list[str], *, takes_turn: bool = False
    ) -> Event:
        state = self._states[rule.name]
        state.raised, state.raised_s = True, t
        state.count += 1
        state.turn = None
        if takes_turn and (group := self._groups.get(rule.name)):
            state.turns += 1
            state.turn = self._turns_taken(group)
        self._faults[rule.name] = dict.fromkeys(facts)
        self._clearings[rule.name] = _Clearing.of(rule)
        state.message = message = _message(rule, facts)
        state.acknowledged = False
        # A cue is stale once its signal is old. A device that is lost is news until it is back.
        is_news = rule.is_about_the_monitor and not rule.uses_epochs
        expires = self._expiry(max(t, self.present_s) if is_news else t, rule.expires_s)
        payload = rule.payload if rule.topic else None
        alert = Alert(rule.name, "raised", expires, message, rule.topic, payload, rule.lsl_marker)
        return self._event(t, alert, for_a_device=rule.sets_a_device_off)

    def _clear(self, name: str, t: float, message: str) -> Event:
        self._states[name].raised = False
        self._inherited.discard(name)
        clearing = self._clearings.pop(name)
        topic = None if clearing.payload is None else clearing.topic
        expires = self._expiry(max(t, self.present_s), CLEARING_LIFETIME_S)
        return self._event(
            t, Alert(name, "cleared", expires, message, topic, topic and clearing.payload)
        )

    def _expiry(self, t: float, lifetime_s: float) -> str:
        return iso_time(self._envelope.moment(t + lifetime_s))

    def _event(self, t: float, alert: Alert, *, for_a_device: bool = False) -> Event:
        if not self._act and (for_a_device or alert.topic):
            alert = replace(alert, topic=None, payload=None, lsl_marker=None, withheld=True)
        if group := self._groups.get(alert.name):
            alert = replace(alert, group=group.name, turn=self._states[alert.name].turn)
        return self._envelope.wrap("alert", t, alert)


def _measured_types(rule: AlertRule | CueRule) -> set[str]:
    return {part.measure.partition(".")[0] for part in rule.parts() if part.measure}


def _message(rule: AlertRule, facts: list[str]) -> str:
    """With what has made it true: in place of `{value}`, or else in brackets."""
    message = rule.message or rule.name
    if "{value}" in message and rule.measure and facts:
        return message.replace("{value}", facts[0].rpartition(" ")[2])
    return f"{message} ({', '.join(facts[:6])})" if facts else message


def _step_s(rule: AlertRule, hop_s: float) -> float:
    """The signal that one look at a rule accounts for; 0 for a rule about the present moment."""
    if not rule.uses_epochs:
        return 0.0
    return EPOCH_S if rule.on == "stage" else min(hop_s, EPOCH_S)

"""Which of the triggers' proposals become cues, and the state that each cue is in."""

import json
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

from processors.detectors.respiratory_events import SHORTEST_S
from processors.errors import InputError
from processors.frontend.sensors import LONGEST_APNOEA_S
from processors.triggers.amplifier import Amplifier
from processors.triggers.arousal import AROUSAL, BAD_SIGNAL
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.config.rules import QUIETEST_DB
from streamer.engine.cues.leads import CueLeads, Stop
from streamer.engine.cues.protocol import Progress, Protocol
from streamer.engine.cues.triggers import Proposal
from streamer.engine.inputs import Inputs
from streamer.events.event import Envelope, Event

log = logging.getLogger(__name__)

UNKNOWN_AMPLIFIER = "unknown amplifier"
LEAD_S = 1.0
"""A tick's verdict counts from this long after it, so that no cue waits for the tick's work."""


def amplifier_obstacle(amplifier: Amplifier) -> str | None:
    """Why slow-wave cues might miss their phase, and the way out."""
    keys = {"polarity": "inverted", "high-pass": "amplifier_highpass_hz"}
    if not (unknowns := amplifier.unknowns):
        return None
    return (
        f"nothing tells the amplifier's {' and '.join(unknowns)}. "
        f"State {' and '.join(keys[each] for each in unknowns)} under [cueing]"
    )


class CueWatch:
    """Decides a bed's cues, from its triggers' proposals and its rules' conditions."""

    def __init__(self, config: Config, envelope: Envelope, *, act: bool) -> None:
        self._config, self._envelope = config, envelope
        # A live night draws lots of its own, which nobody knows from an earlier one.
        seed = envelope.night if envelope.live else "0"
        self._protocols = {r.name: Protocol(r, config.cueing, seed, act=act) for r in config.cues}
        self._leads: CueLeads | None = None
        self._held_since_s: dict[str, float] = {}
        self._bad_channels: set[str] = set()
        self._verdicts: deque[tuple[float, set[str]]] = deque()
        self._allowed = {r.name for r in config.cues if r.is_unconditional and not r.for_s}
        self._stop, self._now_s = Stop(-math.inf, ""), 0.0
        self._is_short_of_air = False
        self.paused = False

    def states(self) -> dict[str, str]:
        """Each cue's state by its name, as `status` gives it."""
        return {name: self._state(name) for name in self._protocols}

    def obstacles(self, inputs: Inputs) -> Iterator[tuple[str, str]]:
        """The cues that have no channel that they can go by, and the way out."""
        named = self._config.cueing.channel
        for rule in self._config.cues:
            leads = self._leads_of(inputs)
            if rule.name in leads.channels:
                doubt = rule.trigger == "slow_wave" and amplifier_obstacle(leads.amplifier)
                if doubt and self._envelope.live:
                    yield rule.name, doubt
                elif doubt:
                    log.warning("The cue %s may miss its phase: %s.", rule.name, doubt)
            elif rule.follows_the_eyes:
                yield rule.name, "it needs an EOG in a known unit. Name one with --eog"
            elif named:
                yield rule.name, f"{named!r} under [cueing] is none of the EEG channels"
            else:
                yield rule.name, "it needs an EEG. Name one with --eeg"

    def decide(self, inputs: Inputs, until_s: float) -> list[Event]:
        """The cues that the samples before `until_s` call for."""
        events = []
        for news in self._leads_of(inputs).read(until_s, live=self._envelope.live):
            self._move_on(news.decided_s)
            if isinstance(news, Stop):
                self.stop(news)
            elif self._state(news.name) == "ready" and (
                cue := self._protocols[news.name].give(news)
            ):
                events.append(self._envelope.wrap("cue", news.due_s, cue))
        return events

    def fire(self, name: str, item_name: str | None, now_s: float) -> Event:
        """The cue that a command asks for. Raises InputError if it must not come."""
        protocol, state = self._protocols[name], self._state(name)
        rule = protocol.rule
        item = next((each for each in rule.items if each.item == item_name), None)
        if item_name and not item:
            raise InputError(f"The cue {name} has no item called {item_name!r}.")
        is_its_trigger = rule.trigger == "command"
        must_be_ready = is_its_trigger and not rule.is_unconditional
        if state in ("paused", "done") or (must_be_ready and state != "ready"):
            raise InputError(f"The cue {name} is not ready: {state}.")
        proposal = Proposal(now_s, now_s + rule.latency_ms / 1000, name, None)
        give = protocol.give if is_its_trigger else protocol.give_by_hand
        if not (cue := give(proposal, item)):
            raise InputError(f"The last cue of {name} was less than its refractory_s ago.")
        return self._envelope.wrap("cue", proposal.due_s, cue)

    def set_volume(self, volume_db: float, name: str | None) -> None:
        """Set one cue's volume, or all. Raises InputError, and sets none, if one is too loud."""
        protocols = self._protocols.values()
        chosen = [
            each for each in protocols if each.rule.has_sound and name in (None, each.rule.name)
        ]
        if not chosen:
            raise InputError(f"There is no cue with a sound{f' called {name!r}' if name else ''}.")
        loudest_db = min(each.loudest_db for each in chosen)
        if not QUIETEST_DB <= volume_db <= loudest_db:
            raise InputError(f"With this max_volume_db, give {QUIETEST_DB} to {loudest_db:g} dB.")
        for protocol in chosen:
            protocol.set_volume(volume_db)

    def stop(self, stop: Stop) -> None:
        """Hold all cues back for a while. After an arousal they also turn quieter."""
        self._stop = max(self._stop, stop, key=lambda each: each.decided_s)
        for protocol in self._protocols.values() if stop.reason == AROUSAL else ():
            protocol.back_off(stop.decided_s)

    def check_conditions(
        self, t: float, events: Sequence[Event], holds: Callable[[CueRule, bool], bool | None]
    ) -> None:
        """Check each cue's condition at a tick, by its events. What is unknown allows no cue."""
        if qualities := [event for event in events if event["type"] == "quality"]:
            self._bad_channels = {
                event["channel"]
                for event in qualities
                if not event["ok"] or "repeating" in event["flags"]
            }
        reduced_s = (event["reduced_s"] or 0 for event in events if event["type"] == "airflow")
        self._is_short_of_air = SHORTEST_S <= max(reduced_s, default=0) <= LONGEST_APNOEA_S
        channels, allowed = self._leads.channels if self._leads else {}, set()
        for rule in self._config.cues:
            is_usable = rule.name in channels and not self._has_bad_channel(rule.name)
            if not (is_usable and holds(rule, rule.name in self._held_since_s)):
                self._held_since_s.pop(rule.name, None)
            elif t - self._held_since_s.setdefault(rule.name, t) + 1e-6 >= rule.for_s:
                allowed.add(rule.name)
        self._verdicts.append((t + LEAD_S, set() if self._is_short_of_air else allowed))
        self._move_on(t)

    def save(self) -> str:
        """The pause and each cue's progress as JSON, for a restart."""
        progress = {name: asdict(each.progress) for name, each in self._protocols.items()}
        return json.dumps({"paused": self.paused, "progress": progress})

    def restore(self, saved: str) -> None:
        """Carry on from an earlier `save()`."""
        earlier = json.loads(saved)
        self.paused = earlier["paused"]
        for name in self._protocols.keys() & earlier["progress"].keys():
            self._protocols[name].progress = Progress(**earlier["progress"][name])

    def _leads_of(self, inputs: Inputs) -> CueLeads:
        if not (self._leads and self._leads.fits(inputs)):
            if self._leads:
                self._leads.close()
            self._leads = CueLeads(inputs, self._config)
        return self._leads

    def _move_on(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)
        while self._verdicts and self._verdicts[0][0] < self._now_s:
            _, self._allowed = self._verdicts.popleft()

    def _state(self, name: str) -> str:
        if self.paused:
            return "paused"
        if self._protocols[name].is_done:
            return "done"
        if self._is_unaimed(name):
            return UNKNOWN_AMPLIFIER
        if self._now_s <= self._stop.decided_s + max(self._config.cueing.resume_after_s, 1.0):
            return self._stop.reason
        if name in self._allowed:
            return "ready"
        if self._is_short_of_air:
            return "breathing event"
        return BAD_SIGNAL if self._has_bad_channel(name) else "waiting"

    def _is_unaimed(self, name: str) -> bool:
        """Whether a sleeper would get it at a phase that is only a guess."""
        leads, trigger = self._leads, self._protocols[name].rule.trigger
        if not (leads and self._envelope.live and trigger == "slow_wave"):
            return False
        return name in leads.channels and bool(leads.amplifier.unknowns)

    def _has_bad_channel(self, name: str) -> bool:
        channels = self._leads.channels.get(name, ()) if self._leads else ()
        return not self._bad_channels.isdisjoint(channels)

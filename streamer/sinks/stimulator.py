"""What the speaker and the trigger port share: alerts set them off, and a pause stops them."""

import logging
import time
from abc import abstractmethod
from collections.abc import Sequence

from streamer.config.bed import Config
from streamer.config.rules import AlertRule, Rule
from streamer.events.event import Event
from streamer.sinks.mqtt.messages import alert_deadline
from streamer.sinks.sink import Sink

log = logging.getLogger(__name__)

_UNDISTURBED = ("ready", "waiting", "done")


def stimulus_name(rule: Rule) -> str:
    """The name of a rule's sounds and triggers. An alert and a cue may be called the same."""
    return f"alert:{rule.name}" if isinstance(rule, AlertRule) else rule.name


class Stimulator(Sink):
    """An output of this computer whose stimuli wait for their moment, and can be called off."""

    def __init__(self, config: Config) -> None:
        self._bed = config.bed
        self._alerts = {rule.name: rule for rule in config.alerts}
        self._states: dict[str, str] = {}

    @abstractmethod
    def alert(self, rule: AlertRule) -> str | None:
        """Give this output's part of an alert at once, if it has one. Returns why it cannot."""

    @abstractmethod
    def stop(self, name: str | None) -> None:
        """Call off the stimuli of that name, or all."""

    def offer(self, events: Sequence[Event]) -> None:
        """Give each fresh alert's stimulus, and call off what a status or a command stops."""
        for event in events:
            match event:
                case {"type": "status"}:
                    self._follow(event["cues"])
                case {"type": "alert", "state": "raised"}:
                    self._raise(event)
                case {"type": "command", "outcome": "done", "command": "pause_cues"}:
                    self.stop(None)  # also where no cue's state changes
                case {"type": "command", "outcome": "done", "command": "acknowledge"}:
                    for rule in self._alerts.values():
                        if event["name"] in (None, rule.name):
                            self.stop(stimulus_name(rule))

    def _follow(self, states: dict[str, str]) -> None:
        """An alert's sound outlasts the arousal that it causes, and may begin during a pause."""
        for name, state in states.items() - self._states.items():
            if state not in _UNDISTURBED:
                self.stop(None if state == "paused" else name)
        self._states = dict(states)

    def _raise(self, alert: Event) -> None:
        rule = self._alerts.get(alert["name"])
        if rule and alert_deadline(alert) > time.time() and (reason := self.alert(rule)):
            log.warning("%s: The alert %s missed an output: %s.", self._bed, rule.name, reason)

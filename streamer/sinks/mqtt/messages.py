"""What is published for an event: topic, QoS, retain flag and lifetime."""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache

from streamer.config.cues import CueRule
from streamer.config.rules import CLEARING_LIFETIME_S, AlertRule
from streamer.events.event import DURABLE, Event
from streamer.sinks.cue_texts import payload_text

log = logging.getLogger(__name__)

ROOT = "somnostream"
REPLAY_SUFFIX = "@replay"
"""Follows a rehearsal's name in its topics, where that is a live bed's. No name can hold an @."""
MAX_PAYLOAD_BYTES = 1 << 20

_RETAINED = frozenset({"stage", "status"})
# What happens once is acknowledged; what is soon replaced by a newer value is not.
_ACKNOWLEDGED = _RETAINED | {"alert", "marker", "command", "hrv_summary", "hypnogram"}


@dataclass(frozen=True, slots=True)
class Message:
    """An MQTT message. An ON is a rule's `payload`, and an OFF is its `clear_payload`."""

    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False
    deadline: float | None = None
    """The `time.time()` after which it must not go out."""
    durable_seq: int | None = None
    """The `seq` of a stage or alert, for the night folder to learn of its delivery."""
    is_marker: bool = False
    off_payload: bytes | None = None
    """Of an ON: the `clear_payload` that is owed once this has gone out."""
    wants_will: bool = False
    """Of an ON: whether the broker is to send that payload if we vanish."""
    is_off: bool = False
    """Whether it is a rule's `clear_payload`."""
    _made: tuple[float, float] = field(
        default_factory=lambda: (time.time(), time.monotonic()), compare=False, repr=False
    )

    @property
    def left_s(self) -> float:
        """The seconds until it expires. Setting the wall clock back does not add to them."""
        if self.deadline is None:
            return math.inf
        wall, steady = self._made
        return self.deadline - max(time.time(), wall + time.monotonic() - steady)

    @property
    def expired(self) -> bool:
        """Whether it is too late to send it."""
        return self.deadline is not None and self.left_s <= 0


@lru_cache(maxsize=4096)
def event_topic(bed: str, kind: str) -> str:
    """The topic of a type of event. A user's detector names its own type, so that is made safe."""
    level = "".join(char if char.isalnum() or char in "-." else "_" for char in kind[:200])
    return f"{ROOT}/{bed}/{level}"


def alert_deadline(alert: Event) -> float:
    """When an alert that is offered now expires, on the wall clock, which runs on in a suspend."""
    expires = datetime.fromisoformat(alert["expires"]).timestamp()
    from_now = time.time() + expires - datetime.fromisoformat(alert["time"]).timestamp()
    # A replay's times are the recording's, and those of a fast LSL player run ahead.
    return min(expires, from_now) if alert["live"] else from_now


def event_message(event: Event, deadline: float | None = None) -> Message:
    """An event as its message."""
    kind = event["type"]
    return Message(
        event_topic(event["bed"], kind),
        event.json,
        qos=int(kind in _ACKNOWLEDGED),
        retain=kind in _RETAINED,
        deadline=deadline,
        durable_seq=event["seq"] if kind in DURABLE else None,
        is_marker=kind == "marker",
    )


def cue_message(rule: CueRule, cue: Event) -> Message:
    """A cue's message. It is never sent twice, and a broker of MQTT 5 keeps it for nobody."""
    assert rule.topic
    return Message(rule.topic, payload_text(rule, cue).encode(), deadline=time.time() + 1)


def off_message(topic: str, payload: bytes, deadline: float | None = None) -> Message:
    """An OFF, which the broker keeps for a device that is away: by default, 12 hours from now."""
    deadline = deadline or time.time() + CLEARING_LIFETIME_S
    return Message(topic, payload, qos=1, retain=True, deadline=deadline, is_off=True)


def _device_message(alert: Event, rules: Iterable[AlertRule], deadline: float) -> Message:
    topic, payload = alert["topic"], alert["payload"].encode()
    if alert["state"] == "cleared":
        return off_message(topic, payload, deadline)
    rule = next((each for each in rules if (each.name, each.topic) == (alert["name"], topic)), None)
    on = Message(topic, payload, qos=1, deadline=deadline)
    if rule is None or rule.clear_payload is None:
        return on
    return replace(on, off_payload=rule.clear_payload.encode(), wants_will=rule.clear_on_disconnect)


def messages_for(events: Iterable[Event], rules: Sequence[AlertRule]) -> Iterator[Message]:
    """Each event's message, and before an alert's, the one for its device."""
    for event in events:
        deadline = None
        if event["type"] == "alert":
            deadline = alert_deadline(event)
            if event["topic"]:
                yield _device_message(event, rules, deadline)
        message = event_message(event, deadline)
        if len(message.payload) <= MAX_PAYLOAD_BYTES:
            yield message
        else:
            _warn_once_of_size(message.topic)


def inherited_messages(events: Iterable[Event], rules: Sequence[AlertRule]) -> Iterator[Message]:
    """An earlier run's messages, without the ONs: a restart switches their devices off."""
    without_off = {rule.topic for rule in rules if rule.clear_payload is None}
    for message in messages_for(events, rules):
        if message.is_off or message.durable_seq is not None or message.topic in without_off:
            yield message


@lru_cache(maxsize=4096)
def _warn_once_of_size(topic: str) -> None:
    log.warning("Events over 1 MiB are not published. Make those for %s smaller.", topic)

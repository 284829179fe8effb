"""A bed's events over MQTT: what holds for any broker, and the sink for the embedded one."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Self

from streamer.config.cues import CueRule
from streamer.events.event import Event
from streamer.sinks.mqtt.broker import EmbeddedBroker
from streamer.sinks.mqtt.home_assistant import Discovery
from streamer.sinks.mqtt.messages import (
    Message,
    cue_message,
    event_topic,
    inherited_messages,
    messages_for,
)
from streamer.sinks.mqtt.owed import OwedRecord
from streamer.sinks.mqtt.rehearsal import BedTopics
from streamer.sinks.sink import Publisher, Sink

log = logging.getLogger(__name__)


class MqttSink(Sink):
    """Turns a bed's events into messages, which a subclass takes to its broker."""

    name = "MQTT"
    cue_output = "topic"
    takes_commands = True

    def __init__(self, bed: Publisher, address: tuple[str, int]) -> None:
        self._bed, self._settings = bed, bed.config.mqtt
        self._topics = BedTopics(bed.config.bed, live=bed.live)
        self._discovery = Discovery(bed.config)
        self._owed = OwedRecord(bed.config.bed, address)
        self._told: set[str] = set()

    async def __aenter__(self) -> Self:
        self._queue(inherited_messages(self._bed.undelivered, self._bed.config.alerts))
        return self

    def offer(self, events: Sequence[Event]) -> None:
        """Queue the events' messages, and what a `status` changes in the discovery."""
        for event in events:
            if event["type"] == "status":
                self._queue(self._discovery.update(event))
        self._queue(messages_for(events, self._bed.config.alerts))

    @abstractmethod
    def _queue(self, messages: Iterable[Message]) -> None: ...

    @property
    def _command_topic(self) -> str | None:
        allowed = self._bed.config.commands.mqtt
        return event_topic(self._topics.level, "command") if allowed else None

    def _hear(self, topic: str, payload: bytes, retained: bool, age_s: float = 0.0) -> None:
        if topic == self._command_topic:
            self._bed.hear_command(payload, age_s, retained)
        elif topic == event_topic(self._topics.level, "command"):
            self._warn("A command is ignored, since [commands] does not have mqtt = true.")
        self._topics.hear(topic, payload)
        self._discovery.level = self._topics.level
        self._queue(self._discovery.answer(topic, payload))

    def _has_expired(self, message: Message) -> bool:
        if message.expired:
            self._warn(f"An alert expired before it could go to {message.topic}.")
            return True
        return False

    def _warn(self, text: str) -> None:
        """Each text is told once for each connection."""
        if text not in self._told:
            self._told.add(text)
            log.warning("%s: %s", self._bed.config.bed, text)


class EmbeddedSink(MqttSink):
    """The sink for this process's own broker, which needs no connection, queue or will."""

    def __init__(self, bed: Publisher, broker: EmbeddedBroker) -> None:
        super().__init__(bed, (broker.settings.listen, broker.port))
        self._broker = broker
        self._unheard: dict[str, Message] = {}
        """By topic, the OFFs whose devices are away."""
        self._held: list[Message] | None = None if bed.live else []
        """A replay's first messages, until a subscriber has had its chance."""
        broker.listeners.append(self._hear)
        if self._settings.home_assistant:
            self._warn(
                "Home Assistant needs MQTT 5 from its version 2027.1 on, and the embedded broker "
                "speaks only 3.1.1. Use Home Assistant's broker: --mqtt mqtt://HOST."
            )

    async def __aexit__(self, *_: object) -> None:
        self._release()
        self._owed.close()
        for topic in self._owed.switched_on:
            self.has_failed = True
            self._warn(f"The device at {topic} is away, and may still be on. Switch it off.")

    def cue(self, event: Event, rule: CueRule, due: float | None) -> None:
        """Publish a cue's message at once."""
        self._broker.publish([cue_message(rule, event)])

    async def caught_up(self) -> None:
        """Wait until the subscribers have taken what was published."""
        if self._held is not None:
            await self._broker.wait_for_subscriber(None, self._settings.subscriber_wait_s)
        for session in list(self._broker.sessions):
            await session.caught_up()
        self.reads_estimates = self._broker.has_subscriber(None)
        self._release()

    def state(self) -> tuple[bool, str]:
        """That the broker works, and the commands that subscribe to it."""
        return True, " or ".join(self._broker.commands)

    def _release(self) -> None:
        held, self._held = self._held, None
        self._queue(held or ())

    def _queue(self, messages: Iterable[Message]) -> None:
        if self._held is not None:
            self._held += messages
            return
        for message in messages:
            if self._has_expired(message):
                continue
            if message.off_payload is not None:
                self._unheard.pop(message.topic, None)
                if self._broker.has_subscriber(message.topic):
                    self._owed.owe(message.topic, message.off_payload)
            elif message.is_off:
                self._unheard[message.topic] = message
            self._broker.publish([self._topics.fitted(message)])
            if message.durable_seq is not None:
                self._bed.mark_delivered(message.durable_seq)
        for topic in list(self._unheard):
            if topic not in self._owed.switched_on or self._broker.has_subscriber(topic):
                self._owed.settle(self._unheard.pop(topic))

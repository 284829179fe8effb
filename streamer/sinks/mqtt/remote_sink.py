"""A bed's events on a broker of the user's own, which may be down, restart or hang."""

import asyncio
import contextlib
import logging
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

from processors.errors import InputError
from streamer.config.cues import CueRule
from streamer.config.mqtt import MqttSettings
from streamer.events.event import Event
from streamer.sinks.mqtt.client import (
    PATIENCE_S,
    RETRY_S,
    Client,
    Connection,
    LoginRefused,
    refusal,
)
from streamer.sinks.mqtt.messages import Message, cue_message, event_message, off_message
from streamer.sinks.mqtt.outbox import Outbox
from streamer.sinks.mqtt.sink import MqttSink
from streamer.sinks.sink import Publisher

log = logging.getLogger(__name__)

SWITCH_OFF_PATIENCE_S = 16.0
"""How much longer a stop waits for the broker when a device is still on."""
_AGAIN_WITHIN_S = 30.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 5.0


class RemoteSink(MqttSink):
    """Sends messages in order. Those of QoS 1 wait for an absent broker, and the others do not."""

    def __init__(self, bed: Publisher, broker: MqttSettings | None = None) -> None:
        """`broker` takes the place of the bed's own, in a ward that runs the embedded one."""
        self._client, self._outbox = Client(broker or bed.config.mqtt), Outbox()
        super().__init__(bed, self._client.settings.address)
        self._connection: Connection | None = None
        self._trouble: Exception | None = None
        """Why there is no connection; None during the first attempt."""
        self._insured: Message | None = None
        """The ON whose OFF has been provided for, so that it may go out."""
        self._wills: dict[str, asyncio.Task[None]] = {}
        """By topic, the tasks that hold a connection whose last will is a device's OFF."""
        self._refused: set[str] = set()
        self._refused_durable = 0
        self._is_online = False
        self._awake_s = 0.0
        """When, by `time.monotonic`, the broker was last asked something that it has answered."""
        self._has_work, self._has_moved = asyncio.Event(), asyncio.Event()
        self._closing = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._last_status = self._bed.last_will()
        self._task = asyncio.create_task(self._keep_connected())
        return await super().__aenter__()

    async def __aexit__(self, *_: object) -> None:
        self._closing.set()
        self._has_work.set()
        await asyncio.wait([self._task], timeout=PATIENCE_S)
        if self._owed.switched_on and not self._task.done():
            self._warn("Waiting for the broker, to switch a device off.")
            await asyncio.wait([self._task], timeout=SWITCH_OFF_PATIENCE_S)
        tasks = [self._task, *self._wills.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._owed.close()
        for topic in self._owed.switched_on:
            self.has_failed = True
            self._warn(
                f"The device at {topic} may still be on: the broker has not taken its "
                "clear_payload. Switch it off, or the next run will."
            )
        missed = self._outbox.count_durable() + self._outbox.overflowed + self._refused_durable
        if missed or self._outbox:
            what = f"{missed} stages and alerts were" if missed else "The last messages were"
            kept = " The night folder has them." if self._bed.recorded else ""
            self._warn(f"{what} not delivered to {self._client.settings.url}.{kept}")

    def offer(self, events: Sequence[Event]) -> None:
        """Queue events for the broker. A live bed's cues are dropped while it is away."""
        for event in events:
            if event["type"] == "status":
                self._is_online = event["state"] == "online"
        if self._bed.live and not self._ready_connection():  # a device may act on the event too
            events = [event for event in events if event["type"] != "cue"]
        super().offer(events)

    def cue(self, event: Event, rule: CueRule, due: float | None) -> str | None:
        """Publish a cue's message at once. Returns why it could not be, or None."""
        connection, message = self._ready_connection(), cue_message(rule, event)
        if not connection:
            return "no broker"
        if self._topics.live_bed_is_online:
            return "a live bed has this name"
        if not connection.fits(message):
            return "too large for the broker"
        connection.send(message)
        connection.flush()
        return None

    async def caught_up(self) -> None:
        """Wait until the outbox is empty, or the connection is in trouble."""
        while self._outbox.waiting and not self._trouble:
            self._has_moved.clear()
            await self._has_moved.wait()

    def state(self) -> tuple[bool, str]:
        """Whether the broker takes our messages, and words for that."""
        url = self._client.settings.url
        if self._trouble:
            words = "login refused" if isinstance(self._trouble, LoginRefused) else "down"
            return False, f"{words}, {self._outbox.count_durable()} waiting: {url}"
        if self._refused:
            return False, f"not allowed to publish to {min(self._refused)}"
        return True, url if self._connection else f"connecting to {url}"

    def _ready_connection(self) -> Connection | None:
        """What is written to a hung broker's socket would go out whenever that wakes."""
        connection = self._connection
        return connection if connection and connection.has_room and not connection.hangs else None

    def _queue(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.qos or not self._trouble:
                self._outbox.add(message)
        if self._outbox.overflowed:
            self._warn("Too much waits for the broker: the oldest messages are dropped.")
        self._send()
        if self._outbox.waiting:
            self._has_work.set()

    # Connecting

    async def _keep_connected(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            began = time.monotonic()
            is_last_try = self._closing.is_set() and not self._owed.switched_on
            try:
                return await self._connect_and_deliver()
            except Exception as error:  # whatever it is, the next attempt may go better
                # A broker that lets us in and throws us out again is not hammered.
                if self._connection and time.monotonic() - began > _LONGEST_PAUSE_S:
                    pause_s = _FIRST_PAUSE_S
                self._note_loss(error)
            if is_last_try or (self._closing.is_set() and not self._outbox):
                return None
            await asyncio.sleep(_FIRST_PAUSE_S)
            await _wait(self._closing, pause_s - _FIRST_PAUSE_S)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _connect_and_deliver(self) -> None:
        def hear(topic: str, payload: bytes, retained: bool) -> None:
            # It may have been on its way for as long as the broker, or this process, was stuck.
            self._hear(topic, payload, retained, time.monotonic() - self._awake_s)
            if self._topics.level != level:  # our will is on what is now the live bed's topic
                connection.say_goodbye("A live bed has started, so the rehearsal connects anew.")
                self._has_work.set()

        subscriptions = [] if self._bed.live else await self._topics.look(self._client)
        level = self._discovery.level = self._topics.level
        will = self._topics.fitted(event_message(self._last_status))
        # Under one id a new connection replaces a half-dead one, whose will then cannot come late.
        async with self._client.connect(f"somnostream{self._bed.night}"[:23], will) as connection:
            connection.hear, connection.on_progress = hear, self._send
            if self._settings.home_assistant:
                subscriptions.append(self._discovery.birth_topic)
            if subscriptions:
                await connection.subscribe(*subscriptions)
            self._note_connection(connection)
            self._awake_s, topic = time.monotonic(), self._command_topic
            if topic and not await connection.subscribe(topic, keep_flag=True):
                self._warn(f"The broker does not let this login read {topic}, so no command comes.")
            await self._deliver(connection)
            if self._is_online:  # the bed did not end in order, so its will is due
                connection.close()

    def _note_connection(self, connection: Connection) -> None:
        bed, again = self._bed, " again" if self._trouble else ""
        self._trouble, self._connection = None, connection
        self._refused.clear()
        self._told.clear()
        log.info("%s is publishing to %s%s.", bed.config.bed, self._client.settings.url, again)
        if not (connection.has_expiry or self._settings.is_embedded) and bed.config.topics():
            self._warn("This is MQTT 3.1.1: a clear_payload that the broker keeps never expires.")
        if again or self._topics.level != bed.config.bed:
            self._queue(self._discovery.messages())
        if again and self._is_online:
            bed.announce()

    def _note_loss(self, error: Exception) -> None:
        if not (self._trouble or self._closing.is_set()):
            self._last_status = self._bed.last_will()  # the last one may have been used
        self._trouble, self._connection = error, None
        self._outbox.rewind()
        self._has_moved.set()
        cause = str(error) if isinstance(error, InputError) else f"Publishing failed: {error!r}."
        self._warn(f"{cause} Stages and alerts wait for the next connection.")

    # Sending

    async def _deliver(self, connection: Connection) -> None:
        """Keep asking whether the broker is awake, and send what has waited for that answer."""
        # A cue cannot wait for an answer, so its broker is asked more often.
        period_s = 0.25 if self._bed.live and self._bed.config.cues else 1.0
        while self._outbox or not self._closing.is_set():
            self._has_work.clear()
            if self._outbox.waiting and not self._outbox.sent:
                await self._insure(self._outbox.waiting[0], connection)
            asked_s = time.monotonic()
            await connection.round_trip()
            self._awake_s = asked_s
            self._send(broker_is_awake=True)
            if not (self._outbox or self._closing.is_set()):
                await _wait(self._has_work, period_s)
        await connection.round_trip()  # what was sent at QoS 0 has arrived too

    def _send(self, *, broker_is_awake: bool = False) -> None:
        """Take the broker's answers, and send all that need not wait."""
        connection, outbox = self._connection, self._outbox
        while outbox.sent and outbox.sent[0][1].done():
            self._note_answer(*outbox.sent.popleft())
        if not (connection and connection.has_room):
            return
        while outbox.waiting:
            message = outbox.waiting[0]
            if not self._must_be_dropped(message, connection):
                is_uninsured = message.off_payload is not None and message is not self._insured
                # An alert in the socket of a hung broker would go out whenever that wakes.
                is_in_doubt = message.deadline and not broker_is_awake
                if is_uninsured or is_in_doubt or len(outbox.sent) >= connection.most_unanswered:
                    break
                self._write(self._topics.fitted(message), connection)
            outbox.take()
        connection.flush()
        self._has_moved.set()

    def _must_be_dropped(self, message: Message, connection: Connection) -> bool:
        topic = message.topic
        if not connection.fits(message):
            self._note_refusal(self._topics.fitted(message), "too large for it")
            return True
        # What this rehearsal switched on before a live bed came, it still switches off.
        is_owed = message.is_off and topic in self._owed.switched_on
        if self._topics.live_bed_is_online and topic in self._bed.config.topics() and not is_owed:
            self._warn(f"A live bed has this name, so nothing goes to {topic}.")
            return True
        return self._has_expired(message)

    def _write(self, message: Message, connection: Connection) -> None:
        is_on = message.deadline and not message.is_off and message.durable_seq is None
        if message.is_off and self._owed.is_anothers(message.topic):
            self._settle(message)  # the last run to want it on switches it off
        elif not message.qos or (is_on and not connection.has_expiry):
            # Such a broker would keep an ON of QoS 1 for an absent device, for ever.
            connection.send(replace(message, qos=0) if message.qos else message)
        else:
            self._outbox.sent.append((message, connection.answer(connection.send(message))))

    def _note_answer(self, message: Message, answer: asyncio.Future[Any]) -> None:
        if answer.result().is_failure:
            self._note_refusal(message, str(answer.result()))
            return
        self._refused.discard(message.topic)
        if message.is_off:
            self._settle(message)
        # After a refusal the mark stays, so that a resumed night offers that event again.
        if message.durable_seq is not None and not self._refused_durable:
            self._bed.mark_delivered(message.durable_seq)

    def _note_refusal(self, message: Message, reason: str) -> None:
        self._refused.add(message.topic)
        self._refused_durable += message.durable_seq is not None
        self._warn(refusal(message.topic, reason))

    # Every ON gets its OFF

    async def _insure(self, on: Message, connection: Connection) -> None:
        """Before an ON goes out, see to it that its OFF follows whatever becomes of us."""
        if on.off_payload is None or on is self._insured or self._topics.live_bed_is_online:
            return
        if self._owed.owe(on.topic, on.off_payload):
            # MQTT's way to drop a retained message. A device that reconnects must not get it.
            connection.send(Message(on.topic, b"", retain=True))
            connection.flush()
        if on.wants_will and on.topic not in self._wills:
            will, was_tried = off_message(on.topic, on.off_payload), asyncio.Event()
            self._wills[on.topic] = asyncio.create_task(self._hold_will(on, will, was_tried))
            await _wait(was_tried, RETRY_S)  # if the broker is slow or unwilling, the ON still goes
        self._insured = on

    async def _hold_will(self, on: Message, will: Message, was_tried: asyncio.Event) -> None:
        """A connection has only one last will, so each device that is on gets a connection."""
        client_id, was_held = f"somnostream{uuid.uuid4().hex}"[:23], False
        while True:
            with contextlib.suppress(InputError):  # the bed's own connection tells of trouble
                async with self._client.connect(client_id, will) as connection:
                    was_tried.set()
                    if was_held:
                        self._undo_will(on)
                    was_held = True
                    try:
                        await asyncio.wait([connection.ended])
                    finally:
                        if asyncio.current_task() not in self._wills.values():
                            connection.say_goodbye()
            was_tried.set()
            await asyncio.sleep(RETRY_S)

    def _undo_will(self, on: Message) -> None:
        """A lost connection has switched the device off, though its alert may still be raised."""
        if not self._outbox.has_off(on.topic):
            again = replace(on, deadline=time.time() + _AGAIN_WITHIN_S)
            self._queue([Message(on.topic, b"", qos=1, retain=True), again])

    def _settle(self, off: Message) -> None:
        self._owed.settle(off)
        if off.topic in self._wills:
            self._wills.pop(off.topic).cancel()


async def _wait(event: asyncio.Event, most_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(most_s):
            await event.wait()

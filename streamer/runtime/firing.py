"""Setting off one cue or alert rule by hand, with no night."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import asdict

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.config.mqtt import MqttSettings
from streamer.config.rules import AlertRule
from streamer.engine.cues.protocol import Protocol
from streamer.engine.cues.triggers import Proposal
from streamer.events.event import Event
from streamer.runtime.running import on_stop_signals
from streamer.sinks.cue_texts import marker_text, payload_text
from streamer.sinks.lsl import open_outlet
from streamer.sinks.mqtt.broker import EmbeddedBroker
from streamer.sinks.mqtt.client import Client, Connection
from streamer.sinks.mqtt.messages import Message

log = logging.getLogger(__name__)

_BESIDE_A_DEVICE_S = 10.0  # a lamp that has connected must not wait long for a marker's reader
_LINGER_S = 0.5  # an outlet that closes drops what it has not sent


async def fire(config: Config, name: str, *, hold_s: float, wait_s: float) -> None:
    """Set off the cue or rule called `name`, and send its `clear_payload` after `hold_s`.

    `wait_s` is for a subscriber to the embedded broker, and for a reader of the marker.
    """
    rule = _named(config, name)
    marker, payload = rule.lsl_marker, rule.payload
    if isinstance(rule, CueRule):
        cue = _first_cue(config, rule)
        marker, payload = marker_text(rule, cue), payload_text(rule, cue)
    async with AsyncExitStack() as stack:
        sound = None
        if isinstance(rule, CueRule) and rule.has_sound:
            sound = await stack.enter_async_context(_sound(config, rule, cue))
        if rule.topic:
            broker = await _broker(config.mqtt, rule.topic, wait_s, stack)
        if rule.lsl_marker:
            outlet = open_outlet(config.bed, "cue", "Markers", "string", {"marker": ""}, {})
            patience_s = min(wait_s, _BESIDE_A_DEVICE_S) if rule.topic else wait_s
            if not await asyncio.to_thread(outlet.wait_for_consumers, patience_s):
                log.warning("No program is reading somnostream-%s-cue.", config.bed)
            stack.push_async_callback(asyncio.sleep, _LINGER_S)
        on_stop_signals((stopped := asyncio.Event()).set)
        if rule.topic:
            await broker.deliver(Message(rule.topic, payload.encode(), qos=1))
            log.info("Published %r to %s.", payload, rule.topic)
        if rule.lsl_marker:
            outlet.push_sample([marker])
            log.info("Sent the LSL marker %r.", marker)
        if sound:
            await sound(stopped)
        if isinstance(rule, AlertRule) and rule.topic and rule.clear_payload is not None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopped.wait(), hold_s)
            await broker.deliver(Message(rule.topic, rule.clear_payload.encode(), qos=1))
            log.info("Published %r to %s.", rule.clear_payload, rule.topic)


async def _broker(
    mqtt: MqttSettings, topic: str, wait_s: float, stack: AsyncExitStack
) -> EmbeddedBroker | Connection:
    if mqtt.is_off:
        raise InputError(f"MQTT is off, so nothing can go to {topic}. Give --mqtt URL.")
    if not mqtt.is_embedded:
        return await stack.enter_async_context(Client(mqtt).connect())
    broker = await stack.enter_async_context(EmbeddedBroker(mqtt))
    log.info("Waiting for a subscriber to %s.", topic)
    if not await broker.wait_for_subscriber(topic, wait_s):
        raise InputError(
            f"Nothing subscribed to {topic} within {wait_s:g} s. Connect the device to port "
            f"{broker.port}, or name its broker with --mqtt. --wait S waits longer."
        )
    return broker


def _named(config: Config, name: str) -> CueRule | AlertRule:
    rule = config.own_rule(name)
    if not (rule.topic or rule.lsl_marker or (isinstance(rule, CueRule) and rule.has_sound)):
        keys = "sound, topic" if isinstance(rule, CueRule) else "topic"
        raise InputError(f"{name} has nothing to set off. Give it a {keys} or lsl_marker.")
    return rule


def _first_cue(config: Config, rule: CueRule) -> Event:
    """The fields of a real cue, with the first item of its list."""
    plain = rule.model_copy(update={"sham_share": 0, "block_on_s": 0, "shuffle": False})
    cue = Protocol(plain, config.cueing, "0", act=True).give(Proposal(0, 0, rule.name, ""))
    assert cue
    return Event(asdict(cue))


@asynccontextmanager
async def _sound(
    config: Config, rule: CueRule, cue: Event
) -> AsyncIterator[Callable[[asyncio.Event], Awaitable[None]]]:
    from streamer.sinks.sound.sink import SoundSink

    async def play(stopped: asyncio.Event) -> None:
        if reason := sink.cue(cue, rule, None):
            raise InputError(f"{rule.name} was not played: {reason}. Check {sink.speaker.name}.")
        volume_db = cue["volume_db"] + (cue["gain_db"] or 0)
        log.info("Playing %s at %g dB on %s.", cue["sound"], volume_db, sink.speaker.name)
        while sink.speaker.busy and not stopped.is_set():  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async with SoundSink(config.model_copy(update={"cues": (rule,)})) as sink:
        yield play

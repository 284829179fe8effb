"""Setting off one cue or alert rule by hand, with no night."""

import asyncio
import contextlib
import logging
from contextlib import AsyncExitStack
from dataclasses import asdict

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.config.mqtt import MqttSettings
from streamer.config.rules import AlertRule
from streamer.engine.cues.protocol import Protocol
from streamer.engine.cues.triggers import Proposal
from streamer.events.event import Event
from streamer.runtime.cue_delivery import outputs_of
from streamer.runtime.stopping import on_stop_signals
from streamer.sinks.cue_texts import marker_text, payload_text
from streamer.sinks.lsl import open_outlet
from streamer.sinks.mqtt.broker import EmbeddedBroker
from streamer.sinks.mqtt.client import Client, Connection
from streamer.sinks.mqtt.messages import Message
from streamer.sinks.stimulator import Stimulator
from streamer.sinks.trigger import TriggerSink, wants_triggers

log = logging.getLogger(__name__)

_BESIDE_A_DEVICE_S = 10.0  # a lamp that has connected must not wait long for a marker's reader
_LINGER_S = 0.5  # an outlet that closes drops what it has not sent


async def fire(config: Config, name: str, *, hold_s: float, wait_s: float) -> None:
    """Set off the cue or rule called `name`, and send its `clear_payload` after `hold_s`.

    `wait_s` is for a subscriber to the embedded broker, and for a reader of the marker.
    """
    rule = _named(config, name)
    marker, payload = rule.lsl_marker, rule.payload
    cue = Event(code=rule.code, gain_db=None)
    if isinstance(rule, CueRule):
        cue = _first_cue(config, rule)
        marker, payload = marker_text(rule, cue), payload_text(rule, cue)
    # The sound files of other rules need not be there yet.
    key = "cues" if isinstance(rule, CueRule) else "alerts"
    alone = config.model_copy(update={"cues": (), "alerts": (), key: (rule,)})
    async with AsyncExitStack() as stack:
        sound = trigger = None
        if wants_triggers(alone):
            trigger = await stack.enter_async_context(TriggerSink(alone))
        if rule.has_sound:
            from streamer.sinks.sound.sink import SoundSink

            sound = await stack.enter_async_context(SoundSink(alone, trigger))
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
        if trigger and cue["code"]:
            _stimulate(trigger, rule, cue)
            log.info("Sending the code %d to %s.", cue["code"], config.cueing.trigger_port)
        if sound:
            _stimulate(sound, rule, cue)
            played = rule.sound or rule.files[0]
            volume_db = rule.volume_db + (cue["gain_db"] or 0)
            log.info("Playing %s at %g dB on %s.", played, volume_db, sound.speaker.name)
            while sound.speaker.busy and not stopped.is_set():  # noqa: ASYNC110
                await asyncio.sleep(0.05)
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
    if not outputs_of(rule, config.cueing):
        fix = "Give it a sound, topic or lsl_marker, or a code with a trigger_port."
        raise InputError(f"{name} has nothing to set off. {fix}")
    return rule


def _first_cue(config: Config, rule: CueRule) -> Event:
    """The fields of a real cue, with the first item of its list."""
    plain = rule.model_copy(update={"sham_share": 0, "block_on_s": 0, "shuffle": False})
    cue = Protocol(plain, config.cueing, "0", act=True).give(Proposal(0, 0, rule.name, ""))
    assert cue
    return Event(asdict(cue))


def _stimulate(sink: Stimulator, rule: CueRule | AlertRule, cue: Event) -> None:
    reason = sink.cue(cue, rule, None) if isinstance(rule, CueRule) else sink.alert(rule)
    if reason:
        raise InputError(f"{rule.name} was not given: {reason}. Check the {sink.name} device.")

"""Where a bed's events go beyond this process."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from processors.errors import InputError
from streamer.config.mqtt import MqttSettings
from streamer.runtime.bed import Bed
from streamer.runtime.cue_delivery import outputs_of
from streamer.sinks.lsl import LslSink, wants_outlets
from streamer.sinks.mqtt.broker import EmbeddedBroker
from streamer.sinks.mqtt.remote_sink import RemoteSink
from streamer.sinks.mqtt.sink import EmbeddedSink
from streamer.sinks.sink import Publisher, Sink
from streamer.sinks.trigger import TriggerSink, wants_triggers

log = logging.getLogger(__name__)


class Resources(AsyncExitStack):
    """What the beds of one run hold until it ends, among it the embedded broker that they share."""

    def __init__(self, wards_broker: MqttSettings | None = None) -> None:
        """`wards_broker` is the way to the embedded broker, if the ward's process runs that."""
        super().__init__()
        self.wards_broker = wards_broker
        self._broker: EmbeddedBroker | None = None

    async def embedded_broker(self, settings: MqttSettings) -> EmbeddedBroker:
        """The broker, started at the first call. Raises InputError if the `settings` differ."""
        if self._broker is None:
            self._broker = await self.enter_async_context(EmbeddedBroker(settings))
        first = self._broker.settings
        if (first.address, first.login_file) != (settings.address, settings.login_file):
            raise InputError(
                "The beds share one embedded broker. Give them the same url, listen and login_file."
            )
        return self._broker


@asynccontextmanager
async def network_outputs(
    beds: Sequence[Bed], shared: Resources | None = None
) -> AsyncIterator[None]:
    """Give each bed the sinks that its config asks for, open for as long as the block lasts."""
    async with Resources() as own:
        made = [(bed, sink) for bed in beds for sink in await _sinks(bed, shared or own, own)]
        entered: list[Sink] = []
        try:
            for bed, sink in made:
                entered.append(await sink.__aenter__())
                bed.sinks.append(sink)
            yield
        finally:
            # Together, so that a hung broker costs its few seconds once and not for each bed.
            await asyncio.gather(*(sink.__aexit__() for sink in entered))


async def _sinks(bed: Bed, resources: Resources, own: Resources) -> list[Sink]:
    for warning in _idle_actions(bed):
        log.warning("%s: %s", bed.config.bed, warning)
    sinks: list[Sink] = [LslSink(bed)] if wants_outlets(bed) else []
    trigger = None
    if bed.acts and wants_triggers(bed.config):
        # It stays open for longer than the others, for the trigger of the last sound.
        trigger = await own.enter_async_context(TriggerSink(bed.config))
        bed.sinks.append(trigger)
    if bed.acts and any(rule.has_sound for rule in bed.config.own_rules()):
        from streamer.sinks.sound.sink import SoundSink

        sinks.append(SoundSink(bed.config, trigger))
    if bed.config.mqtt.is_embedded and resources.wards_broker:
        sinks.append(RemoteSink(bed, resources.wards_broker))
    elif bed.config.mqtt.is_embedded:
        sinks.append(EmbeddedSink(bed, await resources.embedded_broker(bed.config.mqtt)))
    elif not bed.config.mqtt.is_off:
        sinks.append(RemoteSink(bed))
    return sinks


def _idle_actions(bed: Publisher) -> Iterator[str]:
    """What the rules ask for, and this run will not do."""
    for path in (path for rule in bed.config.own_rules() for path in rule.files):
        if not (bed.acts or path.is_file()):
            yield f"The sound file {path} is missing. A night would not start without it."
    for cue in bed.config.cues:
        if not bed.acts and outputs_of(cue, bed.config.cueing):
            yield f"This is a rehearsal: the cue {cue.name} is withheld. --act delivers it."
        elif cue.topic and bed.config.mqtt.is_off:
            yield f"MQTT is off, so {cue.name} cannot publish to {cue.topic}. Give --mqtt URL."
    for rule in bed.config.rules():
        if rule.code and not bed.config.cueing.trigger_port:
            yield f"The code of {rule.name} goes nowhere. State trigger_port under [cueing]."
        if not bed.acts:
            words = {"topic": f"payload for {rule.topic}", "marker": "LSL marker"}
            for output in outputs_of(rule, bed.config.cueing):
                what = words.get(output, output)
                yield f"This is a rehearsal: the {what} of {rule.name} is withheld. --act sends it."
        elif rule.topic and bed.config.mqtt.is_off:
            yield f"MQTT is off, so {rule.name} cannot publish to {rule.topic}. Give --mqtt URL."

"""A broker's messages on standard output, for those who have no MQTT client."""

import asyncio
import logging
import re
from collections.abc import Sequence

from processors.detectors.registry import CUSTOM_PREFIX
from processors.errors import InputError
from processors.text import printable
from streamer.config.mqtt import MqttSettings
from streamer.events.catalogue import ENGINE_RESULTS, detector_results, summary_results
from streamer.runtime.stopping import on_stop_signals
from streamer.sinks.mqtt.client import Client
from streamer.sinks.mqtt.messages import MAX_PAYLOAD_BYTES, ROOT, event_topic
from streamer.sinks.stdout import LineSink

log = logging.getLogger(__name__)

_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")


def topic_filter(wanted: str) -> str:
    """The MQTT filter for a type of event, or for a topic as it stands."""
    if not (wanted and wanted.isprintable() and _FILTER.fullmatch(wanted)):
        raise InputError(f"{wanted!r} is no topic. A + stands for one whole level, and # ends it.")
    if {*wanted} & {*"/#"}:
        return wanted
    types = ENGINE_RESULTS | detector_results() | summary_results()
    if wanted not in types and not wanted.startswith(CUSTOM_PREFIX):
        raise InputError(f"There is no event {wanted!r}. Choose from: {', '.join(types)}.")
    return event_topic("+", wanted)


async def print_messages(mqtt: MqttSettings, topics: Sequence[str], count: int | None) -> None:
    """Print `count` messages, or all: an event as its JSON, and any other after its topic."""
    if mqtt.is_off:
        raise InputError("listen needs a broker. Give --mqtt mqtt://HOST:PORT.")
    mqtt, stopped = mqtt.for_a_client(), asyncio.Event()
    on_stop_signals(stopped.set)
    printed, is_away = 0, False

    def hear(topic: str, payload: bytes, _retained: bool) -> None:
        nonlocal printed
        if not stopped.is_set():
            before = "" if topic.startswith(f"{ROOT}/") else f"{topic} "
            text = printable(before + payload.decode(errors="replace"), MAX_PAYLOAD_BYTES)
            lines.print(text)
            if (printed := printed + 1) == count:
                stopped.set()

    def note_link(trouble: str | None) -> None:
        nonlocal is_away
        if trouble is None:
            log.info("Listening to %s on %s.", ", ".join(topics), mqtt.url)
        elif not is_away:
            log.warning("%s Trying again, until a night or a demo has started.", trouble)
        is_away = trouble is not None

    async with LineSink(stopped.set) as lines:
        listening = asyncio.create_task(Client(mqtt).stay_subscribed(topics, hear, note_link))
        listening.add_done_callback(lambda _: stopped.set())
        await stopped.wait()
        if not listening.cancel():
            listening.result()

"""`somnostream send`: one command to a running bed over MQTT, and its answer."""

import asyncio
import contextlib
import uuid
from datetime import UTC, datetime
from typing import Any

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.events.commands import command_of
from streamer.events.event import Event
from streamer.sinks.mqtt.client import Client
from streamer.sinks.mqtt.messages import Message, event_topic


async def send(config: Config, fields: dict[str, Any]) -> Event:
    """The answer to a command that was done. Raises InputError for a refusal, or for silence."""
    if config.mqtt.is_off:
        raise InputError("A command goes through the night's broker. Give --mqtt URL.")
    mqtt, topic = config.mqtt.for_a_client(), event_topic(config.bed, "command")
    command = command_of({"id": uuid.uuid4().hex, "sender": "send"} | fields)
    answered, online = asyncio.Future[Event](), set[str]()

    def hear(heard_on: str, payload: bytes, _retained: bool) -> None:
        with contextlib.suppress(ValueError, TypeError, KeyError):  # anyone may publish there
            event = Event.parse(payload)
            if event["type"] == "status" and event["state"] == "online":
                online.add(str(event["bed"]))
            elif heard_on == topic and event["id"] == command.id and not answered.done():
                answered.set_result(event)

    async with Client(mqtt).connect() as connection:
        connection.hear = hear
        await connection.subscribe(topic, event_topic("+", "status"))
        dated = command.model_copy(update={"time": datetime.now(UTC)})
        payload = dated.model_dump_json(exclude_none=True).encode()
        await connection.deliver(Message(topic, payload, qos=1))
        # After this long the bed would refuse it, so that silence means that nothing was done.
        await asyncio.wait([answered], timeout=config.commands.stale_after_s)
    if not answered.done():
        raise InputError(f"{config.bed} did not answer on {mqtt.url}. {_fix(config.bed, online)}")
    if (answer := answered.result())["outcome"] != "done":
        raise InputError(f"{config.bed} refused the command. {answer['reason']}")
    return answer


def _fix(bed: str, online: set[str]) -> str:
    if online and bed not in online:
        return f"Choose a running bed with --bed: {', '.join(sorted(online))}."
    return "It must be running, with mqtt = true under [commands] in its config."

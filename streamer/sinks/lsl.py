"""Results as LSL streams, for LabRecorder, and the markers of alerts and cues."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import Any, Self

from replay.liblsl import load_pylsl
from streamer.config.cues import CueRule
from streamer.engine.items import OWN_SOURCE_PREFIX
from streamer.events.event import Event
from streamer.sinks.cue_texts import marker_text
from streamer.sinks.mqtt.messages import alert_deadline
from streamer.sinks.sink import Publisher, Sink

_LINGER_S = 0.5


def wants_outlets(bed: Publisher) -> bool:
    """Whether a bed has anything to publish over LSL."""
    return bed.config.lsl_outlets or _sends_markers(bed) or _answers_commands(bed)


def _answers_commands(bed: Publisher) -> bool:
    return bed.live and bool(bed.config.commands.lsl)


def _sends_markers(bed: Publisher) -> bool:
    markers = [rule.lsl_marker for rule in bed.config.rules()]
    return bed.acts and any(markers + [cue.lsl_marker for cue in bed.config.cues])


class LslSink(Sink):
    """A bed's LSL outlets. All exist from the start, so that a recorder can be set up early."""

    name = "LSL"
    cue_output = "marker"
    takes_commands = True

    def __init__(self, bed: Publisher) -> None:
        self._bed = bed
        self._outlets: dict[str, Any] = {}

    async def __aenter__(self) -> Self:
        if self._bed.config.lsl_outlets:
            self._open("stage", "Markers", "string", {"stage": ""})
            self._open("beat", "Beats", "float32", {"rr_ms": "milliseconds", "normal": ""})
            self._open("alert", "Markers", "string", {"alert": ""})
        if _sends_markers(self._bed):
            self._open("cue", "Markers", "string", {"marker": ""})
        if _answers_commands(self._bed):
            self._open("command", "Markers", "string", {"answer": ""})
        return self

    async def __aexit__(self, *_: object) -> None:
        # An outlet that closes drops what it has not sent, and cannot be asked to flush.
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            await asyncio.sleep(_LINGER_S)
        self._outlets.clear()

    def offer(self, events: Sequence[Event]) -> None:
        """Push the events that have an LSL outlet to it."""
        for event in events:
            match event["type"]:
                case "stage":
                    self._push("stage", event, [event["stage"]])
                case "beat":
                    rr_ms = math.nan if event["rr_ms"] is None else event["rr_ms"]
                    self._push("beat", event, [rr_ms, float(event["normal"])])
                case "command":
                    self._push("command", event, [event.json.decode()])
                case "alert":
                    if event["lsl_marker"] and alert_deadline(event) > time.time():
                        self._push("cue", event, [event["lsl_marker"]])
                    self._push("alert", event, [f"{event['name']} {event['state']}"])

    def cue(self, event: Event, rule: CueRule, due: float | None) -> None:
        """Send the marker at once, stamped with the moment that the cue is meant for."""
        stamp = 0.0 if due is None else load_pylsl().local_clock() + due - time.perf_counter()
        marker = marker_text(rule, event)
        self._outlets["cue"].push_sample([marker], self._bed.lsl_time(event["t"]) or stamp)

    def _push(self, kind: str, event: Event, sample: list[Any]) -> None:
        if outlet := self._outlets.get(kind):
            # To liblsl, a stamp of 0 means now.
            outlet.push_sample(sample, self._bed.lsl_time(event["t"]) or 0.0)

    def _open(self, kind: str, content: str, channel_format: str, units: dict[str, str]) -> None:
        bed = self._bed
        # Under a name of its own, a replay is not picked up by what waits for the live bed.
        owner = bed.config.bed if bed.live or kind == "cue" else f"{bed.config.bed}-replay"
        facts = {"night": bed.night, "live": str(bed.live).lower()}
        self._outlets[kind] = open_outlet(owner, kind, content, channel_format, units, facts)


def open_outlet(
    owner: str,
    kind: str,
    content: str,
    channel_format: str,
    units: dict[str, str],
    facts: dict[str, str],
) -> Any:
    """The outlet `somnostream-OWNER-KIND`, with a channel for each label in `units`."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(
        f"somnostream-{owner}-{kind}",
        content,
        len(units),
        pylsl.IRREGULAR_RATE,
        channel_format,
        f"{OWN_SOURCE_PREFIX}{owner}/{kind}",
    )
    for name, value in facts.items():
        info.desc().append_child_value(name, value)
    channels = info.desc().append_child("channels")
    for label, unit in units.items():
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("unit", unit)
    return pylsl.StreamOutlet(info)

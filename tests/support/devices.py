"""Real LSL outlets that behave as devices do, and a live bed to watch them."""

import asyncio
import threading
import uuid
from dataclasses import dataclass, field

import numpy as np
import pylsl

from streamer import load_config, open_events
from tests.support.program import PATIENCE_S, wait_until


def unique(name):
    return f"{name}-{uuid.uuid4().hex[:6]}"


@dataclass
class Device:
    name: str
    kind: str
    rate_hz: float
    channels: list = field(default_factory=lambda: [{}])
    source_id: str = "serial-1"
    channel_format: str = "float32"
    outlet: object = None

    def __post_init__(self):
        self.switch_on()

    def switch_on(self):
        count = len(self.channels)
        info = pylsl.StreamInfo(
            self.name, self.kind, count, self.rate_hz, self.channel_format, self.source_id
        )
        if any(self.channels):
            described = info.desc().append_child("channels")
            for fields in self.channels:
                channel = described.append_child("channel")
                for tag, text in fields.items():
                    channel.append_child_value(tag, text)
        self.outlet = pylsl.StreamOutlet(info)

    def switch_off(self):
        self.outlet = None

    def send(self, samples, stamps, chunk=256):
        assert self.outlet.wait_for_consumers(PATIENCE_S)
        samples = np.reshape(samples, (len(stamps), -1))
        for first in range(0, len(stamps), chunk):
            part = slice(first, first + chunk)
            self.outlet.push_chunk(np.ascontiguousarray(samples[part]), stamps[part].tolist())


def labelled(labels, unit="microvolts", tag="label", **more):
    return [{tag: label, "unit": unit, **more} for label in labels.split(",")]


def device_for(stream, name, **options):
    """An outlet with a recording's stream's metadata."""
    channels = [{"label": c.label, "unit": c.unit, "type": c.kind} for c in stream.channels]
    return Device(name, stream.kind, stream.rate_hz, channels, channel_format="double64", **options)


class LiveBed:
    """A bed on a thread of this process, through the Python API."""

    def __init__(self, *names, processors=(), **keys):
        self._processors = processors
        keys = {"mqtt": "off", "record": "out" in keys, "wait_s": PATIENCE_S, "hop_s": 10, **keys}
        self._config = load_config(lsl=list(names), **keys)
        self.events, self._error, self._leave = [], None, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()))

    async def _run(self):
        async def collect(events):
            async for event in events:
                self.events.append(event)

        try:
            async with open_events(self._config, processors=self._processors) as events:
                collecting = asyncio.create_task(collect(events))
                await asyncio.to_thread(self._leave.wait)
            await collecting
        except Exception as error:
            self._error = error

    def wait_for(self, kind, where=lambda _: True, **fields):
        def found():
            if self._error:
                raise self._error
            wanted = {"type": kind, **fields}.items()
            return next((e for e in list(self.events) if wanted <= e.items() and where(e)), None)

        return wait_until(found, f"{kind} {fields}")

    def __enter__(self):
        self._thread.start()
        self.wait_for("status", state="online")
        return self

    def __exit__(self, *_):
        self._leave.set()
        self._thread.join()
        if self._error:
            raise self._error

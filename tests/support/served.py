"""Pages served on a thread of this process, from beds whose signal the test hands over."""

import asyncio
import base64
import socket
import threading
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from multiprocessing.connection import Connection
from unittest.mock import Mock

import numpy as np

from replay.simulator import SimulatedSleeper
from streamer.config.loading import load_config
from streamer.processes.worker import Host, Order
from streamer.runtime.bed import Bed
from streamer.runtime.link import Link
from streamer.runtime.running import claim_folder
from streamer.runtime.ward.ward import Ward
from streamer.sources.source import Source
from streamer.web.access import Access
from streamer.web.live import serving_bed
from streamer.web.ward import serving_ward
from tests.support.program import PATIENCE_S

START = None
"""The time of second 0, for a test that needs another than the present."""


class HandFed(Source):
    kind, title = "live", "a device"

    def __init__(self, recording, start_s):
        self.streams, self._items = recording.streams, recording.read(start_s=start_s, chunk_s=5)
        self._queue, self._now_s = asyncio.Queue(), 0.0
        self.start = START or datetime.now(UTC)

    def begin(self, tap):
        self._tap = tap

    def stop(self):
        self._queue.put_nowait(None)

    def now_s(self):
        return self._now_s

    async def items(self):
        while item := await self._queue.get():
            yield item
            self._queue.task_done()

    async def feed(self, until_s):
        """Returns once the bed has taken it all."""
        while self._now_s < until_s:
            item = next(self._items)
            self._tap(item)
            self._queue.put_nowait(item)
            self._now_s = max(self._now_s, float(item.times_s[-1]))
        await self._queue.join()


def sleeper():
    return SimulatedSleeper(0, 900, 100, 130, stages=["W", "N2", "N2", "N3"])


class Served:
    """Entering starts a bed for each table of config keys, and their pages."""

    def __init__(self, *beds, recording=None, start_s=0, **access):
        self._keys, self._signal = beds or [{}], (recording or sleeper(), start_s)
        self._address, self._access = "0", access
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        self.run(self._start())
        self.serve()
        self._running = [asyncio.run_coroutine_threadsafe(b.run(), self._loop) for b in self.beds]
        return self

    def __exit__(self, *_):
        try:
            self.end()
            self.cut()
            self.run(self._stack.aclose())
            self.run(self._loop.shutdown_default_executor())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE_S)

    def feed(self, until_s):
        for bed in self.beds:
            self.run(bed.source.feed(until_s))
            if bed.recorder:
                self.run(bed.recorder._written())

    def serve(self):
        """After `cut`, at the same address."""
        access = Access(self._address, **self._access)
        self.url, self.port, self._address = access.url, access.port, str(access.port)
        if len(self.beds) == 1:
            self.run(self._serving.enter_async_context(serving_bed(access, self.beds[0])))
        else:
            self.run(self._serve_ward(access))

    async def _serve_ward(self, access):
        """Through a real pipe, but with the worker's end in this process."""
        ward, names = Ward("this computer"), [bed.config.bed for bed in self.beds]
        host, pipes = Host(Order((), (), (), None, None, access.url)), socket.socketpair()
        ours, theirs = (Connection(each.dup().detach()) for each in pipes)
        crew = Mock(hear=lambda messages, _: [ward.hear(*each) for each in messages])
        link, host._link = Link(ours, crew), Link(theirs, host)
        ward.own = dict.fromkeys(names, link)
        for each in pipes:
            self._serving.enter_context(each)
        self._serving.push_async_callback(host._link.closed.wait)
        self._serving.push_async_callback(link.closed.wait)
        self._serving.callback(pipes[0].shutdown, socket.SHUT_RDWR)
        await host.take_on(self.beds, self._serving)
        await self._serving.enter_async_context(serving_ward(access, ward, names))

    def cut(self):
        self.run(self._serving.aclose())

    def end(self):
        for bed, running in zip(self.beds, self._running, strict=True):
            self._loop.call_soon_threadsafe(bed.stop)
            running.result(PATIENCE_S)

    async def _start(self):
        self._stack, self._serving, self.beds = AsyncExitStack(), AsyncExitStack(), []
        for keys in self._keys:
            config = load_config(**{"hop_s": 30, "mqtt": "off", "record": "out" in keys, **keys})
            source = HandFed(*self._signal)
            bed = Bed(config, source, claim_folder(config, self._stack, live=True))
            self.beds.append(await self._stack.enter_async_context(bed))


def columns(stroke):
    """A stroke's lowest and highest values, of shape (columns, 2)."""
    packed = stroke["extremes"] if isinstance(stroke, dict) else stroke.extremes
    return np.frombuffer(base64.b64decode(packed), "<f4").reshape(-1, 2)

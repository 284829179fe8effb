"""A running bed's events, for an asyncio program of the user's own."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.loading import as_config
from streamer.engine.detectors import Processor
from streamer.events.event import Event
from streamer.runtime.bed import Bed
from streamer.runtime.offline import as_recording
from streamer.runtime.outputs import Resources
from streamer.runtime.running import claim_folder, live_beds, start_beds
from streamer.sinks.sink import Sink
from streamer.sources.recording import RecordingSource

log = logging.getLogger(__name__)

_MOST_WAITING = 100_000
_ROOM = 1000


@asynccontextmanager
async def open_events(
    config: Config | Path | str | None,
    recording: Any = None,
    *,
    speed: float = 1.0,
    processors: Sequence[Processor] = (),
) -> AsyncIterator["Events"]:
    """Run a bed, live from LSL or from `recording`, for as long as the block lasts.

    The night folder and MQTT work as `config` says, just as on the command line.
    """
    config = as_config(config)
    if isinstance(speed, str) or not speed > 0:
        raise InputError(f"speed is {speed!r}. Give a number above 0, or math.inf for no waiting.")
    async with Resources() as stack:
        if recording is None:
            (bed,) = await live_beds([config], stack, processors=processors)
        else:
            opened = stack.enter_context(as_recording(recording, config))
            source = RecordingSource(opened, title="", speed=speed)
            bed = Bed(
                config, source, claim_folder(config, stack, live=False), processors=processors
            )
        await start_beds([bed], stack)
        bed.sinks.append(feed := Events(bed))
        running = asyncio.create_task(bed.run())
        running.add_done_callback(lambda _: feed.end())
        try:
            yield feed
        finally:
            bed.stop()
            await running


class Events(Sink):
    """A running bed's events, to loop over with `async for`, and the way to send it commands."""

    name = "the program"

    def __init__(self, bed: Bed) -> None:
        self._bed = bed
        self._waiting: deque[Event] = deque(maxlen=_MOST_WAITING)
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._ended = self._warned = False

    async def send(self, command: str, **arguments: object) -> Event:
        """Give the bed a command, such as `send("volume", volume_db=-35)`, and get its answer."""
        return self._bed.commands.obey({"command": command, **arguments}, "python").detached()

    def offer(self, events: Sequence[Event]) -> None:
        """Keep events until the program takes them."""
        if len(self._waiting) + len(events) > _MOST_WAITING and not self._warned:
            log.warning("The program is not reading its events: the oldest are dropped.")
            self._warned = True
        self._waiting += events
        self._arrived.set()

    def end(self) -> None:
        """Let the program's loop end after the events that are waiting."""
        self._ended = True
        self._arrived.set()

    async def caught_up(self) -> None:
        """Wait until the program has taken most of them."""
        while len(self._waiting) > _ROOM:
            self._taken.clear()
            await self._taken.wait()

    def __aiter__(self) -> AsyncIterator[Event]:
        return self

    async def __anext__(self) -> Event:
        while not self._waiting:
            if self._ended:
                raise StopAsyncIteration
            self._arrived.clear()
            await self._arrived.wait()
        self._taken.set()
        return self._waiting.popleft().detached()  # the recorder and the sinks still hold it

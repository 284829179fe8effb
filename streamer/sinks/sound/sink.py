"""A bed's cues on its speaker."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Sequence
from typing import Self

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.events.event import Event
from streamer.sinks.sink import LATE, Sink
from streamer.sinks.sound.speaker import FADE_S, Speaker
from streamer.sinks.sound.waves import waves_of

log = logging.getLogger(__name__)

_UNDISTURBED = ("ready", "waiting", "done")
_LOOK_EVERY_S = 1.0
_LAST_SOUND_S = 0.5


class SoundSink(Sink):
    """The output that plays a bed's cues, and opens the device again if it fails."""

    name = "sound"
    cue_output = "sound"
    is_urgent = True

    def __init__(self, config: Config) -> None:
        """Raises InputError if the device or a file is missing."""
        self._bed = config.bed
        self.speaker = Speaker(config.cueing.sound_device, config.cueing.max_volume_db)
        rules = (rule for rule in config.cues if rule.has_sound)
        self._waves = {rule.name: waves_of(rule, self.speaker.rate_hz) for rule in rules}
        self._closing = asyncio.Event()

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self.speaker.open)
        self._task = asyncio.create_task(self._keep_open())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing.set()
        await self._task
        await self.played(_LAST_SOUND_S)  # a short cue that is recorded as delivered is heard
        self.speaker.fade()
        await self.played(2 * FADE_S)
        await asyncio.to_thread(self.speaker.close)

    async def played(self, patience_s: float | None = None) -> None:
        """Return when all sounds have left the device."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while self.speaker.busy:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
        await asyncio.sleep(max(0.0, self.speaker.filled_until - time.perf_counter()))

    def cue(self, event: Event, rule: CueRule, due: float | None) -> str | None:
        """Schedule a cue's sound for the moment `due`. Returns why it cannot be, or None."""
        if not self.speaker.works:
            return "sound failed"
        wave = self._waves[rule.name][event["sound"]]
        name = "" if event.get("sham") else rule.name  # a sham's silence ends no real sound
        volume_db = event["volume_db"] + (event.get("gain_db") or 0)
        return None if self.speaker.play(name, wave, volume_db, due) else LATE

    def offer(self, events: Sequence[Event]) -> None:
        """Fade out the sound of each cue that a `status` shows to be stopped."""
        for event in events:
            if event["type"] == "status":
                for name, state in event["cues"].items():
                    if state not in _UNDISTURBED:
                        self.speaker.fade(name)

    def state(self) -> tuple[bool, str]:
        """Whether the sound device works, and its name."""
        works = self.speaker.works
        return works, self.speaker.name if works else f"failed: {self.speaker.name}"

    async def _keep_open(self) -> None:
        worked, skipped = True, 0
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_EVERY_S):
                    await self._closing.wait()
                    return
            if self.speaker.skipped > skipped:
                skipped = self.speaker.skipped
                log.warning("%s: The sound device dropped out, and a cue was not heard.", self._bed)
            if self.speaker.works:
                continue
            if worked:
                log.warning("%s: The sound has failed. Check %s.", self._bed, self.speaker.name)
            with contextlib.suppress(InputError):
                await asyncio.to_thread(self.speaker.open)
                log.info("%s: The sound works again.", self._bed)
            worked = self.speaker.works

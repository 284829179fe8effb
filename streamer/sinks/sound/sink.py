"""The sounds of a bed's cues and alerts, on its speaker."""

import asyncio
import contextlib
import itertools
import logging
import time
from functools import partial
from typing import Self

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.config.rules import AlertRule, Rule
from streamer.events.event import Event
from streamer.sinks.sink import LATE
from streamer.sinks.sound.speaker import Speaker
from streamer.sinks.sound.waves import waves_of
from streamer.sinks.stimulator import Stimulator, stimulus_name
from streamer.sinks.trigger import TriggerSink

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_RETRY_S = 3.0  # each try starts a process
_LAST_SOUND_S = 0.5
_LAST_FADE_S = 0.1


class SoundSink(Stimulator):
    """The output that plays a bed's sounds, and opens the device again if it fails."""

    name = "sound"
    cue_output = "sound"

    def __init__(self, config: Config, trigger: TriggerSink | None = None) -> None:
        """Raises InputError if the device or a file is missing. `trigger` marks each start."""
        super().__init__(config)
        self._trigger = trigger
        self.speaker = Speaker(config.cueing.sound_device, config.cueing.max_volume_db)
        self._turns = {}
        for rule in (each for each in config.own_rules() if each.has_sound):
            name, waves = stimulus_name(rule), waves_of(rule, self.speaker.rate_hz)
            self.speaker.waves |= {(name, sound): wave for sound, wave in waves.items()}
            self._turns[name] = itertools.cycle(waves)
            longest_s = max(map(len, waves.values())) / self.speaker.rate_hz
            if isinstance(rule, CueRule) and longest_s > rule.least_gap_s:
                told = "%s: A sound of %s lasts %.1f s, and the next cue may cut it after %g s."
                log.warning(told, self._bed, rule.name, longest_s, rule.least_gap_s)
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
        await self.played(_LAST_FADE_S)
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
        volume_db = event["volume_db"] + (event.get("gain_db") or 0)
        return self._play(rule, event["sound"], volume_db, event.get("code"), due)

    def alert(self, rule: AlertRule) -> str | None:
        """Play an alert's next sound at once. Returns why it cannot be, or None."""
        if not rule.has_sound:
            return None
        sound = next(self._turns[stimulus_name(rule)])
        return self._play(rule, sound, rule.volume_db, rule.code, None)

    def stop(self, name: str | None) -> None:
        """Fade out the sounds of that name, or all, and let no trigger of theirs follow."""
        self.speaker.fade(name)
        if self._trigger:
            self._trigger.stop(name)

    def state(self) -> tuple[bool, str]:
        """Whether the sound device works, and its name."""
        works = self.speaker.works
        return works, self.speaker.name if works else f"failed: {self.speaker.name}"

    def _play(
        self, rule: Rule, sound: str, volume_db: float, code: int | None, due: float | None
    ) -> str | None:
        if not self.speaker.works:
            return "sound failed"
        name = stimulus_name(rule)
        on_start = partial(self._trigger.send, name, code) if self._trigger else None
        return None if self.speaker.play(name, sound, volume_db, due, on_start) else LATE

    async def _keep_open(self) -> None:
        worked, skipped = True, 0
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_EVERY_S if worked else _RETRY_S):
                    await self._closing.wait()
                    return
            if self.speaker.skipped > skipped:
                skipped = self.speaker.skipped
                log.warning("%s: The sound device dropped out, and a cue was not heard.", self._bed)
            if self.speaker.works:
                continue
            if worked:
                log.warning("%s: The sound has failed. Check %s.", self._bed, self.speaker.name)
            with contextlib.suppress(InputError, OSError):
                await asyncio.to_thread(self.speaker.open)
                log.info("%s: The sound works again.", self._bed)
            worked = self.speaker.works

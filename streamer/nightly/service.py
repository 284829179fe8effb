"""The round of waiting for the sleeper, recording a night, and reporting on it."""

import logging
import math
import signal
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from datetime import time as time_of_day
from functools import partial
from pathlib import Path

from processors.errors import InputError
from streamer.config.bed import Config
from streamer.night.claim import last_written
from streamer.night.folder import Night
from streamer.nightly.wearing import Ending, stop_after, wait_until_put_on
from streamer.runtime.bed import Bed
from streamer.runtime.running import BedMaker, Display, live_beds, new_night
from streamer.runtime.stopping import on_stop_signals, outlive_the_terminal
from streamer.sources.lsl.directory import Directory

log = logging.getLogger(__name__)

_RETRY_S, _AT_ONCE_S = 30.0, 180.0


@dataclass
class Nightly:
    """One bed's nights, each in a dated folder under `folder`."""

    config: Config
    folder: Path
    stop_at: time_of_day
    off_s: float
    monitor: Callable[[BedMaker, Display], Bed | None]
    """Runs a night on the user's screens."""
    _is_leaving: bool = False
    _is_still_on: bool = False
    _came_off_at: float = -math.inf

    @property
    def _open_night(self) -> Path:
        """The file that names the night that is not over. A shutdown ends a run, but no night."""
        return self.folder / f".{self.config.bed}.open"

    def run(self) -> None:
        """Go on until Ctrl-C or SIGTERM."""
        self.config.stager()  # an unfit model is refused now, and not at bedtime
        directory, night = Directory(), self._interrupted_night()
        handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}
        while True:
            if not night:
                self._report()
                anew = "taken off and " * self._is_still_on
                log.info("Waiting for the device of %s to be %sput on.", self.config.bed, anew)
                wait_until_put_on(self.config, directory, anew=self._is_still_on)
                night = new_night(self.folder, self.config.bed)
            self._is_still_on, config = False, self.config.model_copy(update={"out": night})
            try:
                bed = self.monitor(partial(live_beds, [config], directory=directory), self._ending)
            except InputError as error:  # such as a full disk, which may be mended by tomorrow
                log.error("%s Trying again in %g s.", error, _RETRY_S)
                time.sleep(_RETRY_S)
            else:
                if not bed or self._is_leaving:
                    log.info("The night goes on if you start again within %g min.", self.off_s / 60)
                    return
            night = None
            for number, handler in handlers.items():  # the night's loop has taken them along
                signal.signal(number, handler)

    def _interrupted_night(self) -> Path | None:
        """The night that would still be running, had the program not been ended."""
        with (
            suppress(OSError, InputError),
            Night(self.folder / self._open_night.read_text("utf-8")) as night,
        ):
            now = datetime.now(UTC)
            is_recent = (now - last_written(night)).total_seconds() < self.off_s
            if is_recent and now < stop_after(night.start, self.stop_at):
                return night.path
        return None

    @asynccontextmanager
    async def _ending(self, bed: Bed) -> AsyncIterator[None]:
        def leave() -> None:
            self._is_leaving = True
            bed.stop()

        on_stop_signals(leave)
        outlive_the_terminal(leave, bed.blame)
        assert bed.config.out
        with suppress(OSError):  # a full disk is the recorder's to tell of
            self._open_night.write_text(bed.config.out.name, "utf-8")
        is_doubted = time.monotonic() - self._came_off_at < _AT_ONCE_S
        bed.sinks.append(ending := Ending(bed, self.stop_at, self.off_s, is_doubted=is_doubted))
        yield
        self._came_off_at = time.monotonic() if ending.has_come_off else -math.inf
        self._is_still_on = bed.interrupted and not ending.has_come_off

    def _report(self) -> None:
        """In its own process, which gives its memory back, and whose failure ends nothing."""
        if self._open_night.exists():
            command = [sys.executable, "-P", "-m", "streamer", "trends", str(self.folder.resolve())]
            if not subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode:
                log.info("%s leads to the night's report.", self.folder / "trends.html")
            self._open_night.unlink()

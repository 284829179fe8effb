"""A recording into a night folder, at full speed and with no outputs: for `report` and `batch`."""

import asyncio
import contextlib
import logging
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from processors.errors import InputError
from processors.frontend.montage import Montage
from processors.signals import EPOCH_S
from processors.text import printable
from streamer.config.bed import Config, Table
from streamer.config.loading import ConfigFiles, load_beds
from streamer.night.claim import Claim
from streamer.night.folder import Night, is_night
from streamer.night.labels import Labels, load_labels
from streamer.night.playback import NightRecording, open_file_or_night, recorded_settings
from streamer.progress import progress_bar
from streamer.runtime.bed import Bed
from streamer.runtime.running import run_loop
from streamer.sources.recording import RecordingSource
from streamer.study.scored import ScoredRecording, is_collection
from streamer.study.stored import StoredNight

log = logging.getLogger(__name__)

_PROGRESS_EVERY_S = 0.5

Progress = Callable[[float], object]
"""Takes the share that is done. An OSError from it calls the replay off."""


def unwatched_config(config_file: ConfigFiles, flags: Table, path: Path | None = None) -> Config:
    """The config for a replay that nobody watches, with a night folder's own settings.

    No estimates are made between epochs unless the config asks for them.
    """
    base: Table = {"hop_s": EPOCH_S}
    if path and is_night(path):
        with Night(path) as night:
            base = recorded_settings(night) | base
    return load_beds(config_file, flags, base=base, single=True)[0]


def replay_into(
    folder: Path,
    scored: ScoredRecording,
    name: str,
    config: Config,
    coding: str | None,
    progress: Progress,
    *,
    strict: bool = False,
) -> Montage:
    """Make a night of a recording, with its warnings, scoring and corrections. Returns its leads.

    `name` is what the report calls it. Unless `strict`, a faulty scoring costs only a warning.
    """
    with open_file_or_night(scored.recording, config.channels.rate_hz) as recording:
        for warning in recording.warnings:
            log.warning("%s", warning)
        labels = load_labels(scored.recording, recording, scored.hypnogram, coding, strict=strict)
        simulated = isinstance(recording, NightRecording) and recording.simulated
        source = RecordingSource(
            recording,
            title=printable(name, 300),
            kind="simulated" if simulated else "replay",
            speed=math.inf,
        )
        bed = run_loop(_run(folder, config, source, labels, progress))
    if bed.interrupted or (bed.recorder and bed.recorder.failed):
        raise InputError(f"The night could not be written. Free some space in {folder.parent}.")
    for guess in bed.monitor.inputs.montage.guesses:
        log.warning("%s", guess)
    return bed.monitor.inputs.montage


@contextlib.contextmanager
def staged_night(
    scored: ScoredRecording, coding: str | None, config_file: ConfigFiles, flags: Table
) -> Iterator[StoredNight]:
    """A night folder as it was staged, or a recording staged into a temporary one."""
    path = scored.recording
    if is_collection(path):
        raise InputError(
            f"{path} is no night. Give a night folder or a recording; `batch` takes many."
        )
    if is_night(path):
        if config_file or flags:
            raise InputError(
                f"{path} is staged already. For other channels or settings, make a new night "
                f"with `somnostream replay {path} --speed max --out NEW`, and use that."
            )
        with StoredNight(path, scored.hypnogram, coding) as night:
            yield night
        return
    config, name = unwatched_config(config_file, flags), path.absolute().name
    with tempfile.TemporaryDirectory(prefix="somnostream-") as folder:
        with progress_bar(name, 1) as show:
            strict = bool(scored.hypnogram)
            replay_into(Path(folder), scored, name, config, coding, show, strict=strict)
        with StoredNight(folder) as night:
            yield night


async def _run(
    folder: Path, config: Config, source: RecordingSource, labels: Labels, progress: Progress
) -> Bed:
    async with contextlib.AsyncExitStack() as stack:
        claim = Claim(folder, config.bed, live=False, temporary=True)
        stack.callback(claim.release)
        bed = await stack.enter_async_context(Bed(config, source, claim, labels=labels))
        stack.callback(asyncio.create_task(_follow(bed, progress)).cancel)
        await bed.run()
    return bed


async def _follow(bed: Bed, progress: Progress) -> None:
    duration_s = bed.source.duration_s or 1
    with contextlib.suppress(OSError):
        while not (bed.recorder and bed.recorder.failed):
            await asyncio.to_thread(progress, min(1.0, bed.monitor.time_s / duration_s))
            await asyncio.sleep(_PROGRESS_EVERY_S)
    bed.stop()

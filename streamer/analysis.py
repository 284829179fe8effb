"""A whole recording through the streaming path, with no asyncio."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from processors.staging.interface import Stager
from replay.recording import Recording
from streamer.config import ANALYSIS_KEYS, Config, Table, load_beds
from streamer.detectors import Processor
from streamer.events import Event
from streamer.monitor import Monitor
from streamer.night.playback import NightRecording, open_file_or_night
from streamer.sources.recording import recorded_items


def recorded_settings(recording: Recording) -> Table:
    """The settings that a night folder was analysed with; for a file, none."""
    stored = recording.config if isinstance(recording, NightRecording) else {}
    return {key: stored[key] for key in (*ANALYSIS_KEYS, "hop_s") if key in stored}


def analyse(
    recording: Recording | Path | str,
    config: Config | None = None,
    *,
    processors: Sequence[Processor] = (),
    stager: Stager | None = None,
    chunk_s: float = 30.0,
) -> Iterator[Event]:
    """The events of a recording or a night folder, as `somnostream replay` publishes them."""
    if not isinstance(recording, Recording):
        with open_file_or_night(Path(recording)) as opened:
            yield from analyse(
                opened, config, processors=processors, stager=stager, chunk_s=chunk_s
            )
        return
    config = config or load_beds(None, {}, base=recorded_settings(recording))[0]
    start = recording.start and recording.start.astimezone()
    monitor = Monitor(recording.streams, config, start=start, processors=processors, stager=stager)
    yield monitor.status()
    for item in recorded_items(recording, chunk_s=chunk_s):
        yield from monitor.feed(item)
        if monitor.done:
            break
    yield from monitor.finish()

"""What `trends` needs of each night folder. It is kept there, so that a night is read only once."""

import logging
from contextlib import suppress
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from pydantic import BaseModel, ValidationError

from processors.errors import InputError
from processors.signals import EPOCH_S, UNKNOWN
from processors.text import printable
from replay.hypnograms import find_hypnogram
from streamer.night.corrections import CORRECTIONS
from streamer.night.folder import BLIND, DATABASE
from streamer.study.batch.receipt import RECEIPT, Receipt
from streamer.study.by_stage import hrv_by_stage
from streamer.study.output import is_own_page, write_file
from streamer.study.stored import StoredNight

log = logging.getLogger(__name__)

REPORT = "report.html"
_KEPT = ".trends.json"


class TimeInBed(BaseModel):
    """One night folder between its lights, by the hypnogram that counts."""

    made_of: str
    """The state of the files that it was read from."""
    bed: str
    kind: str
    start: datetime | None
    """Of the first epoch in bed. None if the recording states no start."""
    stages: list[str]
    finished: bool
    hr_bpm: float | None
    """In sleep, like the RMSSD."""
    rmssd_ms: float | None
    from_pulse: bool
    from_heart: bool
    """Whether most of its stages are from the heart alone."""


def time_in_bed(path: Path) -> TimeInBed:
    """A night folder's figures, read anew only if its files have changed."""
    receipt = Receipt.of(path)
    stages_from = receipt.stages_from if receipt else None
    made_of = repr([version("somnostream"), _stamps(path)])
    with suppress(OSError, ValidationError):
        kept = TimeInBed.model_validate_json((path / _KEPT).read_bytes())
        if kept.made_of == made_of:
            return kept
    with StoredNight(path) as night:
        stages, in_bed = night.state.stages_in_bed(stages_from), night.state.in_bed
        # All of sleep as one stage, since the heart is at rest only then.
        hrv = hrv_by_stage(night, [s if s in ("W", UNKNOWN) else "NREM" for s in stages])
        asleep = hrv.stages.get("NREM") if hrv else None
        from_heart = sum(event.get("basis") == ["heart"] for event in night.state.stage_events)
        is_scored = night.state.counted(stages_from) == "reference"
        start = night.start + timedelta(seconds=in_bed.start * EPOCH_S)
        found = TimeInBed(
            made_of=made_of,
            bed=night.bed,
            kind=night.kind,
            start=start if night.start_known else None,
            stages=stages[in_bed.start : in_bed.stop],
            finished=night.runs[-1].ended,
            hr_bpm=asleep.hr_bpm if asleep else None,
            rmssd_ms=asleep.rmssd_ms if asleep else None,
            from_pulse=bool(hrv and hrv.pulse_beats),
            from_heart=not is_scored and 2 * from_heart > len(stages),
        )
    with suppress(InputError):  # a folder that cannot be written is only slower
        write_file(path / _KEPT, found.model_dump_json().encode())
    return found


def renew_report(path: Path) -> None:
    """Write a night's report if it is missing, or older than the night or its corrections."""
    page = path / REPORT
    changed_ns = max(time_ns for _, _, time_ns in _stamps(path))
    if page.exists() and (page.stat().st_mtime_ns >= changed_ns or not is_own_page(page)):
        return
    from streamer.study.report.page import night_page
    from streamer.study.report.summary import summarise

    receipt = Receipt.of(path)
    try:
        with StoredNight(path) as night:
            summary = summarise(night, receipt.stages_from if receipt else None)
            write_file(page, night_page(night, summary))
    except Exception as error:  # whatever is wrong with one night, the others go on
        log.warning("%s gets no report: %s", path, printable(str(error), 600))


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    """The name, size and time of each file that decides a night's figures."""
    files = [
        *(path / name for name in (DATABASE, CORRECTIONS, BLIND, RECEIPT)),
        find_hypnogram(path),
    ]
    # Merely reading a night may leave an empty log beside its database.
    log_file = path / f"{DATABASE}-wal"
    with suppress(FileNotFoundError):
        files += [log_file] * bool(log_file.stat().st_size)
    stats = {file.name: file.stat() for file in files if file and file.exists()}
    return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats.items()]

"""A batch from start to end: which nights are missing, their jobs, and the table."""

import contextlib
import hashlib
import json
import logging
import os
import queue
import re
import shutil
import sys
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path

from processors.detectors.microstates import MicrostateSettings
from processors.errors import InputError
from processors.staging.pretrained.source import model_file
from processors.text import printable
from replay.recordings.finding import files_of
from streamer.config.bed import Config, Table, analysis_keys
from streamer.config.loading import ConfigFiles
from streamer.night.claim import lock_folder
from streamer.night.corrections import CORRECTIONS, Corrections, corrections_path
from streamer.night.folder import DATABASE, SIGNALS, Night, is_night
from streamer.progress import progress_bar
from streamer.study.batch.job import Job
from streamer.study.batch.receipt import RECEIPT, Receipt
from streamer.study.batch.table import BatchEntry, figures_of, users_cells, write_table
from streamer.study.batch.workers import Submit, finished_night
from streamer.study.replaying import unwatched_config
from streamer.study.scored import ScoredRecording, find_scored, is_collection

log = logging.getLogger(__name__)

_KEPT_KEYS = {
    "bed",
    "preset",
    "hop_s",
    "duration_s",
    "alerts",
    "alert_groups",
    "default_alerts",
    "record_signals",
}
# What a table could not hold as it is.
_AWKWARD = re.compile(r"^[=+\-@\"'#`]|[;\\]")
TABLE = "nights.csv"
_UNFINISHED = ".unfinished"
_REDRAW_S = 0.5


@dataclass(frozen=True)
class BatchSettings:
    """What the user has chosen for all of a batch's recordings."""

    config_file: ConfigFiles = None
    flags: Table = field(default_factory=dict)
    hypnograms: Path | None = None
    coding: str | None = None
    time_limit_s: float = 3600

    def config(self, recording: Path | None = None) -> Config:
        """The config for one recording. A night folder brings its own settings."""
        return unwatched_config(self.config_file, self.flags, recording)

    def check(self) -> None:
        """Raise, once, for a mistake that would fail every recording."""
        config = self.config()
        if config.staging.model or config.staging.stager != "default":
            config.stager()
        config.section(MicrostateSettings).load_model()
        if self.hypnograms and not self.hypnograms.is_dir():
            raise InputError(f"{self.hypnograms} is not a folder. Name the folder of the scorings.")


def find_recordings(
    archive: Path, out: Path, settings: BatchSettings
) -> dict[Path, ScoredRecording]:
    """An archive's recordings, by their paths from its folder."""
    if archive.resolve().is_relative_to(out.resolve()):
        raise InputError(f"The archive {archive} lies in --out. Choose a folder beside it.")
    root = archive if is_collection(archive) else archive.parent
    hypnograms = [settings.hypnograms] if settings.hypnograms else []
    found = find_scored([archive], hypnograms, settings.config().channels.rate_hz)
    found = [each for each in found if not each.recording.resolve().is_relative_to(out.resolve())]
    # An earlier batch may have put its nights into the archive.
    originals = [each for each in found if not (each.recording / RECEIPT).exists()]
    if not found:
        raise InputError(f"{archive} holds no recordings outside --out.")
    if 0 < len(originals) < len(found):
        log.info("Left out, as the nights of an earlier batch: %d.", len(found) - len(originals))
    return {each.recording.relative_to(root): each for each in originals or found}


def plan(
    recordings: dict[Path, ScoredRecording], out: Path, scratch: Path, settings: BatchSettings
) -> list[BatchEntry]:
    """An entry for each recording, with a job unless its night is there and up to date."""
    entries = [BatchEntry(name, _night_path(name)) for name in recordings]
    software, digest_of = version("somnostream"), cache(_digest)
    for entry in entries:
        entry.size = sum(size for size, _ in _stamps(recordings[entry.name].recording))
    # The long ones first, so that no core is left alone with one at the end.
    for number, entry in enumerate(sorted(entries, key=lambda entry: -entry.size)):
        scored, night = recordings[entry.name], out / entry.night
        try:
            config = settings.config(scored.recording)
        except InputError as error:
            entry.problem = str(error)
            continue
        # The rest of a config is about live outputs, and may hold a password.
        kept = config.as_json({*analysis_keys(), *_KEPT_KEYS})
        paths = config.staging.model, config.section(MicrostateSettings).model
        models = [digest_of(path) for path in paths if path]
        models += [each.version for each, _ in config.detectors() if not each.built_in]
        scoring = _stamps(scored.hypnogram) if scored.hypnogram else None
        files = _stamps(scored.recording), scoring, _stamps(corrections_path(scored.recording))
        made_of = json.dumps([software, Receipt().v, kept, models, files, settings.coding])
        fingerprint = hashlib.sha256(made_of.encode()).hexdigest()
        receipt = Receipt.of(night)
        if os.path.lexists(night) and not (night / RECEIPT).exists():
            entry.problem = f"{night} exists, and no batch made it. Move it, or change --out."
        elif receipt and receipt.fingerprint == fingerprint and _is_whole(night):
            entry.receipt = receipt
        else:
            entry.outdated = _why_outdated(receipt, fingerprint) if night.exists() else None
            entry.job = Job(
                number=number,
                recording=scored.recording.absolute(),
                name=entry.name.as_posix(),
                hypnogram=scored.hypnogram.absolute() if scored.hypnogram else None,
                coding=settings.coding,
                config=kept,
                fingerprint=fingerprint,
                software=software,
                scratch=scratch.absolute(),
                time_limit_s=settings.time_limit_s,
            )
    return entries


def _why_outdated(receipt: Receipt | None, fingerprint: str) -> str:
    if not receipt or receipt.fingerprint in ("", fingerprint):
        return "they are unfinished or damaged"
    if (receipt.v, receipt.software) != (Receipt().v, version("somnostream")):
        return "another version of somnostream made them"
    return "the settings or the files have changed"


def put_in_place(finished: Path, night: Path) -> None:
    """Move a finished night to its place, keeping what the user has put there.

    A kill at any point leaves a whole night, or one that the next batch makes again.
    """
    if not night.exists():
        night.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        finished.rename(night)
        return
    Receipt().write(night)
    own = (SIGNALS, DATABASE, RECEIPT)
    # Reports and exports no longer fit the night, but they are the user's. Corrections still do.
    staying = (*own, CORRECTIONS, ".", "earlier-")
    if others := [path for path in night.iterdir() if not path.name.startswith(staying)]:
        earlier = Path(tempfile.mkdtemp(prefix="earlier-", dir=night))
        for path in others:
            path.rename(earlier / path.name)
    recordings = Corrections(finished)
    if recordings.stages or recordings.edits:
        Corrections(night).update(recordings.stages, recordings.edits)
    (night / SIGNALS).unlink(missing_ok=True)  # the new night may keep none
    for name in own:
        if (finished / name).exists():
            (finished / name).replace(night / name)


def _is_whole(night: Path) -> bool:
    try:
        with Night(night) as opened:
            return opened.runs[-1].ended and (night / SIGNALS).is_file() == opened.keeps_signals
    except InputError:
        return False


def _night_path(name: Path) -> Path:
    """It depends on no other recording, so it stays as the archive grows."""

    def plain(part: str) -> str:
        cleaned = _AWKWARD.sub("_", printable(part))
        digest = hashlib.sha256(os.fsencode(part)).hexdigest()[:8]
        return part if cleaned == part else f"{cleaned}-{digest}"

    *folders, file = map(plain, name.parts)
    return Path(*folders, f"{file}.night")


def _stamps(path: Path) -> list[tuple[int, int]]:
    """The size and time of each file that holds a part of it."""
    files = [path / SIGNALS] if is_night(path) else files_of(path)
    stats = [file.stat() for file in files if os.access(file, os.F_OK)]
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]


def _digest(model: str) -> str | None:
    try:
        return hashlib.sha256(model_file(model).read_bytes()).hexdigest()
    except (OSError, InputError):
        return None  # the worker says what is wrong with it


def run_batch(
    archive: Path,
    out: Path,
    settings: BatchSettings,
    workers: AbstractContextManager[Submit],
    stages_from: str | None = None,
) -> list[BatchEntry]:
    """Make an archive's missing nights in `out`, and write the table.

    `workers` is entered only if there is work.
    """
    settings.check()
    recordings = find_recordings(archive, out, settings)
    with _scratch(out) as scratch:
        users_cells(out / TABLE)  # a table that cannot be kept is refused before the work
        entries = plan(recordings, out, scratch, settings)
        for entry in entries:
            _read_figures(entry, out, stages_from)
        _announce(entries)
        try:
            if waiting := [entry for entry in entries if entry.job]:
                with workers as submit:
                    _work_through(waiting, submit, out, scratch, stages_from)
        except (SystemExit, KeyboardInterrupt):
            log.info("Stopped. The same command carries on from here.")
            raise
        finally:
            write_table(out / TABLE, entries)
    return entries


@contextlib.contextmanager
def _scratch(out: Path) -> Iterator[Path]:
    """Holds the output folder's lock, and gives a new folder for unfinished nights."""
    scratch = out / _UNFINISHED / uuid.uuid4().hex[:12]
    with contextlib.ExitStack() as stack:
        try:
            stack.callback(lock_folder(out).release)
            shutil.rmtree(scratch.parent, ignore_errors=True)
            scratch.mkdir(mode=0o700, parents=True)
        except OSError as error:
            raise InputError(f"{out} cannot be written ({error.strerror}). Change --out.") from None
        stack.callback(shutil.rmtree, scratch.parent, ignore_errors=True)
        yield scratch


def _announce(entries: Sequence[BatchEntry]) -> None:
    done, waiting = sum(bool(e.receipt) for e in entries), sum(bool(e.job) for e in entries)
    log.info("Recordings: %d. Done earlier: %d. To replay: %d.", len(entries), done, waiting)
    for reason, count in Counter(entry.outdated for entry in entries if entry.outdated).items():
        log.info("Made again, since %s: %d.", reason, count)
    for entry in entries:
        if entry.problem:
            log.error("%s: %s", entry.name, entry.problem)


def _work_through(
    entries: Sequence[BatchEntry], submit: Submit, out: Path, scratch: Path, stages_from: str | None
) -> None:
    jobs = sorted(((e.job, e) for e in entries if e.job), key=lambda pair: pair[0].number)
    running = {submit(job): (job, entry) for job, entry in jobs}
    ended: queue.SimpleQueue[Future[Path]] = queue.SimpleQueue()
    for future in running:
        future.add_done_callback(ended.put)
    weights = {job.number: entry.size + 1 for job, entry in jobs}
    done = 0
    with progress_bar("Replaying", sum(weights.values())) as show:
        while running:
            with contextlib.suppress(queue.Empty):
                future = ended.get(timeout=_REDRAW_S)
                job, entry = running.pop(future)
                try:
                    put_in_place(finished_night(job, future), out / entry.night)
                    entry.receipt = Receipt.of(out / entry.night)
                except InputError as error:
                    entry.problem = str(error)
                except OSError as error:
                    entry.problem = f"Its night could not be made: {error}"
                _read_figures(entry, out, stages_from)
                _tell(f"[{len(jobs) - len(running)}/{len(jobs)}]", entry)
                with contextlib.suppress(OSError):
                    (scratch / f"{job.number}.percent").unlink()
                done += weights[job.number]
            show(done + sum(weights[number] * share for number, share in _shares(scratch)))


def _read_figures(entry: BatchEntry, out: Path, stages_from: str | None) -> None:
    """Those of a finished night, which also keeps the choice of its hypnogram for `compare`."""
    if not entry.receipt:
        return
    asked = None if stages_from == "corrected" else stages_from
    try:
        entry.figures = figures_of(out / entry.night, asked)
        if entry.receipt.stages_from != asked:
            entry.receipt.stages_from = asked
            entry.receipt.write(out / entry.night)
    except InputError as error:
        entry.receipt, entry.problem = None, str(error)


def _tell(count: str, entry: BatchEntry) -> None:
    """Not through the log, whose lines would tear the bar."""
    result = f"FAILED. {entry.problem}"
    if receipt := entry.receipt:
        figures = entry.figures
        slept = str(figures["message"])
        if "tst_min" in figures:
            slept = f"{figures['tst_min']:g} of {figures['tib_min']:g} min asleep."
        result = " ".join([slept, *receipt.warnings])
    print(printable(f"{count} {entry.name}: {result}", 2000), file=sys.stderr)


def _shares(scratch: Path) -> Iterator[tuple[int, float]]:
    """How far each running job has come."""
    for path in scratch.glob("*.percent"):
        with contextlib.suppress(OSError):
            yield int(path.stem), path.stat().st_size / 100

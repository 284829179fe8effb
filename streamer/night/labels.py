"""What people have said of a night's epochs: a scoring, with the user's corrections over it.

An epoch that neither covers holds only the stager's own opinion, so it has no label here.
"""

import json
import logging
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Protocol

from processors.errors import InputError
from processors.signals import EPOCH_S, UNKNOWN
from replay.hypnograms import Hypnogram, find_hypnogram, hypnogram_in, read_hypnogram
from replay.hypnograms.stage_names import STAGE_4
from streamer.events.event import Event
from streamer.night.corrections import Corrections, Edit
from streamer.night.folder import BLIND, DATABASE, Night, is_night, store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelCounts:
    """How many epochs have their label from where. Every epoch is counted once."""

    confirmed: int
    """Set by the user in review, to any stage or to `unknown`."""
    from_scoring: int
    untouched: int


@dataclass(frozen=True)
class Labels:
    """A scoring, which may be empty, and the stages that the user has set, by epoch."""

    scoring: Hypnogram = field(default_factory=lambda: Hypnogram(()))
    confirmed: Mapping[int, str] = field(default_factory=dict)
    source: str = ""
    """The scoring's file, or without one that of the corrections. Empty if there is neither."""
    edits: Mapping[str, Edit] = field(default_factory=dict)
    """The user's events and notes, by id."""

    def stages(self, epochs: int | None = None) -> list[str]:
        """Each epoch's label, by default up to the last. Rechtschaffen and Kales' 4 is `N4`."""
        scored = self.scoring.rk_stages
        if epochs is None:
            epochs = max(len(scored), max(self.confirmed, default=-1) + 1)
        stages = [*scored, *[UNKNOWN] * epochs][:epochs]
        for epoch, stage in self.confirmed.items():
            if epoch < epochs and (stages[epoch], stage) != (STAGE_4, "N3"):
                stages[epoch] = stage
        return stages

    def since(self, start_s: float) -> "Labels":
        """The labels of a night that begins `start_s` into this one."""
        scoring, first = self.scoring, round(start_s / EPOCH_S)
        off_s, on_s = (
            None if t is None else t - start_s for t in (scoring.lights_off_s, scoring.lights_on_s)
        )
        stages = scoring.rk_stages[first:]
        scoring = replace(scoring, rk_stages=stages, lights_off_s=off_s, lights_on_s=on_s)
        confirmed = {e - first: stage for e, stage in self.confirmed.items() if e >= first}
        edits = {key: _earlier(edit, start_s) for key, edit in self.edits.items()}
        edits = {key: e for key, e in edits.items() if max(e.onset_s, e.found_s or -1) >= 0}
        return Labels(scoring, confirmed, self.source, edits)

    def counts(self, epochs: int) -> LabelCounts:
        """Where the labels of the first `epochs` come from."""
        confirmed = {epoch for epoch in self.confirmed if epoch < epochs}
        scored = {e for e, stage in enumerate(self.scoring.stages[:epochs]) if stage != UNKNOWN}
        return LabelCounts(
            len(confirmed), len(scored - confirmed), epochs - len(scored | confirmed)
        )


def _earlier(edit: Edit, by_s: float) -> Edit:
    found_s = None if edit.found_s is None else edit.found_s - by_s
    return edit.model_copy(update={"onset_s": edit.onset_s - by_s, "found_s": found_s})


def summed_counts(counts: Iterable[LabelCounts]) -> LabelCounts:
    """The sum of several nights' counts."""
    return LabelCounts(*map(sum, zip(*(vars(each).values() for each in counts), strict=True)))


class TimedRecording(Protocol):
    """A recording or a night, as far as a scoring must be fitted to it."""

    @property
    def start(self) -> datetime | None:
        """The time of the first sample, if it is known."""

    @property
    def duration_s(self) -> float:
        """The length of the signal."""


def load_labels(
    path: Path,
    recording: TimedRecording,
    hypnogram: Path | None = None,
    coding: str | None = None,
    *,
    strict: bool = False,
) -> Labels:
    """The scoring of the recording or night at `path`, and the user's corrections.

    Unless `strict`, a faulty scoring is left out with a warning, and does not cost the night.
    """
    corrections = Corrections(path)
    try:
        scoring = load_scoring(path, recording, hypnogram, coding)
    except InputError as error:
        if strict:
            raise
        log.warning("The scoring is left out. %s", error)
        scoring = None
    if scoring:
        return Labels(scoring, corrections.stages, scoring.source, corrections.edits)
    source = str(corrections.path) if corrections.stages else ""
    return Labels(confirmed=corrections.stages, source=source, edits=corrections.edits)


def store_origin(folder: Path, labels: Labels, warnings: Sequence[str], *, dated: bool) -> None:
    """Give a replay's new night what is known of its recording, beyond the samples.

    The scored stages go into its events.
    """
    meta = {"undated": not dated, "warnings": json.dumps(warnings)}
    if labels.scoring.stages:
        lights_s = labels.scoring.lights_off_s, labels.scoring.lights_on_s
        meta["scored_lights_s"] = json.dumps(lights_s)
    with closing(sqlite3.connect(folder / DATABASE)) as database:
        store(database, [], meta)
    if labels.confirmed or labels.edits:
        Corrections(folder).update(labels.confirmed, labels.edits)


def load_scoring(
    path: Path, recording: TimedRecording, hypnogram: Path | None = None, coding: str | None = None
) -> Hypnogram | None:
    """The scoring of the recording or night at `path`, without the user's corrections.

    It is the file `hypnogram`; else the reference that a night was replayed with; else a file
    beside the recording; else the recording's annotations. A doubtful fit raises InputError.
    """
    start, markers = recording.start, getattr(recording, "markers", ())
    if is_night(path):
        if hypnogram is None and (stored := stored_reference(path)):
            return stored
        # Unlike a file's, a night's start in UTC is what it claims to be. Its markers may be those
        # of a replayed export, and so our own stages.
        start, markers = start and start.astimezone(), ()
    file = hypnogram or find_hypnogram(path)
    if file and file != path / BLIND:
        scoring: Hypnogram | None = read_hypnogram(
            file, coding=coding, recording_start=start, recording_s=recording.duration_s
        )
    else:
        scoring = hypnogram_in(markers, path, recording.duration_s)
    for warning in scoring.warnings if scoring else ():
        log.warning("%s: %s", (file or path).name, warning)
    return scoring


def stored_reference(path: Path) -> Hypnogram | None:
    """The scoring that a night folder was replayed with."""
    with Night(path) as night:
        scoring = published_reference(night.events("stage"))
        off_s, on_s = json.loads(night.meta("scored_lights_s") or "[null, null]")
    return Hypnogram(scoring.stages, off_s, on_s, source=str(path)) if scoring.stages else None


def published_reference(stage_events: Iterable[Event]) -> Hypnogram:
    """The scoring that a replay published beside its stages. Empty if no epoch has one."""
    scored = {event["epoch"]: event.get("reference") for event in stage_events}
    stages = tuple(scored.get(epoch) or UNKNOWN for epoch in range(max(scored, default=-1) + 1))
    return Hypnogram(stages if set(stages) - {UNKNOWN} else ())

"""A night's events as tables and as annotations, for files and for pandas and MNE."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple, get_args

from processors.detectors.bandpower import SHARE_BANDS
from processors.detectors.hrv.tracker import Hrv
from processors.heart.beat import Beat
from processors.signals import EPOCH_S, STAGES, UNKNOWN, Marker
from streamer.events.catalogue import ENGINE_RESULTS, summary_results
from streamer.events.event import ENVELOPE_FIELDS
from streamer.events.outcome import Outcome, outcome, tagged
from streamer.night.marks import OF_SENSORS, WAVES
from streamer.study.export.channels import GAP, MISSING
from streamer.study.export.edf_plus import Annotation
from streamer.study.indices import sensor_events
from streamer.study.stored import StoredNight, alert_spans

Row = dict[str, Any]

_EPOCH_COLUMNS = ("epoch", "onset_s", "time", "stage")
_STAGE, _CONFIRMED, _ALERT, _CANDIDATE = "Sleep stage", "Confirmed stage", "Alert", "Candidate"
_WAVE_TEXTS = {kind: f"Detected {kind.replace('_', ' ')}" for kind in WAVES}
_CUE_TEXTS = {became: f"Cue {became}:" for became in get_args(Outcome)}
_SCORED = "Scored"
_BARE_STAGE = re.compile(r"w|wake|r|rem|n(rem)?[1-4]")  # Luna takes such a marker for a stage
_STANDARD_STAGES = {"REM": "R", UNKNOWN: "?"}  # as EDF+ spells them


class EventTable(NamedTuple):
    """The columns of a table, and its rows, which can be read once."""

    columns: list[str]
    rows: Iterable[Row]
    """A row may lack columns, or have others that are not wanted."""


def _hypnogram(night: StoredNight, stages: list[str]) -> EventTable:
    state = night.state
    live, reference, in_bed = state.live, state.reference, state.in_bed
    rows = (
        {
            **event,
            **_prefixed("p", event["probabilities"] or {}),
            **_epoch(night, stages, epoch),
            "live": live[epoch],
            "revised": state.revised[epoch],
            "confirmed": epoch in state.labels.confirmed,
            "reference": reference[epoch] if reference else None,
            "in_bed": epoch in in_bed,
        }
        for epoch, event in enumerate(state.stage_events)
    )
    chances = [f"p_{stage}" for stage in (*STAGES, "NREM")]
    columns = [*_EPOCH_COLUMNS, "live", "revised", "confidence", *chances, "basis", "reason"]
    return EventTable([*columns, "confirmed", "reference", "in_bed"], rows)


def _beats(night: StoredNight, stages: list[str]) -> EventTable:
    def rows() -> Iterator[Row]:
        for event in night.beats():
            epoch = int(event["t"] // EPOCH_S)
            yield {**event, "stage": stages[epoch] if 0 <= epoch < len(stages) else None}

    return EventTable([*list(_names(Beat))[:-1], "time", "stage", "source"], rows())


def _hrv(night: StoredNight, stages: list[str]) -> EventTable:
    rows = (event | _epoch(night, stages, epoch) for epoch, event in night.by_epoch("hrv"))
    return EventTable([*_EPOCH_COLUMNS, *_names(Hrv)], rows)


def _bandpower(night: StoredNight, stages: list[str]) -> EventTable:
    rows = (
        {
            **event,
            **_epoch(night, stages, epoch),
            **{f"{band}_uv2": power for band, power in event["absolute"].items()},
            **_prefixed("relative", event["relative"]),
            **_prefixed("share", event["shares"]),
        }
        for epoch, event in night.by_epoch("bandpower")
    )
    bands = dict.fromkeys(band for run in night.runs for band in run.config["bandpower"]["bands"])
    powers = [
        *(f"{band}_uv2" for band in bands),
        *_prefixed("relative", bands),
        *_prefixed("share", SHARE_BANDS),
    ]
    hjorth = ["activity", "mobility", "complexity"]
    return EventTable([*_EPOCH_COLUMNS, "channel", "artefact", *powers, *hjorth], rows)


def _results(kind: str, night: StoredNight, stages: list[str], *, is_scored: bool) -> EventTable:
    """Any detector's events: a row for each, and a column for each value, however it is nested."""

    def rows() -> Iterator[Row]:
        scored = (event for event in night.scored if event["type"] == kind)
        for event in scored if is_scored else night.events(kind):
            # An event that is dated at an epoch's end belongs to that epoch.
            epoch = max(math.ceil(event["t"] / EPOCH_S) - 1, 0)
            if is_scored:  # as for its index
                epoch = int(event["onset_s"] // EPOCH_S)
            own = {key: value for key, value in event.items() if key not in ENVELOPE_FIELDS}
            stage = stages[epoch] if epoch < len(stages) else None
            ours = {"t": event["t"], "time": event["time"], "epoch": epoch, "stage": stage}
            yield ours | {f"{kind}.{k}" if k in ours else k: v for k, v in _flat(own)}

    columns = list(dict.fromkeys(column for row in rows() for column in row))
    # A scorer may have rejected them all.
    return EventTable(columns or ["t", "time", "epoch", "stage", "onset_s", "duration_s"], rows())


def night_tables(night: StoredNight, stages: list[str]) -> dict[str, EventTable]:
    """The night's tables, by name. Each detector that has published has one, installed or not."""
    found = {
        "hypnogram": _hypnogram(night, stages),
        "beats": _beats(night, stages),
        "hrv": _hrv(night, stages),
        "bandpower": _bandpower(night, stages),
    }
    laid_out = {*ENGINE_RESULTS, *summary_results(), "beat", "hrv", "bandpower"}
    laid_out -= {"cue", "command"}
    kinds = [(kind, kind in OF_SENSORS) for kind in night.types() if kind not in laid_out]
    kinds += [(event["type"], True) for event in night.scored]
    for kind, is_scored in dict.fromkeys(kinds):
        name = re.sub(r"[^\w-]", "_", kind[:100])  # a processor's name may be anything
        while name.lower() in {*map(str.lower, found), "annotations", "channels"}:
            name += "_"
        found[name] = _results(kind, night, stages, is_scored=is_scored)
    return found


def annotation_table(annotations: Iterable[Annotation]) -> EventTable:
    """The annotations in order, without the stages, which have a table of their own."""
    rows = (asdict(each) for each in sorted(annotations) if not each.text.startswith(_STAGE))
    return EventTable(["onset_s", "duration_s", "text"], rows)


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, json.dumps(value, ensure_ascii=False)
        else:
            yield prefix + key, value


def _epoch(night: StoredNight, stages: list[str], epoch: int) -> Row:
    onset_s = epoch * EPOCH_S
    time = night.time_of(onset_s)
    return {"epoch": epoch, "onset_s": onset_s, "time": time, "stage": stages[epoch]}


def _prefixed(prefix: str, values: Mapping[str, object]) -> Row:
    return {f"{prefix}_{name}": value for name, value in values.items()}


def _names(result: type) -> Iterable[str]:
    return (field.name for field in fields(result))


def stages_and_notes(
    night: StoredNight, stages: Sequence[str], markers: Sequence[Marker]
) -> Iterator[Annotation]:
    """The stages, lights, alerts and markers as annotations."""
    yield from stages_and_markers(night, stages, markers)
    for alert in alert_spans(night.events("alert")):
        end_s = night.duration_s if alert.cleared_s is None else alert.cleared_s
        text = f"{_ALERT} {alert.name}: {alert.message}"
        yield Annotation(alert.raised_s, max(0.0, end_s - alert.raised_s), text)


def stages_and_markers(
    night: StoredNight, stages: Sequence[str], markers: Sequence[Marker]
) -> Iterator[Annotation]:
    """The stages, which of them were confirmed, and the markers as annotations."""
    for epoch, stage in enumerate(stages):
        yield Annotation(epoch * EPOCH_S, EPOCH_S, f"{_STAGE} {_STANDARD_STAGES.get(stage, stage)}")
    for epoch, stage in night.state.confirmed.items():
        if stages[epoch] == stage:
            yield Annotation(epoch * EPOCH_S, EPOCH_S, _CONFIRMED)
    words = _STAGE, _CONFIRMED, _ALERT, GAP, MISSING, *_WAVE_TEXTS.values(), *_CUE_TEXTS.values()
    ours = tuple(word.casefold() for word in (*words, _CANDIDATE, _SCORED))
    for marker in markers:
        # A replayed file's own scoring must not pass for ours.
        text = marker.text.strip().casefold()
        prefix = "Marker: " if text.startswith(ours) or _BARE_STAGE.fullmatch(text) else ""
        if math.isfinite(marker.time_s + marker.duration_s):
            yield Annotation(marker.time_s, marker.duration_s, prefix + marker.text)


def waves_and_cues(night: StoredNight) -> Iterator[Annotation]:
    """The waves, the sensors' events and the cues as annotations.

    Like the stages, they have tables of their own, and so stay out of that of annotations.
    """
    for kind, text in _WAVE_TEXTS.items():
        for wave in night.waves(kind):
            yield Annotation(wave.onset_s, wave.duration_s, f"{text} {wave.channel}".strip())
    for kind, events in sensor_events(night).items():
        for event in events:
            sort = "periodic" if event.get("periodic") else event.get("cause")
            whose = _CANDIDATE if event["review"] == "candidate" else _SCORED
            text = " ".join(filter(None, [whose, sort, *kind.split("_"), event["channel"]]))
            yield Annotation(event["onset_s"], event["duration_s"], text)
    for cue in night.events("cue"):
        yield Annotation(cue["t"], 0, f"{_CUE_TEXTS[outcome(cue)]} {tagged(cue['name'], cue)}")

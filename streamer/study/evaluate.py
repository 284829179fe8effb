"""How well the streamed stages of recordings agree with people's scorings."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from processors.errors import InputError
from processors.signals import EPOCH_S, UNKNOWN
from processors.staging.agreement import (
    Agreement,
    LimitsOfAgreement,
    agreements,
    class_of,
    limits_of_agreement,
)
from processors.staging.own.model import load_model
from processors.staging.pretrained.source import is_pretrained
from processors.staging.statistics import sleep_statistics
from streamer.config.bed import Table
from streamer.config.loading import load_beds
from streamer.night.labels import LabelCounts, Labels, summed_counts
from streamer.study.against_scoring import Replayer, RuleScore, StagedRecording, pooled_rules
from streamer.study.scored import ScoredRecording, find_scored, is_collection

log = logging.getLogger(__name__)

ByClasses = dict[str, Agreement | None]
MEASURES = {
    "tst_min": "total sleep",
    "sol_min": "sleep latency",
    "waso_min": "WASO",
    "rem_latency_min": "REM latency",
}
_WAYS: dict[str, Table] = {
    "the model alone": {"with_default": False},
    "the model with the default": {"with_default": True},
    "the default": {"model": None, "stager": "default"},
}
_LEAST_SCORED_SHARE = 0.9
_LONG_ENOUGH_EPOCHS = 4 * 3600 // EPOCH_S


@dataclass(frozen=True)
class SleepTime:
    """One sleep time by the scorer and by the revised hypnogram, in minutes."""

    scorer: float | None
    revised: float | None


@dataclass(frozen=True)
class RecordingScore:
    """One recording's agreement with its scoring."""

    recording: str
    hypnogram: str
    scored_beyond_signal: int
    live: ByClasses
    revised: ByClasses
    trained_on: bool
    """Whether the model has learnt from this very recording."""
    labels: LabelCounts
    sleep: dict[str, SleepTime] | None
    """For each of `MEASURES`. None where too little of the night is scored."""


@dataclass(frozen=True)
class StagerScore:
    """One way to stage, and its live kappa over all epochs and in each recording."""

    stager: str
    kappa: float | None
    kappas: list[float | None]


@dataclass(frozen=True)
class Evaluation:
    """The agreement over all epochs. The first four fields repeat the finest of `live`."""

    classes: int
    epochs: int
    accuracy: float | None
    kappa: float | None
    live: ByClasses
    revised: ByClasses
    recordings: list[RecordingScore]
    skipped: dict[str, str]
    """The recordings of a folder that could not be scored, each with the reason."""
    rules: list[RuleScore]
    labels: LabelCounts
    sleep: dict[str, LimitsOfAgreement]
    """For each of `MEASURES`, over the nights: the revised hypnogram's minus the scorer's."""
    stagers: list[StagerScore]
    """With an ONNX model: it alone, it with the default, and the default, the best first."""


def evaluate(path: Path, hypnogram: Path | None, replayer: Replayer) -> Evaluation:
    """Stage the recordings at `path`, and compare them with their scorings."""
    nights: dict[ScoredRecording, StagedRecording] = {}
    labels: dict[ScoredRecording, Labels] = {}
    skipped: dict[str, str] = {}
    for scored in find_scored([path], [hypnogram] if hypnogram else [], replayer.rate_hz):
        try:
            labels[scored] = replayer.labels(scored)
            nights[scored] = _replayed(scored, labels[scored], replayer)
        except InputError as error:
            if not is_collection(path):
                raise
            skipped[str(scored.recording)] = str(error)
    if not nights:
        raise InputError(f"No recording in {path} can be scored. {next(iter(skipped.values()))}")
    for name, reason in skipped.items():
        log.warning("%s is left out. %s", name, reason)
    live, revised = _pooled(list(nights.values()))
    best = finest(live)
    recordings = [
        RecordingScore(
            str(scored.recording),
            labels[scored].source,
            night.scored_beyond_signal,
            *_pooled([night]),
            _was_trained_on(scored, night),
            labels[scored].counts(night.state.epochs),
            _sleep(night),
        )
        for scored, night in nights.items()
    ]
    measured = [each.sleep for each in recordings if each.sleep]
    sleep = {
        name: limits_of_agreement((each[name].scorer, each[name].revised) for each in measured)
        for name in MEASURES
    }
    rules = pooled_rules([night.rules for night in nights.values()])
    counts = summed_counts(each.labels for each in recordings)
    headline = len(best.classes), best.epochs, best.accuracy, best.kappa
    stagers = _compared(nights, replayer)
    return Evaluation(*headline, live, revised, recordings, skipped, rules, counts, sleep, stagers)


def _compared(
    nights: Mapping[ScoredRecording, StagedRecording], used: Replayer
) -> list[StagerScore]:
    staging = load_beds(used.config_file, used.flags, single=True)[0].staging
    if not (staging.model and is_pretrained(staging.model)):
        return []
    scores = []
    for name, keys in _WAYS.items():
        staged = list(nights.values())
        if keys != {"with_default": staging.with_default}:
            flags = used.flags | {"staging": used.flags.get("staging", {}) | keys}
            other = replace(used, flags=flags)
            staged = [other.replay(s.recording, night.state.labels) for s, night in nights.items()]
        kappas = [finest(_pooled([night])[0]).kappa for night in staged]
        scores.append(StagerScore(name, finest(_pooled(staged)[0]).kappa, kappas))
    return sorted(scores, key=lambda score: -(score.kappa or 0))


def finest(scores: ByClasses) -> Agreement:
    """The agreement in five classes, or in fewer where the scoring has fewer."""
    return next(filter(None, scores.values()))


def _replayed(scored: ScoredRecording, labels: Labels, replayer: Replayer) -> StagedRecording:
    night = replayer.replay(scored.recording, labels)
    if set(night.reference) <= {UNKNOWN}:
        raise InputError(
            f"{labels.source} scores none of the {night.state.epochs} whole epochs of "
            f"{scored.recording}. Give the scoring that belongs to this recording."
        )
    return night


def _sleep(night: StagedRecording) -> dict[str, SleepTime] | None:
    """Both over the same epochs: those in bed that are scored."""
    in_bed = night.state.in_bed
    scored = [epoch for epoch in in_bed if night.reference[epoch] != UNKNOWN]
    if not scored or len(scored) < min(len(in_bed) / 2, _LONG_ENOUGH_EPOCHS):
        return None
    span = range(scored[0], scored[-1] + 1)
    if len(scored) < _LEAST_SCORED_SHARE * len(span):
        return None
    theirs = [class_of(night.reference[epoch], 5) for epoch in span]
    ours = [UNKNOWN if night.reference[e] == UNKNOWN else night.state.revised[e] for e in span]
    both = sleep_statistics(theirs), sleep_statistics(ours)
    return {name: SleepTime(*(getattr(each, name) for each in both)) for name in MEASURES}


def _was_trained_on(scored: ScoredRecording, night: StagedRecording) -> bool:
    if not night.model or is_pretrained(night.model):
        return False
    if night.fingerprint not in load_model(Path(night.model)).inputs.recordings:
        return False
    log.warning(
        "The model was trained on %s, so its score flatters. Use a night that it has not seen.",
        scored.recording.name,
    )
    return True


def _pooled(nights: Sequence[StagedRecording]) -> tuple[ByClasses, ByClasses]:
    reference = [stage for night in nights for stage in night.reference]
    return (
        agreements(reference, [stage for night in nights for stage in night.state.live]),
        agreements(reference, [stage for night in nights for stage in night.state.revised]),
    )

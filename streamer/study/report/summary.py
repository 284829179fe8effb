"""The numbers and cautions of the morning report. They are its JSON, field for field."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeVar

from processors.detectors.hrv.summary import HrvSummary
from processors.signals import EPOCH_S, UNKNOWN
from processors.staging.agreement import Agreement, agreement, finest_classes
from processors.staging.statistics import SleepStatistics
from processors.text import printable
from streamer.config.bed import analysis_keys
from streamer.events.event import ENVELOPE_FIELDS, iso_time
from streamer.night.state import NightState
from streamer.study.by_stage import (
    Microstates,
    SlowWaveActivity,
    StagePatterns,
    StagePower,
    StageWaves,
    hrv_by_stage,
    microstates_by_stage,
    patterns_by_stage,
    power_by_stage,
    slow_wave_activity,
    waves_by_stage,
)
from streamer.study.indices import NightIndices, night_indices, reviewed_events, sensor_events
from streamer.study.report.phases import Coupling, CueResults, StoredEeg, coupling, cue_results
from streamer.study.stored import AlertSpan, StoredNight, alert_spans

Value = TypeVar("Value")
_MOST_CAVEATS = 5
VERSION = 1


@dataclass(frozen=True)
class ChannelQuality:
    """How much of one channel was usable, and the minutes of each quality flag."""

    role: str
    usable_pct: float
    flagged_min: dict[str, float]
    unusable_s: list[tuple[int, int]]
    """The start and end of each stretch."""


@dataclass(frozen=True)
class Gap:
    """A run of whole epochs with signal missing, or without a stage."""

    onset_s: float
    duration_s: float
    what: str


def quality_and_gaps(night: StoredNight) -> tuple[dict[str, ChannelQuality], list[Gap]]:
    """Each channel's quality by its label, and the night's gaps in order."""
    epochs = night.state.epochs
    roles: dict[str, str] = {}
    # A channel has no events from before its stream joined.
    flags: dict[str, list[list[str]]] = defaultdict(lambda: [["missing"]] * epochs)
    unusable: dict[str, list[bool]] = defaultdict(lambda: [True] * epochs)
    for epoch, event in night.by_epoch("quality"):
        channel = event["channel"]
        roles[channel] = event["role"]
        flags[channel][epoch], unusable[channel][epoch] = event["flags"], not event["ok"]
    quality, missing = {}, defaultdict(list)
    for channel, role in roles.items():
        counts = Counter(flag for raised in flags[channel] for flag in raised)
        quality[channel] = ChannelQuality(
            role,
            100 * unusable[channel].count(False) / epochs,
            {flag: count * EPOCH_S / 60 for flag, count in counts.most_common()},
            [(onset_s, end_s) for _, onset_s, end_s in _runs(unusable[channel])],
        )
        for _, onset_s, end_s in _runs(["missing" in raised for raised in flags[channel]]):
            missing[onset_s, end_s].append(channel)
    gaps = [
        Gap(onset_s, end_s - onset_s, f"Signal missing: {', '.join(channels)}")
        for (onset_s, end_s), channels in missing.items()
    ]
    reasons = [_why_unscored(event) for event in night.state.stage_events]
    for reason, onset_s, end_s in _runs(reasons):
        gaps.append(Gap(onset_s, end_s - onset_s, f"No stage: {reason}"))
    return quality, sorted(gaps, key=lambda gap: gap.onset_s)


def _why_unscored(event: dict[str, Any]) -> str | None:
    return (event["reason"] or "no reason given") if event["stage"] == UNKNOWN else None


def _runs(by_epoch: Sequence[Value]) -> Iterator[tuple[Value, int, int]]:
    """Each run of one true value, with its start and end in seconds."""
    end_s = 0
    for value, run in groupby(by_epoch):
        onset_s, end_s = end_s, end_s + len(list(run)) * EPOCH_S
        if value:
            yield value, onset_s, end_s


def night_cautions(night: StoredNight) -> Iterator[str]:
    """What a reader must know of the recording, whichever hypnogram counts."""
    if night.kind == "simulated":
        yield "This night is simulated. No person was recorded."
    if not night.runs[-1].ended:
        yield "The night is still running, or was cut short. This is what it holds."
    yield from night.signal_warnings()
    yield from (printable(text, 600) for text in json.loads(night.meta("warnings") or "[]"))
    if len(night.runs) > 1:
        yield f"The monitor was started {len(night.runs)} times during this night."
    keys = analysis_keys()
    if any(run.config.get(k) != night.config.get(k) for run in night.runs for k in keys):
        yield "The settings changed during the night. The last ones are shown."


def sleep_cautions(epochs: int, sleep: SleepStatistics) -> Iterator[str]:
    """What a reader must know of a hypnogram's statistics."""
    if not epochs:
        yield "The night holds no complete 30 s epoch, so nothing was staged."
    elif not sleep.tib_min:
        yield "No epoch lies between lights off and lights on, so there is no time in bed."
    elif not sleep.tst_min:
        yield "No sleep was scored."
    if sleep.unscored_min:
        yield (
            f"{sleep.unscored_min:g} min of the time in bed are unscored. "
            "They count as neither sleep nor wake, and a latency may have ended in them."
        )


def stager_cautions(night: StoredNight) -> Iterator[str]:
    """What a reader must know of the stager's own stages."""
    staged = [event for event in night.state.stage_events if event["stage"] != UNKNOWN]
    if failed := sorted({name for event in night.events("status") for name in event["problems"]}):
        yield f"These failed during the night, so results may be missing: {', '.join(failed)}."
    if from_heart := sum(event["basis"] == ["heart"] for event in staged):
        yield (
            f"{from_heart * EPOCH_S / 60:g} min were staged from the heart alone, which is far "
            "less certain than the EEG and cannot tell the depth of NREM sleep."
        )
    reasons = (e["reason"] for e in staged if e["reason"] and e["basis"] != ["heart"])
    caveats = Counter(caveat for reason in reasons for caveat in reason.split("; "))
    for caveat, epochs in caveats.most_common(_MOST_CAVEATS):
        yield f"{epochs * EPOCH_S / 60:g} min were staged with a caveat: {caveat}."


@dataclass(frozen=True)
class Scoring:
    """One hypnogram with its statistics."""

    stages: list[str]
    sleep: SleepStatistics
    ranges: dict[str, None]
    """Always empty, like the summary's. Programs may read the field."""
    agreement: Agreement | None
    """With the reference."""


@dataclass(frozen=True)
class Note:
    """A marker: a person's note, or a text from a stream."""

    onset_s: float
    duration_s: float
    stream: str
    text: str


@dataclass(frozen=True)
class Summary:
    """The numbers of a night's report. docs/report.md describes each field."""

    v: int
    night: str
    recording: str
    """The file that was replayed, or else the night's folder."""
    bed: str
    kind: str
    start: str
    start_known: bool
    epochs: int
    finished: bool
    runs: int
    software: str
    cautions: list[str]
    lights_off_s: float | None
    lights_on_s: float | None
    stages_from: str
    """The hypnogram behind `sleep` and behind every measure by stage."""
    sleep: SleepStatistics
    ranges: dict[str, None]
    hypnograms: dict[str, Scoring]
    confirmed_epochs: list[int]
    """Those that the user has set in review, if only to what they were."""
    indices: NightIndices | None
    spo2: dict[str, list[float | None]]
    """Each epoch's `mean_percent` and `min_percent`. Empty without an oximeter."""
    candidates: dict[str, list[dict[str, Any]]]
    reviewed_events: dict[str, int]
    hrv: HrvSummary | None
    bandpower: dict[str, dict[str, StagePower]]
    slow_wave_activity: dict[str, SlowWaveActivity]
    patterns: dict[str, dict[str, dict[str, StagePatterns]]]
    microstates: Microstates | None
    waves: dict[str, dict[str, dict[str, StageWaves]]]
    coupling: dict[str, Coupling]
    cues: dict[str, CueResults]
    quality: dict[str, ChannelQuality]
    gaps: list[Gap]
    notes: list[Note]
    alerts: list[AlertSpan]
    settings: dict[str, Any]


def scoring_of(state: NightState, name: str) -> Scoring:
    """One of the night's hypnograms, with its figures."""
    stages = state.stages(name)
    agreed = None if name == "reference" else _agreement(state.reference, stages)
    return Scoring(stages, state.statistics(name), {}, agreed)


def summarise(night: StoredNight, stages_from: str | None = None) -> Summary:
    """Every number of a night's report, by the hypnogram that counts."""
    eeg = StoredEeg(night)
    state = night.state
    stages_from = state.counted(stages_from)
    stages = state.stages_in_bed(stages_from)
    scorings = {name: scoring_of(state, name) for name in state.hypnograms()}
    quality, gaps = quality_and_gaps(night)
    # Before the cautions, which then read only the signal that these have not.
    coupled, cues = coupling(night, eeg), cue_results(night, scorings[stages_from].stages, eeg)
    source = night.meta("source") if night.kind == "replay" else None
    notes = [Note(m.time_s, m.duration_s, m.stream, m.text) for m in night.markers()]
    shown = ["preset", "hop_s", *analysis_keys(), "alerts", "alert_groups", "default_alerts"]
    if night.config["cues"] and not night.is_blind:
        shown += ["cues", "cueing"]
    return Summary(
        v=VERSION,
        night=night.id,
        recording=source or printable(night.path.resolve().name, 300),
        bed=night.bed,
        kind=night.kind,
        start=iso_time(night.start),
        start_known=night.start_known,
        epochs=len(stages),
        finished=night.runs[-1].ended,
        runs=len(night.runs),
        software=night.runs[-1].software,
        cautions=[
            *night_cautions(night),
            *sleep_cautions(state.epochs, scorings[stages_from].sleep),
            *(stager_cautions(night) if stages_from != "reference" else ()),
        ],
        lights_off_s=state.lights_s[0],
        lights_on_s=state.lights_s[1],
        stages_from=stages_from,
        sleep=scorings[stages_from].sleep,
        ranges={},
        hypnograms=scorings,
        confirmed_epochs=list(state.confirmed),
        indices=night_indices(night, stages_from),
        spo2=_spo2_curves(night),
        candidates={
            kind: [{key: e[key] for key in e if key not in ENVELOPE_FIELDS} for e in events]
            for kind, events in sensor_events(night).items()
        },
        reviewed_events=reviewed_events(night),
        hrv=hrv_by_stage(night, stages),
        bandpower=power_by_stage(night, stages),
        slow_wave_activity=slow_wave_activity(night, stages),
        patterns=patterns_by_stage(night, stages),
        microstates=microstates_by_stage(night, stages),
        waves=waves_by_stage(night, stages),
        coupling=coupled,
        cues=cues,
        quality=quality,
        gaps=gaps,
        notes=sorted(notes, key=lambda note: note.onset_s),
        alerts=alert_spans(night.events("alert")),
        settings={key: night.config[key] for key in shown if key in night.config},
    )


def _spo2_curves(night: StoredNight) -> dict[str, list[float | None]]:
    events, epochs = dict(night.by_epoch("oxygen")), range(night.state.epochs)
    names = ("mean_percent", "min_percent") if events else ()
    return {name: [events[at][name] if at in events else None for at in epochs] for name in names}


def _agreement(reference: list[str] | None, stages: list[str]) -> Agreement | None:
    if reference is None:
        return None
    from_heart = "NREM" in stages and {"N1", "N2", "N3"}.isdisjoint(stages)
    return agreement(reference, stages, 3 if from_heart else finest_classes(reference))

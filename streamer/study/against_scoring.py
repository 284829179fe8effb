"""A recording staged as if live and held against its scoring, for `evaluate` and `train`."""

import hashlib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processors.detectors.microstates import MicrostateSettings
from processors.errors import InputError
from processors.frontend.montage import choose_montage
from processors.signals import EPOCH_S, UNKNOWN, Chunk
from processors.staging.agreement import class_of, finest_classes, kappa, margins
from processors.staging.alert_scores import AlertScore, Span, score_alerts
from processors.staging.interface import Stager
from replay.recordings.recording import Recording
from streamer.config.bed import Table
from streamer.config.loading import ConfigFiles, load_beds
from streamer.config.rules import AlertRule
from streamer.engine.alerts.conditions import Observations, RuleCheck
from streamer.events.event import Event
from streamer.night.corrections import corrections_path
from streamer.night.labels import Labels, load_labels
from streamer.night.playback import open_file_or_night, recorded_settings
from streamer.night.state import NightState
from streamer.progress import progress_bar
from streamer.runtime.offline import analyse
from streamer.study.scored import ScoredRecording
from streamer.study.stored import alert_spans

log = logging.getLogger(__name__)

_FINGERPRINT_SAMPLES = 60_000  # some minutes, which reach past a calibration signal
_FEWEST_EPOCHS = 40
_LEAST_SECOND_STAGE = 0.1  # with nearly one stage throughout, kappa says nothing
_FARTHEST = 130  # epochs: beyond the hour of a wrong time zone
_NEAREST = 3  # a live stager follows a change an epoch or two late
_CHANCE = 0.1
_GOOD = 0.5
_CLEARLY_BETTER = 0.15
EXAMPLE_RULE = AlertRule(name="REM for 60 s", stage=("REM",), for_s=60)
"""What is scored where the config has no rule."""


class RuleNight:
    """One night's alerts, beside what each rule says of the scorer's stage of each epoch."""

    def __init__(self, rules: Sequence[AlertRule], reference: Sequence[str]) -> None:
        self.rules, self._reference = rules, reference
        self._alerts: list[Event] = []
        self._agrees: dict[str, list[bool | None]] = {rule.name: [] for rule in rules}
        self._observed = Observations()
        self._unasked: Event | None = None

    def add(self, event: Event) -> None:
        """Take the night's next event."""
        if self._unasked and (event["t"] > self._unasked["t"] or event["type"] == "stage"):
            self._ask()
        if event["type"] == "stage":
            scored = self._reference[event["epoch"] : event["epoch"] + 1]
            stage = class_of(scored[0] if scored else None, 5)
            self._unasked = event = Event(event, stage=stage, probabilities={stage: 1.0})
        elif event["type"] == "alert":
            self._alerts.append(event)
        self._observed.add(event)

    def score(self, rule: AlertRule) -> AlertScore:
        """How well a rule's alerts agree with the scorer."""
        if self._unasked:
            self._ask()
        return score_alerts(self._agrees[rule.name], self.spans(rule))

    def spans(self, rule: AlertRule) -> list[Span]:
        """When each of a rule's alerts was raised and cleared."""
        own = alert_spans(event for event in self._alerts if event["name"] == rule.name)
        return [(each.raised_s, each.cleared_s) for each in own if each.cleared_s is not None]

    def answers(self, rule: AlertRule) -> set[bool | None]:
        """The answers that a rule gave for the scored epochs. None is "cannot tell"."""
        pairs = zip(self._agrees[rule.name], self._reference, strict=False)
        return {answer for answer, stage in pairs if stage != UNKNOWN}

    def _ask(self) -> None:
        """Once all of an epoch's events are there."""
        assert self._unasked
        t, moment = self._unasked["t"], datetime.fromisoformat(self._unasked["time"])
        for rule in (each for each in self.rules if each.uses_stages):
            question = RuleCheck(self._observed, t, moment, "stage", False)
            self._agrees[rule.name].append(question.holds(rule))
        self._unasked = None


@dataclass(frozen=True)
class StagedRecording:
    """A staged recording beside its scoring, which has a stage for every whole epoch."""

    reference: list[str]
    """With stage 4 of Rechtschaffen and Kales as `N4`."""
    state: NightState
    scored_beyond_signal: int
    rules: RuleNight
    fingerprint: str
    model: str | None
    """The own model that staged it."""


@dataclass(frozen=True)
class Replayer:
    """A way to stage recordings as if live, with the user's config and flags."""

    config_file: ConfigFiles
    flags: Table
    coding: str | None = None

    @property
    def rate_hz(self) -> float | None:
        """The rate of a table that has no times."""
        return load_beds(self.config_file, self.flags, single=True)[0].channels.rate_hz

    def labels(self, scored: ScoredRecording, *, required: bool = True) -> Labels:
        """A recording's scoring and corrections. Any doubt about them is an error."""
        with open_file_or_night(scored.recording, self.rate_hz) as recording:
            path, hypnogram = scored.recording, scored.hypnogram
            labels = load_labels(path, recording, hypnogram, self.coding, strict=True)
            epochs = recording.duration_s / EPOCH_S
        if max(labels.confirmed, default=0) > epochs:
            raise InputError(
                f"{corrections_path(path)} has epochs beyond the end of {path}, so it is of "
                "another recording. Move it away."
            )
        if required and not labels.source:
            raise scored.unscored()
        return labels

    def replay(self, path: Path, labels: Labels, stager: Stager | None = None) -> StagedRecording:
        """Stage a recording, by `stager` in place of the config's if one is given."""
        state, reference = NightState(labels=labels), labels.stages()
        with open_file_or_night(path, self.rate_hz) as recording:
            for warning in recording.warnings:
                log.warning("%s: %s", path.name, warning)
            base = recorded_settings(recording)
            (config,) = load_beds(self.config_file, self.flags, base=base, single=True)
            if all(rule.uses_epochs and rule.on == "stage" for rule in config.alerts):
                config = config.model_copy(update={"hop_s": EPOCH_S})  # no rule looks in between
            if not config.alerts:
                quick = {"microstates": MicrostateSettings(enabled=False)}  # they change no stage
                config = config.model_copy(update={**quick, "alerts": (EXAMPLE_RULE,)})
            rules, fingerprint = RuleNight(config.alerts, reference), _fingerprint(recording)
            for note in choose_montage(recording.streams, config.channels, complete=True).notes:
                log.info("%s: %s", path.name, note)
            with progress_bar(path.name, recording.duration_s // EPOCH_S) as show:
                for event in analyse(recording, config, stager=stager):
                    rules.add(event)
                    state.add(event)
                    if event["type"] == "stage":
                        show(state.epochs)
        live = state.live
        if said := placement_warning(reference, live):
            log.warning("%s: %s", path.name, said)
        beyond = sum(stage != UNKNOWN for stage in reference[len(live) :])
        stages = labels.stages(state.epochs)
        return StagedRecording(stages, state, beyond, rules, fingerprint, config.staging.model)


def _fingerprint(recording: Recording) -> str:
    """Of its first samples, so that it is known again under another name, or as a night folder."""
    digest, left = hashlib.sha256(), _FINGERPRINT_SAMPLES
    for item in recording.read(chunk_s=EPOCH_S):
        if isinstance(item, Chunk) and item.stream == recording.streams[0].name:
            digest.update(item.samples[:left].astype("<f4").tobytes())
            if (left := left - len(item.samples)) <= 0:
                break
    return digest.hexdigest()[:16]


def placement_warning(reference: Sequence[str], live: Sequence[str]) -> str | None:
    """What to tell the user, if the stages speak against the scoring as it was placed.

    A scoring of the right length passes every check of its times, whichever night it is of.
    """
    classes = finest_classes([*reference, *live])
    theirs, ours = ([class_of(stage, classes) for stage in own] for own in (reference, live))
    epochs = np.arange(len(ours))
    if (as_placed := _kappa(theirs, epochs, ours)) is None:
        return None
    farthest = min(_FARTHEST, len(theirs) // 4, len(ours) // 4)
    readings = {
        _shifted(shift): epochs - shift for shift in sorted(range(-farthest, farthest + 1), key=abs)
    }
    near = list(readings)[: 2 * _NEAREST - 1]
    readings["its epochs lasted 20 s"] = ((epochs + 0.5) * EPOCH_S // 20).astype(int)
    kappas = {name: _kappa(theirs, places, ours) or 0.0 for name, places in readings.items()}
    best = max(kappas, key=kappas.__getitem__)
    if kappas[best] >= max(_GOOD, max(map(kappas.__getitem__, near)) + _CLEARLY_BETTER):
        return (
            f"The scoring may be misplaced, or of another night: kappa is {as_placed:.2f}, and "
            f"would be {kappas[best]:.2f} if {best}. Go by your records, not by the better kappa. "
            "--coding start=S or epoch=S places it."
        )
    if as_placed < _CHANCE:
        return (
            f"The scoring agrees no better than chance (kappa {as_placed:.2f}). It may be of "
            "another night, or its codes may be misread. If not, the stager fails on this signal."
        )
    return None


def _shifted(epochs: int) -> str:
    return f"it began about {abs(epochs) * EPOCH_S:,} s {'later' if epochs > 0 else 'earlier'}"


def _kappa(theirs: Sequence[str], places: NDArray[np.int_], ours: Sequence[str]) -> float | None:
    """With each of our epochs against theirs at `places`. None where too little can be compared."""
    both = zip(places.tolist(), ours, strict=True)
    pairs = Counter((theirs[at], own) for at, own in both if 0 <= at < len(theirs))
    pairs = Counter({pair: count for pair, count in pairs.items() if UNKNOWN not in pair})
    commonest = max(margins(pairs)[0].values(), default=0)
    if pairs.total() < _FEWEST_EPOCHS or commonest > (1 - _LEAST_SECOND_STAGE) * pairs.total():
        return None
    return kappa(pairs)


@dataclass(frozen=True)
class RuleScore:
    """An alert rule's record against the scorer. Of one not judged, only `alerts` is known."""

    name: str
    alerts: int
    right: int | None = None
    false_per_night: float | None = None
    periods: int | None = None
    periods_caught: int | None = None
    median_delay_s: float | None = None
    unscored_alerts: int = 0
    """Raised where no epoch is scored, and left out of the others."""
    not_judged: str | None = None
    """The reason."""


def pooled_rules(nights: Sequence[RuleNight]) -> list[RuleScore]:
    """Each rule's score over all of the nights."""
    return [_pooled(rule, nights) for rule in nights[0].rules]


def _pooled(rule: AlertRule, nights: Sequence[RuleNight]) -> RuleScore:
    found = sum((night.score(rule) for night in nights), AlertScore())
    raised = sum(len(night.spans(rule)) for night in nights)
    answers = {answer for night in nights for answer in night.answers(rule)}
    if not rule.uses_stages:
        reason = "it asks nothing of the stage"
    elif True not in answers and None in answers:
        reason = "it needs a signal or a finer stage that these nights lack"
    elif True not in answers and not found.alerts:
        reason = "the scorer never has what it asks for, and no scored epoch raised it"
    else:
        return RuleScore(
            rule.name,
            found.alerts,
            found.right,
            found.false_per_night,
            found.periods,
            len(found.delays_s),
            found.median_delay_s,
            raised - found.alerts,
        )
    return RuleScore(rule.name, raised, not_judged=reason)

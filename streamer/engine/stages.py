"""The choice of a stage: from the EEG, else from the heart, else `unknown` with the reason."""

import copy
from collections import deque
from collections.abc import Iterable, Mapping, MutableSequence, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from processors.detectors.patterns import PatternDetector
from processors.frontend.quality import Quality
from processors.signals import EPOCH_S, STAGES, UNKNOWN, Context, Role
from processors.staging.fused.stager import FusedStager
from processors.staging.heart_only.stager import HeartStager
from processors.staging.interface import StageEstimate, Stager, Window
from processors.staging.revision.model import revise
from processors.text import printable
from streamer.engine.assessment import Assessment
from streamer.engine.guard import Guard
from streamer.engine.session import gather_context, restore_context
from streamer.events.event import Event

REVISED_EPOCHS = 48 * 120
"""The revised hypnogram covers the last 48 hours."""
SO_FAR_EPOCHS = 12 * 120
LETTERS = {"W": "W", "N1": "1", "N2": "2", "N3": "3", "REM": "R", "NREM": "N", UNKNOWN: "?"}
"""The stages as a `stage` event's `so_far` spells them."""
STAGER_FAILED = "the stager failed"

_MOST_WITHDRAWN = 12  # noise is seldom found later than in its seventh epoch

Probabilities = dict[str, float] | None


def standing_probabilities(stage_events: Iterable[Event]) -> list[Probabilities]:
    """Each epoch's published probabilities, or None where a later stage has withdrawn them."""
    probabilities: list[Probabilities] = []
    for event in stage_events:
        _withdraw(probabilities, event.get("withdraws", 0))
        probabilities.append(event["probabilities"])
    return probabilities


def _withdraw(probabilities: MutableSequence[Probabilities], epochs: int) -> None:
    for back in range(1, min(epochs, len(probabilities)) + 1):
        probabilities[-back] = None


class StageChooser:
    """Asks the stagers for each epoch's stage, and keeps the night's probabilities."""

    def __init__(
        self,
        stager: Stager,
        guard: Guard,
        earlier: Sequence[Probabilities],
        detectors: Mapping[str, Any],
    ) -> None:
        """`detectors` are those with a context, by its name."""
        self._guard = guard
        self.stagers: dict[str, Stager] = {"stager": stager, "heart stager": HeartStager()}
        self.probabilities = deque(earlier, maxlen=REVISED_EPOCHS)
        """Of each epoch so far."""
        self._evidence: dict[str, Any] = {}
        scorers = {name: d for name, d in detectors.items() if isinstance(d, PatternDetector)}
        self._eeg_learners = {"stager": stager, **scorers}
        self._pasts: deque[tuple[Context, dict[str, Any]]] = deque(maxlen=_MOST_WITHDRAWN + 1)
        """What they knew before each of the last epochs, and before this one: as a context, or
        as a copy of themselves."""

    def withdraw_noise(self, assessment: Assessment) -> int:
        """If the last usable EEG has just proved to be noise, forget the epochs since it began.

        Call it for every epoch, before anything learns from it. Returns how many are withdrawn.
        """
        learners, guard = self._eeg_learners, self._guard
        # The default stager replaces its memory and never changes it, so a shallow copy keeps it.
        copies = {n: copy.copy(each) for n, each in learners.items() if type(each) is FusedStager}
        others = {name: each for name, each in learners.items() if name not in copies}
        self._pasts.append((gather_context(others, guard), copies))
        has_eeg = any(channel.role is Role.EEG for channel in assessment.channels)
        if has_eeg or not assessment.noise_since_s:
            return 0
        suspect = round((assessment.end_s - max(assessment.noise_since_s)) / EPOCH_S) - 1
        epochs = min(suspect, len(self._pasts) - 1)
        _withdraw(self.probabilities, epochs)
        context, copies = self._pasts[-1 - epochs]
        restore_context(learners, context | gather_context(copies, guard), guard)
        return epochs

    def stage(self, assessment: Assessment, evidence: Mapping[str, Any]) -> StageEstimate:
        """Stage an epoch and remember it. `evidence` holds further fields of a `Window`."""
        self._evidence, ecg = dict(evidence), assessment.heart_lead
        from_eeg = self._ask("stager", "stage", assessment)
        # Asked even when the EEG is good, so that its baseline is ready when the EEG is lost.
        from_heart = self._ask("heart stager", "stage", assessment) if ecg else None
        chosen = _choose(from_eeg, from_heart, assessment.quality, ecg)
        self.probabilities.append(chosen.probabilities)
        return chosen

    def estimate(self, assessment: Assessment) -> StageEstimate:
        """Stage a window between two epochs' ends, and remember nothing."""
        ecg = assessment.heart_lead
        self._evidence.pop("rem_score", None)  # it is of whole epochs only
        from_eeg = self._ask("stager", "estimate", assessment)
        needs_heart = ecg and not (from_eeg and from_eeg.stage != UNKNOWN)
        from_heart = self._ask("heart stager", "estimate", assessment) if needs_heart else None
        return _choose(from_eeg, from_heart, assessment.quality, ecg)

    def revised(self) -> list[str]:
        """The revised stage of each epoch so far, or none if the revision fails."""
        return self._guard.call("revision", revise, list(self.probabilities)) or []

    def _ask(self, name: str, method: str, assessment: Assessment) -> StageEstimate | None:
        beats, channels = assessment.beats, tuple(assessment.channels)
        times_s = np.array([beat.t for beat in beats], dtype=np.float64)
        nn_ms = np.array([beat.nn_ms for beat in beats], dtype=np.float64)
        window = Window(assessment.end_s, channels, times_s, nn_ms, **self._evidence)
        stager = self.stagers[name]
        if isinstance(stager, FusedStager | HeartStager):
            return self._guard.call(name, getattr(stager, method), window)
        # A plug-in may change what it is given, and answer with anything.
        window = copy.deepcopy(window)
        return self._guard.call(name, lambda: _checked(getattr(stager, method)(window)))


def _choose(
    from_eeg: StageEstimate | None,
    from_heart: StageEstimate | None,
    quality: Mapping[str, Quality],
    ecg: str | None,
) -> StageEstimate:
    if from_eeg and from_eeg.stage != UNKNOWN:
        return from_eeg
    reason = _why_not(from_eeg, [each for each in quality.values() if each.role == Role.EEG])
    if ecg is None or from_heart is None:
        return StageEstimate.unknown(reason)
    if not quality[ecg].ok:
        lead = "pulse" if quality[ecg].role == Role.PULSE else "ECG"
        flags = ", ".join(quality[ecg].flags)
        return StageEstimate.unknown(f"{reason}; no usable {lead} ({flags})")
    return replace(from_heart, reason="; ".join(filter(None, [reason, from_heart.reason])))


def _why_not(from_eeg: StageEstimate | None, eeg: Sequence[Quality]) -> str:
    if from_eeg is None:
        return STAGER_FAILED
    if not eeg:
        return "no EEG"
    if any(quality.is_from_a_sleeper for quality in eeg):
        return from_eeg.reason or "the stager cannot tell"
    faults = dict.fromkeys(flag for quality in eeg for flag in quality.flags)
    return f"no usable EEG ({', '.join(faults)})"


def _checked(answer: StageEstimate) -> StageEstimate:
    """In Python's own types. What an event could not hold fails here, and so only the stager."""
    if answer.stage not in (*STAGES, "NREM", UNKNOWN):
        raise ValueError(f"{answer.stage!r} is no stage: answer one of {', '.join(STAGES)}")
    given, confidence = answer.probabilities, answer.confidence
    probabilities = None if given is None else {str(k): float(p) for k, p in given.items()}
    confidence = None if confidence is None else float(confidence)
    shares = [*(probabilities or {}).values(), *([] if confidence is None else [confidence])]
    if shares and not (all(0 <= share <= 1.001 for share in shares) and any(shares)):
        raise ValueError(f"{shares} are no probabilities: each lies from 0 to 1")
    labels = [answer.basis] if isinstance(answer.basis, str) else answer.basis
    basis = [printable(str(label)) for label in labels]
    reason = None if answer.reason is None else printable(str(answer.reason), 2000)
    return StageEstimate(str(answer.stage), probabilities, confidence, basis, reason)

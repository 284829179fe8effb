"""The detector of the heart: its beats, their variability, and the features of the ECG's shape."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from processors.detectors.hrv.ecg_features import FEATURE_NAMES, EcgFeatureMeter
from processors.detectors.hrv.settings import HeartSettings
from processors.detectors.hrv.summary import HrvSummary
from processors.detectors.hrv.tracker import Hrv, HrvTracker
from processors.detectors.interface import Detector, Epoch, LeadInfo
from processors.errors import InputError
from processors.frontend.intervals import Interval
from processors.frontend.quality import Quality
from processors.heart.beat import FEWEST_BEATS, Beat, BeatOrigin
from processors.heart.pulse import PulseDetector
from processors.heart.qrs.detector import BeatDetector
from processors.heart.qrs.rhythm import PEAK, Rhythm
from processors.signals import EPOCH_S, Role, Samples

LOWEST_RATE_HZ = 60  # twice the top of a QRS complex's band
_SHORTEST_S = 0.27  # 220 a minute: a strap that reports more has counted noise
_MOST_BEATS = 400  # more than two epochs hold
_CLEARLY_MORE_S = 4.0  # of clean beats in an epoch: less, and two good leads would take turns


class BeatSource:
    """A lead that gives beats, and the latest of them."""

    def __init__(self) -> None:
        self.recent: deque[Beat] = deque(maxlen=_MOST_BEATS)
        self.features: EcgFeatureMeter | None = None

    def clean_s(self, end_s: float) -> float:
        """How much of the epoch that ends at `end_s` its normal-to-normal intervals fill."""
        return sum(beat.nn_ms or 0 for beat in self.recent if beat.t > end_s - EPOCH_S) / 1000


class EcgSource(BeatSource):
    """The beats of an ECG lead, from its R peaks."""

    def __init__(self, lead: LeadInfo, settings: HeartSettings) -> None:
        if lead.rate_hz < LOWEST_RATE_HZ:
            raise InputError(
                f"An ECG at {lead.rate_hz:g} Hz is too slow to show R peaks: "
                "choose a channel of 100 Hz or more with --ecg."
            )
        super().__init__()
        self._lead = lead
        self.features = EcgFeatureMeter(lead.rate_hz) if settings.features else None

    @cached_property
    def _detector(self) -> BeatDetector:
        """It loads kernels, for which a screen or a recorder need not wait."""
        return BeatDetector(self._lead.rate_hz)

    def push(self, ecg: Samples) -> list[Beat]:
        """The beats that this chunk of raw ECG decides."""
        beats = self._detector.push(ecg)
        for beat in beats:
            beat.t += self._lead.start_s
        self.recent += beats
        if self.features:
            self.features.push(ecg)
        return beats


class IntervalSource(BeatSource):
    """The beats of a strap. They have no shape, so their timing alone tells their kinds."""

    _origin: BeatOrigin = "intervals"

    def __init__(self) -> None:
        super().__init__()
        self._rhythm, self._summed_s = Rhythm(), 0.0

    def push(self, intervals: Sequence[Interval]) -> list[Beat]:
        """A beat for each RR interval."""
        lengths_s = np.array([each.rr_ms or 0.0 for each in intervals]) / 1000
        peaks = np.zeros(len(intervals), PEAK)
        peaks["time_s"], peaks["unbroken"] = self._summed_s + lengths_s.cumsum(), lengths_s > 0
        peaks["amplitude"] = peaks["likeness"] = 1
        peaks["certain"] = (lengths_s == 0) | (lengths_s > _SHORTEST_S)
        self._summed_s += lengths_s.sum()
        # The intervals go out as they came: a sum's rounding would tip steps of just 50 ms.
        beats = self._rhythm.beats(peaks)
        for beat, (t, rr_ms, _) in zip(beats, intervals, strict=True):
            beat.t, beat.rr_ms, beat.nn_ms = t, rr_ms, beat.nn_ms and rr_ms
            beat.amplitude, beat.source = None, self._origin
        self.recent += beats
        return beats


class PulseSource(IntervalSource):
    """The beats of a pulse wave."""

    _origin = "pulse"

    def __init__(self, lead: LeadInfo) -> None:
        super().__init__()
        self._detector = PulseDetector(lead.rate_hz, lead.start_s)

    def push(self, wave: Any) -> list[Beat]:
        """The beats that this chunk of the wave decides."""
        pulses = self._detector.push(wave)
        return super().push(pulses) if pulses else []


def lead_to_follow(sources: dict[str, BeatSource], followed: str, end_s: float) -> str:
    """The label of the lead to follow: the present one, unless another is clearly cleaner."""
    clean_s = {label: source.clean_s(end_s) for label, source in sources.items()}
    # A pulse is less exact, so it stands in only for an ECG that has failed.
    exact = {k: s for k, s in clean_s.items() if not isinstance(sources[k], PulseSource)}
    if max(exact.values(), default=0) > EPOCH_S * (1 / 3 if followed in exact else 2 / 3):
        if followed not in exact:
            return max(exact, key=exact.__getitem__)
        clean_s = exact
    best = max(clean_s, key=clean_s.__getitem__)
    if clean_s[best] < clean_s[followed] + _CLEARLY_MORE_S:
        return followed
    # Ectopic beats lower the count of the lead that shows them best, which is no fault of it.
    sure = sum(
        beat.rr_ms or 0
        for beat in sources[followed].recent
        if beat.t > end_s - EPOCH_S and beat.kind in ("normal", "premature", "ectopic")
    )
    return followed if sure / 1000 > clean_s[best] - _CLEARLY_MORE_S else best


_MOST_LEADS, _MOST_PULSES = 4, 2
_PULSE_DELAY_S = 0.35
_SAME_BEAT_S = 0.25  # two leads place one beat closer than this, and no two beats are as close


@dataclass(frozen=True)
class EcgFeatures:
    """The `ecg_features` event: the features of one epoch's ECG, by name."""

    features: dict[str, float | None]


class HeartDetector(Detector):
    """The detector of heartbeats and their variability.

    It publishes the beats of one lead, and keeps those of the others in case that one fails.

    A lead with a rate of 0 is one of RR intervals.
    """

    name = "heart"
    Settings = HeartSettings
    results = {"beat": Beat, "hrv": Hrv, "ecg_features": EcgFeatures}
    summaries = {"hrv_summary": HrvSummary}
    rank = 30
    unfiltered = True  # a high-pass would ring after each R peak, and move it

    def __init__(self, settings: HeartSettings) -> None:
        self._settings = settings
        self._sources: dict[str, BeatSource] = {}
        self.followed: str | None = None
        """The label of the lead whose beats are published."""
        self.hrv = HrvTracker(settings)
        self._published_s = -_SAME_BEAT_S
        self._features: dict[str, float | None] | None = None

    def wants(self, lead: LeadInfo) -> bool:
        """Whether the lead is one of the first of ECG or pulse. The first ECG is followed."""
        pulses = [label for label, each in self._sources.items() if isinstance(each, PulseSource)]
        if lead.role is Role.PULSE and len(pulses) < _MOST_PULSES:
            self._sources[lead.label] = PulseSource(lead)
        elif lead.role is Role.ECG and len(self._sources) - len(pulses) < _MOST_LEADS:
            source = EcgSource(lead, self._settings) if lead.rate_hz else IntervalSource()
            self._sources[lead.label] = source
        else:
            return False
        if self.followed is None:
            self.followed, self.hrv = lead.label, HrvTracker(self._settings, lead.start_s)
        elif self.followed in pulses and lead.role is Role.ECG and self._published_s < 0:
            self.followed = lead.label
        return True

    def push(self, lead: LeadInfo, samples: Samples | Sequence[Interval]) -> list[Beat]:
        """The beats that raw ECG or a strap's intervals decide, if their lead is followed."""
        source: Any = self._sources[lead.label]
        beats = source.push(samples)
        return self._publish(beats) if beats and lead.label == self.followed else []

    def change_lead(self, end_s: float) -> list[Beat]:
        """Let a better lead take over at an epoch's end. Returns the beats that were missed."""
        if self.followed is None or len(self._sources) < 2:
            return []
        if (best := lead_to_follow(self._sources, self.followed, end_s)) == self.followed:
            return []
        self.followed = best
        since_s = max(self._published_s + _SAME_BEAT_S, end_s - EPOCH_S - 5)
        if isinstance(self._sources[best], PulseSource):  # or the last beat would come twice
            since_s += _PULSE_DELAY_S
        return self._publish([beat for beat in self._sources[best].recent if beat.t > since_s])

    def stage_evidence(self, quality: Mapping[str, Quality]) -> dict[str, Any]:
        """The epoch's ECG features, and any fault of its rhythm that would mislead a stager."""
        self._features = None
        if self.followed is not None and (meter := self._sources[self.followed].features):
            is_beating = self.hrv.beats_in_next_epoch() >= FEWEST_BEATS
            self._features = meter.measure() if is_beating else dict.fromkeys(FEATURE_NAMES)
        fault = self.hrv.next_fault()
        if fault == "ectopic beats":  # the stager goes by the rate's slow course, which they spare
            fault = None
        return {"ecg_features": self._features, "rhythm_fault": fault}

    def epoch(self, epoch: Epoch) -> Iterator[Hrv | EcgFeatures]:
        """The epoch's HRV, and its ECG features where they are switched on."""
        features, self._features = self._features, None
        if self._sources:
            yield self.hrv.epoch(epoch.stage.stage)
        if features:
            yield EcgFeatures(features)

    def finish(self) -> list[HrvSummary]:
        """The night's HRV summary, if there was a heart lead."""
        return [self.hrv.summary()] if self._sources else []

    def _publish(self, beats: list[Beat]) -> list[Beat]:
        """Leads decide at their own pace, so the new one may yet find the old one's last beat."""
        if beats and beats[0].t <= self._published_s + (beats[0].rr_ms or 0) / 4000:
            beats = [beat for beat in beats if beat.t > self._published_s + _SAME_BEAT_S]
        if beats:
            self._published_s = beats[-1].t
            self.hrv.add(beats)
        return beats


DETECTOR = HeartDetector

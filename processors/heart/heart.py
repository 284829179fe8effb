"""Everything that comes from one ECG channel."""

from processors.errors import InputError
from processors.heart.beat import Beat
from processors.heart.detector import BeatDetector
from processors.heart.features import FEATURE_NAMES, EcgFeatures
from processors.heart.hrv import Hrv, HrvTracker
from processors.heart.night import HrvSummary
from processors.heart.settings import HeartSettings
from processors.signals import EPOCH_S, Samples

__all__ = ["LOWEST_RATE_HZ", "Beat", "Heart", "HeartSettings", "Hrv", "HrvSummary"]

LOWEST_RATE_HZ = 60
_FEWEST_BEATS = 5


class Heart:
    """Push raw ECG up to each epoch's end, gaps as NaN, and then call `epoch`."""

    def __init__(self, rate_hz: float, settings: HeartSettings) -> None:
        if rate_hz < LOWEST_RATE_HZ:
            raise InputError(
                f"An ECG at {rate_hz:g} Hz is too slow to show R peaks: "
                "choose a channel of 100 Hz or more with --ecg."
            )
        self._detector = BeatDetector(rate_hz)
        self._hrv = HrvTracker(settings)
        self._features = EcgFeatures(rate_hz) if settings.features else None
        self._rate_hz = rate_hz
        self._taken = 0

    def push(self, ecg: Samples) -> list[Beat]:
        """The beats that this chunk decides."""
        beats = self._detector.push(ecg)
        self._hrv.add(beats)
        self._taken += len(ecg)
        if self._features:
            self._features.push(ecg)
        return beats

    def epoch(self, stage: str) -> Hrv:
        """End an epoch, and count it towards `stage`."""
        return self._hrv.epoch(stage)

    def summary(self) -> HrvSummary:
        return self._hrv.summary()

    def quality_flags(self) -> list[str]:
        """Of the epoch that has just been pushed, before or after `epoch`."""
        return [] if self._is_beating() else ["no_heartbeat"]

    def features(self) -> dict[str, float | None] | None:
        """Of the epoch that has just been pushed; None unless they are switched on."""
        if not self._features:
            return None
        return self._features.measure() if self._is_beating() else dict.fromkeys(FEATURE_NAMES)

    def _is_beating(self) -> bool:
        return self._hrv.beats_since(self._taken / self._rate_hz - EPOCH_S) >= _FEWEST_BEATS

"""Everything that is computed from the tracks, for each hop and each epoch."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from pydantic_core import from_json, to_json

from processors.eeg.bandpower import BandPowerMeter
from processors.eeg.microstates import MicrostateTracker
from processors.eeg.patterns import PatternDetector
from processors.eeg.rem import RemScorer
from processors.heart.cancel import HeartbeatCanceller
from processors.heart.heart import Beat, Heart
from processors.quality import Quality, is_noise
from processors.signals import EPOCH_S, UNKNOWN, Context, Role, Samples
from processors.staging.heart_only import HeartStager
from processors.staging.interface import (
    STAGING_RATE_HZ,
    StageEstimate,
    Stager,
    StagingChannel,
    Window,
)
from processors.track import Track, without_gaps
from streamer.alerts.measures import CUSTOM_PREFIX
from streamer.config import Config
from streamer.events import EcgFeatures, Patterns
from streamer.guard import Guard

_MOST_BEATS = 400  # more than 30 s can hold


@dataclass(frozen=True)
class Epoch:
    """What a processor of the user's own sees."""

    index: int
    stage: StageEstimate
    signals: Mapping[str, Samples]
    """Each channel's 30 s in µV, filtered for its role, NaN in gaps."""
    rates_hz: Mapping[str, float]
    quality: Mapping[str, Quality]
    beats: Sequence[Beat]


class Processor(Protocol):
    """A measure of the user's own. Its results become events of the type `x_<name>`."""

    name: str

    def epoch(self, epoch: Epoch) -> Mapping[str, object] | None: ...


class Detectors:
    def __init__(
        self, config: Config, stager: Stager, own: Sequence[Processor], guard: Guard
    ) -> None:
        self._config, self._stager, self._own = config, stager, own
        self.guard = guard
        self.tracks: list[Track] = []
        self.heart: Heart | None = None
        self.heart_track: Track | None = None
        self._heart_start_s = 0.0
        self.beats: deque[Beat] = deque(maxlen=_MOST_BEATS)
        self._epoch_beats: list[Beat] = []
        self._ecg_features: dict[str, float | None] | None = None
        self._meters: dict[Track, BandPowerMeter] = {}
        self._patterns: dict[Track, PatternDetector] = {}
        self._cancellers: dict[tuple[Track, str], HeartbeatCanceller] = {}
        self._noisy: dict[Track, bool] = {}
        self._rem = RemScorer()
        self._heart_stager = HeartStager()
        enabled = config.microstates.enabled
        self._microstates = MicrostateTracker(config.microstates) if enabled else None

    def add(self, track: Track, start_s: float) -> None:
        """Analyse a track whose first sample lies at `start_s`, the start of an epoch."""
        self.tracks.append(track)
        config = self._config
        if track.role is Role.EEG:
            self._meters[track] = BandPowerMeter(track.rate_hz, config.bandpower)
            if config.patterns.enabled and len(self._patterns) < config.patterns.max_channels:
                self._patterns[track] = PatternDetector(track.rate_hz, config.patterns)
        elif track.role is Role.ECG and self.heart is None:
            features = config.heart.features or getattr(self._stager, "needs_ecg_features", False)
            settings = replace(config.heart, features=features)
            self.heart, self.heart_track = Heart(track.rate_hz, settings), track
            self._heart_start_s = start_s

    def find_beats(self, ecg: Samples) -> list[Beat]:
        assert self.heart
        found = self.guard.call("R-peak detector", self.heart.push, ecg) or []
        beats = [replace(beat, t=beat.t + self._heart_start_s) for beat in found]
        self.beats += beats
        self._epoch_beats += beats
        return beats

    def feed(self, track: Track, wide: Samples) -> None:
        if detector := self._patterns.get(track):
            self.guard.call("pattern detector", detector.push, wide)

    def estimate(self, end_s: float) -> StageEstimate:
        tracks = [track for track in self.tracks if track.staged or track is self.heart_track]
        qualities, channels = self._assess(tracks, end_s)
        beats = [beat for beat in self.beats if beat.t > end_s - EPOCH_S]
        window = self._window(end_s, channels, beats, None)
        return self._choose(lambda stager: stager.estimate(window), qualities)

    def epoch(self, index: int) -> tuple[StageEstimate, list[tuple[str, object]]]:
        """An epoch's stage, and its other results by event type."""
        call, end_s = self.guard.call, (index + 1.0) * EPOCH_S
        qualities, channels = self._assess(self.tracks, end_s, whole_epoch=True)
        patterns = self._epoch_patterns(qualities)
        beats, self._epoch_beats = self._epoch_beats, []
        self._ecg_features = call("ECG features", self.heart.features) if self.heart else None
        window = self._window(end_s, channels, beats, patterns[0].rem_score if patterns else None)
        stage = self._choose(lambda stager: stager.stage(window), qualities)
        results: list[tuple[str, object]] = [("quality", q) for q in qualities.values()]
        results += [("patterns", result) for result in patterns]
        results += [
            ("bandpower", call("band power", self._power, t, qualities, end_s))
            for t in self._meters
        ]
        if self.heart:
            results.append(("hrv", call("HRV", self.heart.epoch, stage.stage)))
        if self._ecg_features:
            results.append(("ecg_features", EcgFeatures(self._ecg_features)))
        if self._microstates and self._meters:
            eeg = [channel for channel in channels if channel.role is Role.EEG]
            results.append(("microstates", call("microstate model", self._microstates.epoch, eeg)))
        results += self._own_results(index, stage, qualities, beats)
        return stage, [(kind, result) for kind, result in results if result is not None]

    def context(self) -> Context:
        return {
            f"{name}/{key}": value
            for name, learner in self._learners().items()
            for key, value in (self.guard.call(f"{name}'s context", learner.context) or {}).items()
        }

    def restore(self, context: Context) -> None:
        for name, learner in self._learners().items():
            prefix = f"{name}/"
            own = {
                key.removeprefix(prefix): context[key] for key in context if key.startswith(prefix)
            }
            if own:
                self.guard.call(f"{name}'s context", learner.restore, own)

    def _learners(self) -> dict[str, Stager | RemScorer]:
        return {"stager": self._stager, "heart stager": self._heart_stager, "REM score": self._rem}

    def _assess(
        self, tracks: Sequence[Track], end_s: float, *, whole_epoch: bool = False
    ) -> tuple[dict[str, Quality], list[StagingChannel]]:
        qualities, usable = {}, []
        for track in tracks:
            faults = track.faults()
            if whole_epoch:  # the hop must not change what is filtered
                track.learn_mains(faults)
            samples = track.for_staging() if track.staged else None
            fatal: Sequence[str] = ()
            if self.heart and track is self.heart_track:
                fatal = self.heart.quality_flags()
            elif samples is not None and track.role is Role.EEG:
                fatal = (
                    ("noise",) if is_noise(samples, was_noise=self._noisy.get(track, False)) else ()
                )
                if whole_epoch:
                    self._noisy[track] = bool(fatal)
            qualities[track.label] = quality = faults.judge(track.label, track.role, fatal)
            if quality.is_from_a_sleeper and samples is not None:
                samples = self._cleaned(track, samples, "staging", end_s, learn=whole_epoch)
                usable.append(
                    StagingChannel(
                        track.label, track.role, samples, quality.weight, track.calibrated
                    )
                )
        return qualities, usable

    def _window(
        self,
        end_s: float,
        channels: Sequence[StagingChannel],
        beats: Sequence[Beat],
        rem_score: float | None,
    ) -> Window:
        times_s = np.array([beat.t for beat in beats], dtype=np.float64)
        nn_ms = np.array([beat.nn_ms for beat in beats], dtype=np.float64)
        return Window(end_s, tuple(channels), times_s, nn_ms, rem_score, self._ecg_features)

    def _choose(
        self, ask: Callable[[Stager], StageEstimate], qualities: Mapping[str, Quality]
    ) -> StageEstimate:
        from_eeg = self.guard.call("stager", ask, self._stager)
        # Asked even when the EEG is good, so that its baseline is ready when the EEG is lost.
        from_heart = (
            self.guard.call("heart stager", ask, self._heart_stager) if self.heart else None
        )
        if from_eeg and from_eeg.stage != UNKNOWN:
            return from_eeg
        eeg = [quality for quality in qualities.values() if quality.role == Role.EEG]
        if from_eeg is None:
            reason = "the stager failed"
        elif not eeg:
            reason = "no EEG"
        elif any(quality.is_from_a_sleeper for quality in eeg):
            reason = from_eeg.reason or "the stager cannot tell"
        else:
            faults = dict.fromkeys(flag for quality in eeg for flag in quality.flags)
            reason = f"no usable EEG ({', '.join(faults)})"
        if from_heart is None:
            return StageEstimate.unknown(reason)
        assert self.heart_track
        if not (ecg := qualities[self.heart_track.label]).ok:
            return StageEstimate.unknown(f"{reason}; no usable ECG ({', '.join(ecg.flags)})")
        return replace(from_heart, reason="; ".join(filter(None, [reason, from_heart.reason])))

    def _epoch_patterns(self, qualities: Mapping[str, Quality]) -> list[Patterns]:
        found, usable = {}, {}
        for track, detector in self._patterns.items():
            if (bands := self.guard.call("pattern detector", detector.epoch)) is None:
                continue
            if qualities[track.label].ok:
                found[track.label] = usable[track.label] = bands
            else:
                found[track.label] = {
                    name: replace(band, count=None, lifetime_s=None, energy=None)
                    for name, band in bands.items()
                }
        rem_score = self.guard.call("REM score", self._rem.score, usable)
        return [Patterns(label, bands, rem_score) for label, bands in found.items()]

    def _power(
        self, track: Track, qualities: Mapping[str, Quality], end_s: float
    ) -> dict[str, object]:
        meter = self._meters[track]
        if not qualities[track.label].ok:
            return {"channel": track.label, **vars(meter.nothing())}
        samples = self._cleaned(track, without_gaps(track.filtered()), "band power", end_s)
        return {"channel": track.label, **vars(meter.measure(samples))}

    def _cleaned(
        self, track: Track, samples: Samples, use: str, end_s: float, *, learn: bool = True
    ) -> Samples:
        """An EEG window without the heartbeat, if that is switched on."""
        if not (self._config.heart.cancel_in_eeg and self.heart and track.role is Role.EEG):
            return samples
        if (track, use) not in self._cancellers:  # each filter leaves its own trace of a beat
            rate_hz = STAGING_RATE_HZ if use == "staging" else track.rate_hz
            self._cancellers[track, use] = HeartbeatCanceller(rate_hz)
        canceller = self._cancellers[track, use]
        beats = [beat for beat in self.beats if beat.t > end_s - EPOCH_S - 1]
        if learn:
            self.guard.call("heartbeat canceller", canceller.learn, samples, end_s, beats)
        cleaned = self.guard.call("heartbeat canceller", canceller.clean, samples, end_s, beats)
        return samples if cleaned is None else cleaned

    def _own_results(
        self,
        index: int,
        stage: StageEstimate,
        qualities: Mapping[str, Quality],
        beats: Sequence[Beat],
    ) -> Iterator[tuple[str, object]]:
        for processor in self._own:
            signals = {track.label: track.filtered().copy() for track in self.tracks}
            rates_hz = {track.label: track.rate_hz for track in self.tracks}
            epoch = Epoch(index, stage, signals, rates_hz, dict(qualities), tuple(beats))
            name = f"processor {processor.name}"
            yield CUSTOM_PREFIX + processor.name, self.guard.call(name, _as_json, processor, epoch)


def _as_json(processor: Processor, epoch: Epoch) -> object:
    """Converted under the guard, so that a value which JSON cannot hold fails only its maker."""
    result = processor.epoch(epoch)
    if result is None:
        return None
    return from_json(to_json(dict(result), inf_nan_mode="null", fallback=lambda v: v.tolist()))

"""Slow waves: a trough and the peak after it, between zero crossings of the EEG at 0.3 to 1.5 Hz.

The limits are YASA's (Vallat and Walker 2021, doi:10.7554/eLife.70092). Its filter looks 8 s ahead
and ours 3 s, so a wave is published 3 s after its end. Cues do not wait for that: see `triggers`.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from processors.detectors.interface import LeadInfo
from processors.detectors.waves import Density, NremDetector, WaveSettings
from processors.dsp.bins import BIN_HZ, BinMeans, CentredFilter
from processors.signals import Samples

_AHEAD = 3 * BIN_HZ
_TROUGH_S, _PEAK_S = (0.3, 1.5), (0.1, 1.0)
_LEAST_TROUGH, _LEAST_PEAK = 40 / 75, 10 / 75  # as shares of the least amplitude
_MOST_TROUGH_UV, _MOST_PEAK_UV, _MOST_UV = 200.0, 150.0, 350.0
_LONGEST = round((_TROUGH_S[1] + _PEAK_S[1]) * BIN_HZ) + 1


@dataclass(frozen=True)
class SlowWaveSettings(WaveSettings):
    """The keys under `[slow_waves]`."""

    min_amplitude_uv: Annotated[float, Field(gt=0, lt=_MOST_UV)] = 75.0
    """From the trough to the peak."""


@dataclass(frozen=True)
class SlowWave:
    """The `slow_wave` event: one wave, which ends at `t` seconds."""

    t: float
    channel: str
    onset_s: float
    duration_s: float
    trough_s: float
    amplitude_uv: float
    """From the trough to the peak."""


@dataclass(frozen=True)
class SlowWaveDensity(Density):
    """The `slow_wave_density` event: an epoch's slow waves a minute."""


class SlowWaveFinder:
    """Finds the slow waves of one EEG lead."""

    def __init__(self, lead: LeadInfo, settings: SlowWaveSettings) -> None:
        self._lead, self._least_uv = lead, settings.min_amplitude_uv
        # The band's edges are at half strength.
        taps = scipy.signal.firwin(825, (0.2, 1.6), pass_zero=False, fs=BIN_HZ)
        self._bins, self._filter = BinMeans(lead.rate_hz), CentredFilter(taps, _AHEAD)
        self._lost = np.empty(0, bool)  # of the bins that the filter still holds back
        self._open, self._first = np.empty(0), 0  # the wave under way, and its first bin

    def push(self, samples: Samples) -> list[SlowWave]:
        """The waves that the next samples, in µV, complete."""
        bins = self._bins.push(samples)
        filtered, lost = self._filter.push(bins), np.concatenate([self._lost, np.isnan(bins)])
        filtered[lost[: len(filtered)]], self._lost = np.nan, lost[len(filtered) :]
        x, found = np.concatenate([self._open, filtered]), []
        falls = (((x[:-1] >= 0) & (x[1:] < 0)).nonzero()[0] + 1).tolist()
        if len(falls) > 1:
            troughs = np.minimum.reduceat(x, falls).tolist()
            for (start, end), trough in zip(pairwise(falls), troughs, strict=False):
                if -trough >= _LEAST_TROUGH * self._least_uv:  # few are
                    found += self._wave(x[start:end], self._first + start)
        kept = max(falls[-1] - 1 if falls else 0, len(x) - _LONGEST - 1)
        self._open, self._first = x[kept:], self._first + kept
        return found

    def _wave(self, wave: Samples, first: int) -> list[SlowWave]:
        depth, height = -float(wave.min()), float(wave.max())
        duration_s, below_s = len(wave) / BIN_HZ, np.count_nonzero(wave < 0) / BIN_HZ
        if not (
            self._least_uv < depth + height < _MOST_UV
            and depth <= _MOST_TROUGH_UV
            and _LEAST_PEAK * self._least_uv <= height <= _MOST_PEAK_UV
            and _TROUGH_S[0] < below_s < _TROUGH_S[1]
            and _PEAK_S[0] < duration_s - below_s < _PEAK_S[1]
        ):
            return []
        onset_s = round(self._lead.start_s + first / BIN_HZ, 3)
        trough_s = round(onset_s + (int(wave.argmin()) + 0.5) / BIN_HZ, 3)
        end_s = onset_s + duration_s
        return [SlowWave(end_s, self._lead.label, onset_s, duration_s, trough_s, depth + height)]


class SlowWaveDetector(NremDetector[SlowWave]):
    """The detector of slow waves."""

    name = "slow_waves"
    Settings = SlowWaveSettings
    results = {"slow_wave": SlowWave, "slow_wave_density": SlowWaveDensity}

    def __init__(self, settings: SlowWaveSettings) -> None:
        super().__init__(settings, lambda lead: SlowWaveFinder(lead, settings), SlowWaveDensity)

    def wants(self, lead: LeadInfo) -> bool:
        """Whether the lead is one of the best EEG channels whose unit is known."""
        return lead.calibrated and super().wants(lead)  # its limits are in µV


DETECTOR = SlowWaveDetector

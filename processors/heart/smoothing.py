"""Brings raw ECG of any rate onto the detector's grid, without mains and without NaN."""

import math

import numpy as np

from processors.compiled import kernel
from processors.filters import BRIDGE_S, SosFilter, notch_sections
from processors.resample import interpolate, sinc_table
from processors.signals import Samples

GRID_HZ = 125
_HALF_WIDTH_S = 0.054
_CUTOFF_HZ = 31.0
_STOP_HZ = 48.0


class Smoother:
    """A linear-phase low-pass. Output sample n is the signal at n / `GRID_HZ` s, not later.

    It has no high-pass, so a DC offset neither rings nor moves a peak.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._half_taps = round(_HALF_WIDTH_S * rate_hz)
        self._table = sinc_table(self._half_taps, min(1.0, 2 * _CUTOFF_HZ / rate_hz))
        # At the lowest rates 60 Hz mains folds down to where the low-pass lets it through.
        folded_hz = rate_hz - 60
        self._notch = None
        if _CUTOFF_HZ < folded_hz < _STOP_HZ:
            self._notch = SosFilter(notch_sections(folded_hz, rate_hz), rate_hz)
        self._tail = np.zeros(2 * self._half_taps)
        self._level, self._offset, self._missed = 0.0, 0.0, math.inf
        self._taken = self._given = 0

    def push(self, ecg: Samples) -> tuple[Samples, Samples]:
        """The smooth signal, and a row for each new stretch of NaN: its start and end in s."""
        kept, rate_hz = len(self._tail), self._rate_hz
        recent = np.concatenate([self._tail, ecg])
        holes, self._level, self._offset, self._missed = _fill_holes(
            recent[kept:], self._level, self._offset, self._missed, BRIDGE_S * rate_hz
        )
        if len(holes):
            holes = (holes + self._taken) / rate_hz
        if self._notch:
            recent[kept:] = self._notch.push(recent[kept:])
        first = self._taken - kept
        self._taken += len(ecg)
        due = max(
            self._given, math.ceil((self._taken - self._half_taps) * GRID_HZ / rate_hz - 1e-4)
        )
        positions = np.arange(self._given, due) * (rate_hz / GRID_HZ) - first
        self._given, self._tail = due, recent[-kept:]
        return interpolate(recent, positions, self._table), holes


@kernel()
def _fill_holes(
    samples: Samples, level: float, offset: float, missed: float, bridge: float
) -> tuple[Samples, float, float, float]:
    """Hold the last value through NaN. After a gap, carry on from that value without a step."""
    holes = np.empty((len(samples) // 2 + 1, 2))
    count = 0
    for i in range(len(samples)):
        if abs(samples[i]) < 1e30:
            if missed > bridge:
                offset = samples[i] - level
            level, missed = samples[i] - offset, 0.0
        else:
            if missed == 0 or i == 0:
                holes[count, 0] = i
                count += 1
            holes[count - 1, 1] = i + 1
            missed += 1
        samples[i] = level
    return holes[:count], level, offset, missed

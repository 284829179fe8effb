"""Brings raw ECG of any rate onto the detector's grid, without mains and without NaN."""

import math

import numpy as np

from processors.compiled import kernel
from processors.filters import BRIDGE_S, SosFilter, notch_sections
from processors.resample import sinc_table
from processors.signals import Samples

GRID_HZ = 125
_HALF_WIDTH_S = 0.054
_CUTOFF_HZ = 31.0
_STOP_HZ = 48.0
_LANES = 16  # taps are padded to a multiple of this, which vector instructions take whole
_LARGEST = 1e30  # beyond this a sample is no measurement, and its square would overflow


class Smoother:
    """A linear-phase low-pass. Output sample n is the signal at n / `GRID_HZ` s, not later.

    It has no high-pass, so a DC offset neither rings nor moves a peak.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._half_taps = round(_HALF_WIDTH_S * rate_hz)
        taps = sinc_table(self._half_taps, min(1.0, 2 * _CUTOFF_HZ / rate_hz))
        self._table = np.pad(taps, ((0, 0), (-taps.shape[1] % _LANES, 0)))
        # At the lowest rates 60 Hz mains folds down to where the low-pass lets it through.
        folded_hz = rate_hz - 60
        self._notch = None
        if _CUTOFF_HZ < folded_hz < _STOP_HZ:
            self._notch = SosFilter(notch_sections(folded_hz, rate_hz), rate_hz)
        self._tail = np.zeros(self._table.shape[1])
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
        lag = self._taken - 1 - self._half_taps
        self._taken += len(ecg)
        step = rate_hz / GRID_HZ
        smooth = np.empty(
            max(0, math.ceil((self._taken - self._half_taps) / step - 1e-4) - self._given)
        )
        _convolve(recent, self._table, self._given, step, lag, smooth)
        self._given, self._tail = self._given + len(smooth), recent[-kept:]
        return smooth, holes


@kernel(fastmath=True)
def _convolve(
    recent: Samples, table: Samples, first: int, step: float, lag: int, smooth: Samples
) -> None:
    """As `interpolate`, but with the nearest of the table's phases: close enough, and quicker."""
    for n in range(len(smooth)):
        position = (first + n) * step
        whole = int(position)
        phase = np.uintp((position - whole) * (len(table) - 1) + 0.5)
        total = 0.0
        for k in range(table.shape[1]):
            total += table[phase, k] * recent[np.uintp(whole - lag + k)]
        smooth[n] = total


@kernel()
def _fill_holes(
    samples: Samples, level: float, offset: float, missed: float, bridge: float
) -> tuple[Samples, float, float, float]:
    """Hold the last value through NaN. After a gap, carry on from that value without a step."""
    bad = 0
    for i in range(len(samples)):
        bad += not abs(samples[i]) < _LARGEST
    holes = np.empty((bad, 2))
    if len(samples) and not bad and not missed:
        for i in range(len(samples)):
            samples[i] -= offset
        return holes, samples[-1], offset, missed
    count = 0
    for i in range(len(samples)):
        if abs(samples[i]) < _LARGEST:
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

"""Causal resampling from any rate to any other."""

from functools import lru_cache

import numpy as np

from processors.dsp.compiled import REORDER, kernel
from processors.signals import Samples, samples_before

_PHASES = 256  # between them the taps are interpolated, with an error below the stop band
_KAISER_BETA = 6.0  # a stop band of about 63 dB


@lru_cache(maxsize=32)
def sinc_table(half_taps: int, cutoff: float) -> Samples:
    """Kaiser-windowed sinc taps for each fractional position; `cutoff` is a share of Nyquist."""
    fractions = np.linspace(0, 1, _PHASES + 1)[:, np.newaxis]
    distance = np.arange(1 - half_taps, half_taps + 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half_taps) ** 2))
    taps: Samples = np.sinc(cutoff * distance) * window
    taps /= taps.sum(axis=1, keepdims=True)
    return taps


@kernel(fastmath=REORDER)
def interpolate(samples: Samples, positions: Samples, table: Samples) -> Samples:
    """The values at fractional `positions`, each at least half of the taps from either end."""
    taps = table.shape[1]
    values = np.empty(len(positions))
    for i in range(len(positions)):
        whole = int(positions[i])
        phase = (positions[i] - whole) * _PHASES
        below, above = table[int(phase)], table[int(phase) + 1]
        near = samples[whole + 1 - taps // 2 :]
        low = high = 0.0
        for k in range(taps):
            low += below[k] * near[k]
            high += above[k] * near[k]
        values[i] = low + (phase - int(phase)) * (high - low)
    return values


class Resampler:
    """Resamples one channel, chunk by chunk, flat to 0.44 of the lower rate.

    Once the input reaches a time, so does the output: it needs no later sample, and shows the
    signal `delay_s` late instead. Equal rates pass through untouched. A NaN spreads over
    2 × `delay_s`, and the time before the first sample counts as that sample's value.
    """

    def __init__(self, from_hz: float, to_hz: float, *, half_width: int = 16) -> None:
        self._from_hz, self._to_hz = from_hz, to_hz
        cutoff = min(1.0, to_hz / from_hz)
        self._half_taps = int(np.ceil(half_width / cutoff))
        self._table = sinc_table(self._half_taps, cutoff)
        # Upsampled output may lie between the last input sample and the next.
        self._lag = self._half_taps + 1
        self.delay_s = 0.0 if from_hz == to_hz else self._lag / from_hz
        self._tail = np.empty(0)
        self._taken = 0
        self._given = 0

    def push(self, samples: Samples) -> Samples:
        """The output up to the time that these input samples reach."""
        if self._from_hz == self._to_hz or not len(samples):
            return samples
        kept = 2 * self._lag + 1
        if not self._taken:
            self._tail = np.full(kept, samples[0])
        recent = np.concatenate([self._tail, samples])
        first = self._taken - kept
        self._taken += len(samples)
        due = samples_before(self._taken / self._from_hz, self._to_hz)
        positions = np.arange(self._given, due, dtype=np.float64)
        positions *= self._from_hz / self._to_hz
        positions -= first + self._lag
        self._given, self._tail = due, recent[-kept:]
        return interpolate(recent, positions, self._table)

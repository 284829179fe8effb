"""Causal IIR filters in second-order sections, which neither a DC offset nor a NaN upsets."""

from dataclasses import dataclass

import numpy as np
import scipy

from processors.dsp.compiled import REORDER, kernel
from processors.signals import Samples

BRIDGE_S = 0.1
"""A dropout up to this long is bridged with the last good value; a longer one is a gap."""

_NOTCH_QUALITY = 30.0  # about 2 Hz wide: the mains wander by far less
_HIGHEST_EDGE = 0.45  # of the rate: a Butterworth edge nearer to Nyquist only rings


@dataclass(frozen=True)
class Passband:
    """A Butterworth band. An edge of 0, or one that the rate cannot carry, is left open."""

    low_hz: float = 0.0
    high_hz: float = 0.0
    order: int = 4

    def __post_init__(self) -> None:
        if not (self.low_hz >= 0 and self.high_hz >= 0) or 0 < self.high_hz <= self.low_hz:
            raise ValueError("low_hz must lie below high_hz, and 0 leaves an edge open")
        if not 1 <= self.order <= 10:
            raise ValueError("order must be from 1 to 10")

    def sections(self, rate_hz: float) -> Samples:
        """The filter's second-order sections at a sampling rate, as scipy lays them out."""
        edges = (("highpass", self.low_hz), ("lowpass", self.high_hz))
        designs = [
            scipy.signal.butter(self.order, edge_hz, kind, fs=rate_hz, output="sos")
            for kind, edge_hz in edges
            if 0 < edge_hz < _HIGHEST_EDGE * rate_hz
        ]
        return np.vstack([np.empty((0, 6)), *designs])


def notch_sections(mains_hz: float, rate_hz: float) -> Samples:
    """A notch at the mains frequency, or no section when that lies beyond Nyquist."""
    if mains_hz >= 0.49 * rate_hz:
        return np.empty((0, 6))
    return np.concatenate(scipy.signal.iirnotch(mains_hz, _NOTCH_QUALITY, rate_hz))[np.newaxis]


class SosFilter:
    """Filters one channel, chunk by chunk.

    The first sample, and the first after a gap, primes the state as if that value had always
    been there. Dropouts are bridged for `BRIDGE_S`; after that the output is NaN.
    """

    def __init__(self, sections: Samples, rate_hz: float) -> None:
        self._sections = np.ascontiguousarray(sections, dtype=np.float64)
        self._delays = np.zeros((len(sections), 2))
        self._bridge = round(BRIDGE_S * rate_hz)
        self._last_good = 0.0
        self._missed = self._bridge + 1

    def push(self, samples: Samples) -> Samples:
        """The next samples, filtered."""
        filtered = np.array(samples, dtype=np.float64)
        self._last_good, self._missed = _filter_in_place(
            filtered, self._sections, self._delays, self._last_good, self._missed, self._bridge
        )
        return filtered

    def drop_section(self, index: int) -> None:
        """Carry on without one section. The others keep their state."""
        self._sections = np.delete(self._sections, index, axis=0)
        self._delays = np.delete(self._delays, index, axis=0)


@kernel(fastmath=REORDER)
def _filter_in_place(
    samples: Samples, sos: Samples, delays: Samples, last_good: float, missed: int, bridge: int
) -> tuple[float, int]:
    """Returns the last good sample, and how many have been missed since."""
    for i in range(len(samples)):
        x = samples[i]
        if np.isfinite(x):
            if missed > bridge:
                _prime(sos, delays, x)
            last_good, missed = x, 0
        else:
            missed += 1
            if missed > bridge:
                samples[i] = np.nan
                continue
            x = last_good
        for s in range(len(sos)):
            y = sos[s, 0] * x + delays[s, 0]
            delays[s, 0] = sos[s, 1] * x + delays[s, 1] - sos[s, 4] * y
            delays[s, 1] = sos[s, 2] * x - sos[s, 5] * y
            x = y
        samples[i] = x
    # On a flat line the state decays into denormal numbers, which are slow on many processors.
    for s in range(len(sos)):
        if abs(delays[s, 0]) + abs(delays[s, 1]) < 1e-100:
            delays[s, 0] = delays[s, 1] = 0.0
    return last_good, missed


@kernel()
def _prime(sos: Samples, delays: Samples, x: float) -> None:
    """Set the delays as if the input had always been `x`."""
    for s in range(len(sos)):
        y = x * (sos[s, 0] + sos[s, 1] + sos[s, 2]) / (1 + sos[s, 4] + sos[s, 5])
        delays[s, 0] = y - sos[s, 0] * x
        delays[s, 1] = sos[s, 2] * x - sos[s, 5] * y
        x = y

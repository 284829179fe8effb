"""Takes the heartbeat out of an EEG channel by subtracting its mean trace at each R peak.

Liu (2021) uses ICA, which needs the whole recording and someone to pick a component.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from processors.dsp.resample import interpolate, sinc_table
from processors.dsp.spectrum import tukey
from processors.heart.beat import Beat
from processors.signals import Samples, samples_before

_BEFORE_S, _AFTER_S = 0.3, 0.7  # from before the P wave to past the T wave and the pulse
_HALF_TAPS = 8
_MEMORY_BEATS = 600  # about 10 min, since the trace changes with posture
_FEWEST_BEATS = 10  # the mean of fewer is mostly EEG
_BAND_EDGES_HZ = (2.0, 4.0, 8.0, 16.0, 32.0)  # octaves
_CAUTION = 2.0  # a band counts only above twice what chance would leave in the mean


class HeartbeatCanceller:
    """Learns the heartbeat's trace in one EEG channel, and subtracts it.

    It works on windows, because a beat is published after the EEG that it disturbed.

    `clean` any window, as often as you like: it changes no state. Call `learn` once for each
    epoch, before cleaning it. Both take the EEG as it was before cleaning, whose last sample is
    the last one before `end_s`, and the beats published so far that lie in or near it (from 1 s
    before its start; others do no harm). A beat that is not yet published stays in the EEG.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._usual, self._ectopic = _Trace(rate_hz), _Trace(rate_hz)

    def learn(self, eeg: Samples, end_s: float, beats: Sequence[Beat]) -> None:
        """Add an epoch's beats to the mean traces."""
        # Learning from what is left keeps apart the traces of beats that overlap.
        left = eeg.copy()
        placed = self._placed(len(eeg), end_s, beats)
        for trace, peaks in placed:
            left -= trace.spread(trace.mean, peaks, len(eeg))
        for trace, peaks in placed:
            trace.learn(left, peaks)

    def clean(self, eeg: Samples, end_s: float, beats: Sequence[Beat]) -> Samples:
        """A window of EEG without the traces of its beats."""
        for trace, peaks in self._placed(len(eeg), end_s, beats):
            eeg = eeg - trace.spread(trace.credible, peaks, len(eeg))
        return eeg

    def _placed(
        self, length: int, end_s: float, beats: Sequence[Beat]
    ) -> list[tuple["_Trace", Samples]]:
        first = samples_before(end_s, self._rate_hz) - length
        peaks = np.array([beat.t for beat in beats]) * self._rate_hz - first
        ectopic = np.array([beat.kind == "ectopic" for beat in beats], dtype=bool)
        return [(self._usual, peaks[~ectopic]), (self._ectopic, peaks[ectopic])]


class _Trace:
    """The running mean of the EEG around one kind of beat."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._lags = np.arange(-round(_BEFORE_S * rate_hz), round(_AFTER_S * rate_hz))
        self._table = sinc_table(_HALF_TAPS, 1.0)
        self._taper = tukey(len(self._lags), 0.15)
        self._weight = self._beats = 0.0
        self._noise = np.zeros((len(_BAND_EDGES_HZ) + 1, 1))
        self.mean = np.zeros(len(self._lags))
        self.credible = np.zeros(len(self._lags))
        """The mean, less what the EEG's own waves may have left in it by chance."""

    def spread(self, trace: Samples, peaks: Samples, length: int) -> Samples:
        """`length` samples with a copy of `trace` at each of the fractional `peaks`."""
        peaks = peaks[(peaks + self._lags[-1] > 0) & (peaks + self._lags[0] < length), np.newaxis]
        if not len(peaks) or not self._beats:
            return np.zeros(length)
        indices = np.ceil(peaks).astype(np.intp) + self._lags
        inside = (indices >= 0) & (indices < length)
        positions = (indices - peaks - self._lags[0] + _HALF_TAPS)[inside]
        padded = np.concatenate([np.zeros(_HALF_TAPS), trace, np.zeros(_HALF_TAPS + 1)])
        values = interpolate(padded, positions, self._table)
        return np.asarray(np.bincount(indices[inside], values, length), dtype=np.float64)

    def learn(self, left: Samples, peaks: Samples) -> None:
        room = (peaks + self._lags[0] >= _HALF_TAPS) & (
            peaks + self._lags[-1] < len(left) - _HALF_TAPS - 1
        )
        positions = peaks[room, np.newaxis] + self._lags
        cuts = interpolate(left, positions.ravel(), self._table).reshape(positions.shape)
        cuts = cuts[np.isfinite(cuts).all(axis=1)]
        cuts = cuts[np.ptp(cuts, axis=1) > 0]
        if not len(cuts):
            return
        cuts -= cuts.mean(axis=1, keepdims=True)
        # Beats in quiet EEG say more, and a movement says next to nothing.
        powers = (cuts**2).mean(axis=1)
        weights = 1 / np.maximum(powers, np.median(powers))
        kept = math.exp(-len(cuts) / _MEMORY_BEATS)
        self._beats = kept * self._beats + len(cuts)
        self._weight = kept * self._weight + weights.sum()
        weights /= self._weight
        self.mean = self.mean + weights @ cuts
        chance = (self._bands(cuts * self._taper) ** 2).mean(axis=-1) @ weights**2
        self._noise = (1 - weights.sum()) ** 2 * self._noise + chance[:, np.newaxis]
        if self._beats >= _FEWEST_BEATS:
            self.credible = self._shrunk()

    def _bands(self, traces: Samples) -> Samples:
        """Octave bands, along a new first axis, that add up to `traces`."""
        frequencies_hz = np.fft.rfftfreq(len(self._lags), 1 / self._rate_hz)
        below = [1 / (1 + (frequencies_hz / edge_hz) ** 6) for edge_hz in _BAND_EDGES_HZ]
        gains = np.diff(below, axis=0, prepend=0, append=1)
        return np.fft.irfft(gains[:, np.newaxis] * np.fft.rfft(traces), len(self._lags))

    def _shrunk(self) -> Samples:
        """A Wiener gain for each band and moment: with no heartbeat in it, the EEG is let be."""
        bands = self._bands(self.mean[np.newaxis] * self._taper)[:, 0]
        total = np.zeros(len(self._lags))
        for band, noise, top_hz in zip(bands, self._noise, (*_BAND_EDGES_HZ, 48), strict=True):
            power = scipy.ndimage.gaussian_filter1d(
                band**2, 0.7 * self._rate_hz / top_hz, mode="wrap"
            )
            total += band * np.maximum(0, 1 - _CAUTION * noise / (power + 1e-300))
        return np.asarray(total * self._taper**0.25)

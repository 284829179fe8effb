"""Simulated heartbeats and their ECG."""

from collections.abc import Sequence

import numpy as np

from processors.signals import EPOCH_S, Samples

# Mean RR interval, then the size of its breathing, blood-pressure and slow swings, all in ms.
_RHYTHM_MS = {
    "W": (830, 14, 28, 35),
    "N1": (920, 22, 24, 25),
    "N2": (1000, 34, 18, 14),
    "N3": (1050, 44, 9, 5),
    "REM": (880, 12, 36, 48),
}
_SWINGS_HZ = (0.25, 0.095, 0.021)
_GRID_HZ = 4
# The P, Q, R, S and T waves: time from the R peak and width in s, height in µV.
_WAVES = (
    (-0.17, 0.022, 110),
    (-0.03, 0.009, -110),
    (0, 0.011, 1100),
    (0.03, 0.01, -240),
    (0.26, 0.045, 270),
)
_BEAT_FROM_S, _BEAT_TO_S = -0.3, 0.5


def beat_times_s(seed: int, stages: Sequence[str]) -> Samples:
    """R peaks: one each time the integral of the momentary heart rate passes a whole number."""
    times_s = np.arange(len(stages) * EPOCH_S * _GRID_HZ) / _GRID_HZ
    # A stage's rhythm sets in over its first half epoch.
    knots_s = (np.arange(len(stages))[:, None] * EPOCH_S + [EPOCH_S / 2, EPOCH_S]).ravel()
    rhythm_ms = np.repeat([_RHYTHM_MS[stage] for stage in stages], 2, axis=0)
    rr_ms = np.interp(times_s, knots_s, rhythm_ms[:, 0])
    for column, swing_hz in enumerate(_SWINGS_HZ, 1):
        wander = np.random.default_rng([seed, 1, column]).normal(0, 0.06, len(times_s)).cumsum()
        size_ms = np.interp(times_s, knots_s, rhythm_ms[:, column])
        rr_ms += size_ms * np.sin(2 * np.pi * swing_hz * times_s + wander)
    beats = np.cumsum(1000 / rr_ms) / _GRID_HZ
    return np.asarray(np.interp(np.arange(0.7, beats[-1]), beats, times_s))


def ecg_epoch(seed: int, epoch: int, beats_s: Samples, rate_hz: int) -> Samples:
    """One epoch of ECG in µV, as (samples, 1)."""
    count, first = EPOCH_S * rate_hz, epoch * EPOCH_S * rate_hz
    low, high = np.searchsorted(beats_s, [epoch * EPOCH_S - 1, (epoch + 1) * EPOCH_S + 1])
    peaks_s = beats_s[low:high, None]
    around = np.arange(round(_BEAT_FROM_S * rate_hz), round(_BEAT_TO_S * rate_hz))
    indices = np.round(peaks_s * rate_hz).astype(int) + around
    lag_s = indices / rate_hz - peaks_s
    shapes = np.zeros(indices.shape)
    for centre_s, width_s, height_uv in _WAVES:
        shapes += height_uv * np.exp(-0.5 * np.minimum(((lag_s - centre_s) / width_s) ** 2, 80))
    inside = (indices >= first) & (indices < first + count)
    ecg = np.bincount(indices[inside] - first, shapes[inside], count)
    breath = np.sin(2 * np.pi * _SWINGS_HZ[0] * (first + np.arange(count)) / rate_hz)
    noise = np.random.default_rng([seed, 2, epoch]).normal(0, 7, count)
    return np.asarray(ecg * (1 + 0.05 * breath) + 30 * breath + noise)[:, None]

"""The per-epoch features of YASA's classifiers (Vallat and Walker), from one 30 s window.

YASA filters the whole night. Here the same zero-phase filter runs within the window, mirrored at
its ends, so that no later sample is needed.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft, integrate, signal

from processors.compiled import kernel
from processors.signals import Samples
from processors.staging.interface import STAGING_RATE_HZ

NAMES = (
    *("std", "iqr", "abspow"),
    *("skew", "kurt", "nzc", "hmob", "hcomp", "petrosian", "perm", "higuchi"),
    *("sdelta", "fdelta", "theta", "alpha", "sigma", "beta"),
    *("dt", "ds", "db", "at"),
)
GAIN_POWERS = np.array([{"std": 1, "iqr": 1, "abspow": 2}.get(name, 0) for name in NAMES])
"""A gain of g multiplies each feature by g to this power."""

_BAND_EDGES_HZ = (0.4, 1, 4, 8, 12, 16, 30)
_SEGMENT = 5 * STAGING_RATE_HZ
_TAPER = signal.get_window("hamming", _SEGMENT)
_LOW_PASS_TAPS, _TAPS = 45, 825
_FFT_LENGTH = 3840
_HIGUCHI_SLOPE = np.linalg.pinv(np.vander(-np.log(np.arange(1, 11)), 2))[0]
"""Takes the least-squares slope against log 1/step, for steps of 1 to 10 samples."""
_TINY = 1e-30


def yasa_features(samples: Samples) -> Samples:
    """The values of `NAMES`. The samples must not all be equal."""
    filtered = _band_pass(samples)
    std, *shape = _waveform_features(filtered)
    *band_powers, total, abspow = (_band_weights() @ _median_spectrum(filtered) + _TINY).tolist()
    shares = [power / total for power in band_powers]
    slow_delta, fast_delta, theta, alpha, sigma, beta = shares
    delta = slow_delta + fast_delta
    ratios = delta / theta, delta / sigma, delta / beta, alpha / theta
    return np.array([std, _iqr(filtered), abspow, *shape, _higuchi(filtered), *shares, *ratios])


def _iqr(samples: Samples) -> float:
    """With interpolated quartiles, which lie equally far from either end."""
    ordered = np.sort(samples)
    rank, beyond = divmod(len(ordered) - 1, 4)
    outer, inner = ordered[-1 - rank] - ordered[rank], ordered[-2 - rank] - ordered[rank + 1]
    return float(outer + beyond / 4 * (inner - outer))


@cache
def _band_pass_response() -> Samples:
    """MNE's default design for 0.4 to 30 Hz: the difference of two Hamming low-passes."""
    upper = signal.firwin(_LOW_PASS_TAPS, 33.75, fs=STAGING_RATE_HZ)
    lower = signal.firwin(_TAPS, 0.2, fs=STAGING_RATE_HZ)
    taps = np.pad(upper, (_TAPS - _LOW_PASS_TAPS) // 2) - lower
    centred = np.roll(np.pad(taps, (0, _FFT_LENGTH - _TAPS)), -(_TAPS // 2))
    return np.asarray(fft.rfft(centred).real)


def _band_pass(samples: Samples) -> Samples:
    edge = _TAPS // 2
    mirrored = np.concatenate([samples[edge:0:-1], samples, samples[-2 : -edge - 2 : -1]])
    spectrum = fft.rfft(mirrored - samples.mean(), _FFT_LENGTH) * _band_pass_response()
    return np.asarray(fft.irfft(spectrum)[edge : edge + len(samples)])


def _median_spectrum(filtered: Samples) -> Samples:
    return _median_power(fft.rfft(_tapered_segments(filtered, _TAPER)))


@kernel(fastmath=True)
def _tapered_segments(x: Samples, taper: Samples) -> Samples:
    """Half overlapping, each without its mean."""
    hop = len(taper) // 2
    segments = np.empty((len(x) // hop - 1, len(taper)))
    for row in range(len(segments)):
        part = x[row * hop : (row + 2) * hop]
        mean = part.sum() / len(part)
        for i in range(len(part)):
            segments[row, i] = (part[i] - mean) * taper[i]
    return segments


@kernel(fastmath=True)
def _median_power(spectra: NDArray[np.complex128]) -> Samples:
    """Half a bubble sort, of all frequencies at once."""
    count, bins = spectra.shape
    power = np.empty((count, bins))
    for row in range(count):
        for i in range(bins):
            power[row, i] = spectra[row, i].real ** 2 + spectra[row, i].imag ** 2
    for top in range(count - 1, count // 2 - 1, -1):
        for row in range(top):
            low, high = power[row], power[row + 1]
            for i in range(bins):
                low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])
    median: Samples = power[count // 2]
    return median


@cache
def _band_weights() -> Samples:
    """Rows that integrate a spectrum: each band and their span by Simpson, then by trapezoid."""
    frequencies_hz = fft.rfftfreq(_SEGMENT, 1 / STAGING_RATE_HZ)
    span = _BAND_EDGES_HZ[0], _BAND_EDGES_HZ[-1]
    bands = [*pairwise(_BAND_EDGES_HZ), span, span]
    rules = [integrate.simpson] * (len(bands) - 1) + [integrate.trapezoid]
    weights = np.zeros((len(bands), len(frequencies_hz)))
    for row, (low_hz, high_hz), rule in zip(weights, bands, rules, strict=True):
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        row[inside] = rule(np.eye(inside.sum()), dx=frequencies_hz[1])
    median_bias = sum((-1) ** k / (k + 1) for k in range(11))  # of 11 segments' powers
    return np.asarray(weights * 2 / (STAGING_RATE_HZ * np.sum(_TAPER**2) * median_bias))


@kernel(fastmath=True)
def _waveform_features(x: Samples) -> tuple[float, ...]:
    """Standard deviation, then the features from `skew` to `perm`."""
    n = len(x)
    mean = x.sum() / n
    m2 = m3 = m4 = slope2 = bend2 = 0.0
    crossings = 0
    orders = np.zeros(8)
    for i in range(n):
        d = x[i] - mean
        m2, m3, m4 = m2 + d * d, m3 + d * d * d, m4 + d * d * d * d
    for i in range(n - 1):
        slope2 += (x[i + 1] - x[i]) ** 2
        crossings += (x[i] < 0) != (x[i + 1] < 0)
    for i in range(n - 2):
        bend2 += (x[i + 2] - 2 * x[i + 1] + x[i]) ** 2
        orders[4 * (x[i + 2] < x[i]) + 2 * (x[i + 1] < x[i]) + (x[i + 2] < x[i + 1])] += 1
    variance = m2 / n
    slope_variance = slope2 / (n - 1) - ((x[-1] - x[0]) / (n - 1)) ** 2
    bend_variance = bend2 / (n - 2) - ((x[-1] - x[-2] - x[1] + x[0]) / (n - 2)) ** 2
    mobility = np.sqrt(slope_variance / variance)
    turns = orders[1] + orders[2] + orders[5] + orders[6]
    entropy = 0.0
    for count in orders:
        if count:
            entropy -= count / (n - 2) * np.log(count / (n - 2))
    return (
        np.sqrt(m2 / (n - 1)),
        m3 / n / variance**1.5,
        m4 / n / variance**2 - 3,
        float(crossings),
        mobility,
        np.sqrt(bend_variance / slope_variance) / mobility,
        np.log(n) / (np.log(n) + np.log(n / (n + 0.4 * turns))),
        entropy / np.log(6),
    )


def _higuchi(x: Samples) -> float:
    """Higuchi's fractal dimension: the slope of log curve length against log 1/step."""
    return float(_HIGUCHI_SLOPE @ np.log(_curve_lengths(x, len(_HIGUCHI_SLOPE)) + _TINY))


@kernel(fastmath=True)
def _curve_lengths(x: Samples, longest_step: int) -> Samples:
    lengths = np.zeros(longest_step)
    for step in range(1, longest_step + 1):
        for start in range(step):
            strides = (len(x) - 1 - start) // step
            path = x[start::step]
            total = 0.0
            for i in range(strides):
                total += abs(path[i + 1] - path[i])
            lengths[step - 1] += total * (len(x) - 1) / (strides * step**3)
    return lengths

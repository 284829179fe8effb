"""The per-epoch features of YASA's classifiers (Vallat and Walker), from one 30 s window.

YASA filters the whole night. Here the same zero-phase filter runs within the window, mirrored at
its ends, so that no later sample is needed.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.compiled import kernel
from processors.dsp.spectrum import power, tapered_segments
from processors.dsp.statistics import hjorth
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Samples

NAMES = (
    *("std", "iqr", "abspow"),
    *("skew", "kurt", "nzc", "hmob", "hcomp", "petrosian", "perm", "higuchi"),
    *("sdelta", "fdelta", "theta", "alpha", "sigma", "beta"),
    *("dt", "ds", "db", "at"),
)
GAIN_POWERS = np.array([{"std": 1, "iqr": 1, "abspow": 2}.get(name, 0) for name in NAMES])
"""A gain of g multiplies each feature by g to this power."""

_BAND_EDGES_HZ = (0.4, 1, 4, 8, 12, 16, 30)  # YASA's
_SEGMENT = 5 * STAGING_RATE_HZ
_TAPER = np.hamming(_SEGMENT + 1)[:-1]
_LOW_PASS_TAPS, _TAPS = 45, 825  # the lengths that MNE gives its two filters
_EDGE = _TAPS // 2
_FFT_LENGTH = 3840  # the next quick length after an epoch with both edges
_HIGUCHI_SLOPE = np.linalg.pinv(np.vander(-np.log(np.arange(1, 11)), 2))[0]
"""Takes the least-squares slope against log 1/step, for steps of 1 to 10 samples."""
_RANKS, _QUARTILES = np.linspace(0, 1, EPOCH_S * STAGING_RATE_HZ), (0.25, 0.75)
_TINY = 1e-30


def yasa_features(samples: Samples) -> Samples:
    """The values of `NAMES`. The samples must not all be equal."""
    filtered = _band_pass(samples)
    std, *shape = _waveform_features(filtered)
    *band_powers, total, abspow = (_band_weights() @ _median_spectrum(filtered) + _TINY).tolist()
    shares = [each / total for each in band_powers]
    slow_delta, fast_delta, theta, alpha, sigma, beta = shares
    delta = slow_delta + fast_delta
    ratios = delta / theta, delta / sigma, delta / beta, alpha / theta
    lower, upper = np.interp(_QUARTILES, _RANKS, np.sort(filtered))
    higuchi = _higuchi(filtered, _HIGUCHI_SLOPE)
    return np.array([std, upper - lower, abspow, *shape, higuchi, *shares, *ratios])


@cache
def _band_pass_response() -> NDArray[np.complex128]:
    """MNE's default design for 0.4 to 30 Hz: the difference of two Hamming low-passes."""
    upper = scipy.signal.firwin(_LOW_PASS_TAPS, 33.75, fs=STAGING_RATE_HZ)
    lower = scipy.signal.firwin(_TAPS, 0.2, fs=STAGING_RATE_HZ)
    taps = np.pad(upper, (_TAPS - _LOW_PASS_TAPS) // 2) - lower
    centred = np.roll(np.pad(taps, (0, _FFT_LENGTH - _TAPS)), -_EDGE)
    return np.asarray(scipy.fft.rfft(centred).real, np.complex128)


def _band_pass(samples: Samples) -> Samples:
    centred = samples - samples.sum() / len(samples)
    filling = np.zeros(_FFT_LENGTH - len(samples) - 2 * _EDGE)
    mirrored = centred[_EDGE:0:-1], centred, centred[-2 : -2 - _EDGE : -1], filling
    spectrum = scipy.fft.rfft(np.concatenate(mirrored))
    spectrum *= _band_pass_response()
    return np.asarray(scipy.fft.irfft(spectrum)[_EDGE : _EDGE + len(samples)])


def _median_spectrum(filtered: Samples) -> Samples:
    powers = power(scipy.fft.rfft(tapered_segments(filtered, _TAPER, _SEGMENT // 2, True)))
    powers.sort(axis=0)
    return np.asarray(powers[len(powers) // 2])


@cache
def _band_weights() -> Samples:
    """Rows that integrate a spectrum: each band and their span by Simpson, then by trapezoid."""
    frequencies_hz = scipy.fft.rfftfreq(_SEGMENT, 1 / STAGING_RATE_HZ)
    span = _BAND_EDGES_HZ[0], _BAND_EDGES_HZ[-1]
    bands = [*pairwise(_BAND_EDGES_HZ), span, span]
    rules = [scipy.integrate.simpson] * (len(bands) - 1) + [scipy.integrate.trapezoid]
    weights = np.zeros((len(bands), len(frequencies_hz)))
    for row, (low_hz, high_hz), rule in zip(weights, bands, rules, strict=True):
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        row[inside] = rule(np.eye(inside.sum()), dx=frequencies_hz[1])
    median_bias = sum((-1) ** k / (k + 1) for k in range(11))  # of 11 segments' powers
    return np.asarray(weights * 2 / (STAGING_RATE_HZ * np.sum(_TAPER**2) * median_bias))


@kernel(fastmath=True)
def _waveform_features(x: Samples) -> tuple[float, ...]:
    """The standard deviation, then the features from `skew` to `perm`."""
    n = len(x)
    variance, mobility, complexity = hjorth(x)
    total = cubes = fourths = entropy = 0.0
    crossings = 0
    orders = np.zeros(8)  # of three samples in a row, by which of their three pairs fall
    for i in range(n):
        total += x[i]
    for i in range(n):
        d = x[i] - total / n
        cubes, fourths = cubes + d * d * d, fourths + d * d * d * d
    for i in range(n - 1):
        crossings += (x[i] < 0) != (x[i + 1] < 0)
    for i in range(n - 2):
        orders[4 * (x[i + 2] < x[i]) + 2 * (x[i + 1] < x[i]) + (x[i + 2] < x[i + 1])] += 1
    turns = orders[1] + orders[2] + orders[5] + orders[6]
    for count in orders:
        if count:
            entropy -= count / (n - 2) * math.log(count / (n - 2))
    return (
        math.sqrt(variance * n / (n - 1)),
        cubes / n / variance**1.5,
        fourths / n / variance**2 - 3,
        float(crossings),
        mobility,
        complexity,
        math.log(n) / (math.log(n) + math.log(n / (n + 0.4 * turns))),
        entropy / math.log(6),
    )


@kernel(fastmath=True)
def _higuchi(x: Samples, slope_weights: Samples) -> float:
    """Higuchi's fractal dimension: the slope of log curve length against log 1/step."""
    last, dimension = len(x) - 1, 0.0
    for step in range(1, len(slope_weights) + 1):
        # The sum of each start's mean stride. One quick pass counts all paths as of full length.
        strides, later, total = last // step, x[step:], 0.0
        for i in range(len(later)):
            total += abs(later[i] - x[i])
        for start in range(last % step + 1, step):  # these are one stride shorter
            for i in range(start, len(later), step):
                total += abs(later[i] - x[i]) * (1 / (strides - 1))
        dimension += slope_weights[step - 1] * math.log(total / strides * last / step**3 + _TINY)
    return dimension

"""The features of the Sleep-EDF table, which our own network was trained on, from a live window."""

import math

import numpy as np
import pywt
from scipy import fft, signal

from processors.compiled import kernel
from processors.signals import Samples
from processors.staging.interface import STAGING_RATE_HZ

COLUMNS = (*range(29), 30)
"""Which of the table's columns `table_features` gives. The others depend on the gain."""

BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
WAVELET_LEVELS = 5
EPS = 1e-12

_HOP = STAGING_RATE_HZ
_TAPER = signal.get_window("hann", 2 * _HOP)
_FREQUENCIES_HZ = fft.rfftfreq(2 * _HOP, 1 / STAGING_RATE_HZ)
_IN_BAND = np.array(
    [(low <= _FREQUENCIES_HZ) & (high >= _FREQUENCIES_HZ) for low, high in BANDS_HZ], float
)
_LOW_PASS, _HIGH_PASS = np.array(pywt.Wavelet("db4").filter_bank[2:])  # reversed in time
_TAPS = len(_LOW_PASS)


def table_features(volts: Samples) -> Samples:
    """Energy, its log, entropy and variance of six wavelet bands; five shares; the 95% edge."""
    by_level, smooth = np.empty((WAVELET_LEVELS + 1, 4)), volts
    for level in range(WAVELET_LEVELS, 0, -1):
        smooth, detail = _halve(smooth, _LOW_PASS, _HIGH_PASS)
        by_level[level] = _band_features(detail)
    by_level[0] = _band_features(smooth)

    halves = np.concatenate([np.zeros(_HOP), volts, np.zeros(_HOP)]).reshape(-1, _HOP)
    spectra = fft.rfft(np.concatenate([halves[:-1], halves[1:]], axis=1) * _TAPER)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    power /= power.sum()
    edge_hz = _FREQUENCIES_HZ[np.searchsorted(np.cumsum(power), 0.95)]
    return np.concatenate([by_level.ravel(), _IN_BAND @ power, [edge_hz]])


@kernel(fastmath=True)
def _halve(x: Samples, low_pass: Samples, high_pass: Samples) -> tuple[Samples, Samples]:
    """One level of the wavelet transform, as pywt's with symmetric padding."""
    padded = np.concatenate((x[_TAPS - 3 :: -1], x, x[:-_TAPS:-1]))
    smooth, detail = np.empty((2, (len(x) + _TAPS - 1) // 2))
    for i in range(len(smooth)):
        low = high = 0.0
        for tap in range(_TAPS):
            value = padded[np.uint64(2 * i + tap)]
            low, high = low + value * low_pass[tap], high + value * high_pass[tap]
        smooth[i], detail[i] = low, high
    return smooth, detail


@kernel(fastmath=True)
def _band_features(coefficients: Samples) -> tuple[float, float, float, float]:
    count = len(coefficients)
    total = energy = entropy = 0.0
    for i in range(count):
        total, energy = total + coefficients[i], energy + coefficients[i] ** 2
    for i in range(count):
        share = coefficients[i] ** 2 / (energy + EPS)
        entropy -= share * math.log(share + EPS)
    return energy, math.log(energy + EPS), entropy, energy / count - (total / count) ** 2

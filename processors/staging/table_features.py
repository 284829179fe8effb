"""The features of the Sleep-EDF table, which our own network was trained on, from a live window."""

import numpy as np
import pywt
from scipy import fft, signal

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
    [(low <= _FREQUENCIES_HZ) & (high >= _FREQUENCIES_HZ) for low, high in BANDS_HZ]
)
_WAVELET = pywt.Wavelet("db4")


def table_features(volts: Samples) -> Samples:
    """Energy, its log, entropy and variance of six wavelet bands; five shares; the 95% edge."""
    levels = pywt.wavedec(volts, _WAVELET, mode="symmetric", level=WAVELET_LEVELS)
    counts = np.array([len(level) for level in levels])
    starts = np.cumsum(counts) - counts
    coefficients = np.concatenate(levels)
    squares = coefficients**2
    energy = np.add.reduceat(squares, starts)
    shares = squares / np.repeat(energy + EPS, counts)
    entropy = -np.add.reduceat(shares * np.log(shares + EPS), starts)
    variance = energy / counts - (np.add.reduceat(coefficients, starts) / counts) ** 2
    by_level = np.array([energy, np.log(energy + EPS), entropy, variance]).T.ravel()

    halves = np.concatenate([np.zeros(_HOP), volts, np.zeros(_HOP)]).reshape(-1, _HOP)
    spectra = fft.rfft(np.concatenate([halves[:-1], halves[1:]], axis=1) * _TAPER)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    power /= power.sum()
    edge_hz = _FREQUENCIES_HZ[np.searchsorted(np.cumsum(power), 0.95)]
    return np.concatenate([by_level, _IN_BAND @ power, [edge_hz]])

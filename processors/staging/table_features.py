"""The features of the Sleep-EDF table, which our own network was trained on, from a live window."""

import math

import numpy as np
import pywt
import scipy
from numpy.typing import NDArray

from processors.dsp.compiled import kernel
from processors.dsp.spectrum import power, tapered_segments
from processors.signals import STAGING_RATE_HZ, Samples

COLUMNS = (*range(29), 30)
"""Which of the table's columns `table_features` gives. The others depend on the gain."""

BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))  # all three as in the table
WAVELET_LEVELS = 5
EPS = 1e-12

ENERGIES, LOG_ENERGIES, ENTROPIES = (slice(first, 24, 4) for first in range(3))
"""Among the features: those of the six wavelet bands, from A5 to D1."""
SHARES, EDGE = slice(24, 29), slice(29, 30)

_HOP = STAGING_RATE_HZ
_NO_SIGNAL = np.zeros(_HOP)  # before and after the epoch, as scipy.signal.stft has it
_TAPER = np.hanning(2 * _HOP + 1)[:-1]
_FREQUENCIES_HZ = np.fft.rfftfreq(2 * _HOP, 1 / STAGING_RATE_HZ)
_IN_BAND = np.array(
    [(low <= _FREQUENCIES_HZ) & (high >= _FREQUENCIES_HZ) for low, high in BANDS_HZ], float
)
_LOW_PASS, _HIGH_PASS = np.array(pywt.Wavelet("db4").filter_bank[2:])  # reversed in time
_TAPS = len(_LOW_PASS)


def table_features(volts: Samples) -> Samples:
    """Energy, its log, entropy and variance of six wavelet bands; five shares; the 95% edge."""
    frames = tapered_segments(np.concatenate([_NO_SIGNAL, volts, _NO_SIGNAL]), _TAPER, _HOP, False)
    return np.concatenate([_wavelet_features(volts), _spectral_features(scipy.fft.rfft(frames))])


def _spectral_features(spectra: NDArray[np.complex128]) -> Samples:
    """The bands' shares of the frames' power, and the frequency below which 95% of it lies."""
    shares = power(spectra).sum(axis=0)
    shares /= shares.sum()
    return np.append(_IN_BAND @ shares, _FREQUENCIES_HZ[shares.cumsum().searchsorted(0.95)])


@kernel()
def _wavelet_features(smooth: Samples) -> Samples:
    """Four features for each band, from A5 to D1."""
    features = np.empty(4 * (WAVELET_LEVELS + 1))
    for level in range(WAVELET_LEVELS, 0, -1):
        smooth, detail = _halve(smooth)
        _describe_band(detail, features[4 * level :])
    _describe_band(smooth, features)
    return features


@kernel(fastmath=True)
def _halve(x: Samples) -> tuple[Samples, Samples]:
    """One level of the wavelet transform, as pywt's with symmetric padding."""
    padded = np.empty(len(x) + 2 * _TAPS - 3)
    for i in range(len(x)):
        padded[_TAPS - 2 + i] = x[i]
    for i in range(_TAPS - 2):
        padded[_TAPS - 3 - i] = x[i]
    for i in range(_TAPS - 1):
        padded[_TAPS - 2 + len(x) + i] = x[-1 - i]
    count = (len(x) + _TAPS - 1) // 2
    smooth, detail = np.empty(count), np.empty(count)
    for i in range(count):
        low = high = 0.0
        for tap in range(_TAPS):
            value = padded[np.uint64(2 * i + tap)]
            low, high = low + value * _LOW_PASS[tap], high + value * _HIGH_PASS[tap]
        smooth[i], detail[i] = low, high
    return smooth, detail


@kernel(fastmath=True)
def _describe_band(coefficients: Samples, features: Samples) -> None:
    """Fill in the energy, its log, the entropy and the variance."""
    count = len(coefficients)
    total = energy = entropy = 0.0
    for i in range(count):
        total, energy = total + coefficients[i], energy + coefficients[i] ** 2
    for i in range(count):
        share = coefficients[i] ** 2 / (energy + EPS)
        entropy -= share * math.log(share + EPS)
    features[0], features[1], features[2] = energy, math.log(energy + EPS), entropy
    features[3] = energy / count - (total / count) ** 2

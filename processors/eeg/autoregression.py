"""The 3 s windows of an epoch at 100 Hz: which are artefacts, and their AR(10) coefficients."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import windows

from processors.compiled import kernel
from processors.eeg.spectrum import tapered_segments
from processors.signals import EPOCH_S, Samples
from processors.staging.interface import STAGING_RATE_HZ

ORDER = 10
WINDOW_S = 3
WINDOWS = EPOCH_S // WINDOW_S
NYQUIST_HZ = STAGING_RATE_HZ / 2

_LENGTH = WINDOW_S * STAGING_RATE_HZ
_PADDED = 320  # room for ORDER lags, so that the autocorrelation does not wrap around
_TAPER = windows.tukey(_LENGTH, 0.3)
_CONTINUED_FROM_HZ = 5.0
_RIDGE = 1e-9  # keeps a pure tone's equations solvable

_LARGEST_UV = 400.0  # healthy slow waves stay within this
_ROUGHNESS_RATIO = 5.0
_STUCK_SHARE = 0.5


def clean_windows(epoch: Samples, *, calibrated: bool) -> NDArray[np.bool_]:
    """False for a window that is broken, half stuck, too large, or unlike the rest in roughness."""
    largest_range = 2 * _LARGEST_UV if calibrated else math.inf
    roughness = _roughness(epoch.reshape(WINDOWS, _LENGTH), largest_range).tolist()
    sound = sorted(each for each in roughness if 1e-30 < each < 1e30)
    usual = sound[len(sound) // 2] if sound else math.nan
    least, most = max(usual / _ROUGHNESS_RATIO**2, 1e-30), min(usual * _ROUGHNESS_RATIO, 1e30)
    return np.array([least < each < most for each in roughness])


@kernel()
def _roughness(cut: Samples, largest_range: float) -> Samples:
    """The norm of each row's slope; 0 for a row that is half stuck or too large."""
    roughness = np.zeros(len(cut))
    for row in range(len(cut)):
        lowest = highest = cut[row, 0]
        squares, stuck = 0.0, 0
        for i in range(_LENGTH - 1):
            value = cut[row, i + 1]
            slope = value - cut[row, i]
            squares, stuck = squares + slope * slope, stuck + (slope == 0)
            lowest, highest = min(lowest, value), max(highest, value)
        if stuck < _STUCK_SHARE * _LENGTH and highest - lowest <= largest_range:
            roughness[row] = math.sqrt(squares)
    return roughness


def ar_coefficients(cut: Samples, edge_hz: float) -> Samples:
    """Yule–Walker a[k] of x[n] = Σ a[k]·x[n−1−k] + noise, for each row of 300 samples.

    Above `edge_hz` the spectrum is continued at its mean over the 5 Hz below. Otherwise the
    coefficients describe the amplifier's low-pass and notch more than they do the EEG.
    """
    spectra = fft.rfft(tapered_segments(cut.ravel(), _TAPER, _LENGTH, _PADDED))
    return _yule_walker(spectra, _to_autocorrelation(edge_hz))


@kernel(fastmath={"reassoc"})
def _yule_walker(spectra: NDArray[np.complex128], to_autocorrelation: Samples) -> Samples:
    """By Levinson's recursion, which raises the order one at a time."""
    coefficients = np.empty((len(spectra), ORDER))
    power, lags = np.empty(spectra.shape[1]), np.empty(ORDER + 1)
    for row in range(len(spectra)):
        for i in range(len(power)):
            power[i] = spectra[row, i].real ** 2 + spectra[row, i].imag ** 2
        for lag in range(ORDER + 1):
            total = 0.0
            for i in range(len(power)):
                total += to_autocorrelation[lag, i] * power[i]
            lags[lag] = total
        a, error = coefficients[row], lags[0] * (1 + _RIDGE)
        for order in range(ORDER):
            unexplained = lags[order + 1]
            for k in range(order):
                unexplained -= a[k] * lags[order - k]
            a[order] = reflection = unexplained / error
            error *= 1 - reflection**2
            for k in range((order + 1) // 2):
                mirror = order - 1 - k
                a[k], a[mirror] = a[k] - reflection * a[mirror], a[mirror] - reflection * a[k]
    return coefficients


def ar_spectra(coefficients: Samples, frequencies_hz: Samples) -> Samples:
    """The density that each row of coefficients gives to white noise of density 1."""
    delays = np.outer(np.arange(1, ORDER + 1), frequencies_hz / STAGING_RATE_HZ)
    return np.asarray(np.abs(1 - coefficients @ np.exp(-2j * np.pi * delays)) ** -2.0)


@lru_cache(maxsize=4)
def _to_autocorrelation(edge_hz: float) -> Samples:
    """The matrix that takes a periodogram to the lags 0 to ORDER."""
    frequencies_hz = fft.rfftfreq(_PADDED, 1 / STAGING_RATE_HZ)
    matrix: Samples = fft.irfft(np.eye(len(frequencies_hz)))[:, : ORDER + 1]
    above = frequencies_hz > edge_hz
    last = ~above & (frequencies_hz > edge_hz - _CONTINUED_FROM_HZ)
    matrix[last] += matrix[above].sum(axis=0) / last.sum()
    matrix[above] = 0
    return matrix.T.copy()

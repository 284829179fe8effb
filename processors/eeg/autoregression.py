"""The 3 s windows of an epoch at 100 Hz: which are artefacts, and their AR(10) coefficients."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg
from scipy.signal import windows

from processors.signals import EPOCH_S, Samples
from processors.staging.interface import STAGING_RATE_HZ

ORDER = 10
WINDOW_S = 3
WINDOWS = EPOCH_S // WINDOW_S
NYQUIST_HZ = STAGING_RATE_HZ / 2

_LENGTH = WINDOW_S * STAGING_RATE_HZ
_PADDED = 320  # room for ORDER lags, so that the autocorrelation does not wrap around
_TAPER = windows.tukey(_LENGTH, 0.3)
_LAGS = linalg.toeplitz(np.arange(ORDER))
_CONTINUED_FROM_HZ = 5.0
_RIDGE = 1e-9  # keeps a pure tone's equations solvable

_LARGEST_UV = 400.0  # healthy slow waves stay within this
_ROUGHNESS_RATIO = 5.0
_STUCK_SHARE = 0.5


def clean_windows(epoch: Samples, *, calibrated: bool) -> NDArray[np.bool_]:
    """False for a window that is broken, half stuck, too large, or unlike the rest in roughness."""
    cut = epoch.reshape(WINDOWS, _LENGTH)
    with np.errstate(invalid="ignore", over="ignore"):
        slope = cut[:, 1:] - cut[:, :-1]
        roughness = np.sqrt(np.einsum("ij,ij->i", slope, slope))
        clean: NDArray[np.bool_] = (roughness > 1e-30) & (roughness < 1e30)
        clean &= (slope == 0).sum(axis=1) < _STUCK_SHARE * _LENGTH
        if calibrated:
            clean &= cut.max(axis=1) - cut.min(axis=1) <= 2 * _LARGEST_UV
    if clean.any():
        usual = sorted(roughness[clean])[int(clean.sum()) // 2]
        clean &= (roughness < usual * _ROUGHNESS_RATIO) & (roughness > usual / _ROUGHNESS_RATIO**2)
    return clean


def ar_coefficients(cut: Samples, edge_hz: float) -> Samples:
    """Yule–Walker a[k] of x[n] = Σ a[k]·x[n−1−k] + noise, for each row of 300 samples.

    Above `edge_hz` the spectrum is continued at its mean over the 5 Hz below. Otherwise the
    coefficients describe the amplifier's low-pass and notch more than they do the EEG.
    """
    spectrum = fft.rfft((cut - cut.mean(axis=1, keepdims=True)) * _TAPER, _PADDED)
    correlation = (spectrum.real**2 + spectrum.imag**2) @ _to_autocorrelation(edge_hz)
    correlation[:, 0] *= 1 + _RIDGE
    solved = np.linalg.solve(correlation[:, _LAGS], correlation[:, 1:, np.newaxis])
    return np.asarray(solved[..., 0], dtype=np.float64)


def ar_spectra(coefficients: Samples, frequencies_hz: Samples) -> Samples:
    """The density that each row of coefficients gives to white noise of density 1."""
    delays = np.outer(np.arange(1, ORDER + 1), frequencies_hz / STAGING_RATE_HZ)
    return np.asarray(np.abs(1 - coefficients @ np.exp(-2j * np.pi * delays)) ** -2.0)


@lru_cache(maxsize=4)
def _to_autocorrelation(edge_hz: float) -> Samples:
    """The matrix that takes a periodogram to the lags 0 to ORDER."""
    frequencies_hz = fft.rfftfreq(_PADDED, 1 / STAGING_RATE_HZ)
    matrix: Samples = fft.irfft(np.eye(len(frequencies_hz)))[:, : ORDER + 1].copy()
    above = frequencies_hz > edge_hz
    last = ~above & (frequencies_hz > edge_hz - _CONTINUED_FROM_HZ)
    matrix[last] += matrix[above].sum(axis=0) / last.sum()
    matrix[above] = 0
    return matrix

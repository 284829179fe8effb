"""The 3 s windows of an epoch at 100 Hz: which are artefacts, and their AR(10) coefficients."""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.spectrum import power, tapered_segments, tukey
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Samples

ORDER, WINDOW_S = 10, 3  # the paper's
WINDOWS = EPOCH_S // WINDOW_S
NYQUIST_HZ = STAGING_RATE_HZ / 2

_LENGTH = WINDOW_S * STAGING_RATE_HZ
_PADDED = 320  # room for ORDER lags, so that the autocorrelation does not wrap around
_TAPER = tukey(_LENGTH, 0.3)
_CONTINUED_FROM_HZ = 5.0  # 15 bins, so that their mean is steady
_RIDGE = 1e-9  # keeps a pure tone's equations solvable

_TOEPLITZ = np.abs(np.subtract.outer(range(ORDER), range(ORDER)))

_LARGEST_UV = 400.0  # healthy slow waves stay within this
_ROUGHNESS_RATIO = 5.0  # a movement goes beyond this, and a spindle or a K-complex does not
_STUCK_SHARE = 0.5  # coarsely quantised EEG repeats fewer of its samples


def clean_windows(epoch: Samples, *, calibrated: bool) -> NDArray[np.bool_]:
    """Whether each 3 s window of an epoch is clean.

    One that is broken, half stuck, too large, or unlike the rest in roughness is not.
    """
    largest_range = 2 * _LARGEST_UV if calibrated else math.inf
    cut = epoch.reshape(WINDOWS, _LENGTH)
    with np.errstate(all="ignore"):
        slopes = cut[:, 1:] - cut[:, :-1]
        is_sound = (slopes == 0).sum(axis=1) < _STUCK_SHARE * _LENGTH
        is_sound &= cut.max(axis=1) - cut.min(axis=1) <= largest_range
        roughness = (np.sqrt(np.vecdot(slopes, slopes)) * is_sound).tolist()
    sound = sorted(each for each in roughness if 1e-30 < each < 1e30)
    usual = sound[len(sound) // 2] if sound else math.nan
    least, most = max(usual / _ROUGHNESS_RATIO**2, 1e-30), min(usual * _ROUGHNESS_RATIO, 1e30)
    return np.array([least < each < most for each in roughness])


def ar_coefficients(cut: Samples, edge_hz: float) -> Samples:
    """Yule–Walker a[k] of x[n] = Σ a[k]·x[n−1−k] + noise, for each row of 300 samples.

    Above `edge_hz` the spectrum is continued at its mean over the 5 Hz below. Otherwise the
    coefficients describe the amplifier's low-pass and notch more than they do the EEG: a 35 Hz
    low-pass then moves nearly every window to another microstate, where now over 90% stay.
    """
    spectra = scipy.fft.rfft(tapered_segments(cut.ravel(), _TAPER, _LENGTH, True), _PADDED)
    lags = power(spectra) @ _to_autocorrelation(edge_hz)
    lags[:, 0] *= 1 + _RIDGE
    return np.linalg.solve(lags[:, _TOEPLITZ], lags[:, 1:, np.newaxis])[..., 0].astype(np.float64)


def ar_spectra(coefficients: Samples, frequencies_hz: Samples) -> Samples:
    """The density that each row of coefficients gives to white noise of density 1."""
    delays = np.outer(np.arange(1, ORDER + 1), frequencies_hz / STAGING_RATE_HZ)
    return np.asarray(np.abs(1 - coefficients @ np.exp(-2j * np.pi * delays)) ** -2.0)


@lru_cache(maxsize=4)
def _to_autocorrelation(edge_hz: float) -> Samples:
    """The matrix that takes a periodogram to the lags 0 to ORDER."""
    frequencies_hz = scipy.fft.rfftfreq(_PADDED, 1 / STAGING_RATE_HZ)
    matrix: Samples = scipy.fft.irfft(np.eye(len(frequencies_hz)))[:, : ORDER + 1]
    above = frequencies_hz > edge_hz
    last = ~above & (frequencies_hz > edge_hz - _CONTINUED_FROM_HZ)
    matrix[last] += matrix[above].sum(axis=0) / last.sum()
    matrix[above] = 0
    return matrix.copy()

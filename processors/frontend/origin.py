"""Tests for signal of a usual size that no head made: a test tone, noise, or an ECG.

The limits were chosen on the training sleepers' EEG and on MIT-BIH's ECG.
`python -m tools.benchmarks.origin` measures them.
"""

from collections import deque

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.spectrum import power, tapered_segments
from processors.dsp.statistics import variance
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Samples

Spectrum = NDArray[np.complex128]
"""The FFT of an epoch at the stagers' rate, 30 bins to a hertz."""

_SLOW_HZ = 17  # above it, the stager takes lines of interference out of real EEG
_PERIODIC_SHARE, _PERIODIC_FAST_SHARE = 0.6, 0.95  # of the power

_BLOCK = 2 * STAGING_RATE_HZ  # long enough for a heartbeat
_HZ = np.maximum(np.fft.rfftfreq(EPOCH_S * STAGING_RATE_HZ, 1 / STAGING_RATE_HZ), 0.01)
_QRS_BAND = 1 / (1 + (3 / _HZ) ** 4) / (1 + (_HZ / 25) ** 8)  # without slow waves and blinks
_AROUND_R = np.arange(-25, 40)

_UNTAPERED = np.ones(250)  # 2.5 s, for a whole period of the slowest tone
_NOISE_EPOCHS = 5  # so many tell noise of any colour from EEG
_TAPER = np.minimum(1, 8 * np.minimum(np.linspace(0, 1, _BLOCK), np.linspace(1, 0, _BLOCK)))
_BINS = slice(3, 50)  # 1.5 to 25 Hz, which any amplifier passes
_BAND_BINS = np.array([5, 8, 8, 8, 8, 10])
_BANDS = np.repeat(np.eye(len(_BAND_BINS)), _BAND_BINS, axis=1)
_CURVES = np.linalg.qr(np.vander(np.log(np.arange(3, 35)), 4, increasing=True))[0]
"""Orthonormal polynomials in log frequency, up to 17 Hz."""
# The mean and standard deviation of each sign's logarithm, in Gaussian noise of any colour.
_NOISE_MEAN = np.array([0.34, 0.11, -4.49, -3.52])
_NOISE_SD = np.array([0.105, 0.178, 0.262, 0.408])
_POP = 2.3  # times a usual block's power
_LIFELESS, _LIVELY = 4.2, 6.5  # noise passes the first in one window of 14, and hardly the second


def is_periodic(samples: Samples, rate_hz: float) -> bool:
    """Whether a window repeats itself, as a tone or a square wave does, also with noise on it."""
    step = max(1, int(rate_hz // STAGING_RATE_HZ))  # aliasing keeps a period
    samples, rate_hz = samples[::step], rate_hz / step
    count = len(samples)
    length = 2 * scipy.fft.next_fast_len(3 * count // 4, real=True)
    spectrum = power(scipy.fft.rfft(np.where(np.isfinite(samples), samples, 0), length))
    spectrum[0] = 0
    fast = spectrum[round(_SLOW_HZ * length / rate_hz) :]
    least_share = _PERIODIC_FAST_SHARE
    if fast.sum() < 0.9 * spectrum.sum():
        fast[:], least_share = 0, _PERIODIC_SHARE
    likeness = scipy.fft.irfft(spectrum)[: count // 2] / np.arange(count, count - count // 2, -1)
    # Alpha is like itself for a second or two, and later by chance. A tone stays so at all lags.
    peaks = np.maximum.reduceat(likeness, [count // 30, count // 5, count // 3])
    by_chance = 1 - count / rate_hz / 75  # a short window needs more
    return bool(peaks.min() > max(least_share, by_chance) * likeness[0])


def has_generated_waves(samples: Samples) -> bool:
    """Whether an epoch holds some seconds of a pure sine or square wave, of any frequency.

    That finds a calibration which comes in bursts, steps or sweeps.
    """
    blocks = tapered_segments(samples, _UNTAPERED, STAGING_RATE_HZ, True)
    squares = blocks * blocks
    energy = np.vecdot(blocks, blocks) + 1e-30
    kurtosis = len(_UNTAPERED) * np.vecdot(squares, squares) / energy**2
    pure = np.count_nonzero(kurtosis < 1.3)  # a square wave's is 1, a sine's 1.5 and noise's 3
    for block in blocks[(kurtosis >= 1.3) & (kurtosis < 1.7)]:
        # A sine is in proportion to the sum of what lies equally far before and after it.
        middle, sides = block[7:-7], block[:-14] + block[14:]
        rest = sides - middle * (sides @ middle) / (middle @ middle)
        pure += rest.var() < 0.012 * middle.var()
    return bool(pure > 2)


def is_white(spectrum: Spectrum, *, was_white: bool = False) -> bool:
    """Whether a spectrum is as level as an open input's. A brain's falls with frequency.

    A channel that `was_white` must do better, or a lucky window of it would get a stage.
    """
    bands = (spectrum[low * EPOCH_S : high * EPOCH_S] for low, high in ((1, 8), (8, 20), (20, 30)))
    slow, middle, fast = (np.vdot(band, band).real / len(band) for band in bands)
    return bool(max(slow, middle, fast) < (2.2 if was_white else 1.5) * min(slow, middle, fast))


def is_ecg(spectrum: Spectrum, *, was_ecg: bool = False) -> bool:
    """Whether most 2 s of an epoch hold a tall peak that has a close twin elsewhere.

    In EEG with heartbeats mixed in, the brain's own waves keep the peaks from being so alike.
    """
    least_crest, least_likeness = (4.5, 0.88) if was_ecg else (6.0, 0.94)
    samples = scipy.fft.irfft(spectrum * _QRS_BAND)
    sizes = np.abs(samples[_BLOCK // 2 : -_BLOCK // 2]).reshape(-1, _BLOCK)
    ordered = np.sort(sizes)
    is_tall = ordered[:, -1] > least_crest * ordered[:, _BLOCK // 2]
    if 2 * np.count_nonzero(is_tall) <= len(is_tall):
        return False
    peaks = _BLOCK // 2 + _BLOCK * np.arange(len(sizes)) + sizes.argmax(axis=1)
    beats = samples[peaks[:, np.newaxis] + _AROUND_R][is_tall]
    beats /= np.linalg.norm(beats, axis=1, keepdims=True)
    twins = np.sort(np.abs(beats @ beats.T))[:, -2]
    return bool(np.median(twins) > least_likeness)


class OriginWatch:
    """Follows one EEG channel, and names what it holds if that is no EEG.

    Steady noise, as from a headband on a table, takes minutes to tell. A brain's band powers wax
    and wane, and do so together, and its spectrum has bumps. Noise has only the variation that
    chance gives it, about a smooth curve.
    """

    def __init__(self) -> None:
        self._is_steady = self._is_white = self._is_tone = False
        self._ecg_for = 0
        """The epochs for which it counts as an ECG. An arrhythmia may disguise one."""
        self._suspect_since_s = 0.0
        self._epochs: deque[tuple[float, Samples]] = deque(maxlen=_NOISE_EPOCHS)
        """The start and the blocks' spectra of the last epochs that had no other fault."""
        self._lively: deque[bool] = deque(maxlen=10)
        """Of the last epochs in steady noise, whether each departed from it."""

    def fault(self, spectrum: Spectrum) -> str | None:
        """The quality flag that a window has earned, after the epochs that were added."""
        if self._is_steady or is_white(spectrum, was_white=self._is_white):
            return "noise"
        return "repeating" if self._is_tone else "ecg" if self._ecg_for else None

    def add(self, start_s: float, samples: Samples, spectrum: Spectrum) -> float | None:
        """Learn from an epoch that is usable so far, at the stagers' rate.

        In the epoch that proves steady noise, returns when that may have begun.
        """
        self._is_white = is_white(spectrum, was_white=self._is_white)
        self._is_tone = has_generated_waves(samples)
        is_heart = not self._is_tone and is_ecg(spectrum, was_ecg=self._ecg_for > 0)
        self._ecg_for = min(2, self._ecg_for + 1) if is_heart else max(0, self._ecg_for - 1)
        if self._is_white or self._is_tone or self._ecg_for:
            return None
        samples = _without_hum(samples, spectrum)
        # Differences level the spectrum, so that slow drifts do not leak into other bins.
        blocks = tapered_segments(np.diff(samples, prepend=samples[0]), _TAPER, _BLOCK, False)
        spectra = power(scipy.fft.rfft(blocks)[:, _BINS]) + 1e-300
        window = [*(each for _, each in self._epochs), spectra][-_NOISE_EPOCHS:]
        liveliness = _liveliness(np.array(window)) if len(window) == _NOISE_EPOCHS else np.inf
        if self._is_steady:
            self._lively.append(liveliness > _LIVELY)
            if sum(self._lively) > 2:  # a knock on the table spoils two epochs at most
                self._is_steady = False
                self._epochs.clear()
                self._lively.clear()
            elif self._lively[-1]:
                return None
        self._epochs.append((start_s, spectra))
        if liveliness > _LIVELY:
            self._suspect_since_s = self._epochs[0][0]
        if self._is_steady or liveliness > _LIFELESS:
            return None
        self._is_steady = True
        return self._suspect_since_s


def _without_hum(samples: Samples, spectrum: Spectrum) -> Samples:
    """Without lines as narrow as a machine's, which would pass for the bumps of a brain."""
    by_hertz = power(spectrum[EPOCH_S : 26 * EPOCH_S]).reshape(-1, EPOCH_S)
    floors = np.sort(by_hertz)[:, 3 * EPOCH_S // 4, np.newaxis]
    is_line = (by_hertz > 10 * floors).ravel()
    if not is_line.any():
        return samples
    around = EPOCH_S + np.flatnonzero(np.convolve(is_line, np.ones(7), "same"))
    lowered = spectrum.copy()
    lowered[around] *= np.sqrt(0.7 * floors[around // EPOCH_S - 1, 0] / power(spectrum[around]))
    return np.asarray(scipy.fft.irfft(lowered))


def _liveliness(spectra: Samples) -> float:
    """How far (epochs, blocks, bins) of power lie beyond noise, in standard deviations.

    It changes `spectra`.
    """
    # An electrode's pops are no sign of life either. Another block stands in for each.
    epochs, blocks, bins = spectra.shape
    rows = spectra.reshape(-1, bins)
    mean = np.full(len(rows), 1 / len(rows))  # a product with it is far quicker than numpy's mean
    sizes = (rows @ (1 / (mean @ rows))).reshape(epochs, blocks)
    pops = np.flatnonzero(sizes > _POP * np.sort(sizes)[:, blocks // 2, np.newaxis])
    rows[pops] = rows[pops // blocks * blocks + (pops - 7) % blocks]
    spectrum = mean @ rows
    bands = np.log(rows @ (_BANDS / spectrum).T)
    bands = (bands - mean @ bands) * np.sqrt(_BAND_BINS)
    by_epoch = bands.reshape(epochs, -1)  # a view
    by_epoch -= by_epoch.mean(axis=1, keepdims=True)  # a drifting gain is no sign of life
    curve = np.log(spectrum[: len(_CURVES)])
    off_cubic = curve - _CURVES @ (curve @ _CURVES)
    off_parabola = curve - _CURVES[:, :3] @ (curve @ _CURVES[:, :3])
    signs = (
        max(map(variance, bands.T.copy())),
        variance(bands.sum(axis=1)) / len(_BAND_BINS),
        variance(off_cubic),
        variance(np.convolve(off_parabola, np.ones(3), "valid")),
    )
    deviations = (np.log(np.maximum(signs, 1e-30)) - _NOISE_MEAN) / _NOISE_SD
    return float(np.linalg.norm(np.maximum(deviations + 1, 0)))

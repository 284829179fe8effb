"""Takes two kinds of noise out of a window before it is staged: a steady floor, and narrow lines.

When gel dries, broadband noise rises to the level of a sleeper's beta, and reads as the muscle
activity of wake. But muscles come and go from second to second and from epoch to epoch, and noise
does not. So a floor is believed only after several epochs that are level, steady and alike.

A notch misses mains harmonics that the amplifier has aliased: at 128 Hz, 150 Hz comes out at
22 Hz. In sleep such a line can hold most of the beta band's power, and reads as wake.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.compiled import kernel
from processors.dsp.spectrum import power, tapered_segments
from processors.dsp.statistics import upper_median, variance
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Samples

_BLOCK = 2 * STAGING_RATE_HZ
_TAPER = np.hanning(_BLOCK + 1)[:-1] / math.sqrt(0.375 * _BLOCK)  # to a mean square of 1
# Bins of 0.5 Hz. Above 44 Hz the resampler cuts.
_LEVEL_BINS, _FLOOR_BINS = slice(8, 24), slice(60, 88)
_LOWER_BINS, _UPPER_BINS = slice(56, 68), slice(76, 88)

# White noise passes the first two in most epochs, and the wake of the validation sleepers in 5%.
_MOST_SWAY = 0.36  # the standard deviation of the blocks' log power; chance alone gives 0.26
_MOST_TILT = 1.5  # the power at 28 to 34 Hz over that at 38 to 44 Hz
_ALIKE = 1.3  # the largest ratio between the floors of epochs in a run
_RUN_EPOCHS = 4
_TRUSTED_EPOCHS = 20  # without a steady epoch. In wake, noise that is left in does no harm
_LEVEL_EPOCHS = 120  # the running level spans about a sleep cycle
# Floors, as shares of the density at 4 to 12 Hz: that of a usual recording, and twice that.
_USUAL_FLOOR, _NOISY_FLOOR = 0.012, 0.025
_SMOOTHING_BINS = 2 * EPOCH_S + 1  # 2 Hz, over which a periodogram's mean is good to 13%


@dataclass(frozen=True)
class NoiseMemory:
    """A channel's noise floor, and its usual level.

    Densities are in the variance of the white noise that has them.
    """

    steady_floors: Samples = field(default_factory=lambda: np.empty(0))
    """Of the steady epochs in a row up to now."""
    floor: float = 0.0
    unconfirmed: int = 0
    """The epochs since one last showed the floor."""
    log_level: float = 0.0
    level_epochs: int = 0

    @property
    def is_noisy(self) -> bool:
        """Whether the floor is high enough to be taken for muscle."""
        return self.floor > _NOISY_FLOOR * math.exp(self.log_level)

    def including(self, epoch: Samples) -> "NoiseMemory":
        """The memory after one more epoch at the stagers' rate."""
        blocks = power(scipy.fft.rfft(tapered_segments(epoch, _TAPER, _BLOCK, True))) + 1e-300
        sway = math.sqrt(variance(np.log(blocks[:, _FLOOR_BINS].sum(axis=1))))
        spectrum = blocks.sum(axis=0) / len(blocks)
        now = float(spectrum[_FLOOR_BINS].mean())
        tilt = spectrum[_LOWER_BINS].sum() / spectrum[_UPPER_BINS].sum()
        is_steady = sway < _MOST_SWAY and 1 / _MOST_TILT < tilt < _MOST_TILT
        run = np.append(self.steady_floors[1 - _RUN_EPOCHS :], now) if is_steady else np.empty(0)
        floor, unconfirmed = self.floor, self.unconfirmed + 1
        if len(run) == _RUN_EPOCHS and run.max() < _ALIKE * run.min():
            floor, unconfirmed = float(run.mean()), 0
        elif _ALIKE * now < floor or unconfirmed > _TRUSTED_EPOCHS:
            floor = 0.0
        elif is_steady and now < _ALIKE * floor:
            unconfirmed = 0
        epochs = min(self.level_epochs + 1, _LEVEL_EPOCHS)
        level = spectrum[_LEVEL_BINS].mean()
        log_level = self.log_level + (math.log(level) - self.log_level) / epochs
        return NoiseMemory(run, floor, unconfirmed, log_level, epochs)

    def with_level_forgotten(self) -> "NoiseMemory":
        """A copy whose usual level starts afresh with the next epoch."""
        return replace(self, level_epochs=0)

    def quietened(self, window: Samples) -> Samples:
        """The window with its floor lowered to a usual one, or itself if it is not noisy."""
        if not self.is_noisy:
            return window
        usual = _USUAL_FLOOR * math.exp(self.log_level)
        spectrum = scipy.fft.rfft(window)
        density = scipy.ndimage.uniform_filter1d(power(spectrum) / len(window), _SMOOTHING_BINS)
        wanted = np.maximum(density - self.floor, 0) + usual
        gains = np.sqrt(wanted / np.maximum(density, wanted))
        return np.asarray(scipy.fft.irfft(spectrum * gains, len(window)))


_LOWEST_HZ = 17  # clear of spindles, which are narrow too
_BLOCK_BINS = 6  # 0.2 Hz
_FLOOR_REACH, _LINE_REACH = 7, 2  # blocks to either side
_DOMINANT = 0.02  # of the window's power in one bin: its leakage then rivals a sleeper's beta
_LINE_OVER_FLOOR = 5.0  # a block of plain EEG hardly ever gets this far above its neighbours


def without_lines(samples: Samples, spectrum: NDArray[np.complex128] | None = None) -> Samples:
    """The window with each line lowered to the spectrum around it, or itself if it has none."""
    spectrum = scipy.fft.rfft(samples) if spectrum is None else spectrum.copy()
    peak = _LOWEST_HZ * EPOCH_S + int(np.abs(spectrum[_LOWEST_HZ * EPOCH_S :]).argmax())
    if abs(spectrum[peak]) ** 2 > _DOMINANT * len(samples) * (samples @ samples):
        samples = _without_tone(samples, spectrum, peak)
        spectrum = scipy.fft.rfft(samples)
    if not _lower_lines(spectrum[_LOWEST_HZ * EPOCH_S + 1 :].reshape(-1, _BLOCK_BINS)):
        return samples
    return np.asarray(scipy.fft.irfft(spectrum))


def _without_tone(samples: Samples, spectrum: NDArray[np.complex128], peak: int) -> Samples:
    """A strong line between two bins leaks into all of them, so it is fitted and subtracted."""
    phases = 2 * np.pi * np.arange(len(samples)) / len(samples)

    def rest(cycles: float) -> Samples:
        tone = np.column_stack([np.cos(cycles * phases), np.sin(cycles * phases)])
        return np.asarray(samples - tone @ np.linalg.lstsq(tone, samples)[0])

    bounds = peak - 0.6, min(peak + 0.6, len(spectrum) - 1)
    best = scipy.optimize.minimize_scalar(
        lambda c: rest(c).var(), bounds=bounds, options={"xatol": 1e-3}
    )
    return rest(best.x)


@kernel()
def _lower_lines(blocks: NDArray[np.complex128]) -> bool:
    """In place. Whether there was any."""
    count = len(blocks)
    mirrored = np.zeros(count + 2 * _FLOOR_REACH)
    for i in range(len(mirrored)):
        block = count - 1 - abs(count - 1 - abs(i - _FLOOR_REACH))
        for j in range(_BLOCK_BINS):
            mirrored[i] += blocks[block, j].real ** 2 + blocks[block, j].imag ** 2
    power, near = mirrored[_FLOOR_REACH:], 2 * _FLOOR_REACH + 1
    lowered = 0  # the blocks before this one are done
    for peak in range(count):
        far_below = 0
        for i in range(near):
            far_below += _LINE_OVER_FLOOR * mirrored[peak + i] < power[peak]
        if far_below > near // 2:  # and so is their median, the floor
            first, lowered = max(peak - _LINE_REACH, lowered), min(peak + _LINE_REACH + 1, count)
            for block in range(first, lowered):
                floor = upper_median(mirrored[block : block + near])
                if power[block] > floor:
                    for j in range(_BLOCK_BINS):
                        blocks[block, j] *= np.sqrt(floor / power[block])
    return lowered > 0

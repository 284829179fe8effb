"""Undoes an amplifier's filters, which it recognises in the signal itself.

The stagers know N3 by waves of 0.5 to 2 Hz, and many amplifiers weaken those. No EEG's spectrum
falls towards 0 Hz as a high-pass's does, awake or asleep. So a small network reads a channel's mean
spectrum, and answers with the gain that each band needs. A header's word is not asked for: most
streams have none, and it leaves out what other programs did to the signal.

tools/training/stager/amplifier.py trains it.
"""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.spectrum import power, tukey
from processors.dsp.weights import read_weights
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Samples

WEIGHTS_FILE = Path(__file__).with_name("amplifier.npz")

EDGES = np.r_[2, 4, 6, 9, 12, 15, 19, 24, 30, 38, 48, 60, 90, 120:1321:120]
"""Of the bands, in bins of 1/30 Hz. Above 44 Hz the resampler cuts."""
CENTRES = (EDGES[:-1] + EDGES[1:] - 1) / 2
# Without it, the window's ends would leak more into the lowest bands than a steep filter leaves.
TAPER = tukey(EPOCH_S * STAGING_RATE_HZ + 1, 0.15)[:-1]
_BINS = np.arange(len(TAPER) // 2 + 1)
_LEVEL_BANDS = slice(11, 14)  # 2 to 8 Hz, which no amplifier filters
MEMORY_EPOCHS = 240
_FIRST_EPOCHS, _STRIDE = 20, 4  # after the first, one epoch in four tells enough
_LEAST_LOG_GAIN, MOST_LOG_GAIN = 0.1, 3.45  # 1 and 30 dB
# These are taken off, so that unfiltered signal stays as it is. Too much at the top reads as wake.
_DOUBTFUL_LOG_GAINS = np.where(CENTRES < 4 * EPOCH_S, 0.02, 0.15)


def band_shapes(powers: Samples) -> Samples:
    """Each band's log power against that at 2 to 8 Hz, from periodograms in the last axis."""
    logs = np.log(np.add.reduceat(powers, EDGES, axis=-1)[..., :-1] + 1e-300)
    return np.asarray(logs - logs[..., _LEVEL_BANDS].mean(axis=-1, keepdims=True)).clip(-16, 8)


@dataclass(frozen=True)
class AmplifierMemory:
    """A channel's mean spectrum, and the gains that undo the filters which it shows."""

    mean_shape: Samples = field(default_factory=lambda: np.zeros(len(CENTRES)))
    shape_epochs: int = 0
    log_gains: Samples = field(default_factory=lambda: np.zeros(len(CENTRES)))
    """Of each band's amplitude."""

    def including(self, epoch: Samples) -> "AmplifierMemory":
        """The memory after one more epoch at the stagers' rate."""
        epochs = self.shape_epochs + 1
        stride = 1 if epochs <= _FIRST_EPOCHS else _STRIDE
        if epochs % stride:
            return AmplifierMemory(self.mean_shape, epochs, self.log_gains)
        shape, held = band_shapes(power(scipy.fft.rfft(epoch * TAPER))), min(epochs, MEMORY_EPOCHS)
        mean = self.mean_shape + (shape - self.mean_shape) * stride / held
        units = np.append(mean, held**-0.5)
        for layer in _layers():
            units = np.maximum(units @ layer[:-1] + layer[-1], 0)
        return AmplifierMemory(mean, epochs, (units - _DOUBTFUL_LOG_GAINS).clip(0, MOST_LOG_GAIN))

    def restored(self, window: Samples) -> Samples:
        """The window with what the filters took from it, or itself if they took nothing."""
        if self.log_gains.max() < _LEAST_LOG_GAIN:
            return window
        missing = np.expm1(np.interp(_BINS, CENTRES, self.log_gains, left=0))
        return np.asarray(window + scipy.fft.irfft(missing * scipy.fft.rfft(window * TAPER)))


@cache
def _layers() -> tuple[NDArray[np.float64], ...]:
    return tuple(read_weights(WEIGHTS_FILE).values())

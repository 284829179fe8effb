"""Takes narrow interference lines out of a window.

A notch misses mains harmonics that the amplifier has aliased: at 128 Hz, 150 Hz comes out at
22 Hz. In sleep such a line can hold most of the beta band's power, and reads as wake.
"""

import numpy as np
from scipy import fft, ndimage

from processors.signals import EPOCH_S, Samples

_LOWEST_HZ = 17  # clear of spindles, which are narrow too
_BLOCK_BINS = 6  # 0.2 Hz
_FLOOR_BLOCKS = 15
_LINE_OVER_FLOOR = 5.0


def without_lines(samples: Samples) -> Samples:
    """The window with each line lowered to the spectrum around it, or itself if it has none."""
    spectrum = fft.rfft(samples)
    blocks = spectrum[_LOWEST_HZ * EPOCH_S + 1 :].reshape(-1, _BLOCK_BINS)
    power = (blocks.real**2 + blocks.imag**2).sum(axis=1)
    floor = ndimage.median_filter(power, _FLOOR_BLOCKS, mode="mirror")
    peaks = power > _LINE_OVER_FLOOR * floor
    if not peaks.any():
        return samples
    in_line = (np.convolve(peaks, np.ones(5), "same") > 0) & (power > floor)
    blocks[in_line] *= np.sqrt(floor[in_line] / power[in_line])[:, np.newaxis]
    return np.asarray(fft.irfft(spectrum))

"""Takes narrow interference lines out of a window.

A notch misses mains harmonics that the amplifier has aliased: at 128 Hz, 150 Hz comes out at
22 Hz. In sleep such a line can hold most of the beta band's power, and reads as wake.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from processors.compiled import kernel
from processors.signals import EPOCH_S, Samples

_LOWEST_HZ = 17  # clear of spindles, which are narrow too
_BLOCK_BINS = 6  # 0.2 Hz
_FLOOR_REACH, _LINE_REACH = 7, 2  # blocks to either side
_LINE_OVER_FLOOR = 5.0


def without_lines(samples: Samples) -> Samples:
    """The window with each line lowered to the spectrum around it, or itself if it has none."""
    spectrum = fft.rfft(samples)
    if not _lower_lines(spectrum[_LOWEST_HZ * EPOCH_S + 1 :].reshape(-1, _BLOCK_BINS)):
        return samples
    return np.asarray(fft.irfft(spectrum))


@kernel()
def _lower_lines(blocks: NDArray[np.complex128]) -> bool:
    """In place. Whether there was any."""
    count = len(blocks)
    power, floor = np.zeros(count), np.empty(count)
    for block in range(count):
        for value in blocks[block]:
            power[block] += value.real**2 + value.imag**2
    near = np.empty(2 * _FLOOR_REACH + 1)
    in_line = np.zeros(count, np.bool_)
    for block in range(count):
        for i in range(len(near)):  # mirrored at both ends
            near[i] = power[count - 1 - abs(count - 1 - abs(block + i - _FLOOR_REACH))]
        floor[block] = _median(near)
        if power[block] > _LINE_OVER_FLOOR * floor[block]:
            in_line[max(block - _LINE_REACH, 0) : block + _LINE_REACH + 1] = True
    for block in range(count):
        if in_line[block] and power[block] > floor[block]:
            for i in range(_BLOCK_BINS):
                blocks[block, i] *= np.sqrt(floor[block] / power[block])
    return bool(in_line.any())


@kernel()
def _median(values: Samples) -> float:
    """Of a few values, by counting: there is no branch to mispredict, as there is in a sort."""
    median = -np.inf
    for i in range(len(values)):
        below = 0
        for j in range(len(values)):
            below += values[j] < values[i]
        median = max(median, values[i] if below <= len(values) // 2 else -np.inf)
    return median

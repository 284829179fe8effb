"""How far samples spread. Once an epoch, with cold caches, numpy's reductions take far longer."""

import numpy as np

from processors.compiled import kernel
from processors.signals import Samples


@kernel()
def extremes(samples: Samples) -> tuple[float, float]:
    """The lowest and the highest. Both are NaN if any sample is."""
    lowest, highest = np.inf, -np.inf
    for i in range(len(samples)):
        if np.isnan(samples[i]):
            return np.nan, np.nan
        lowest, highest = min(lowest, samples[i]), max(highest, samples[i])
    return lowest, highest


@kernel(fastmath={"reassoc"})
def variance(samples: Samples) -> float:
    total = squares = 0.0
    for i in range(len(samples)):
        total += samples[i]
    mean = total / len(samples)
    for i in range(len(samples)):
        squares += (samples[i] - mean) ** 2
    return squares / len(samples)

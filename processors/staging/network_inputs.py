"""From the table's features to the network's inputs, for training and live alike.

No input depends on the gain: the spectrum's shape is given as it is, and its level only against
the channel's own running baselines.
"""

import math

import numpy as np
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.signals import Samples
from processors.spread import variance
from processors.staging.table_features import table_features

# The columns of a description. Powers are natural logs.
_BANDS = 11
POWERS = slice(0, _BANDS)
"""Six wavelet bands from A5 to D1, then five Fourier bands."""
ENTROPIES = slice(11, 17)
EDGE = 17
DESCRIPTORS = 18
_THETA, _ALPHA, _BETA = 7, 8, 9

INPUTS = 3 * DESCRIPTORS + 4 * _BANDS + 2
BASELINE_SHAPE = (6, DESCRIPTORS + 1)
"""Three weighted sums, each with its total weight last: of all epochs, of their squares and of
calm ones. Then three soft extremes of each band: its least power, its most and least share."""

_KEPT = 1 - 1 / 960  # the baselines forget over about 8 h
_FLOOR = 1e-7  # of the total power
_LIMIT = 6.0
_OUTLIER = 2.5  # an artefact counts as no further from the mean, or it would stay the extreme
_USUAL_UV = 20.0


@kernel()
def describe(features: Samples) -> Samples:
    """Rows of `table_features` as log powers, wavelet entropies and the log of the 95% edge."""
    descriptions = np.empty((len(features), DESCRIPTORS))
    for epoch in range(len(features)):
        row, described, total = features[epoch], descriptions[epoch], 0.0
        for band in range(6):
            total += row[4 * band]
        for band in range(6):
            described[band] = math.log(row[4 * band] + _FLOOR * total)
            described[_BANDS + band] = row[4 * band + 2]
        for band in range(5):
            described[6 + band] = math.log(total * row[24 + band] + _FLOOR * total)
        described[EDGE] = math.log(row[29] + 1)
    return descriptions


def describe_window(samples: Samples) -> Samples:
    """The description of 30 s in any unit, as if that unit were µV."""
    # The table's features have constants meant for volts, so they are taken at a usual size.
    gain = math.sqrt(variance(samples)) / _USUAL_UV
    description: Samples = describe(table_features(samples * (1e-6 / gain))[np.newaxis])[0]
    description[POWERS] += 2 * math.log(gain)
    return description


@kernel()
def network_inputs(descriptions: Samples, baselines: Samples) -> NDArray[np.float32]:
    """Inputs for consecutive epochs. `baselines` starts as zeros and is carried on in place."""
    inputs = np.empty((len(descriptions), INPUTS), np.float32)
    for epoch in range(len(descriptions)):
        now, row = descriptions[epoch], inputs[epoch]
        level = (now[_THETA] + now[_ALPHA]) / 2
        # Little beta beside theta marks sleep. Such a baseline outlasts hours of lying awake.
        calm = np.exp(2 * _within(now[_THETA] - now[_BETA], 3.0))
        count = baselines[0, -1] = baselines[1, -1] = _KEPT * baselines[0, -1] + 1
        calm_weight = baselines[2, -1] = _KEPT * baselines[2, -1] + calm
        for i in range(DESCRIPTORS):
            baselines[0, i] = _KEPT * baselines[0, i] + now[i]
            baselines[1, i] = _KEPT * baselines[1, i] + now[i] ** 2
            baselines[2, i] = _KEPT * baselines[2, i] + calm * now[i]
            row[i] = now[i] - level if i < _BANDS else now[i]
            row[DESCRIPTORS + i] = _within(now[i] - baselines[0, i] / count, _LIMIT)
            row[2 * DESCRIPTORS + i] = _within(now[i] - baselines[2, i] / calm_weight, _LIMIT)
        mean_level = (baselines[0, _THETA] + baselines[0, _ALPHA]) / (2 * count)
        for i in range(_BANDS):
            mean, first = baselines[0, i] / count, 3 * DESCRIPTORS + 4 * i
            row[first] = min(np.sqrt(max(baselines[1, i] / count - mean**2, 0.0) + 0.01), 2.0)
            for kind, sharpness in enumerate((-2.0, 1.0, -2.0)):
                value, usual = (now[i] - level, mean - mean_level) if kind else (now[i], mean)
                tamed = usual + _within(value - usual, _OUTLIER)
                extreme = _soft_extreme(baselines[3 + kind, i], tamed, sharpness, count)
                baselines[3 + kind, i] = extreme
                row[first + 1 + kind] = _within(value - extreme, _LIMIT)
        row[-2] = 1 / np.sqrt(count)
        row[-1] = min(count / 960, 0.75)
    return inputs


@kernel()
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel()
def _soft_extreme(before: float, value: float, sharpness: float, count: float) -> float:
    """A running log-mean-exp: near the highest values so far, or the lowest if `sharpness` < 0."""
    if count == 1:
        return value
    return before + math.log(1 + (math.exp(sharpness * (value - before)) - 1) / count) / sharpness

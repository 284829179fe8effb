"""Our own causal sequence model: a few small LSTMs whose scores are averaged.

tools/training/stager/members.py trains them, and docs/methods/staging.md says on what. No member
has learnt from another stager's output.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processors.dsp.compiled import kernel
from processors.dsp.weights import LINEAR, RECTIFIED, dense, read_weights
from processors.signals import Samples
from processors.staging.network.inputs import BASELINE_SHAPE, POWERS, network_inputs

Array = NDArray[np.float32]

WEIGHTS_FILE = Path(__file__).with_name("network.npz")

SETTLED_EPOCHS = 10
"""A channel's baselines need about 5 min."""
_CHANGED = -1.0  # in log-odds. Lower ones are reached by some nights that only wake and doze off
_FEW_EPOCHS = 8
# From the night's mean, in log power: a band's distance, and the span of all bands' distances.
_FAR, _FAR_SPAN = 3.0, 5.0


@dataclass(frozen=True)
class NetworkMemory:
    """What the network knows of one channel's night."""

    outputs: Array
    cells: Array
    """These two mean nothing to other weights. Give them other names with new weights, so that a
    night which an earlier release began resumes with its baselines alone."""
    baselines: Samples = field(default_factory=lambda: np.zeros(BASELINE_SHAPE))
    outliers: int = 0
    """The epochs in a row, up to now, that lay far from the baselines."""

    @property
    def baseline_epochs(self) -> float:
        """How many the baselines hold, less what they have forgotten."""
        return float(self.baselines[0, -1])

    def is_outlier(self, description: Samples) -> bool:
        """Whether an epoch would bend the baselines for hours.

        Once they are settled, they withstand a loud epoch, such as a movement's.
        """
        if not self.baseline_epochs:
            return False
        above = description[POWERS] - self.baselines[0, POWERS] / self.baseline_epochs
        lowest, highest = above.min(), above.max()
        is_loud = highest > _FAR and self.baseline_epochs <= _FEW_EPOCHS
        return bool(is_loud or lowest < -_FAR or highest - lowest > _FAR_SPAN)


@dataclass(frozen=True)
class Network:
    """An ensemble of small LSTMs.

    Each layer has the shape (members, inputs + 1, outputs); its last row is the bias.

    The outputs are the five stages, and whether the signal has changed since its baselines.
    """

    first: Array
    second: Array
    gates: Array
    last: Array

    def member(self, index: int) -> "Network":
        """One member of the ensemble, as a network of its own."""
        return Network(*(layer[index : index + 1] for layer in vars(self).values()))

    def blank_memory(self) -> NetworkMemory:
        """The memory at the start of a night."""
        members, _, units = self.second.shape
        blank = np.zeros((members, units), np.float32)
        return NetworkMemory(blank, blank)

    def step(
        self, description: Samples, memory: NetworkMemory, *, early_rem: bool = False
    ) -> tuple[Samples, NetworkMemory]:
        """Each stage's log-odds for the next epoch, and the memory after it.

        Where the network finds that the signal has changed, that memory's baselines are empty.
        A few outliers are kept out of the baselines, or thrown out if the night began with them.
        """
        outliers = memory.outliers + 1 if memory.is_outlier(description) else 0
        if outliers and memory.baseline_epochs <= _FEW_EPOCHS:
            memory, outliers = self.blank_memory(), 0
        baselines = memory.baselines.copy()
        inputs = network_inputs(description[np.newaxis], baselines, early_rem)
        hidden, cell = memory.outputs.copy(), memory.cells.copy()
        scores = _step(inputs[0], hidden, cell, (self.first, self.second, self.gates, self.last))
        if scores[-1] > _CHANGED and memory.baseline_epochs > SETTLED_EPOCHS:
            baselines[:] = 0
        elif 0 < outliers <= _FEW_EPOCHS:
            baselines = memory.baselines
        return scores[:-1], NetworkMemory(hidden, cell, baselines, outliers)


@kernel()
def _step(inputs: Array, hidden: Array, cell: Array, layers: tuple[Array, ...]) -> Samples:
    """The members' mean scores. `hidden` and `cell` are carried on in place."""
    first, second, gates, last = layers
    members, units = cell.shape
    scores = np.zeros(last.shape[2])
    wide, opened = np.empty(first.shape[2], np.float32), np.empty(4 * units, np.float32)
    input_and_hidden, own = np.empty(2 * units, np.float32), np.empty(len(scores), np.float32)
    for m in range(members):
        dense(first[m], inputs, wide, RECTIFIED)
        dense(second[m], wide, input_and_hidden, RECTIFIED)
        for i in range(units):
            input_and_hidden[units + i] = hidden[m, i]
        dense(gates[m], input_and_hidden, opened, LINEAR)
        for i in range(units):
            admit, keep, novelty, emit = opened[i::units]
            cell[m, i] = _sigmoid(keep) * cell[m, i] + _sigmoid(admit) * _tanh(novelty)
            hidden[m, i] = input_and_hidden[units + i] = _sigmoid(emit) * _tanh(cell[m, i])
        dense(last[m], input_and_hidden, own, LINEAR)
        for stage in range(len(scores)):
            scores[stage] += own[stage] / members
    return scores


@kernel()
def _sigmoid(x: float) -> float:
    """The logistic function."""
    return 1 / (1 + math.exp(-x))


@kernel()
def _tanh(x: float) -> float:
    """Several times quicker than the C library's."""
    return 2 * _sigmoid(2 * x) - 1


@cache
def shipped_network() -> Network:
    """The ensemble that comes with the package."""
    return Network(**read_weights(WEIGHTS_FILE))

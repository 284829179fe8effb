"""Our own causal sequence model: a few small LSTMs whose scores are averaged."""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.signals import Samples
from processors.staging.network_inputs import BASELINE_SHAPE, network_inputs

Array = NDArray[np.float32]

WEIGHTS = Path(__file__).parent / "weights"
FORMAT_VERSION = 1


def read_weights(path: Path) -> dict[str, Array]:
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    if (version := arrays.pop("version")) != FORMAT_VERSION:
        raise ValueError(f"{path} has format {version}, and this version reads {FORMAT_VERSION}")
    return arrays


@dataclass(frozen=True)
class NetworkMemory:
    """What the network knows of one channel's night."""

    hidden: Array
    cell: Array
    baselines: Samples = field(default_factory=lambda: np.zeros(BASELINE_SHAPE))


@dataclass(frozen=True)
class Network:
    """Each layer has the shape (members, inputs + 1, outputs); its last row is the bias."""

    first: Array
    second: Array
    gates: Array
    last: Array

    def blank_memory(self) -> NetworkMemory:
        members, _, units = self.second.shape
        blank = np.zeros((members, units), np.float32)
        return NetworkMemory(blank, blank)

    def step(self, description: Samples, memory: NetworkMemory) -> tuple[Samples, NetworkMemory]:
        """Each stage's log-odds for the next epoch, and the memory after it."""
        baselines = memory.baselines.copy()
        inputs = network_inputs(description[np.newaxis], baselines)
        hidden, cell = memory.hidden.copy(), memory.cell.copy()
        scores = _step(inputs[0], hidden, cell, self.first, self.second, self.gates, self.last)
        return scores, NetworkMemory(hidden, cell, baselines)


@kernel()
def _step(
    inputs: Array,
    hidden: Array,
    cell: Array,
    first: Array,
    second: Array,
    gates: Array,
    last: Array,
) -> Samples:
    """The members' mean scores. `hidden` and `cell` are carried on in place."""
    members, units = cell.shape
    scores = np.zeros(last.shape[2])
    seen_and_hidden = np.empty(2 * units, np.float32)
    for m in range(members):
        seen = _apply(second[m], _apply(first[m], inputs, 0.0), 0.0)
        for i in range(units):
            seen_and_hidden[i], seen_and_hidden[units + i] = seen[i], hidden[m, i]
        opened = _apply(gates[m], seen_and_hidden, -np.inf)
        for i in range(units):
            admit, keep, novelty, emit = opened[i::units]
            cell[m, i] = _sigmoid(keep) * cell[m, i] + _sigmoid(admit) * _tanh(novelty)
            hidden[m, i] = seen_and_hidden[units + i] = _sigmoid(emit) * _tanh(cell[m, i])
        for stage, score in enumerate(_apply(last[m], seen_and_hidden, -np.inf)):
            scores[stage] += score / members
    return scores


@kernel()
def _apply(layer: Array, inputs: Array, least: float) -> Array:
    outputs = np.empty(layer.shape[1], np.float32)
    for j in range(len(outputs)):
        outputs[j] = layer[-1, j]
    for i in range(len(inputs)):
        value = inputs[i]
        if value != 0:  # most rectified units are, and their weights stay unread
            for j in range(len(outputs)):
                outputs[j] += value * layer[i, j]
    for j in range(len(outputs)):
        outputs[j] = max(outputs[j], least)
    return outputs


@kernel()
def _sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@kernel()
def _tanh(x: float) -> float:
    """Several times quicker than the C library's."""
    return 2 * _sigmoid(2 * x) - 1


@cache
def shipped_network() -> Network:
    return Network(**read_weights(WEIGHTS / "network.npz"))

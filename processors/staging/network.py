"""Our own causal sequence model: a few small LSTMs whose scores are averaged."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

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
        blank = np.zeros((members, 1, units), np.float32)
        return NetworkMemory(blank, blank)

    def step(self, description: Samples, memory: NetworkMemory) -> tuple[Samples, NetworkMemory]:
        """Each stage's log-odds for the next epoch, and the memory after it."""
        baselines = memory.baselines.copy()
        inputs = network_inputs(description[np.newaxis], baselines)
        seen = np.maximum(_apply(self.second, np.maximum(_apply(self.first, inputs), 0)), 0)
        gates = _apply(self.gates, np.concatenate([seen, memory.hidden], axis=-1))
        admit, keep, novelty, emit = gates.reshape(len(gates), 4, 1, -1).swapaxes(0, 1)
        cell = expit(keep) * memory.cell + expit(admit) * np.tanh(novelty)
        hidden = expit(emit) * np.tanh(cell)
        scores = _apply(self.last, np.concatenate([seen, hidden], axis=-1))
        return scores.mean(axis=(0, 1), dtype=np.float64), NetworkMemory(hidden, cell, baselines)


def _apply(layer: Array, inputs: Array) -> Array:
    return inputs @ layer[:, :-1] + layer[:, -1:]


@cache
def shipped_network() -> Network:
    return Network(**read_weights(WEIGHTS / "network.npz"))

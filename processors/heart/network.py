"""The two small networks that judge candidates: plain arrays, run by a compiled loop."""

from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from processors.heart.evidence import Evidence
from processors.heart.lean import lean

WEIGHTS_FILE = Path(__file__).with_name("qrs_networks.npz")
WEIGHTS_VERSION = 1

Layer: TypeAlias = NDArray[np.float32]
"""A row of weights for each input, then a row of biases. Inputs come in fours."""


class Network(NamedTuple):
    first: Layer
    second: Layer
    output: Layer


Networks: TypeAlias = tuple[Network, Network]
"""For the first look and for the second."""


@cache
def load_networks(path: Path = WEIGHTS_FILE) -> Networks:
    with np.load(path, allow_pickle=False) as arrays:
        if arrays["version"] != WEIGHTS_VERSION:
            raise ValueError(f"{path.name} is not of version {WEIGHTS_VERSION}")
        first, second = (
            Network(*(arrays[f"look{look}_{layer}"] for layer in Network._fields))
            for look in (1, 2)
        )
    return first, second


@lean(fastmath=True)
def log_odds(network: Network, evidence: Evidence, scratch: Evidence) -> float:
    """That the candidate is a beat. `scratch` has room for all units."""
    hidden = scratch[network.first.shape[1] :]
    _apply(network.first, evidence, scratch, 0.0)
    _apply(network.second, scratch, hidden, 0.0)
    _apply(network.output, hidden, scratch, -1e3)
    return float(np.float64(scratch[0]))


@lean(fastmath=True)
def _apply(layer: Layer, inputs: Evidence, outputs: Evidence, floor: float) -> None:
    units = layer.shape[1]
    for unit in range(units):
        outputs[unit] = layer[-1, unit]
    for four in range(len(layer) // 4):
        k = 4 * four
        a, b, c, d = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
        for unit in range(units):
            outputs[unit] += (
                a * layer[k, unit]
                + b * layer[k + 1, unit]
                + c * layer[k + 2, unit]
                + d * layer[k + 3, unit]
            )
    for unit in range(units):
        outputs[unit] = max(outputs[unit], floor)

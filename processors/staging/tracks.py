"""What the stager remembers of each channel, and its form as plain arrays."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from processors.signals import Context
from processors.staging.network import NetworkMemory
from processors.staging.yasa_inputs import YasaMemory

CONTEXT_VERSION = 1


@dataclass(frozen=True)
class Track:
    network: NetworkMemory
    yasa: YasaMemory = field(default_factory=YasaMemory)
    end_s: float = 0.0
    """Of the last epoch in which the channel was used."""


def to_context(tracks: dict[str, Track]) -> Context:
    context: Context = {
        "version": np.array([CONTEXT_VERSION]),
        "channels": np.array(list(tracks), dtype=str),
        "end_s": np.array([track.end_s for track in tracks.values()]),
    }
    for number, track in enumerate(tracks.values()):
        for memory in (track.network, track.yasa):
            context |= {f"{name}_{number}": np.array(value) for name, value in vars(memory).items()}
    return context


def from_context(context: Context, blank: NetworkMemory) -> dict[str, Track]:
    """The tracks, or none if another stager or version left the context: a night must go on."""
    if not np.array_equal(context.get("version", ()), [CONTEXT_VERSION]):
        return {}

    def values(kind: type[Any], number: int) -> list[Any]:
        arrays = [context[f"{part.name}_{number}"] for part in fields(kind)]
        return [np.array(array) if array.ndim else array.item() for array in arrays]

    try:
        tracks = {
            str(channel): Track(
                NetworkMemory(*values(NetworkMemory, number)),
                YasaMemory(*values(YasaMemory, number)),
                float(context["end_s"][number]),
            )
            for number, channel in enumerate(context["channels"])
        }
    except KeyError:
        return {}
    fitting = all(
        getattr(track.network, name).shape == array.shape
        for track in tracks.values()
        for name, array in vars(blank).items()
    )
    return tracks if fitting else {}

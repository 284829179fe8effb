"""The end-of-night hypnogram, which may look both ways."""

from collections.abc import Sequence

from processors.signals import UNKNOWN

_NEIGHBOUR_WEIGHTS = {-1: 0.3, 0: 1.0, 1: 0.7, 2: 0.3}


def revise(probabilities: Sequence[dict[str, float] | None]) -> list[str]:
    """One stage for each epoch, from the probabilities that were published live."""
    stages = []
    for epoch, own in enumerate(probabilities):
        votes = dict.fromkeys(own or (UNKNOWN,), 0.0)
        for offset, weight in _NEIGHBOUR_WEIGHTS.items():
            near = probabilities[epoch + offset] if 0 <= epoch + offset < len(probabilities) else {}
            for stage in votes:
                votes[stage] += weight * (near or {}).get(stage, 0.0)
        stages.append(max(votes, key=votes.__getitem__))
    return stages

"""A REM score from the wavelet patterns alone, against the sleeper's own running baseline."""

import math

import numpy as np

from processors.eeg.patterns import BandPatterns
from processors.signals import Context

TOP_BAND = "20-40"
_MEMORY_EPOCHS = 240


class RemScorer:
    def __init__(self) -> None:
        self._baselines: dict[str, tuple[float, float]] = {}

    def score(self, patterns_by_channel: dict[str, dict[str, BandPatterns]]) -> float | None:
        """Score an epoch from its usable channels, and remember it. None without a top band."""
        drops = []
        for label, bands in patterns_by_channel.items():
            top = bands.get(TOP_BAND)
            if top is None or not top.count:
                continue
            level = math.log(top.count / top.coverage)
            seen, mean = self._baselines.get(label, (0.0, level))
            drops.append(mean - level)
            seen = min(seen + 1, _MEMORY_EPOCHS)
            self._baselines[label] = (seen, mean + (level - mean) / seen)
        return 0.5 + 0.5 * math.tanh(10 * sum(drops) / len(drops) - 0.5) if drops else None

    def context(self) -> Context:
        return {
            "labels": np.array(list(self._baselines), dtype=str),
            "baselines": np.array(list(self._baselines.values())),
        }

    def restore(self, context: Context) -> None:
        pairs = zip(context["labels"].tolist(), context["baselines"].tolist(), strict=True)
        self._baselines = {label: (seen, mean) for label, (seen, mean) in pairs}

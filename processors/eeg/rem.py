"""A REM score from the wavelet patterns alone, against the sleeper's own running baseline.

Beside wake and N1, REM has fewer and weaker patterns at 20–40 Hz, and its fast patterns are weaker
beside its theta ones. So have N2 and N3, but their 20–40 Hz patterns are far weaker still, and
spindles crowd out those at 14–20 Hz. See docs/methods/wavelet-patterns.md.
"""

import math
from statistics import fmean

import numpy as np

from processors.eeg.patterns import BandPatterns
from processors.signals import Context, Samples

BASELINE_EPOCHS = 960
BASELINE_QUANTILE = 0.85
"""All four signs are highest in wake, so a high quantile hardly depends on how the night went."""

MAX_CHANNELS = 64

_TOP, _BETA = "20-40", "14-20"
_THETA = ("2.5-4.5", "4.5-6.5")
_FAST = ("9-12", "12-14", _BETA, _TOP)

_SIGNS = 4
_TOP_COUNT, _FAST_OVER_THETA, _TOP_ENERGY, _BETA_COUNT = range(_SIGNS)
_LOWEST_BASELINE = np.array([5.3, -2.0, -5.0, 4.0])
"""Low levels for wake, which stand in while a night has shown none."""

# A sign, how far its logarithm lies below the baseline where REM is as likely as not, and the
# log-odds of REM for each unit further.
_AGAINST_WAKE = ((_TOP_COUNT, 0.10, 20.0), (_FAST_OVER_THETA, 1.2, 2.0), (_TOP_ENERGY, 0.8, 1.0))
_AGAINST_DEEP = ((_TOP_ENERGY, 2.8, -2.5), (_BETA_COUNT, 0.35, -6.0))

_ONE_SIGN = 2.5  # log-odds at most: hum or clipping can move a single sign a long way
_SURE = 4.0  # log-odds: no single epoch counts for more
_CARRIED = 0.6  # of the last epoch's evidence, since REM comes in runs of minutes


class RemScorer:
    """One night's scorer. Every epoch is passed to `score` once and in order, gaps too."""

    def __init__(self) -> None:
        self._histories: dict[str, Samples] = {}
        self._evidence = -_SURE

    def score(self, patterns_by_channel: dict[str, dict[str, BandPatterns]]) -> float | None:
        """From 0 to 1, given the usable channels. None unless one has patterns at 20–40 Hz."""
        drops = []
        for label, bands in patterns_by_channel.items():
            signs = _signs(bands)
            if math.isfinite(signs[_TOP_COUNT]):
                drops.append(self._baseline_with(label, signs) - signs)
        now = _log_odds(np.array(drops)) if drops else -_SURE
        self._evidence = _CARRIED * self._evidence + (1 - _CARRIED) * now
        return round(1 / (1 + math.exp(-self._evidence)), 4) if drops else None

    def context(self) -> Context:
        """What it has learnt of the night. The size is bounded."""
        histories = list(self._histories.values())
        return {
            "labels": np.array(list(self._histories), dtype=str),
            "lengths": np.array([len(history) for history in histories], dtype=np.int64),
            "signs": np.concatenate([np.empty((0, _SIGNS)), *histories]),
            "evidence": np.array([self._evidence]),
        }

    def restore(self, context: Context) -> None:
        """Carry on from an earlier `context()`."""
        histories = np.split(context["signs"], np.cumsum(context["lengths"]))
        self._histories = dict(zip(context["labels"].tolist(), histories[:-1], strict=True))
        self._evidence = float(context["evidence"][0])

    def _baseline_with(self, label: str, signs: Samples) -> Samples:
        earlier = self._histories.pop(label, np.empty((0, _SIGNS)))
        history = self._histories[label] = np.vstack([earlier[1 - BASELINE_EPOCHS :], signs])
        if len(self._histories) > MAX_CHANNELS:
            del self._histories[next(iter(self._histories))]
        known = np.count_nonzero(np.isfinite(history), axis=0)
        ranks = np.round(BASELINE_QUANTILE * (known - 1)).astype(np.int64)
        quantiles = np.sort(history, axis=0)[ranks, np.arange(_SIGNS)]  # NaN sorts last
        return np.asarray(np.maximum(quantiles, _LOWEST_BASELINE))


def _signs(bands: dict[str, BandPatterns]) -> Samples:
    def count(name: str) -> float:
        band = bands.get(name)
        return math.log(band.count / band.coverage) if band and band.count else math.nan

    def energy(*names: str) -> float:
        found = [bands[name].energy if name in bands else None for name in names]
        return sum(math.log(value) if value else math.nan for value in found) / len(names)

    return np.array([count(_TOP), energy(*_FAST) - energy(*_THETA), energy(_TOP), count(_BETA)])


def _log_odds(drops: Samples) -> float:
    """From each channel's row of drops. A sign that no channel has says nothing either way."""
    known = [[drop for drop in sign if math.isfinite(drop)] for sign in drops.T.tolist()]

    def odds(rules: tuple[tuple[int, float, float], ...]) -> float:
        return sum(
            min(slope * (fmean(known[sign]) - even), _ONE_SIGN)
            for sign, even, slope in rules
            if known[sign]
        )

    # REM has to beat both rivals.
    both = -float(np.logaddexp(-odds(_AGAINST_WAKE), -odds(_AGAINST_DEEP)))
    return min(max(both, -_SURE), _SURE)

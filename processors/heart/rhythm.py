"""Tells normal beats from ectopic, missed and extra ones, by their shape and timing so far."""

import math
from typing import get_args

import numpy as np

from processors.compiled import kernel
from processors.heart.beat import Beat, BeatKind
from processors.signals import Samples

# The columns of a peak's row. The last two are 1 or 0.
TIME_S, AMPLITUDE = 0, 1
LIKENESS = 2  # correlation with the prevailing beat
CERTAIN = 3
UNBROKEN = 4  # the heartbeat was followed all the way from the beat before
PEAK_COLUMNS = 5

_USUAL_SHAPE = 0.8
_EARLY_SPREADS = 4.0
_EARLY_LEAST, _EARLY_MOST = 0.12, 0.3
_TOO_SOON = 0.4
_PAUSE = 1.6
_SPREAD_STEP = 0.08
_RECENT = 9

_KINDS: tuple[BeatKind, ...] = get_args(BeatKind)
_NORMAL, _AFTER_PAUSE, _PREMATURE, _ECTOPIC, _EXTRA, _UNCERTAIN = range(len(_KINDS))
_LAST_S, _LAST_KIND, _LAST_NN_MS, _SEEN = range(4)
_SPREAD = 4  # the upper quartile of the change between intervals, as a share of their length


class Rhythm:
    def __init__(self) -> None:
        self._state = np.array([0, _UNCERTAIN, 0, 0, 0.06])
        self._recent_ms = np.zeros(_RECENT)

    def beats(self, peaks: Samples) -> list[Beat]:
        verdicts = np.empty((len(peaks), 5))
        _classify(peaks, self._state, self._recent_ms, verdicts)
        return [
            Beat(t, rr_ms or None, kind <= _AFTER_PAUSE, nn_ms or None, _KINDS[int(kind)], height)
            for t, height, rr_ms, nn_ms, kind in verdicts.tolist()
        ]


@kernel()
def _classify(peaks: Samples, state: Samples, recent_ms: Samples, verdicts: Samples) -> None:
    """Fill in time, amplitude, interval, normal-to-normal interval (0 for none) and kind."""
    for i in range(len(peaks)):
        rr_ms = 1000 * (peaks[i, TIME_S] - state[_LAST_S]) * peaks[i, UNBROKEN]
        timing = _timing(rr_ms, state, recent_ms)
        if not peaks[i, CERTAIN]:
            kind = _EXTRA if timing == _EXTRA else _UNCERTAIN
        else:
            kind = timing if peaks[i, LIKENESS] >= _USUAL_SHAPE else _ECTOPIC
        # Early and late intervals count here too, or a lasting change of rate would never be seen.
        if rr_ms and max(kind, state[_LAST_KIND]) <= _PREMATURE:
            recent_ms[int(state[_SEEN]) % _RECENT] = rr_ms
            state[_SEEN] += 1
        nn_ms = rr_ms if kind == _NORMAL and state[_LAST_KIND] <= _AFTER_PAUSE else 0.0
        if nn_ms:
            wider = abs(nn_ms - state[_LAST_NN_MS]) > state[_SPREAD] * nn_ms
            state[_SPREAD] = max(0.005, state[_SPREAD] * math.exp(_SPREAD_STEP * (wider - 0.25)))
            state[_LAST_NN_MS] = nn_ms
        elif not rr_ms:
            state[_SEEN] = state[_LAST_NN_MS] = 0
        state[_LAST_S], state[_LAST_KIND] = peaks[i, TIME_S], kind
        for k, value in enumerate((peaks[i, TIME_S], peaks[i, AMPLITUDE], rr_ms, nn_ms)):
            verdicts[i, k] = value
        verdicts[i, 4] = kind


@kernel()
def _timing(rr_ms: float, state: Samples, recent_ms: Samples) -> int:
    """An interval must differ both from the last normal one and from the recent ones."""
    if not rr_ms or not state[_SEEN]:
        return _NORMAL
    typical_ms = median(recent_ms[: int(min(state[_SEEN], _RECENT))])
    last_ms = state[_LAST_NN_MS] or typical_ms
    shorter_ms, longer_ms = min(typical_ms, last_ms), max(typical_ms, last_ms)
    margin = min(max(_EARLY_SPREADS * state[_SPREAD], _EARLY_LEAST), _EARLY_MOST)
    if rr_ms < (1 - margin) * shorter_ms:
        return _EXTRA if rr_ms < _TOO_SOON * shorter_ms else _PREMATURE
    return _AFTER_PAUSE if rr_ms > _PAUSE * longer_ms else _NORMAL


@kernel()
def median(values: Samples) -> float:
    """The upper one, of a handful of values. numpy's takes seconds to compile."""
    middle = math.inf
    for one in values:
        not_larger = 0
        for other in values:
            not_larger += other <= one
        if not_larger > len(values) // 2:
            middle = min(middle, one)
    return middle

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
# A beat that is far less like the others than most are is ectopic if its size or time is off too.
_ODD_MISFITS, _ODD_LEAST = 8.0, 0.02
_ODD_HEIGHT, _ODD_EARLY = 0.3, 0.08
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
_MISFIT = 5  # near the median of 1 − likeness
_HEIGHT = 6  # the running mean of normal beats


class Rhythm:
    def __init__(self) -> None:
        self._state = np.array([0, _UNCERTAIN, 0, 0, 0.06, 0.01, 0])
        self._recent_ms = np.zeros(_RECENT)

    def beats(self, peaks: Samples) -> list[Beat]:
        verdicts = np.empty((len(peaks), 5))
        _classify(peaks, self._state, self._recent_ms, verdicts)
        return [
            Beat(t, rr_ms or None, kind <= _AFTER_PAUSE, nn_ms or None, _KINDS[int(kind)], height)
            for t, height, rr_ms, nn_ms, kind in zip(*verdicts.T.tolist(), strict=True)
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
            kind = _ECTOPIC if _is_ectopic(peaks[i], rr_ms, state) else timing
            _learn_shape(peaks[i], kind, state)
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
def _is_ectopic(peak: Samples, rr_ms: float, state: Samples) -> bool:
    odd_shape = 1 - peak[LIKENESS] > max(_ODD_LEAST, _ODD_MISFITS * state[_MISFIT])
    odd_height = abs(abs(peak[AMPLITUDE]) - state[_HEIGHT]) > _ODD_HEIGHT * state[_HEIGHT]
    early = 0 < rr_ms < (1 - _ODD_EARLY) * state[_LAST_NN_MS]
    return bool(peak[LIKENESS] < _USUAL_SHAPE or (odd_shape and (odd_height or early)))


@kernel()
def _learn_shape(peak: Samples, kind: int, state: Samples) -> None:
    if peak[LIKENESS] >= _USUAL_SHAPE:
        worse = 1 - peak[LIKENESS] > state[_MISFIT]
        state[_MISFIT] = max(_ODD_LEAST / _ODD_MISFITS, state[_MISFIT] * (1.06 if worse else 0.92))
    if kind <= _AFTER_PAUSE:
        pace = 0.2 if peak[UNBROKEN] and state[_HEIGHT] else 1.0
        state[_HEIGHT] += pace * (abs(peak[AMPLITUDE]) - state[_HEIGHT])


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

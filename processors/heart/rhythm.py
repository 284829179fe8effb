"""Tells normal beats from ectopic, missed and extra ones, by their shape and timing so far."""

import math
from collections import deque

from processors.heart.beat import Beat, BeatKind

_USUAL_SHAPE = 0.8  # correlation with the prevailing beat
_EARLY_SPREADS = 4.0
_EARLY_LEAST, _EARLY_MOST = 0.12, 0.3
_EXTRA = 0.4
_PAUSE = 1.6
_SPREAD_STEP = 0.08


class Rhythm:
    def __init__(self) -> None:
        self._last_s = -math.inf
        self._last_normal = self._last_usual = False
        self._recent_ms: deque[float] = deque(maxlen=9)
        self._last_nn_ms = math.nan
        # The upper quartile of the change between intervals, as a share of their length.
        self._spread = 0.06

    def judge(
        self, time_s: float, amplitude: float, likeness: float, certain: bool, unbroken: bool
    ) -> Beat:
        """`unbroken` says that the heartbeat was followed all the way from the beat before."""
        rr_ms = 1000 * (time_s - self._last_s) if unbroken else None
        usual = likeness >= _USUAL_SHAPE
        kind: BeatKind = "normal" if usual else "ectopic"
        if rr_ms is None:
            self._last_nn_ms = math.nan
        elif usual:
            kind = self._timing(rr_ms)
            if self._last_usual:
                self._recent_ms.append(rr_ms)
        if not certain and kind != "extra":
            kind = "uncertain"
        nn_ms = rr_ms if kind == "normal" and self._last_normal else None
        if nn_ms is not None:
            self._follow(nn_ms)
        normal = kind in ("normal", "after_pause")
        self._last_s, self._last_normal, self._last_usual = time_s, normal, usual
        return Beat(time_s, rr_ms, normal, nn_ms, kind, amplitude)

    def _timing(self, rr_ms: float) -> BeatKind:
        if len(self._recent_ms) < 3:
            return "normal"
        typical_ms = sorted(self._recent_ms)[len(self._recent_ms) // 2]
        shorter_ms, longer_ms = min(typical_ms, self._last_nn_ms), max(typical_ms, self._last_nn_ms)
        margin = min(max(_EARLY_SPREADS * self._spread, _EARLY_LEAST), _EARLY_MOST)
        if rr_ms < (1 - margin) * shorter_ms:
            return "extra" if rr_ms < _EXTRA * shorter_ms else "premature"
        return "after_pause" if rr_ms > _PAUSE * longer_ms else "normal"

    def _follow(self, nn_ms: float) -> None:
        wider = abs(nn_ms - self._last_nn_ms) > self._spread * nn_ms
        self._spread = max(0.005, self._spread * (1 + _SPREAD_STEP * (wider - 0.25)))
        self._last_nn_ms = nn_ms

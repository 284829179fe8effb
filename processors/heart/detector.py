"""The streaming R-peak detector."""

import numpy as np

from processors.filters import BRIDGE_S
from processors.heart.beat import Beat
from processors.heart.candidates import COLUMNS, INDEX, REACH, find_candidates
from processors.heart.evidence import LOOK_AHEAD, LOOK_BACK
from processors.heart.judging import TRACE_COLUMNS, judge
from processors.heart.memory import Memory
from processors.heart.network import load_networks
from processors.heart.placing import Families
from processors.heart.rhythm import Rhythm
from processors.heart.smoothing import GRID_HZ, Smoother
from processors.signals import Samples

HISTORY = LOOK_AHEAD + REACH + GRID_HZ
_KEPT_ROWS = (LOOK_BACK + LOOK_AHEAD) // 6
_NO_TRACE = np.empty((0, TRACE_COLUMNS), np.float32)
_CERTAIN = 0.9
_NEAR_HOLE_S = 0.04


class BeatDetector:
    """Finds the beats of raw ECG of either polarity and any gain.

    A clear beat is published 0.19 s after its peak, a doubtful one and those behind it up to
    1.9 s after. Each decision reads a fixed stretch of signal, so chunks do not matter.
    """

    def __init__(self, rate_hz: float) -> None:
        self._smoother = Smoother(rate_hz)
        self._signal = np.zeros(HISTORY)
        self._end = 0
        self._rows = np.empty((0, COLUMNS))
        self._waiting = 0
        self._memory, self._families = Memory.empty(), Families.empty()
        self._networks = load_networks()
        self._rhythm = Rhythm()
        self._holes: list[list[float]] = []
        self._gap_since_beat = False

    def push(self, ecg: Samples) -> list[Beat]:
        smooth, holes = self._smoother.push(ecg)
        if len(holes):
            self._note_holes(holes.tolist())
        signal = np.concatenate([self._signal, smooth])
        origin = self._end - HISTORY
        self._signal, self._end = signal[-HISTORY:], self._end + len(smooth)
        found = find_candidates(signal, origin, HISTORY - REACH)
        if len(found):
            self._rows = np.concatenate([self._rows[-_KEPT_ROWS:], found])
        elif not self._waiting or self._end <= self._rows[-self._waiting, INDEX] + LOOK_AHEAD:
            return []
        rows = self._rows
        first = len(rows) - len(found) - self._waiting
        peaks, first = judge(
            signal, origin, rows, first, self._memory, self._families, self._networks, _NO_TRACE
        )
        self._waiting = len(rows) - first
        return [self._beat(*peak) for peak in peaks.tolist()]

    def _beat(
        self, position: float, height: float, likeness: float, probability: float, followed: float
    ) -> Beat:
        time_s = position / GRID_HZ
        certain = probability >= _CERTAIN
        if self._holes:
            self._pass_holes(time_s)
            if self._holes and self._holes[0][0] < time_s + _NEAR_HOLE_S:
                start_s, end_s = self._holes[0]
                certain = False
                self._gap_since_beat |= min(end_s, time_s) - start_s > BRIDGE_S
        unbroken = bool(followed) and not self._gap_since_beat
        self._gap_since_beat = False
        return self._rhythm.judge(time_s, height, likeness, certain, unbroken)

    def _note_holes(self, holes: list[list[float]]) -> None:
        if self._holes and self._holes[-1][1] == holes[0][0]:
            holes[0][0] = self._holes.pop()[0]
        self._holes += holes
        # With no beats to clear them, holes would pile up. No beat to come lies before this.
        self._pass_holes((self._end - HISTORY) / GRID_HZ)

    def _pass_holes(self, time_s: float) -> None:
        while self._holes and self._holes[0][1] < time_s - _NEAR_HOLE_S:
            start_s, end_s = self._holes.pop(0)
            self._gap_since_beat |= end_s - start_s > BRIDGE_S + 1e-6

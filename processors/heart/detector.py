"""The streaming R-peak detector."""

import numpy as np

from processors.heart.beat import Beat
from processors.heart.candidates import COLUMNS, REACH, find_candidates
from processors.heart.dropouts import Dropouts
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
        self._due = 0  # the first waiting candidate cannot be judged before `_end` passes this
        self._memory, self._families = Memory.empty(), Families.empty()
        self._networks = load_networks()
        self._rhythm = Rhythm()
        self._dropouts = Dropouts()

    def push(self, ecg: Samples) -> list[Beat]:
        smooth, holes = self._smoother.push(ecg)
        if holes:
            self._dropouts.add(holes, (self._end - HISTORY) / GRID_HZ)
        signal = np.concatenate((self._signal, smooth))
        origin = self._end - HISTORY
        self._signal, self._end = signal[-HISTORY:], self._end + len(smooth)
        found = find_candidates(signal, origin, HISTORY - REACH)
        if len(found):
            self._rows = np.concatenate((self._rows[-_KEPT_ROWS:], found))
            self._waiting += len(found)
        if not self._waiting or self._end <= self._due:
            return []
        rows = self._rows
        first = len(rows) - self._waiting
        peaks, first, self._due = judge(
            signal, origin, rows, first, self._memory, self._families, self._networks, _NO_TRACE
        )
        self._waiting = len(rows) - first
        if not len(peaks):
            return []
        self._dropouts.mark(peaks)
        return self._rhythm.beats(peaks)

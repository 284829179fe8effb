"""The streaming R-peak detector."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.heart.beat import Beat
from processors.heart.candidates import COLUMNS, REACH, find_candidates
from processors.heart.dropouts import Dropouts
from processors.heart.evidence import LOOK_AHEAD, LOOK_BACK
from processors.heart.judging import TRACE_COLUMNS, is_dismissed, judge
from processors.heart.memory import Memory
from processors.heart.network import load_networks
from processors.heart.placing import Families
from processors.heart.rhythm import Rhythm
from processors.heart.smoothing import GRID_HZ, Smoother
from processors.signals import Samples

HISTORY = LOOK_AHEAD + REACH + GRID_HZ
_SAMPLES_PER_ROW = 6  # candidates lie further apart than this
_KEPT_ROWS = (LOOK_BACK + LOOK_AHEAD) // _SAMPLES_PER_ROW
_NO_TRACE = np.empty((0, TRACE_COLUMNS), np.float32)

_Marks: TypeAlias = NDArray[np.int64]
_ORIGIN, _LENGTH = 0, 1  # the grid index of the signal's first sample, and how many are in use
_ROW_COUNT, _WAITING = 2, 3  # how many rows are in use, and the first that is not yet judged
_NEEDED = 4  # the grid index of the sample that it waits for


class BeatDetector:
    """Finds the beats of raw ECG of either polarity and any gain.

    A clear beat is published 0.19 s after its peak, a doubtful one and those behind it up to
    1.9 s after. Each decision reads a fixed stretch of signal, so chunks do not matter.
    """

    def __init__(self, rate_hz: float) -> None:
        self._smoother = Smoother(rate_hz)
        self._signal = np.zeros(HISTORY)
        self._rows = np.zeros((_KEPT_ROWS, COLUMNS))
        self._marks = np.array([-HISTORY, HISTORY, 0, 0, 0], np.int64)
        self._memory, self._families = Memory.empty(), Families.empty()
        self._networks = load_networks()
        self._rhythm = Rhythm()
        self._dropouts = Dropouts()

    def push(self, ecg: Samples) -> list[Beat]:
        # Live chunks are tiny, and most hold nothing to judge. Their cost is that of the calls
        # made here, so the buffers are filled in place.
        smooth, holes = self._smoother.push(ecg)
        marks = self._marks
        if holes:
            self._dropouts.add(holes, (marks[_ORIGIN] + marks[_LENGTH] - HISTORY) / GRID_HZ)
        if HISTORY + len(smooth) > len(self._signal):
            self._make_room(len(smooth) + GRID_HZ)
        if not _scan(smooth, self._signal, self._rows, marks, self._memory.state):
            return []
        origin, length, row_count, waiting, _ = marks.tolist()
        signal, rows = self._signal[:length], self._rows[:row_count]
        peaks, marks[_WAITING], marks[_NEEDED] = judge(
            signal, origin, rows, waiting, self._memory, self._families, self._networks, _NO_TRACE
        )
        if not len(peaks):
            return []
        self._dropouts.mark(peaks)
        return self._rhythm.beats(peaks)

    def _make_room(self, samples: int) -> None:
        self._signal = np.resize(self._signal, HISTORY + samples)
        row_count = 2 * _KEPT_ROWS + samples // _SAMPLES_PER_ROW
        self._rows = np.resize(self._rows, (row_count, COLUMNS))


@kernel()
def _scan(smooth: Samples, signal: Samples, rows: Samples, marks: _Marks, state: Samples) -> bool:
    """Append new signal and its candidates. Returns whether there is one to judge now."""
    spent, length = marks[_LENGTH] - HISTORY, HISTORY + len(smooth)
    _copy(signal[spent : spent + HISTORY], signal)
    _copy(smooth, signal[HISTORY:])
    origin, count, waiting = marks[_ORIGIN] + spent, marks[_ROW_COUNT], marks[_WAITING]
    found, flat = find_candidates(signal[:length], origin, HISTORY - REACH), rows.ravel()
    if count + len(found) > len(rows):
        _copy(flat[(count - _KEPT_ROWS) * COLUMNS : count * COLUMNS], flat)
        count, waiting = _KEPT_ROWS, waiting - (count - _KEPT_ROWS)
    _copy(found.ravel(), flat[count * COLUMNS :])
    count += len(found)
    while waiting < count and is_dismissed(rows[waiting], state):
        waiting += 1
    marks[_ORIGIN], marks[_LENGTH] = origin, length
    marks[_ROW_COUNT], marks[_WAITING] = count, waiting
    return bool(waiting < count and origin + length > marks[_NEEDED])


@kernel()
def _copy(source: Samples, target: Samples) -> None:
    """Assigning to a slice takes seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]

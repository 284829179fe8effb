"""What the detector remembers of the beats that it took and the candidates that it refused."""

import math
from typing import NamedTuple

import numpy as np

from processors.heart.candidates import BEND_NORM, COLUMNS, HEIGHT, INDEX, SLOPE_NORM
from processors.heart.lean import lean
from processors.heart.rhythm import median
from processors.heart.smoothing import GRID_HZ
from processors.signals import Samples

BEATS, INTERVALS = 12, 7
STREAK_ROW = BEATS
LOST = 3 * GRID_HZ
"""After this many samples without a beat, the heartbeat has to be found anew."""

# The entries of `Memory.state`. Levels are running means of logarithms.
TAKEN = 0  # beats since the memory was last wiped
LAST_INDEX = 1
TRUST = 2  # the mean probability of recent beats
USUAL_INTERVAL = 3  # the median, in samples
IRREGULARITY = 4
BEAT_HEIGHT, BEAT_BEND, BEAT_SWAY, BEAT_FIT = 5, 6, 7, 8
NOISE_HEIGHT, NOISE_BEND, NOISE_FIT = 9, 10, 11
SMALLEST_SLOPE = 12  # among the remembered beats
STREAK, STREAK_INTERVAL, STREAK_ODDS = 13, 14, 15
_ENTRIES = 16


class Memory(NamedTuple):
    state: Samples
    beats: Samples
    """The candidate rows of the latest beats, in a ring, and then the last one of a streak."""
    intervals: Samples
    """In samples, the latest first."""

    @classmethod
    def empty(cls) -> "Memory":
        memory = cls(np.zeros(_ENTRIES), np.zeros((BEATS + 1, COLUMNS)), np.zeros(INTERVALS))
        wipe(memory.state, memory.intervals)
        return memory


@lean()
def wipe(state: Samples, intervals: Samples) -> None:
    state[TAKEN] = state[TRUST] = state[BEAT_SWAY] = state[BEAT_FIT] = 0
    state[LAST_INDEX] = -math.inf
    state[USUAL_INTERVAL], state[IRREGULARITY] = 0.85 * GRID_HZ, 0.3
    for k in range(INTERVALS):
        intervals[k] = state[USUAL_INTERVAL] * (1 + 0.2 * (k - INTERVALS // 2))


@lean()
def remember_beat(memory: Memory, row: Samples, probability: float, fit: float) -> None:
    state, beats, intervals = memory
    taken = int(state[TAKEN])
    for k in range(COLUMNS):
        beats[taken % BEATS, k] = row[k]
    height, bend = math.log(abs(row[HEIGHT])), math.log(row[BEND_NORM])
    pace = max(0.15, 1 / (taken + 1))
    if taken:
        state[BEAT_SWAY] += pace * (min(1.0, abs(height - state[BEAT_HEIGHT])) - state[BEAT_SWAY])
        state[BEAT_FIT] += max(0.15, 1 / taken) * (fit - state[BEAT_FIT])
    state[BEAT_HEIGHT] += pace * (height - state[BEAT_HEIGHT])
    state[BEAT_BEND] += pace * (bend - state[BEAT_BEND])
    smallest = row[SLOPE_NORM]
    for b in range(min(taken, BEATS)):
        smallest = min(smallest, beats[b, SLOPE_NORM])
    state[SMALLEST_SLOPE] = smallest
    state[TRUST] += pace * (probability - state[TRUST])
    if row[INDEX] - state[LAST_INDEX] < LOST:
        _remember_interval(state, intervals, row[INDEX] - state[LAST_INDEX])
    state[TAKEN], state[LAST_INDEX] = taken + 1, row[INDEX]


@lean()
def remember_noise(state: Samples, row: Samples, fit: float) -> None:
    """These levels rise quickly and fall slowly: the large refusals are the ones that matter."""
    values = (math.log(abs(row[HEIGHT])), math.log(row[BEND_NORM]), fit)
    for k in range(3):
        distance = values[k] - state[NOISE_HEIGHT + k]
        pace = 0.3 if distance > 0 else 0.05
        state[NOISE_HEIGHT + k] += pace * distance if state[TAKEN] else distance


@lean()
def _remember_interval(state: Samples, intervals: Samples, interval: float) -> None:
    surprise = min(0.5, abs(math.log(interval / state[USUAL_INTERVAL])))
    state[IRREGULARITY] += 0.12 * (surprise - state[IRREGULARITY])
    for k in range(INTERVALS - 1, 0, -1):
        intervals[k] = intervals[k - 1]
    intervals[0] = interval
    state[USUAL_INTERVAL] = median(intervals)

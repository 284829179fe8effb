"""Finds a heartbeat that the networks only half believe in, by its coming again and again.

Without this, a lead of a shape unlike any in training could go without beats all night.
"""

from processors.heart import memory as m
from processors.heart.candidates import COLUMNS, INDEX
from processors.heart.evidence import resemblance
from processors.heart.lean import lean
from processors.heart.smoothing import GRID_HZ
from processors.signals import Samples

CONVINCING = 4
"""The length of a streak of like candidates, evenly spaced, that counts as a heartbeat."""

_ALIKE = 0.9
_STEADY = 0.2
_SHORTEST, _LONGEST = 0.25 * GRID_HZ, 2.5 * GRID_HZ


@lean()
def streak_length(memory: m.Memory, row: Samples) -> int:
    """Of the streak that would end with this candidate."""
    state, last = memory.state, memory.beats[m.STREAK_ROW]
    interval = row[INDEX] - last[INDEX]
    if not (state[m.STREAK] and _SHORTEST < interval < _LONGEST):
        return 1
    if resemblance(row, last) < _ALIKE:
        return 1
    steady = abs(interval - state[m.STREAK_INTERVAL]) < _STEADY * interval
    return int(state[m.STREAK]) + 1 if steady else 2


@lean()
def remember_streak(memory: m.Memory, row: Samples, length: int, odds: float) -> None:
    """The other waves of the same beats break no streak, unless they are clearly likelier."""
    state, last = memory.state, memory.beats[m.STREAK_ROW]
    interval = row[INDEX] - last[INDEX]
    if length == 1 and state[m.STREAK] and interval < _LONGEST and odds < state[m.STREAK_ODDS] + 1:
        return
    state[m.STREAK], state[m.STREAK_INTERVAL], state[m.STREAK_ODDS] = length, interval, odds
    for k in range(COLUMNS):
        last[k] = row[k]

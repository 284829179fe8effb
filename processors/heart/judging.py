"""Takes or refuses candidates one after the other: at once if it can, else after a second look."""

import math

import numpy as np

from processors.compiled import kernel
from processors.heart import memory as m
from processors.heart import rhythm
from processors.heart.candidates import INDEX, REACH, SLOPE_NORM
from processors.heart.evidence import (
    LIKENESS,
    LOOK_AHEAD,
    SECOND_LOOK,
    Evidence,
    first_look,
    second_look,
)
from processors.heart.lean import lean
from processors.heart.network import Networks, log_odds
from processors.heart.placing import Families, enrol, place
from processors.heart.smoothing import GRID_HZ
from processors.heart.streak import CONVINCING, remember_streak, streak_length
from processors.signals import Samples

REFRACTORY = 0.2 * GRID_HZ
# Most candidates are so much fainter than any recent beat that no network need be asked.
_FAINT, _OVERDUE = 0.25, 1.4
_FORGET = 60 * GRID_HZ

# Log odds. Between the first two, a candidate waits for the second look.
SURELY_NOT, SURELY = -4.0, 4.0
_TO_GO_ON, _TO_START = 0.0, 4.0
_CERTAIN = 1.5
_LEAST_TRUST = 0.7

TRACE_COLUMNS = SECOND_LOOK + 2


@kernel()
def judge(
    signal: Samples,
    origin: int,
    rows: Samples,
    which: int,
    memory: m.Memory,
    families: Families,
    networks: Networks,
    trace: Evidence,
) -> tuple[Samples, int, int]:
    """Judge `rows[which:]` as far as the signal allows.

    Returns the peaks, as rows that `rhythm` takes, the first candidate left waiting, and the index
    of the sample that it waits for. Training passes a `trace` with a row for each candidate, and
    gets the evidence and the log odds of both looks in it.
    """
    peaks = np.empty((len(rows) - which, rhythm.PEAK_COLUMNS))
    room = np.zeros(SECOND_LOOK, np.float32), np.empty(256, np.float32), peaks
    count, which, needed = _judge(
        signal, origin, rows, which, memory, families, networks, trace, room
    )
    return peaks[:count], which, origin + needed


@lean()
def _judge(
    signal: Samples,
    origin: int,
    rows: Samples,
    which: int,
    memory: m.Memory,
    families: Families,
    networks: Networks,
    trace: Evidence,
    room: tuple[Evidence, Evidence, Samples],
) -> tuple[int, int, int]:
    state, (evidence, scratch, peaks) = memory.state, room
    count = needed = 0
    while which < len(rows):
        row = rows[which]
        if is_dismissed(row, state):
            which += 1
            continue
        at, wait = int(row[INDEX]) - origin, row[INDEX] - state[m.LAST_INDEX]
        following = _is_following(wait, state)
        if wait > _FORGET:
            m.wipe(state, memory.intervals)
        first_look(signal, at, rows, which, memory, evidence)
        odds = first = log_odds(networks[0], evidence, scratch)
        unsure = first > SURELY_NOT and (first < SURELY or not following)
        if unsure or len(trace):
            needed = at + LOOK_AHEAD + REACH
            if needed >= len(signal):
                break
            second_look(signal, at, rows, which, memory, evidence)
            second = log_odds(networks[1], evidence, scratch)
            odds = second if unsure else first
            if len(trace):
                for k in range(SECOND_LOOK):
                    trace[which, k] = evidence[k]
                trace[which, SECOND_LOOK], trace[which, SECOND_LOOK + 1] = first, second
        fit = float(np.float64(evidence[LIKENESS]))
        # In training the networks have to manage on their own.
        hopeful = not following and odds > _TO_GO_ON and not len(trace)
        streak = streak_length(memory, row) if hopeful else 0
        if odds > (_TO_GO_ON if following else _TO_START) or streak >= CONVINCING:
            position, height, needed = place(signal, at, families)
            if needed >= len(signal):
                break
            probability = 1 / (1 + math.exp(-odds))
            if wait >= m.LOST:
                for k in range(len(families.votes)):
                    families.votes[k] *= 0.1
            # Ectopic beats come early, so even in bigeminy they are outvoted.
            vote = min(1.0, wait / memory.intervals[0]) ** 2
            likeness = enrol(signal, position, families, vote)
            peak = peaks[count]
            peak[rhythm.TIME_S] = max(0.0, origin + position) / GRID_HZ
            peak[rhythm.AMPLITUDE], peak[rhythm.LIKENESS] = height, likeness
            peak[rhythm.CERTAIN], peak[rhythm.UNBROKEN] = odds > _CERTAIN, following
            count += 1
            m.remember_beat(memory, row, probability, fit)
            if streak >= CONVINCING:
                state[m.TRUST] = 1
        else:
            m.remember_noise(state, row, fit)
        if streak:
            remember_streak(memory, row, streak, odds)
        which += 1
    return count, which, needed


@lean(inline=True)
def is_dismissed(row: Samples, state: Samples) -> bool:
    """Whether a candidate comes too soon, or is too faint, to be worth a look."""
    wait = row[INDEX] - state[m.LAST_INDEX]
    overdue = wait > _OVERDUE * state[m.USUAL_INTERVAL]
    faint = row[SLOPE_NORM] < _FAINT * state[m.SMALLEST_SLOPE] and not overdue
    return bool(wait < REFRACTORY or (faint and _is_following(wait, state)))


@lean(inline=True)
def _is_following(wait: float, state: Samples) -> bool:
    return bool(wait < m.LOST and state[m.TRUST] > _LEAST_TRUST)

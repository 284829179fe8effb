"""What the networks are told about a candidate. None of it depends on gain or polarity."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from processors.heart import memory as m
from processors.heart.candidates import (
    AFTER,
    BEFORE,
    BEND_COUNT,
    BEND_NORM,
    BENDS,
    CORE,
    CORE_COUNT,
    FAST,
    HEIGHT,
    INDEX,
    SLOPE_NORM,
    SLOPES,
    dot,
)
from processors.heart.lean import lean
from processors.heart.smoothing import GRID_HZ
from processors.signals import Samples

Evidence: TypeAlias = NDArray[np.float32]

LOOK_BACK, LOOK_AHEAD = 4 * GRID_HZ, 200
"""The samples around a candidate in which a second look compares it with others."""

_OUTLINE, _OUTLINE_STEP = 14, 4
_PHASES, _KIN = 12, 3

# Where each part starts. The first look ends where the second begins.
_PAST = BEFORE + AFTER
RIVALS = _PAST + _OUTLINE
LIKENESS = RIVALS + 8
_TIMING = LIKENESS + 20
FIRST_LOOK = _TIMING + 12
_SEQUEL = FIRST_LOOK + _OUTLINE
_COMPANY = _SEQUEL + _PHASES + 10
SECOND_LOOK = _COMPANY + 6 * _KIN + 10


@lean(fastmath=FAST)
def first_look(
    signal: Samples, at: int, rows: Samples, which: int, memory: m.Memory, out: Evidence
) -> None:
    """Describe `rows[which]`, which lies at `signal[at]`, by what came up to its end."""
    row = rows[which]
    scale = 1 / row[HEIGHT]
    for k in range(BEFORE + AFTER):
        out[k] = _squash(2 * scale * row[SLOPES + k])
    _outline(signal, at - BEFORE - _OUTLINE * _OUTLINE_STEP, scale, out[_PAST:])
    _rivals(rows, which, out[RIVALS:])
    _likeness(row, memory.state, memory.beats, out[LIKENESS:])
    _timing(row[INDEX], memory.state, memory.intervals, out[_TIMING:])


@lean(fastmath=FAST)
def second_look(
    signal: Samples, at: int, rows: Samples, which: int, memory: m.Memory, out: Evidence
) -> None:
    """Add what followed the candidate, and whether others around it are of its kind."""
    _outline(signal, at + AFTER, 1 / rows[which, HEIGHT], out[FIRST_LOOK:])
    for k in range(_SEQUEL, SECOND_LOOK):
        out[k] = 0
    _sequel(rows, which, memory.state, memory.beats, out[_SEQUEL:])
    _company(rows, which, -1, out[_COMPANY:])
    _company(rows, which, 1, out[_COMPANY + 3 * _KIN + 5 :])


@lean(inline=True)
def _squash(value: float) -> float:
    return value / (1 + abs(value) / 3)


@lean(fastmath=FAST, inline=True)
def resemblance(one: Samples, other: Samples) -> float:
    """1 for two candidates of the same shape and size, about 0 for unrelated ones."""
    slopes = dot(one, other, CORE, CORE_COUNT) / (one[SLOPE_NORM] ** 2 + other[SLOPE_NORM] ** 2)
    bends = dot(one, other, BENDS, BEND_COUNT) / (one[BEND_NORM] ** 2 + other[BEND_NORM] ** 2)
    return float(slopes + bends)


@lean(fastmath=FAST, inline=True)
def _outline(signal: Samples, start: int, scale: float, out: Evidence) -> None:
    for k in range(_OUTLINE):
        i = start + k * _OUTLINE_STEP
        rise = signal[i + _OUTLINE_STEP] + signal[i + _OUTLINE_STEP + 1] - signal[i] - signal[i + 1]
        out[k] = _squash(scale * rise / 2)


@lean(fastmath=FAST)
def _rivals(rows: Samples, which: int, out: Evidence) -> None:
    """How the candidate compares with the largest of those before it, over four spans."""
    height, bend = 0.01 * abs(rows[which, HEIGHT]), 0.01 * rows[which, BEND_NORM]
    other = which - 1
    for k, span in enumerate((20, 55, 130, 260)):
        while other >= 0 and rows[which, INDEX] - rows[other, INDEX] <= span:
            height, bend = max(height, abs(rows[other, HEIGHT])), max(bend, rows[other, BEND_NORM])
            other -= 1
        out[k] = _contrast(abs(rows[which, HEIGHT]), height)
        out[4 + k] = _contrast(rows[which, BEND_NORM], bend)


@lean(inline=True)
def _contrast(one: float, other: float) -> float:
    """Near the logarithm of the ratio, but bounded."""
    return 2 * (one - other) / (one + other)


@lean(fastmath=FAST)
def _likeness(row: Samples, state: Samples, beats: Samples, out: Evidence) -> None:
    """How the candidate compares with the remembered beats and with the refused candidates."""
    count = min(int(state[m.TAKEN]), m.BEATS)
    for k in range(_TIMING - LIKENESS):
        out[k] = 0
    if not count:
        return
    best = second = best_shape = best_bends = mean_shape = mean_bends = twin_size = 0.0
    for b in range(count):
        beat = beats[b]
        slopes, bends = dot(row, beat, CORE, CORE_COUNT), dot(row, beat, BENDS, BEND_COUNT)
        fit = slopes / (row[SLOPE_NORM] ** 2 + beat[SLOPE_NORM] ** 2)
        fit += bends / (row[BEND_NORM] ** 2 + beat[BEND_NORM] ** 2)
        best, second = max(best, fit), max(second, min(best, fit))
        slopes /= row[SLOPE_NORM] * beat[SLOPE_NORM]
        bends /= row[BEND_NORM] * beat[BEND_NORM]
        if slopes > best_shape:
            best_shape, twin_size = slopes, _contrast(row[SLOPE_NORM], beat[SLOPE_NORM])
        best_bends = max(best_bends, bends)
        mean_shape, mean_bends = mean_shape + slopes / count, mean_bends + bends / count
    height, bend = math.log(abs(row[HEIGHT])), math.log(row[BEND_NORM])
    out[0], out[1], out[2], out[3] = best, second, best_shape, best_bends
    out[4], out[5], out[6] = mean_shape, mean_bends, twin_size
    out[7], out[8] = _squash(height - state[m.BEAT_HEIGHT]), _squash(bend - state[m.BEAT_BEND])
    out[9], out[10] = _squash(height - state[m.NOISE_HEIGHT]), _squash(bend - state[m.NOISE_BEND])
    out[11], out[12], out[13] = 3 * state[m.BEAT_SWAY], state[m.BEAT_FIT], state[m.NOISE_FIT]
    out[14], out[15] = _closeness(best), _closeness(best_shape)
    out[16], out[17] = _closeness(state[m.BEAT_FIT]), count / m.BEATS
    out[18] = _contrast(row[SLOPE_NORM], beats[(int(state[m.TAKEN]) - 1) % m.BEATS, SLOPE_NORM])
    out[19] = _contrast(row[SLOPE_NORM], state[m.SMALLEST_SLOPE])


@lean(inline=True)
def _closeness(correlation: float) -> float:
    """Spreads out the values near 1."""
    return 0.15 / (1.08 - correlation)


@lean(fastmath=FAST)
def _timing(index: float, state: Samples, intervals: Samples, out: Evidence) -> None:
    """Whether a beat is due."""
    wait, usual = min(index - state[m.LAST_INDEX], m.LOST), state[m.USUAL_INTERVAL]
    nearest = 2.0
    for interval in intervals:
        nearest = min(nearest, abs(_contrast(wait, interval)))
    lateness = _contrast(wait, usual)
    out[0], out[1] = math.log(wait / GRID_HZ), math.log(usual / GRID_HZ)
    out[2], out[3] = 2 * lateness, _closeness(1 - abs(lateness))
    out[4], out[5] = 2 * _contrast(wait, intervals[0]), 2 * _contrast(wait, intervals[1])
    out[6], out[7] = _closeness(1 - nearest), _closeness(1 - abs(_contrast(wait, 2 * usual)))
    out[8] = _closeness(1 - abs(_contrast(wait + intervals[0], 2 * usual)))
    out[9], out[10] = _closeness(1 - state[m.IRREGULARITY]), _closeness(state[m.TRUST])
    out[11] = wait == m.LOST


@lean(fastmath=FAST)
def _sequel(rows: Samples, which: int, state: Samples, beats: Samples, out: Evidence) -> None:
    """Where the next beats seem to be: in step with this candidate, or with the last beat."""
    usual = state[m.USUAL_INTERVAL]
    wait = min(rows[which, INDEX] - state[m.LAST_INDEX], m.LOST)
    marks = out[_PHASES:]
    for other in range(which + 1, len(rows)):
        distance = rows[other, INDEX] - rows[which, INDEX]
        if distance > LOOK_AHEAD:
            break
        fit = 0.0
        for b in range(min(int(state[m.TAKEN]), m.BEATS)):
            fit = max(fit, resemblance(rows[other], beats[b]))
        fit **= 3
        phase = min(int(distance / usual * _PHASES / 1.8), _PHASES - 1)
        out[phase] = max(out[phase], 2 * fit)
        offsets = (distance - usual, distance + wait - usual, distance + wait - 2 * usual)
        for k in range(3):
            marks[k] = max(marks[k], 2 * fit / (1 + (offsets[k] / (0.1 * usual)) ** 2))
        size = _contrast(rows[other, SLOPE_NORM], rows[which, SLOPE_NORM]) + 2
        for k, span in enumerate((14, 28, 48)):
            if distance <= span:
                marks[3 + k], marks[6 + k] = max(marks[3 + k], 2 * fit), max(marks[6 + k], size / 2)
        marks[9] += fit / 2


@lean(fastmath=FAST)
def _company(rows: Samples, which: int, direction: int, out: Evidence) -> None:
    """On one side: the candidates most like this one, and how crowded it is with others."""
    row, crowd = rows[which], out[3 * _KIN :]
    other = which + direction
    while 0 <= other < len(rows):
        distance = abs(rows[other, INDEX] - row[INDEX])
        if distance > (LOOK_AHEAD if direction > 0 else LOOK_BACK):
            break
        kinship = _closeness(max(0.0, resemblance(row, rows[other])))
        ratio = rows[other, BEND_NORM] / row[BEND_NORM]
        crowd[0] = max(crowd[0], _squash(ratio))
        crowd[1] += min(ratio, 1.0) / 10
        crowd[2] += min(abs(rows[other, HEIGHT] / row[HEIGHT]), 1.0) ** 2 / 6
        crowd[3] += 1 / 20
        crowd[4] += max(0.0, kinship - 0.4) / 2
        entry = (kinship, distance / GRID_HZ / 2, _contrast(ratio, 1.0))
        rank = _KIN
        while rank and kinship > out[3 * (rank - 1)]:
            rank -= 1
        if rank < _KIN:
            for k in range(3 * _KIN - 1, 3 * rank + 2, -1):
                out[k] = out[k - 3]
            for k in range(3):
                out[3 * rank + k] = entry[k]
        other += direction

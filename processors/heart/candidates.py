"""Finds every bend of the smooth ECG that might be a QRS complex, some eight a second."""

import math

import numpy as np

from processors.compiled import kernel
from processors.heart.lean import lean
from processors.signals import Samples

REACH = 16
"""How many samples past a candidate it takes to describe it."""
BEFORE, AFTER = 20, 14
_SURROUNDINGS = 5
_APART = 6
_ROUNDING = 1e-7

# The columns of a candidate's row.
INDEX = 0  # on the grid, from the night's first sample
HEIGHT = 1  # above the surroundings, signed
SLOPE_NORM, BEND_NORM = 2, 3
SLOPES = 4  # first differences, centred on the peak to a fraction of a sample
BENDS = SLOPES + BEFORE + AFTER  # second differences
BEND_COUNT = 16
COLUMNS = BENDS + BEND_COUNT
CORE, CORE_COUNT = SLOPES + BEFORE - 12, 24  # the slopes that shapes are compared by

FAST = {"reassoc", "contract"}


@kernel(fastmath=FAST)
def find_candidates(signal: Samples, origin: int, start: int) -> Samples:
    """A row for each candidate from `signal[start]` on. `signal[0]` has the index `origin`."""
    stop = len(signal) - REACH
    heights = np.empty(stop - start + 2 * _APART)
    for i in range(len(heights)):
        heights[i] = height_at(signal, start - _APART + i)
    stands_out = np.empty(stop - start, np.bool_)
    for i in range(len(stands_out)):
        size, tallest = abs(heights[i + _APART]), True
        for k in range(_APART):
            tallest &= (size > abs(heights[i + k])) & (size >= abs(heights[i + _APART + 1 + k]))
        stands_out[i] = tallest
    rows = np.empty(((stop - start) // _APART + 1, COLUMNS))
    count = 0
    for i in range(len(stands_out)):
        at, middle = start + i, i + _APART
        if stands_out[i] and abs(heights[middle]) > _ROUNDING * abs(signal[at]) + 1e-30:
            rows[count, INDEX], rows[count, HEIGHT] = origin + at, heights[middle]
            centre = at + vertex(heights[middle - 1], heights[middle], heights[middle + 1])
            _describe(signal, centre, rows[count])
            count += 1
    return rows[:count]


@lean(fastmath=FAST, inline=True)
def height_at(signal: Samples, index: int) -> float:
    total = 0.0
    for k in range(2 * _SURROUNDINGS + 1):
        total += signal[np.uintp(index - _SURROUNDINGS + k)]  # unsigned: no check for wrapping
    return float(signal[np.uintp(index)] - total * (1 / (2 * _SURROUNDINGS + 1)))


@lean(inline=True)
def vertex(left: float, middle: float, right: float) -> float:
    """Where a parabola through three values turns, in samples from the middle one."""
    bend = left - 2 * middle + right
    return min(0.5, max(-0.5, (left - right) / (2 * bend))) if bend else 0.0


@lean(fastmath=FAST, inline=True)
def read_slopes(signal: Samples, start: float, slopes: Samples) -> None:
    """Fill `slopes` with first differences from the fractional `start` on (cubic Lagrange)."""
    whole = math.floor(start)
    u = start - whole
    a, b = -u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2
    c, d = -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6
    x = signal[whole - 1 :]
    for k in range(len(slopes)):
        slopes[k] = (
            a * (x[k + 1] - x[k])
            + b * (x[k + 2] - x[k + 1])
            + c * (x[k + 3] - x[k + 2])
            + d * (x[k + 4] - x[k + 3])
        )


@lean(fastmath=FAST, inline=True)
def dot(one: Samples, other: Samples, first: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += one[np.uintp(first + k)] * other[np.uintp(first + k)]
    return total


@lean(fastmath=FAST)
def _describe(signal: Samples, centre: float, row: Samples) -> None:
    read_slopes(signal, centre - BEFORE, row[SLOPES:BENDS])
    first = SLOPES + BEFORE - BEND_COUNT // 2
    for k in range(BEND_COUNT):
        row[BENDS + k] = row[first + k] - row[first + k - 1]
    floor = 1e-6 * abs(row[HEIGHT])
    row[SLOPE_NORM] = math.sqrt(dot(row, row, CORE, CORE_COUNT)) + floor
    row[BEND_NORM] = math.sqrt(dot(row, row, BENDS, BEND_COUNT)) + floor

"""Puts a beat on its R wave, and tells how like the prevailing beat it is."""

import math
from typing import NamedTuple

import numpy as np

from processors.heart.candidates import FAST, dot, height_at, read_slopes, vertex
from processors.heart.lean import lean
from processors.signals import Samples

_SEARCH = 11  # samples on either side of the candidate
_SOON = 4  # a wave up to here can be placed from the signal that its candidate needed
_BEFORE, _LENGTH = 11, 20
_AFTER = _LENGTH - _BEFORE + 3  # with the taps of the interpolation
_FAMILIES = 4
_SAME_FAMILY = 0.85
_LOYALTY = 0.6
_EARLIER_BONUS = 0.03  # for each sample: of two like waves, the first is R and the second S


class Families(NamedTuple):
    """The shapes of recent beats. The one with the most votes prevails."""

    shapes: Samples
    votes: Samples
    scratch: Samples
    """Room for one more shape."""

    @classmethod
    def empty(cls) -> "Families":
        return cls(np.zeros((_FAMILIES, _LENGTH)), np.zeros(_FAMILIES), np.zeros(_LENGTH))


@lean(fastmath=FAST)
def place(signal: Samples, at: int, families: Families) -> tuple[float, float, int]:
    """The peak's position in `signal`, its height, and the last index that it takes to say so.

    The tallest wave near `at` wins, unless another lines the beat up with the prevailing one:
    hopping between an R and an S wave of like size would swamp RMSSD. If the index lies past the
    end of `signal`, the rest means nothing yet.
    """
    usual = families.shapes[_leader(families.votes)]
    shape = families.scratch
    level, tallest, latest = _survey(signal, at)
    best, position, height = -math.inf, float(at), height_at(signal, at)
    needed, lined_up = at + _AFTER, False
    for i in range(at - _SEARCH, at + _SEARCH + 1):
        if lined_up and i > at + latest:  # later waves would only cost delay
            break
        rise, fall = signal[i] - signal[i - 1], signal[i] - signal[i + 1]
        if rise * fall < 0 or rise == 0:
            continue
        score = math.copysign(1, rise) * (signal[i] - level) / tallest
        score *= 1 - _EARLIER_BONUS * (i - at)
        if score < 1 - 1.2 * _LOYALTY:
            continue
        needed = max(needed, i + _AFTER)
        if needed >= len(signal):
            break
        offset = vertex(signal[i - 1], signal[i], signal[i + 1])
        _read_shape(signal, i + offset, shape)
        likeness = _correlation(shape, usual)
        score += _LOYALTY * max(0.0, likeness) ** 2
        if score > best:
            slope = (height_at(signal, i + 1) - height_at(signal, i - 1)) / 2
            best, position, height = score, i + offset, height_at(signal, i) + slope * offset / 2
            lined_up = likeness > _SAME_FAMILY
    return position, height, needed


@lean(fastmath=FAST)
def enrol(signal: Samples, position: float, families: Families, vote: float) -> float:
    """Count a beat towards its family. Returns its correlation with the prevailing beat."""
    shape = families.scratch
    _read_shape(signal, position, shape)
    _join_family(shape, families, vote)
    return _correlation(shape, families.shapes[_leader(families.votes)])


@lean(fastmath=FAST)
def _survey(signal: Samples, at: int) -> tuple[float, float, int]:
    """The level around `at`, the furthest departure from it, and how far ahead that lies."""
    level = 0.0
    for i in range(at - 2 * _SEARCH, at + _SEARCH + 1):
        level += signal[np.uintp(i)] / (3 * _SEARCH + 1)
    tallest, latest = 1e-100, _SOON
    for k in range(-_SEARCH, _SEARCH + 1):
        size = abs(signal[np.uintp(at + k)] - level)
        if size > tallest:
            tallest, latest = size, max(k, _SOON)
    return level, tallest, latest


@lean(inline=True)
def _leader(votes: Samples) -> int:
    leader = 0
    for family in range(_FAMILIES):
        if votes[family] > votes[leader]:
            leader = family
    return leader


@lean(fastmath=FAST, inline=True)
def _read_shape(signal: Samples, position: float, shape: Samples) -> None:
    read_slopes(signal, position - _BEFORE, shape)
    norm = math.sqrt(dot(shape, shape, 0, _LENGTH)) + 1e-100
    for k in range(_LENGTH):
        shape[k] /= norm


@lean(fastmath=FAST, inline=True)
def _correlation(shape: Samples, family: Samples) -> float:
    return dot(shape, family, 0, _LENGTH) / math.sqrt(dot(family, family, 0, _LENGTH) + 1e-12)


@lean(fastmath=FAST)
def _join_family(shape: Samples, families: Families, vote: float) -> None:
    shapes, votes, _ = families
    chosen, weakest = -1, 0
    for family in range(_FAMILIES):
        votes[family] *= 0.95
        fits = _correlation(shape, shapes[family]) > _SAME_FAMILY
        if fits and (chosen < 0 or votes[family] > votes[chosen]):
            chosen = family
        if votes[family] < votes[weakest]:
            weakest = family
    if chosen < 0:
        chosen, votes[weakest] = weakest, 0
    votes[chosen] += vote
    pace = max(0.1, vote / votes[chosen])
    for k in range(_LENGTH):
        shapes[chosen, k] += pace * (shape[k] - shapes[chosen, k])

"""Morlet wavelet energy, with each octave at only the time step that it needs.

Kernels index with unsigned integers: a signed index may count from the end, and the test for
that keeps a loop from being vectorised.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.signals import Samples

Floats: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.int64]

LANES = 8
"""Loops of a multiple of this length run in whole vector instructions."""

_REACH_PERIODS = 4.0  # the wavelet is cut this far from its centre, where it is down to 0.03%
_KNOTS_PER_PERIOD = (
    2.8  # a cubic through knots this close errs by 0.05% of the mean energy, 2% at worst
)
_BLOCK = 64  # knots: few enough for the cache, and for BLAS to keep to one thread


@dataclass(frozen=True)
class Octave:
    """Neighbouring frequencies whose energy is computed at knots, 2**`level` samples apart.

    The taps act on the signal's first difference, so that an offset costs no precision.
    """

    first_column: int
    level: int
    real_taps: Floats
    """Shape (reach, frequencies): one half of each wavelet, from its centre outwards."""
    imaginary_taps: Floats

    @property
    def lag(self) -> int:
        """How many samples after an instant, or before it, its energy depends on."""
        return len(self.real_taps) + ((2 << self.level) - 1 if self.level else 0)


@lru_cache(maxsize=8)
def design_octaves(frequencies_hz: tuple[float, ...], rate_hz: float) -> tuple[Octave, ...]:
    """The octaves of a rising grid of frequencies, lowest first."""
    grid_hz = np.array(frequencies_hz)
    levels = np.maximum(np.floor(np.log2(rate_hz / (_KNOTS_PER_PERIOD * grid_hz))), 0)
    octaves = []
    for level in np.unique(levels)[::-1]:
        columns = np.flatnonzero(levels == level)
        taps = _taps(grid_hz[columns], rate_hz)
        halves = taps.real.astype(np.float32), taps.imag.astype(np.float32)
        octaves.append(Octave(int(columns[0]), int(level), *halves))
    return tuple(octaves)


def _taps(frequencies_hz: Samples, rate_hz: float) -> NDArray[np.complex128]:
    reach = LANES * math.ceil(_REACH_PERIODS * rate_hz / frequencies_hz[0] / LANES)
    periods = np.arange(-reach, reach + 1)[:, np.newaxis] / rate_hz * frequencies_hz
    envelope = np.exp(-(periods**2) / 2) * np.sqrt(frequencies_hz) / (np.pi**0.25 * rate_hz)
    wavelet = envelope * np.exp(-2j * np.pi * periods)
    wavelet -= envelope * wavelet.sum(axis=0) / envelope.sum(axis=0)  # the cut left it a mean
    taps = np.cumsum(wavelet[:reach:-1], axis=0)[::-1]
    return np.asarray(taps.round(15))  # far tails would be denormal in float32, and slow


class EnergyPlane:
    """|W|² of a stretch of signal at every octave's knots, NaN where it depends on a NaN.

    `first_sample` is the stretch's place in the night. Knots lie at multiples of their spacing
    in the night, so that overlapping stretches agree. They serve the instants from the lowest
    octave's `lag` after the start up to each octave's own `lag` before the end.
    """

    def __init__(self, octaves: tuple[Octave, ...], samples: Samples, first_sample: int) -> None:
        slope = np.diff(samples).astype(np.float32)
        backwards = slope[::-1].copy()
        layout, jobs, size = [], [], 0
        for octave in octaves:
            reach, width = octave.real_taps.shape
            start = first_sample + octaves[0].lag - octave.lag + reach
            first_knot = -(-start >> octave.level)
            knots = ((first_sample + len(slope) - reach) >> octave.level) + 1 - first_knot
            layout.append((octave.first_column, width, octave.level, size - first_knot * width))
            jobs.append(((first_knot << octave.level) - first_sample, size, size + knots * width))
            size += knots * width
        self.layout: Integers = np.array(layout, np.int64)
        """By octave: first column, width, level, and where the night's first knot would be."""
        self.knots: Floats = np.empty(size + LANES, np.float32)
        """Octave after octave, knot after knot, frequency after frequency."""
        self.knots[size:] = 0
        for octave, (centre, start, end) in zip(octaves, jobs, strict=True):
            taps = octave.real_taps, octave.imaginary_taps
            _transform(slope, backwards, centre, 1 << octave.level, *taps, self.knots[start:end])


@kernel(fastmath={"contract"})
def _transform(
    slope: Floats,
    backwards: Floats,
    centre: int,
    spacing: int,
    real_taps: Floats,
    imaginary_taps: Floats,
    energy: Floats,
) -> None:
    reach, width = real_taps.shape
    knots = len(energy) // width
    odd, even = np.empty((_BLOCK, reach), np.float32), np.empty((_BLOCK, reach), np.float32)
    for start in range(0, knots, _BLOCK):
        rows = min(_BLOCK, knots - start)
        # The wavelet is symmetric, so folding the signal about its centre halves the work.
        for row in range(rows):
            at = centre + (start + row) * spacing
            after, before = np.uint64(at), np.uint64(len(slope) - at)
            for tap in range(np.uint64(reach)):
                later, earlier = slope[after + tap], backwards[before + tap]
                odd[row, tap], even[row, tap] = later - earlier, later + earlier
        real = np.dot(odd[:rows], real_taps).ravel()
        imaginary = np.dot(even[:rows], imaginary_taps).ravel()
        part = energy[start * width :]
        for i in range(rows * width):
            part[i] = real[i] * real[i] + imaginary[i] * imaginary[i]


@kernel(fastmath={"contract"})
def interpolate_energy(
    knots: Floats, layout: Integers, first_instant: int, instants: int, pitch: int, energy: Floats
) -> None:
    """Write a row of `pitch` values for each instant, by cubics through the knots.

    Up to `LANES` - 1 values past a row's last frequency are overwritten with rubbish.
    """
    for octave in range(len(layout)):
        column, width = layout[octave, 0] - layout[0, 0], layout[octave, 1]
        level, origin = layout[octave, 2], layout[octave, 3]
        padded = np.uint64((width + LANES - 1) // LANES * LANES)
        for row in range(instants):
            instant = first_instant + row
            at, past = origin + (instant >> level) * width, instant & ((1 << level) - 1)
            to, b = np.uint64(row * pitch + column), np.uint64(at)
            if not past:
                for i in range(padded):
                    energy[to + i] = knots[b + i]
                continue
            u = past * (1 / (1 << level))
            outer, inner = u * (u - 1) * (1 / 6), (u + 1) * (u - 2) * 0.5
            wa, wb = np.float32(outer * (2 - u)), np.float32(inner * (u - 1))
            wc, wd = np.float32(inner * -u), np.float32(outer * (u + 1))
            a, c, d = np.uint64(at - width), np.uint64(at + width), np.uint64(at + 2 * width)
            for i in range(padded):
                energy[to + i] = (
                    wa * knots[a + i] + wb * knots[b + i] + wc * knots[c + i] + wd * knots[d + i]
                )

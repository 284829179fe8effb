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
from scipy import signal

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

# Octaves from this level down need nothing above a 13th of the rate, and take every 4th sample.
_THINNED_LEVEL = 3
_THINNING = 4
_THINNING_REACH = 24
_THINNING_TAPS = signal.firwin(2 * _THINNING_REACH + 1, 1 / _THINNING, window=("kaiser", 8.0))


@dataclass(frozen=True)
class Octave:
    """Neighbouring frequencies whose energy is computed at knots, 2**`level` samples apart.

    The taps act on the signal's first difference, so that an offset costs no precision.
    """

    first_column: int
    level: int
    thinning: int
    """The samples from one tap to the next."""
    real_taps: Floats
    """Shape (taps, frequencies): one half of each wavelet, from its centre outwards."""
    imaginary_taps: Floats

    @property
    def reach(self) -> int:
        """How many samples after a knot, or before it, its energy depends on."""
        return len(self.real_taps) * self.thinning + (self.thinning > 1) * _THINNING_REACH

    @property
    def lag(self) -> int:
        """The same for any instant, which lies between four knots."""
        return self.reach + ((2 << self.level) - 1 if self.level else 0)


@lru_cache(maxsize=8)
def design_octaves(frequencies_hz: tuple[float, ...], rate_hz: float) -> tuple[Octave, ...]:
    """The octaves of a rising grid of frequencies, lowest first."""
    grid_hz = np.array(frequencies_hz)
    levels = np.maximum(np.floor(np.log2(rate_hz / (_KNOTS_PER_PERIOD * grid_hz))), 0)
    octaves = []
    for level in np.unique(levels)[::-1]:
        columns = np.flatnonzero(levels == level)
        thinning = _THINNING if level >= _THINNED_LEVEL else 1
        taps = _taps(grid_hz[columns], rate_hz / thinning)
        halves = taps.real.astype(np.float32), taps.imag.astype(np.float32)
        octaves.append(Octave(int(columns[0]), int(level), thinning, *halves))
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
        last_sample, first_instant = first_sample + len(samples) - 1, first_sample + octaves[0].lag
        layout, spans, size = [], [], 0
        for octave in octaves:
            width = octave.real_taps.shape[1]
            first_knot = (first_instant >> octave.level) - (octave.level > 0)
            knots = ((last_sample - octave.reach) >> octave.level) + 1 - first_knot
            layout.append((octave.first_column, width, octave.level, size - first_knot * width))
            spans.append((first_knot << octave.level, slice(size, size + knots * width)))
            size += knots * width
        self.layout: Integers = np.array(layout, np.int64)
        """By octave: first column, width, level, and where the night's first knot would be."""
        self.knots: Floats = np.empty(size + LANES, np.float32)
        """Octave after octave, knot after knot, frequency after frequency."""
        self.knots[size:] = 0
        sources = {1: (first_sample, *_slopes(samples))}
        if octaves[0].thinning > 1:
            skipped = -(first_sample + _THINNING_REACH) % _THINNING
            thinned = _thin(samples[skipped:], _THINNING_TAPS)
            sources[_THINNING] = (first_sample + skipped + _THINNING_REACH, *_slopes(thinned))
        for octave, (first_knot_at, span) in zip(octaves, spans, strict=True):
            start, forwards, backwards = sources[octave.thinning]
            centre = (first_knot_at - start) // octave.thinning
            spacing = (1 << octave.level) // octave.thinning
            taps = octave.real_taps, octave.imaginary_taps
            _transform(forwards, backwards, centre, spacing, *taps, self.knots[span])


def _slopes(samples: Samples) -> tuple[Floats, Floats]:
    """The first difference, forwards and backwards."""
    slope = (samples[1:] - samples[:-1]).astype(np.float32)
    return slope, slope[::-1].copy()


@kernel(fastmath={"reassoc", "contract"})
def _thin(samples: Samples, taps: Samples) -> Samples:
    thinned = np.empty((len(samples) - len(taps)) // _THINNING + 1)
    for i in range(len(thinned)):
        total, start = 0.0, np.uint64(i * _THINNING)
        for tap in range(np.uint64(len(taps))):
            total += taps[tap] * samples[start + tap]
        thinned[i] = total
    return thinned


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

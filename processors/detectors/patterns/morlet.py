"""Morlet wavelet energy, with each octave at only the time step that it needs.

Kernels index with unsigned integers: a signed index may count from the end, and the test for
that slows a loop down.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.detectors.patterns.lanes import LANES, load, spread, store
from processors.dsp.compiled import REORDER, Record, Records, kernel
from processors.signals import Samples

Floats: TypeAlias = NDArray[np.float32]

_LAYOUT = np.dtype(
    [
        ("first_column", "i8"),
        ("pitch", "i8"),
        ("level", "i8"),
        ("origin", "i8"),  # where among the knots the night's first would be
    ]
)

_REACH_PERIODS = 4.0  # the wavelet is cut this far from its centre, where it is down to 0.03%
_BLOCK = 16  # knots: a multiple of 4, and few enough for the cache
_REACH_STEP = 8  # and the reach rounded up to a multiple of so many taps
# A cubic through knots this close errs by 0.05% of the mean energy, 2% at worst.
_KNOTS_PER_PERIOD = 2.8

# Octaves from this level down need nothing above a 13th of the rate, and take every 4th sample.
_THINNED_LEVEL = 3
_THINNING = 4
_THINNING_REACH = 24  # taps enough for a stop band of 80 dB

# The weights of four knots for each place between the middle two.
_FINEST = 1024  # more samples between knots than any setting gives
_CUBIC = (
    np.vander(np.arange(_FINEST) / _FINEST, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))
).astype(np.float32)


@dataclass(frozen=True)
class Octave:
    """Neighbouring frequencies whose energy is computed at knots, 2**`level` samples apart.

    The taps act on the signal's first difference, so that an offset costs no precision.
    """

    first_column: int
    level: int
    thinning: int
    """The samples from one tap to the next."""
    taps: Floats
    """Half of each wavelet, from its centre outwards, with zeros past the last frequency.

    The axes: groups of `LANES` frequencies, taps, real and imaginary, the group's frequencies.
    """

    @cached_property
    def pitch(self) -> int:
        """The values that a knot takes up."""
        return len(self.taps) * LANES

    @cached_property
    def reach(self) -> int:
        """How many samples after a knot, or before it, its energy depends on."""
        return len(self.taps[0]) * self.thinning + (self.thinning > 1) * _THINNING_REACH

    @cached_property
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
        octaves.append(Octave(int(columns[0]), int(level), thinning, _in_lanes(taps)))
    return tuple(octaves)


@cache
def _thinning_taps() -> Samples:
    count = 2 * _THINNING_REACH + 1
    return np.asarray(scipy.signal.firwin(count, 0.5, window=("kaiser", 8.0), fs=_THINNING))


def _taps(frequencies_hz: Samples, rate_hz: float) -> NDArray[np.complex128]:
    reach = _REACH_STEP * math.ceil(_REACH_PERIODS * rate_hz / frequencies_hz[0] / _REACH_STEP)
    periods = np.arange(-reach, reach + 1)[:, np.newaxis] / rate_hz * frequencies_hz
    envelope = np.exp(-(periods**2) / 2) * np.sqrt(frequencies_hz) / (np.pi**0.25 * rate_hz)
    wavelet = envelope * np.exp(-2j * np.pi * periods)
    wavelet -= envelope * wavelet.sum(axis=0) / envelope.sum(axis=0)  # the cut left it a mean
    taps = np.cumsum(wavelet[:reach:-1], axis=0)[::-1]
    return np.asarray(taps.round(15))  # far tails would be denormal in float32, and slow


def _in_lanes(taps: NDArray[np.complex128]) -> Floats:
    padded = np.pad(taps, [(0, 0), (0, -taps.shape[1] % LANES)])
    groups = padded.reshape(len(taps), -1, LANES).swapaxes(0, 1)
    lanes = _aligned(2 * groups.size).reshape(-1, len(taps), 2, LANES)
    lanes[:, :, 0], lanes[:, :, 1] = groups.real, groups.imag
    return lanes


def _aligned(size: int) -> Floats:
    """An empty array that starts on a cache line."""
    spare = np.empty(size + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size]


class EnergyPlane(NamedTuple):
    """|W|² at every octave's knots, NaN where it depends on a NaN."""

    knots: Floats
    """Octave after octave, knot after knot, frequency after frequency."""
    layout: Records
    """By octave."""


class MorletTransform:
    """Transforms one channel, stretch by stretch. The time before the first is NaN."""

    def __init__(self, octaves: tuple[Octave, ...]) -> None:
        self._octaves, lag = octaves, octaves[0].lag
        self._history = np.full(2 * lag, np.nan)
        # Faster octaves run ahead of the lowest, and their last knots wait for it here.
        self._ahead = [
            np.full((((lag - o.reach) >> o.level) + 3) * o.pitch, np.nan, np.float32)
            for o in octaves
        ]
        self.taken = 0
        """The samples so far."""

    def push(self, fresh: Samples) -> EnergyPlane:
        """The plane from the lowest octave's `lag` before `fresh` to each one's before its end."""
        samples = np.concatenate([self._history, fresh])
        first_sample, end = self.taken - len(self._history), self.taken + len(fresh)
        sources = {1: (first_sample, *_slopes(samples))}
        if self._octaves[0].thinning > 1:
            skipped = -(first_sample + _THINNING_REACH) % _THINNING
            thinned = _thin(samples[skipped:], _thinning_taps())
            sources[_THINNING] = (first_sample + skipped + _THINNING_REACH, *_slopes(thinned))
        # Each octave may get one knot more, and the interpolation loads one past the last.
        most = sum(
            len(ahead) + ((len(fresh) >> octave.level) + 2) * octave.pitch
            for octave, ahead in zip(self._octaves, self._ahead, strict=True)
        )
        knots, layout, at = _aligned(most), [], 0
        for octave, ahead in zip(self._octaves, self._ahead, strict=True):
            level, thinning, pitch = octave.level, octave.thinning, octave.pitch
            first_knot = ((self.taken - 1 - octave.reach) >> level) + 1
            count = ((end - 1 - octave.reach) >> level) + 1 - first_knot
            start, forwards, backwards = sources[thinning]
            centre, spacing = ((first_knot << level) - start) // thinning, (1 << level) // thinning
            new = at + len(ahead)
            knots[at:new] = ahead
            at = new + count * pitch
            _transform(forwards, backwards, centre, spacing, octave.taps, knots[new:at])
            ahead[:] = knots[at - len(ahead) : at]
            layout.append((octave.first_column, pitch, level, new - first_knot * pitch))
        self._history[:], self.taken = samples[len(fresh) :], end
        return EnergyPlane(knots, np.array(layout, _LAYOUT))


@kernel()
def _slopes(samples: Samples) -> tuple[Floats, Floats]:
    """The first difference, forwards and backwards, each with `LANES` to spare at its end."""
    count = len(samples) - 1
    forwards, backwards = np.zeros(count + LANES, np.float32), np.zeros(count + LANES, np.float32)
    for i in range(count):
        forwards[i] = backwards[np.uint64(count - 1 - i)] = samples[i + 1] - samples[i]
    return forwards, backwards


@kernel(fastmath=REORDER)
def _thin(samples: Samples, taps: Samples) -> Samples:
    """Low-passed, and only every `_THINNING`th sample."""
    thinned = np.empty((len(samples) - len(taps)) // _THINNING + 1)
    for i in range(len(thinned)):
        total, start = 0.0, np.uint64(i * _THINNING)
        for tap in range(np.uint64(len(taps))):
            total += taps[tap] * samples[start + tap]
        thinned[i] = total
    return thinned


@kernel()
def _transform(
    slope: Floats, backwards: Floats, centre: int, spacing: int, taps: Floats, energy: Floats
) -> None:
    """Fill `energy` with the knots from `centre` on."""
    reach, pitch = taps.shape[1], len(taps) * LANES
    knots, span = len(energy) // pitch, (reach + LANES - 1) // LANES * LANES
    flat_taps, folded = taps.reshape(-1), np.zeros(2 * _BLOCK * span, np.float32)
    for start in range(0, knots, _BLOCK):
        rows = min(_BLOCK, knots - start)
        # The wavelet is symmetric, so folding the signal about its centre halves the work.
        for row in range(rows):
            after = centre + (start + row) * spacing
            before = len(slope) - LANES - after
            for tap in range(0, reach, LANES):
                later, earlier = load(slope, after + tap), load(backwards, before + tap)
                store(folded, 2 * row * span + tap, later - earlier)
                store(folded, (2 * row + 1) * span + tap, later + earlier)
        for column in range(0, pitch, LANES):
            # Four knots share each load of the taps: the real part first, then the imaginary.
            for row in range(0, rows, 4):
                sum_a = sum_b = sum_c = sum_d = spread(0)
                for part in range(2):
                    a = b = c = d = spread(0)
                    for tap in range(reach):
                        weights = load(flat_taps, 2 * column * reach + (2 * tap + part) * LANES)
                        at = (2 * row + part) * span + tap
                        a += spread(folded[np.uint64(at)]) * weights
                        b += spread(folded[np.uint64(at + 2 * span)]) * weights
                        c += spread(folded[np.uint64(at + 4 * span)]) * weights
                        d += spread(folded[np.uint64(at + 6 * span)]) * weights
                    sum_a, sum_b = sum_a + a * a, sum_b + b * b
                    sum_c, sum_d = sum_c + c * c, sum_d + d * d
                for knot, total in enumerate((sum_a, sum_b, sum_c, sum_d), start + row):
                    if knot < knots:
                        store(energy, knot * pitch + column, total)


@kernel()
def interpolate_energy(
    knots: Floats, layout: Records, first_instant: int, instants: int, pitch: int, energy: Floats
) -> None:
    """Write a row of `pitch` values for each instant, by cubics through the knots.

    Up to `LANES` - 1 values past a row's last frequency are overwritten with 0 or NaN.
    """
    for octave in range(len(layout)):
        own: Record = layout[octave]
        first_column = own.first_column - layout[0]["first_column"]
        step, level, origin = own.pitch, own.level, own.origin
        spacing, stride = 1 << level, _FINEST >> level
        for column in range(0, step, LANES):
            to = first_column + column
            if not level:
                at = origin + first_instant * step + column
                for row in range(instants):
                    store(energy, to + row * pitch, load(knots, at + row * step))
                continue
            at = origin + (first_instant >> level) * step + column
            past = first_instant & (spacing - 1)
            a, b = load(knots, at - step), load(knots, at)
            c, d = load(knots, at + step), load(knots, at + 2 * step)
            for row in range(instants):
                if past == spacing:
                    at, past = at + step, 0
                    a, b, c, d = b, c, d, load(knots, at + 2 * step)
                value = b
                if past:
                    place = np.uint64(past * stride)
                    value = (
                        spread(_CUBIC[place, 0]) * a
                        + spread(_CUBIC[place, 1]) * b
                        + spread(_CUBIC[place, 2]) * c
                        + spread(_CUBIC[place, 3]) * d
                    )
                store(energy, to + row * pitch, value)
                past += 1

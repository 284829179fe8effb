"""Morlet wavelet energy, with each octave at only the time step that it needs."""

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

REACH_PERIODS = 4.0
"""The wavelet is cut this far from its centre, where it has fallen to 0.03%."""

_KNOTS_PER_PERIOD = 2.8  # a cubic through knots this close is right to about 0.1%


@dataclass(frozen=True)
class Octave:
    """Neighbouring frequencies whose energy is computed at knots, `stride` samples apart.

    The taps act on the signal's first difference, so that an offset costs no precision.
    """

    first_column: int
    stride: int
    real_taps: Floats
    """Shape (reach, frequencies): one half of the wavelet, from its centre outwards."""
    imaginary_taps: Floats

    @property
    def lag(self) -> int:
        """How many samples past an instant, or before it, its energy depends on."""
        return len(self.real_taps) + (2 * self.stride - 1 if self.stride > 1 else 0)


@lru_cache(maxsize=8)
def design_octaves(frequencies_hz: tuple[float, ...], rate_hz: float) -> tuple[Octave, ...]:
    """The octaves of a rising grid of frequencies, lowest first."""
    grid_hz = np.array(frequencies_hz)
    levels = np.maximum(np.floor(np.log2(rate_hz / (_KNOTS_PER_PERIOD * grid_hz))), 0)
    octaves = []
    for level in np.unique(levels)[::-1]:
        columns = np.flatnonzero(levels == level)
        taps = _taps(grid_hz[columns], rate_hz)
        real, imaginary = (
            np.ascontiguousarray(part, np.float32) for part in (taps.real, taps.imag)
        )
        octaves.append(Octave(int(columns[0]), 2 ** int(level), real, imaginary))
    return tuple(octaves)


def _taps(frequencies_hz: Samples, rate_hz: float) -> NDArray[np.complex128]:
    reach = math.ceil(REACH_PERIODS * rate_hz / frequencies_hz[0])
    periods = np.arange(-reach, reach + 1)[:, np.newaxis] / rate_hz * frequencies_hz
    envelope = np.exp(-(periods**2) / 2) * np.sqrt(frequencies_hz) / (np.pi**0.25 * rate_hz)
    wavelet = envelope * np.exp(-2j * np.pi * periods)
    wavelet -= envelope * wavelet.sum(axis=0) / envelope.sum(axis=0)  # the cut left it a mean
    return np.asarray(-np.cumsum(wavelet, axis=0)[reach:-1])


class EnergyPlane:
    """|W|² of a stretch of signal at every octave's knots, NaN where it depends on a NaN.

    `first_sample` is the stretch's place in the night. Knots lie at multiples of their stride in
    the night, so that overlapping stretches agree.
    """

    def __init__(self, octaves: tuple[Octave, ...], samples: Samples, first_sample: int) -> None:
        slope = np.diff(samples).astype(np.float32)
        spans = []
        for octave in octaves:
            reach = len(octave.real_taps)
            first = -(-(first_sample + reach) // octave.stride)
            spans.append((first, (first_sample + len(slope) - reach) // octave.stride + 1 - first))
        sizes = [o.real_taps.shape[1] * count for o, (_, count) in zip(octaves, spans, strict=True)]
        self.knots: Floats = np.empty(sum(sizes), np.float32)
        """Octave after octave, knot after knot, frequency after frequency."""
        self.layout: Integers = np.empty((len(octaves), 4), np.int64)
        """For each octave: first column, width, log2(stride), and where its knot 0 would be."""
        offset = 0
        for row, (octave, (first, _)) in enumerate(zip(octaves, spans, strict=True)):
            width = octave.real_taps.shape[1]
            energy = self.knots[offset : offset + sizes[row]].reshape(-1, width)
            centre = first * octave.stride - first_sample
            _transform(
                slope, centre, octave.stride, octave.real_taps, octave.imaginary_taps, energy
            )
            level = octave.stride.bit_length() - 1
            self.layout[row] = octave.first_column, width, level, offset - first * width
            offset += sizes[row]


@kernel(fastmath={"contract"})
def _transform(
    slope: Floats, centre: int, stride: int, real_taps: Floats, imaginary_taps: Floats, out: Floats
) -> None:
    reach = len(real_taps)
    block = max(8, 4096 // reach)  # small enough for the cache, and for BLAS to use one thread
    odd, even = np.empty((block, reach), np.float32), np.empty((block, reach), np.float32)
    backwards = slope[::-1].copy()
    for start in range(0, len(out), block):
        rows = min(block, len(out) - start)
        # The wavelet is symmetric, so folding the signal about its centre halves the work.
        for row in range(rows):
            at = centre + (start + row) * stride
            after, before = slope[at:], backwards[len(slope) - at :]
            for tap in range(reach):
                odd[row, tap] = after[tap] - before[tap]
                even[row, tap] = after[tap] + before[tap]
        real = np.dot(odd[:rows], real_taps).ravel()
        imaginary = np.dot(even[:rows], imaginary_taps).ravel()
        energy = out[start : start + rows].ravel()
        for i in range(len(energy)):
            energy[i] = real[i] * real[i] + imaginary[i] * imaginary[i]

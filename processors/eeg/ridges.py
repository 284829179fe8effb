"""Finds the maxima of wavelet energy along frequency, and chains them into patterns."""

from typing import TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.eeg.morlet import LANES, EnergyPlane, Floats, Integers, interpolate_energy
from processors.signals import EPOCH_S, Samples

Indices: TypeAlias = NDArray[np.uint16]

NOISE_FLOOR = 1e-7
"""Maxima below this share of the instant's largest energy are the ripple of the wavelet's cut."""

LONGEST_S = EPOCH_S
"""A pattern is cut here, or a steady tone would never be reported."""

_FLAT = 1e-20  # energy that only rounding gives
_BLOCK = 32  # instants: few enough for the cache
_NEVER = -2
_INSTANTS, _FREQUENCY_SUM, _ENERGY_SUM = range(3)


class Maxima:
    """The maxima of up to 65,536 consecutive instants, from `first_octave` up.

    An instant has none where the signal is missing or flat.
    """

    def __init__(
        self, plane: EnergyPlane, first_octave: int, first_instant: int, instants: int
    ) -> None:
        layout = plane.layout[first_octave:]
        width = int(layout[:, 1].sum())
        most = instants * (width // 2 + 1)
        found = np.empty(most, np.uint16), np.empty(most, np.uint16), np.empty(most, np.float32)
        self.largest: Floats = np.empty(instants, np.float32)
        """The largest energy at each instant; NaN where there is no signal."""
        count = _find_maxima(plane.knots, layout, width, first_instant, *found, self.largest)
        self.instants: Indices = found[0][:count]
        self.columns: Indices = found[1][:count]
        self.energies: Floats = found[2][:count]


class RidgeTracker:
    """Chains maxima that lie at most `max_jump` columns apart at consecutive instants."""

    def __init__(self, frequencies_hz: Samples, rate_hz: float, max_jump: int) -> None:
        self._frequencies_hz = frequencies_hz
        self._rate_hz = float(rate_hz)
        self._max_jump = max_jump
        self._longest = round(LONGEST_S * rate_hz)
        self._open = np.zeros((len(frequencies_hz), 3))
        """The sums of the chain that reached each column at the last instant."""

    def follow(self, maxima: Maxima, largest: Floats) -> Samples:
        """Mean frequency, lifetime and mean share of `largest` of each pattern that ended."""
        width = len(self._open)
        chains = np.empty((width + len(maxima.columns), 3))
        chains[:width] = self._open
        owner = np.arange(width, dtype=np.uint64)
        seen = np.where(self._open[:, _INSTANTS], -1, _NEVER)
        found = maxima.instants, maxima.columns, maxima.energies, largest
        rules = self._frequencies_hz, self._max_jump, self._longest
        begun = _chain(*found, *rules, chains, owner, seen)
        alive = seen == len(largest) - 1
        self._open[:] = 0
        self._open[alive] = chains[owner[alive]]
        chains[owner[alive]] = 0
        return _patterns(chains[:begun], self._rate_hz)


@kernel()
def _find_maxima(
    knots: Floats,
    layout: Integers,
    width: int,
    first_instant: int,
    instants: Indices,
    columns: Indices,
    energies: Floats,
    largest: Floats,
) -> int:
    pitch = (width // LANES + 2) * LANES
    energy = np.empty(_BLOCK * pitch + 1, np.float32)
    is_maximum = np.empty(_BLOCK * pitch, np.uint8)
    eight_at_once = is_maximum.view(np.uint64)
    one, found = np.uint64(1), 0
    for start in range(0, len(largest), _BLOCK):
        rows = min(_BLOCK, len(largest) - start)
        interpolate_energy(knots, layout, first_instant + start, rows, pitch, energy)
        # With a moat between the rows, all of them can be compared in one long loop.
        for row in range(rows):
            for i in range(np.uint64(row * pitch + width), np.uint64((row + 1) * pitch)):
                energy[i] = -np.inf
        energy[rows * pitch] = -np.inf
        is_maximum[0] = energy[0] >= energy[1]
        for i in range(np.uint64(rows * pitch - 1)):
            here = energy[i + one]
            is_maximum[i + one] = (here > energy[i]) & (here >= energy[i + one + one])
        for row in range(rows):
            at, most = row * pitch, np.float32(0)
            if energy[at] + energy[at + width - 1] > _FLAT:
                for column in range(0, width, 8):
                    marks = eight_at_once[np.uint64((at + column) >> 3)]
                    while marks:
                        maximum = column + np.int64(trailing_zeros(marks) >> 3)
                        marks &= marks - one
                        here = energy[np.uint64(at + maximum)]
                        most, m = max(most, here), np.uint64(found)
                        instants[m], columns[m], energies[m] = start + row, maximum, here
                        found += int(0 < maximum < width - 1)  # the ends only count as largest
            largest[start + row] = most or np.nan
    return found


@kernel()
def _chain(
    instants: Indices,
    columns: Indices,
    energies: Floats,
    largest: Floats,
    frequencies_hz: Samples,
    max_jump: int,
    longest: int,
    chains: Samples,
    owner: NDArray[np.uint64],
    seen: Integers,
) -> int:
    """Add each maximum to a row of `chains`, and return how many rows are in use.

    Chain `owner[column]` was the last at that column, at instant `seen[column]`.
    """
    begun = width = len(owner)
    for m in range(np.uint64(len(columns))):
        instant, column = np.int64(instants[m]), columns[m]
        share = energies[m] / largest[instants[m]]
        if not share >= NOISE_FLOOR:
            continue
        chain, joined = owner[column], seen[column] == instant - 1
        if not joined:
            for near in range(max(column - max_jump, 0), min(column + max_jump + 1, width)):
                if seen[near] == instant - 1:
                    chain, joined, seen[near] = owner[near], True, _NEVER
                    break
        if not joined or chains[chain, _INSTANTS] >= longest:
            chain, begun = np.uint64(begun), begun + 1
            for total in range(3):
                chains[chain, total] = 0
        owner[column], seen[column] = chain, instant
        chains[chain, _INSTANTS] += 1
        chains[chain, _FREQUENCY_SUM] += frequencies_hz[column]
        chains[chain, _ENERGY_SUM] += share
    return begun


@kernel()
def _patterns(chains: Samples, rate_hz: float) -> Samples:
    """The means of the chains that lived for one period at least."""
    patterns, kept = np.empty((len(chains), 3)), 0
    for chain in range(len(chains)):
        instants = chains[chain, _INSTANTS]
        patterns[kept, 0] = mean_hz = chains[chain, _FREQUENCY_SUM] / instants
        patterns[kept, 1] = lifetime_s = (instants - 1) / rate_hz
        patterns[kept, 2] = chains[chain, _ENERGY_SUM] / instants
        kept += lifetime_s * mean_hz >= 1
    return patterns[:kept]

"""Chains the maxima of wavelet energy into patterns."""

import numpy as np

from processors.compiled import kernel
from processors.eeg.morlet import EnergyPlane, Floats
from processors.signals import Samples

NOISE_FLOOR = 1e-7
"""Maxima below this share of the instant's largest energy are the ripple of the wavelet's cut."""

_FLAT = 1e-20  # energy that only rounding gives
_COLUMN, _STEPS, _FREQUENCY_SUM, _ENERGY_SUM = range(4)


class RidgeTracker:
    """Follows the maxima of the grid's columns from `first_column` up, instant by instant."""

    def __init__(
        self, frequencies_hz: Samples, rate_hz: float, max_jump: int, longest_s: float
    ) -> None:
        self._frequencies_hz = frequencies_hz
        self._rate_hz = float(rate_hz)
        self._max_jump = max_jump
        self._longest = round(longest_s * rate_hz)
        self._chains = np.zeros((len(frequencies_hz), 4))
        self._open = 0

    def follow(
        self, plane: EnergyPlane, first_octave: int, first_instant: int, largest: Floats, split: int
    ) -> tuple[Samples, int]:
        """Advance by `len(largest)` instants."""
        ended, self._open, covered = _follow(
            plane.knots,
            plane.layout[first_octave:],
            first_instant,
            largest,
            split,
            self._frequencies_hz,
            self._rate_hz,
            self._max_jump,
            self._longest,
            self._chains,
            self._open,
        )
        return ended, covered


@kernel(fastmath={"contract"})
def _follow(
    knots,
    layout,
    first_instant,
    outside,
    split,
    frequencies_hz,
    rate_hz,
    max_jump,
    longest,
    chains,
    n_open,
):  # type: ignore
    columns = len(frequencies_hz)
    energy = np.zeros(columns, np.float32)
    maxima = np.empty(columns, np.int64)
    before, now = chains.copy(), chains.copy()
    ended = np.empty((len(outside) + columns, 3))
    n_ended = covered = 0
    lowest = layout[0, 0]
    for step in range(len(outside)):
        instant = first_instant + step
        for octave in range(len(layout)):
            first, width, level, origin = (
                layout[octave, 0],
                layout[octave, 1],
                layout[octave, 2],
                layout[octave, 3],
            )
            at = origin + (instant >> level) * width
            past = instant & ((1 << level) - 1)
            out = energy[first:]
            if past == 0:
                a = knots[at:]
                for i in range(width):
                    out[i] = a[i]
            else:
                u = np.float32(past / (1 << level))
                wa, wb = (
                    np.float32(-u * (u - 1) * (u - 2) / 6),
                    np.float32((u + 1) * (u - 1) * (u - 2) / 2),
                )
                wc, wd = (
                    np.float32(-(u + 1) * u * (u - 2) / 2),
                    np.float32((u + 1) * u * (u - 1) / 6),
                )
                a, b, c, d = (
                    knots[at - width :],
                    knots[at:],
                    knots[at + width :],
                    knots[at + 2 * width :],
                )
                for i in range(width):
                    out[i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
        found = 0
        for i in range(lowest + 1, columns - 1):
            maxima[found] = i
            found += (energy[i] > energy[i - 1]) & (energy[i] >= energy[i + 1])
        largest = outside[step]
        below = np.float32(0)
        if energy[lowest] > largest:
            largest = energy[lowest]
        if energy[-1] > largest:
            largest = energy[-1]
        if energy[lowest] > below:
            below = energy[lowest]
        for m in range(found):
            e = energy[maxima[m]]
            largest = max(largest, e)
            if maxima[m] < split:
                below = max(below, e)
        outside[step] = below
        covered += energy[lowest] > _FLAT
        floor = max(largest * NOISE_FLOOR, _FLAT)
        old = n_now = 0
        for m in range(found + 1):
            column = maxima[m] if m < found else 2 * columns + max_jump
            if m < found and energy[column] < floor:
                continue
            while old < n_open and (
                before[old, _COLUMN] < column - max_jump or before[old, _STEPS] >= longest
            ):
                steps = before[old, _STEPS]
                mean_hz = before[old, _FREQUENCY_SUM] / steps
                if (steps - 1) * mean_hz >= rate_hz and n_ended < len(ended):
                    ended[n_ended, 0] = mean_hz
                    ended[n_ended, 1] = (steps - 1) / rate_hz
                    ended[n_ended, 2] = before[old, _ENERGY_SUM] / steps
                    n_ended += 1
                old += 1
            if m == found:
                break
            now[n_now, _COLUMN] = column
            now[n_now, _STEPS] = 1
            now[n_now, _FREQUENCY_SUM] = frequencies_hz[column]
            now[n_now, _ENERGY_SUM] = energy[column] / largest
            if old < n_open and before[old, _COLUMN] <= column + max_jump:
                for f in range(1, 4):
                    now[n_now, f] += before[old, f]
                old += 1
            n_now += 1
        before, now, n_open = now, before, n_now
    for i in range(n_open):
        for f in range(4):
            chains[i, f] = before[i, f]
    return ended[:n_ended], n_open, covered

"""Heartbeats in a pulse wave, of either polarity and any gain.

Every 2 s the last 10 s are searched for steep rises. They count as pulses only where they have one
shape and their usual size, so that movement gives no beats.
"""

import math

import numpy as np
import scipy

from processors.frontend.intervals import Interval
from processors.signals import Samples, samples_before

_WINDOW_S, _STEP_S, _AHEAD_S = 10, 2, 0.75
_SMOOTH_S = 0.035
_SHORTEST_S, _LONGEST_S = 0.27, 2.5
_ECHO_S, _LARGEST_ECHO = 0.48, 0.6  # the dicrotic wave, after the pulse that it is a share of
_LEAST_RISE = 0.22  # of a usual pulse's steepness
_SIZES = (0.12, 2.5)  # of the night's usual pulse
_SHAPE_S = (-0.25, 0.35)  # about the steepest point
_LEAST_LIKENESS, _GOOD_LIKENESS, _TEACHING_LIKENESS = 0.6, 0.85, 0.93
_NEW_SIZE_S, _NEW_SHAPE_S = 10, 300


class PulseDetector:
    """Takes a pulse wave in chunks, and gives each pulse's peak within 3 s."""

    def __init__(self, rate_hz: float, start_s: float) -> None:
        self._rate_hz, self._start_s = rate_hz, start_s
        self._merged = max(1, int(rate_hz // 40))  # so many samples make one
        self._hz = rate_hz / self._merged
        offsets_s = np.arange(-round(0.12 * self._hz), round(0.12 * self._hz) + 1) / self._hz
        self._slope_taps = -offsets_s * np.exp(-0.5 * (offsets_s / _SMOOTH_S) ** 2)
        self._shape = np.arange(*(round(edge_s * self._hz) for edge_s in _SHAPE_S))
        self._chunks: list[Samples] = []
        self._taken, self._steps = 0, 1
        self._lean = 0.0
        self._template = np.zeros(len(self._shape))
        self._usual_rise, self._changed_s = math.inf, 0
        self._decided_s = self._last_rise_s = -math.inf
        self._is_unbroken = False

    def push(self, samples: Samples) -> list[Interval]:
        """The pulses that the next samples decide. An interval lies between two steepest points."""
        self._chunks.append(samples)
        self._taken += len(samples)
        found = []
        while self._taken >= (end := samples_before(self._steps * _STEP_S, self._rate_hz)):
            held = np.concatenate(self._chunks)
            first = max(0, end - round(_WINDOW_S * self._rate_hz)) // self._merged * self._merged
            self._chunks = [held := held[first - self._taken :]]
            wave = held[: (end - first) // self._merged * self._merged]
            first_s = self._start_s + (first + (self._merged - 1) / 2) / self._rate_hz
            found += self._search(wave.reshape(-1, self._merged).sum(axis=1), first_s)
            self._steps += 1
        return found

    def _search(self, wave: Samples, first_s: float) -> list[Interval]:
        until_s = first_s + len(wave) / self._hz - _AHEAD_S
        since_s, self._decided_s = self._decided_s, until_s
        slope = self._slope(wave)
        first_s += len(self._slope_taps) // 2 / self._hz
        pulses = []
        for at, is_sound in self._rises(slope):
            before, top, after = map(float, slope[at - 1 : at + 2])
            shift = (after - before) / (2 * (2 * top - before - after) + 1e-300)
            rise_s = first_s + (at + shift) / self._hz
            if not max(since_s - 0.05, self._last_rise_s + _SHORTEST_S) <= rise_s < until_s:
                continue
            if is_sound:
                since_last_s, self._last_rise_s = rise_s - self._last_rise_s, rise_s
                follows = self._is_unbroken and since_last_s < _LONGEST_S
                peak_s = first_s + self._peak(slope, at) / self._hz
                pulses.append(Interval(peak_s, 1000 * since_last_s if follows else None, until_s))
            self._is_unbroken = is_sound
        return pulses

    def _slope(self, wave: Samples) -> Samples:
        """Upwards as the blood arrives, which is steeper than its leaving. It is 0 in a gap."""
        if len(wave) < len(self._slope_taps):
            return np.zeros(0)
        slope = np.convolve(wave - np.nanmax(wave, initial=0), self._slope_taps, "valid")
        slope[~np.isfinite(slope)] = 0
        # The steepest twentieth of each way tells which it is, and a jolt is only one vote.
        low, high = np.sort(slope)[[len(slope) // 20, -1 - len(slope) // 20]].tolist()
        if high > low:
            self._lean += max(1 / self._steps, 0.04) * ((high + low) / (high - low) - self._lean)
        return -slope if self._lean < 0 else slope

    def _rises(self, slope: Samples) -> list[tuple[int, bool]]:
        """The places of the steep rises, each with whether it is a sound pulse."""
        places = scipy.signal.find_peaks(slope, height=1e-300, distance=_SHORTEST_S * self._hz)[0]
        places = places[(places >= -self._shape[0]) & (places < len(slope) - self._shape[-1])]
        if len(places) < 3:
            self._is_unbroken = False
            return []
        # At 40 a minute, the window holds six pulses among its lesser bumps.
        usual = np.sort(slope[places])[-min(len(places), 1 + round(len(slope) / self._hz / 2.7))]
        places = places[slope[places] > _LEAST_RISE * usual]
        is_echo = np.diff(places) < _ECHO_S * self._hz
        is_echo &= slope[places[1:]] < _LARGEST_ECHO * slope[places[:-1]]
        places = places[np.append(True, ~is_echo)]
        shapes = _standardised(slope[places[:, np.newaxis] + self._shape])
        self._learn(shapes[slope[places] > 0.5 * usual], usual)
        likeness = shapes @ self._template
        sizes = slope[places] / self._usual_rise
        is_sound = (likeness > _LEAST_LIKENESS) & (sizes > _SIZES[0]) & (sizes < _SIZES[1])
        # Noise has a pulse's shape now and then, but seldom in three rises of five.
        good = np.convolve(is_sound & (likeness > _GOOD_LIKENESS), np.ones(5))
        is_sound &= np.maximum(good[: len(places)], good[4:]) >= min(3, len(places))
        return list(zip(places.tolist(), is_sound.tolist(), strict=True))

    def _learn(self, shapes: Samples, usual_rise: float) -> None:
        """Take the shape and the size of a window of like pulses.

        A new size must last. With a new shape too it is likelier a rocking arm or a loose sensor.
        """
        mean = _standardised(shapes.sum(axis=0, keepdims=True))[0]
        if len(shapes) < 3 or np.sort(shapes @ mean)[len(shapes) // 3] < _TEACHING_LIKENESS:
            self._changed_s = 0
            return
        is_changed = self._template.any() and not 0.3 < usual_rise / self._usual_rise < 2
        self._changed_s = self._changed_s + _STEP_S if is_changed else 0
        wait_s = _NEW_SIZE_S if mean @ self._template > _TEACHING_LIKENESS else _NEW_SHAPE_S
        if not 0 < self._changed_s <= wait_s:
            self._template, self._usual_rise = mean, usual_rise

    def _peak(self, slope: Samples, at: int) -> float:
        """The top of the wave after its steepest point, in samples."""
        rise = slope[at : at + self._shape[-1]].tolist()
        past = next((i for i, each in enumerate(rise) if each <= 0), None)
        if past is None:
            return at + len(rise)
        return float(at + past + rise[past] / (rise[past - 1] - rise[past]))


def _standardised(shapes: Samples) -> Samples:
    """Rows whose products are their correlations."""
    shapes = shapes - shapes.sum(axis=1, keepdims=True) / shapes.shape[1]
    return np.asarray(shapes / (np.sqrt((shapes * shapes).sum(axis=1, keepdims=True)) + 1e-300))

"""Leg movements and their periodic series, by the WASM's rules (doi:10.1016/j.sleep.2016.10.010).

They are candidates for a person to review. Those that follow a breathing event are not left out.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from processors.detectors.interface import Detector, Epoch, Trace
from processors.signals import Role

SHORTEST_SERIES = 4

_HZ = 10
_HALF_SECOND = _HZ // 2
_ONSET_UV, _REST_UV = 8.0, 2.0  # above the resting level
_NOISIEST_UV = 16.0  # at rest
_LONGEST_S, _LONGEST_OF_BOTH_S = 10.0, 15.0
_PERIODS_S = (10.0, 90.0)


@dataclass(frozen=True)
class LegMovement:
    """The `leg_movement` event: a movement of one leg or of both, which ends at `t` seconds."""

    t: float
    channel: str
    """The lead on which it began."""
    onset_s: float
    duration_s: float
    bilateral: bool
    series: int
    """Its place in a run of movements 10 to 90 s apart, from 1. It is 0 if it lasted too long."""
    periodic: bool
    """Whether it is at least the fourth of its run. The three before then count as periodic too."""


@dataclass(frozen=True)
class Legs:
    """The `legs` event: the leads that are in a known unit, and quiet enough to be searched."""

    searched: list[str]


def place_in_series(before: int, period_s: float, duration_s: float, *, bilateral: bool) -> int:
    """The `series` of a movement that begins `period_s` after one with the place `before`."""
    if duration_s > (_LONGEST_OF_BOTH_S if bilateral else _LONGEST_S):
        return 0
    return before + 1 if _PERIODS_S[0] <= round(period_s, 1) <= _PERIODS_S[1] else 1


class RestingLevel:
    """A leg's EMG at rest, as the lower quartile of its last 30 s."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=30 * _HZ)
        self._rest_uv, self._count = math.nan, 0

    def above(self, size_uv: float) -> float:
        """How far the next bin lies above it. A lead that is missing or noisy does not move."""
        if not math.isnan(size_uv):
            self._recent.append(size_uv)
            self._count += 1
            if self._count % (2 * _HZ) == 0:
                self._rest_uv = sorted(self._recent)[len(self._recent) // 3]
        return size_uv - self._rest_uv if size_uv >= 0 and self.is_quiet else 0.0

    @property
    def is_quiet(self) -> bool:
        """Whether the level is known, and low enough for a movement to show."""
        return self._rest_uv <= _NOISIEST_UV


class LegMovementDetector(Detector):
    """The detector of leg movements, on the first two legs that are in a known unit."""

    name = "leg_movements"
    results = {"leg_movement": LegMovement, "legs": Legs}
    roles = frozenset({Role.LEG})

    def __init__(self) -> None:
        self._levels: dict[str, RestingLevel] = {}
        self._last: deque[float] = deque(maxlen=_HALF_SECOND)
        self._moving: dict[str, None] = {}
        """The legs of the movement that is under way, in the order in which they joined it."""
        self._onset_s, self._is_sustained = 0.0, False
        self._before_s, self._series = -math.inf, 0

    def tick(self, traces: Sequence[Trace]) -> Iterator[LegMovement]:
        """The movements that the new samples end."""
        legs = [each for each in traces if each.calibrated][:2]
        self._levels = {leg.label: self._levels.get(leg.label) or RestingLevel() for leg in legs}
        excess = [map(self._levels[leg.label].above, leg.bins(_HZ)[1]) for leg in legs]
        for index, *sizes_uv in zip(traces[0].new_bins(_HZ), *excess, strict=True):
            self._last.append(largest_uv := max(sizes_uv, default=0.0))
            if largest_uv >= _ONSET_UV:
                if not self._moving:
                    self._onset_s, self._is_sustained = index / _HZ, False
                for leg, size_uv in zip(legs, sizes_uv, strict=True):
                    if size_uv >= _ONSET_UV:
                        self._moving[leg.label] = None
            if self._moving:
                # A heartbeat in the lead is too brief for this.
                self._is_sustained |= statistics.median(self._last) >= _REST_UV
                if max(self._last) < _REST_UV:
                    yield from self._end((index + 1 - _HALF_SECOND) / _HZ)

    def epoch(self, epoch: Epoch) -> Iterator[Legs]:
        """The leads that are being searched. An index counts only their time."""
        if self._levels:
            yield Legs([label for label, level in self._levels.items() if level.is_quiet])

    def _end(self, end_s: float) -> Iterator[LegMovement]:
        legs, self._moving = list(self._moving), {}
        onset_s, duration_s = self._onset_s, round(end_s - self._onset_s, 1)
        if duration_s < 0.5 or not self._is_sustained:
            return
        period_s, self._before_s = onset_s - self._before_s, onset_s
        self._series = place_in_series(self._series, period_s, duration_s, bilateral=len(legs) > 1)
        is_periodic = self._series >= SHORTEST_SERIES
        yield LegMovement(
            end_s, legs[0], onset_s, duration_s, len(legs) > 1, self._series, is_periodic
        )


DETECTOR = LegMovementDetector

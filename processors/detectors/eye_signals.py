"""Eye signals: the left-right-left-right by which a lucid dreamer says so, and longer runs.

The horizontal EOG is cut into movements wherever its velocity changes sign. A signal is a first
look to one side, and then three or more sweeps from side to side. Their even rhythm and speed tell
them from the eye movements of REM, which can be as large. The stage plays no part.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Annotated

import numpy as np
from pydantic import Field

from processors.detectors.eye_movements import Gaze, joins_eog_pair
from processors.detectors.interface import Detector, Epoch, LeadInfo
from processors.dsp.bins import BIN_HZ, BinMeans
from processors.signals import Samples

_DELAY = 6  # bins
_WINDOW = np.exp(-((np.arange(2 * _DELAY) - _DELAY + 0.5) ** 2) / 8)  # a Gaussian of 2 bins
# In µV a bin. It undoes a high-pass of 0.3 Hz, whose return to zero would seem a movement.
_UNDONE = np.pi * 0.3 / BIN_HZ
_VELOCITY = np.convolve(_WINDOW / _WINDOW.sum(), [_UNDONE + 1, _UNDONE - 1])
_LONGEST_MOVEMENT = 2 * BIN_HZ
_SLOW, _FAST = 0.2, 0.6  # of a movement's top speed: what counts not at all, and what in full
_LEAST_UV, _LARGE_UV = 20.0, 250.0
_SHORTEST_LOOK_S, _LONGEST_LOOK_S, _LONGEST_WAIT_S = 0.12, 1.5, 1.7
_FEWEST_LOOKS, _MOST_LOOKS = 4, 40
_FULL, _HALF = 0.6, 0.25  # the least shares of a sweep: for a sweep, and from or to the centre
_FADING_S = 10.0
_KEPT_RUNS = 8


@dataclass(frozen=True)
class EyeSignalSettings:
    """The keys under `[eye_signals]`."""

    enabled: bool = True
    min_amplitude_uv: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 80.0
    """Of the usual sweep from side to side, between two leads. A single one needs twice that."""


@dataclass(frozen=True)
class EyeSignal:
    """The `eye_signal` event: a deliberate run of looks to either side, which ends at `t`."""

    t: float
    onset_s: float
    duration_s: float
    sequence: str | None
    """The sleeper's own sides, such as `LRLR`. None if the labels do not tell left from right."""
    looks: int
    amplitude_uv: float
    """Of the median sweep from side to side."""
    decided_t: float
    """The end of the newest sample used."""


@dataclass(frozen=True)
class _Movement:
    """The fast part of a movement to one side, in seconds of the night."""

    onset_s: float
    middle_s: float
    end_s: float
    is_leftward: bool
    size_uv: float
    shared_uv: float
    """How far the sum of the two leads went, which the eyes leave alone."""
    path_uv: float
    """The sizes of all movements so far, added up."""
    takes_s: float
    """Its size over its top speed."""
    unrest_uv: float
    """The root of the summed squares of the earlier movements' sizes, which fade with time."""
    shared_unrest_uv: float
    """The same for the sum of the two leads."""


@dataclass(frozen=True)
class _Run:
    """Movements to either side in turn: the first look, and the sweeps after it."""

    looks: tuple[_Movement, ...]

    @cached_property
    def sweep_uv(self) -> float:
        """The size of its median sweep."""
        return median(each.size_uv for each in self.looks[1:])

    def goes_on_with(self, movement: _Movement) -> bool:
        """Whether the movement can be its next sweep."""
        first, last = self.looks[0], self.looks[-1]
        if movement.is_leftward == last.is_leftward or len(self.looks) == _MOST_LOOKS:
            return False
        if not _SHORTEST_LOOK_S <= movement.middle_s - last.middle_s <= _LONGEST_LOOK_S:
            return False
        if last is first:
            return _HALF <= first.size_uv / movement.size_uv <= 1 / _FULL
        return _FULL <= movement.size_uv / self.sweep_uv <= 1 / _FULL

    @cached_property
    def score(self) -> float:
        """Above 0 it looks deliberate.

        The weights are those of a logistic regression, of simulated signals against the runs in
        the first half of YASA's example and in Sleep-EDF excerpts. See docs/methods/eye-signals.md.
        """
        first, *sweeps = self.looks
        if len(sweeps) < 2:
            return 0.0
        sizes_uv = [each.size_uv for each in sweeps]
        looks_s = np.diff([each.middle_s for each in self.looks])
        stray = (sweeps[-1].path_uv - first.path_uv) / sum(sizes_uv) - 1
        return float(
            2.7 * math.log(len(sweeps))
            + 3.8 * max(math.log(min(sizes_uv) / _LARGE_UV), 0)
            + 0.8 * math.log(self.sweep_uv / (first.unrest_uv + 50))
            - 8.4 * np.log(looks_s).std()
            - 11.6 * np.log([each.takes_s for each in sweeps]).std()
            - 4.4 * stray
            - 1.2 * abs(math.log(2 * first.size_uv / self.sweep_uv))
        )

    def trimmed(self) -> "_Run":
        """Without the way back to the centre, or a movement before the way from it."""
        looks = self.looks
        while len(looks) > _FEWEST_LOOKS:
            # Sleepers are asked for pairs of looks, so an odd one has to be plainer.
            least_uv = (0.85 if len(looks) % 2 else 0.7) * self.sweep_uv
            if min(looks[1].size_uv, looks[-1].size_uv) >= least_uv:
                break
            looks = looks[1:] if looks[1].size_uv < looks[-1].size_uv else looks[:-1]
        return _Run(looks)


class EyeSignalFinder:
    """Finds the eye signals in one EOG lead, or in two that begin together."""

    def __init__(self, leads: list[LeadInfo], settings: EyeSignalSettings) -> None:
        self._gaze = Gaze.of([lead.label for lead in leads])
        weights = np.array(self._gaze.weights)
        is_pair = np.count_nonzero(weights) == 2
        self._mix = np.array([weights, np.abs(weights) * is_pair])
        # One lead cannot tell the eyes from slow waves, except by their size.
        self._least_uv = settings.min_amplitude_uv * (1 if is_pair else 2)
        self._start_s = leads[0].start_s
        self._means = {lead.label: BinMeans(lead.rate_hz) for lead in leads}
        self._bins = {lead.label: np.zeros(2 * _DELAY) for lead in leads}
        self._under_way = np.zeros((2, 0))  # the velocities of an unfinished movement
        self._count, self._path_uv = 0, 0.0
        self._unrest_uv = self._shared_unrest_uv = 0.0
        self._unrest_s = self._start_s
        self._runs: list[_Run] = []
        """Those that the next movement may carry on."""
        self._best: _Run | None = None
        """A signal that may yet go on."""
        self._back_s: float | None = None
        """When the eyes were back from its last look."""
        self._free_s = -np.inf
        """A run that begins before this is the rest of the last signal."""

    def push(self, label: str, samples: Samples) -> list[EyeSignal]:
        """The signals that the next samples of one lead, in µV, show to have ended."""
        self._bins[label] = np.append(self._bins[label], self._means[label].push(samples))
        count = min(map(len, self._bins.values())) - 2 * _DELAY
        if not count:
            return []
        speeds = [np.convolve(each, _VELOCITY, "valid")[:count] for each in self._bins.values()]
        self._bins = {name: each[count:] for name, each in self._bins.items()}
        self._count += count
        velocity = np.hstack([self._under_way, np.nan_to_num(self._mix @ np.array(speeds))])
        turns = [0, *(np.flatnonzero(np.diff(velocity[0] > 0)) + 1).tolist()]
        self._under_way = velocity[:, turns[-1] :][:, -_LONGEST_MOVEMENT:]
        first, found = self._count - velocity.shape[1], []
        sizes_uv = np.add.reduceat(np.abs(velocity[0]), turns)[:-1]
        for i in np.flatnonzero(sizes_uv >= _LEAST_UV).tolist():
            start, stop = max(turns[i], turns[i + 1] - _LONGEST_MOVEMENT), turns[i + 1]
            found += self._ended(first + stop)
            start_s = self._start_s + (first + start - _DELAY) / BIN_HZ
            if movement := self._movement(velocity[:, start:stop], start_s):
                self._follow(movement)
        return found + self._ended(self._count)

    def _movement(self, velocity: Samples, start_s: float) -> _Movement | None:
        """From its horizontal and its shared velocity. None if it is too small to tell."""
        speed = np.abs(velocity[0])
        shares = np.clip((speed / speed.max() - _SLOW) / (_FAST - _SLOW), 0, 1)
        fast = np.flatnonzero(shares >= 0.5)
        size_uv, shared_uv = (np.abs(velocity) @ shares).tolist()
        if size_uv < _LEAST_UV:
            return None
        self._path_uv += size_uv
        times_s = start_s + fast / BIN_HZ
        fading = math.exp((self._unrest_s - start_s) / _FADING_S)
        unrest_uv, shared_unrest_uv = fading * self._unrest_uv, fading * self._shared_unrest_uv
        self._shared_unrest_uv = math.hypot(shared_unrest_uv, shared_uv)
        self._unrest_uv, self._unrest_s = math.hypot(unrest_uv, size_uv), start_s
        return _Movement(
            onset_s=float(times_s[0]),
            middle_s=float(np.average(times_s, weights=speed[fast])),
            end_s=float(times_s[-1]),
            is_leftward=bool(velocity[0, -1] > 0),
            size_uv=size_uv,
            shared_uv=shared_uv,
            path_uv=self._path_uv,
            takes_s=size_uv / speed.max() / BIN_HZ,
            unrest_uv=unrest_uv,
            shared_unrest_uv=shared_unrest_uv,
        )

    def _follow(self, movement: _Movement) -> None:
        runs = [r for r in self._runs if movement.middle_s - r.looks[-1].middle_s < _LONGEST_LOOK_S]
        is_sweep = movement.size_uv >= _FULL * self._least_uv
        longer = [_Run((*r.looks, movement)) for r in runs if is_sweep and r.goes_on_with(movement)]
        longer.sort(key=lambda run: -run.score)
        self._runs = [*runs, *longer[:_KEPT_RUNS], _Run((movement,))]
        best = self._best
        if best and not self._back_s and movement.is_leftward != best.looks[-1].is_leftward:
            self._back_s = movement.end_s if movement.size_uv >= _HALF * best.sweep_uv else None
        signals = [*filter(None, [best]), *filter(self._is_signal, longer)]
        # A part of a run is often more even than the whole, so each look earns something.
        self._best = max(signals, key=lambda run: run.score + 2 * len(run.looks), default=None)
        if self._best is not best:
            self._back_s = None

    def _is_signal(self, run: _Run) -> bool:
        if len(run.looks) < _FEWEST_LOOKS or run.looks[0].onset_s < self._free_s:
            return False
        is_of_the_eyes = median(each.shared_uv for each in run.looks[1:]) < 0.45 * run.sweep_uv
        # Loose electrodes wander apart and together alike, and did so before the run.
        is_of_the_eyes &= run.looks[0].shared_unrest_uv < 1.1 * run.sweep_uv
        return is_of_the_eyes and run.score > 0 and run.sweep_uv >= self._least_uv

    def _ended(self, count: int) -> list[EyeSignal]:
        """The signal, if it has not gone on in time when `count` bins have come."""
        if not self._best:
            return []
        first, *sweeps = self._best.looks
        look_s = (sweeps[-1].middle_s - first.middle_s) / len(sweeps)
        wait_s = min(1.5 * look_s + 0.6, _LONGEST_WAIT_S)
        due = int((sweeps[-1].end_s + wait_s - self._start_s) * BIN_HZ + 1e-3)
        if count < due:
            return []
        run, self._best = self._best.trimmed(), None
        back_s = self._back_s if run.looks[-1] is sweeps[-1] else None
        onset_s = max(round(run.looks[0].onset_s, 3), 0.0)
        end_s = round(back_s or sweeps[-1].end_s, 3)
        self._free_s = end_s + _LONGEST_LOOK_S
        self._unrest_uv = first.unrest_uv  # one signal must not hide the next
        if len(sweeps) + 1 == _MOST_LOOKS:
            return []  # nobody signals for so long
        sides = "".join("L" if each.is_leftward else "R" for each in run.looks)
        sequence = sides if self._gaze.has_sides else None
        duration_s, decided_s = end_s - onset_s, self._start_s + due / BIN_HZ
        return [
            EyeSignal(end_s, onset_s, duration_s, sequence, len(sides), run.sweep_uv, decided_s)
        ]


class EyeSignalDetector(Detector):
    """The detector of eye signals, in the first one or two EOG channels."""

    name = "eye_signals"
    Settings = EyeSignalSettings
    results = {"eye_signal": EyeSignal}

    def __init__(self, settings: EyeSignalSettings) -> None:
        self._settings = settings
        self._leads: list[LeadInfo] = []
        self._finder: EyeSignalFinder | None = None
        self._is_bad = False

    def wants(self, lead: LeadInfo) -> bool:
        """Whether the lead is one of the EOG pair. None joins once the search has begun."""
        if is_wanted := not self._finder and joins_eog_pair(lead, self._leads):
            self._leads.append(lead)
        return is_wanted

    def push(self, lead: LeadInfo, samples: Samples) -> list[EyeSignal]:
        """The signals that have ended, unless the last epoch of the EOG was unusable."""
        self._finder = self._finder or EyeSignalFinder(self._leads, self._settings)
        found = self._finder.push(lead.label, samples)
        return [] if self._is_bad else found

    def epoch(self, epoch: Epoch) -> list[EyeSignal]:
        """Take note of the EOG's quality."""
        self._is_bad = not all(epoch.quality[lead.label].ok for lead in self._leads)
        return []


DETECTOR = EyeSignalDetector

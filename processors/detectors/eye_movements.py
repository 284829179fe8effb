"""Rapid eye movements: the two EOG channels swing apart, where the brain's waves move them alike.

The method and its limits are YASA's (Vallat and Walker 2021, doi:10.7554/eLife.70092), with a
filter that looks only 1 s ahead. A single EOG channel cannot tell the eyes from slow waves or
blinks, so it counts only after an epoch of REM.
"""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field

from processors.detectors.interface import Detector, Epoch, LeadInfo
from processors.dsp.bins import BIN_HZ, BinMeans, CentredFilter, HalfSeconds
from processors.frontend.labels import read_label
from processors.signals import EPOCH_S, Role, Samples

_AHEAD = BIN_HZ
_APART, _REACH = round(0.3 * BIN_HZ), round(0.6 * BIN_HZ)  # half of the longest movement
_MOST_UV, _PROMINENCE = 325.0, 0.8
_BESIDE_AN_EYE = re.compile(r"(?:e|fp|af|ft|f)(\d+)")
_HORIZONTAL = re.compile(r"horiz|\bh.?eog|eog.?h\b", re.IGNORECASE)
_VERTICAL = re.compile(r"vert|\bv.?eog|eog.?v\b", re.IGNORECASE)


@dataclass(frozen=True)
class EyeMovementSettings:
    """The keys under `[eye_movements]`."""

    enabled: bool = True
    min_amplitude_uv: Annotated[float, Field(gt=0, lt=_MOST_UV)] = 50.0
    """Of each channel's swing, as their geometric mean. A single one must swing twice as far."""


@dataclass(frozen=True)
class EyeMovement:
    """The `eye_movement` event: one rapid eye movement, which ends at `t` seconds."""

    t: float
    onset_s: float
    duration_s: float
    amplitude_uv: float
    direction: Literal["left", "right"] | None
    """The sleeper's own side. None if the labels do not tell left from right."""


@dataclass(frozen=True)
class EyeMovementDensity:
    """The `eye_movement_density` event: an epoch's rapid eye movements a minute."""

    per_min: float | None
    """Of those published during the epoch. None where the signal was bad."""


@dataclass(frozen=True)
class Gaze:
    """How one or two EOG leads add up to the horizontal EOG, as their labels tell."""

    weights: tuple[int, ...]
    has_sides: bool
    """Whether the sum is known to rise with a look to the left."""

    @classmethod
    def of(cls, labels: list[str]) -> Self:
        """The cornea is positive, so an electrode rises when the eyes turn towards it."""
        gains = [_side(each.site) - _side(each.reference) for each in map(read_label, labels)]
        usable = [i for i, label in enumerate(labels) if not _VERTICAL.search(label)]
        across = [i for i in usable if abs(gains[i]) == 2 or _HORIZONTAL.search(labels[i])]
        weights = [0] * len(labels)
        if len(usable) == 2 and (math.prod(gains) < 0 or not (across or all(gains))):
            sign = -1 if gains[0] < gains[1] else 1
            return cls((sign, -sign), any(gains))
        for i in (across or usable)[:1]:
            weights[i] = -1 if gains[i] < 0 else 1
        return cls(tuple(weights), bool(np.dot(weights, gains)))


def _side(site: str) -> int:
    """1 for a site beside the left eye, -1 for the right, and 0 for any other."""
    found = _BESIDE_AN_EYE.fullmatch(site)
    return 0 if not found else 1 if int(found[1]) % 2 else -1


class _Eye:
    def __init__(self, lead: LeadInfo) -> None:
        self.lead = lead
        # 0.5 to 5 Hz, as the difference of two low-passes at the edges of half strength.
        taps = np.pad(scipy.signal.firwin(83, 6, fs=BIN_HZ), 124)
        taps -= scipy.signal.firwin(331, 0.25, fs=BIN_HZ)
        self._bins, self._filter = BinMeans(lead.rate_hz), CentredFilter(taps, _AHEAD)
        self.filtered = np.zeros(_REACH)

    def push(self, samples: Samples) -> None:
        self.filtered = np.concatenate([self.filtered, self._filter.push(self._bins.push(samples))])


class EyeMovementFinder:
    """Finds the eye movements in one EOG lead, or in two that begin together."""

    def __init__(self, leads: list[LeadInfo], settings: EyeMovementSettings) -> None:
        self._eyes = {lead.label: _Eye(lead) for lead in leads}
        self._start_s, self._least = leads[0].start_s, settings.min_amplitude_uv**2
        self._gaze = Gaze.of(list(self._eyes))
        self._first = -_REACH  # the bin that the eyes' buffers begin with
        self.sure_bins: list[int] = []
        """Of the last push: the bin at which each of its movements was found."""

    def push(self, label: str, samples: Samples) -> list[EyeMovement]:
        """The movements that the next samples of one lead, in µV, complete."""
        self._eyes[label].push(samples)
        eyes, self.sure_bins = [eye.filtered for eye in self._eyes.values()], []
        length, found = min(map(len, eyes)), []
        if length <= 2 * _REACH:
            return []
        apart = -eyes[0][:length] * eyes[1][:length] if eyes[1:] else (eyes[0] / 2) ** 2
        for peak in (np.flatnonzero(apart[_REACH:-_REACH] >= self._least) + _REACH).tolist():
            if apart[peak - _APART + 1 : peak + _APART].argmax() == _APART - 1:
                around = apart[peak - _REACH : peak + _REACH + 1]
                left_uv = np.dot(self._gaze.weights, [eye[peak] for eye in eyes])
                found += self._movement(around, self._first + peak, left_uv)
        for eye in self._eyes.values():
            eye.filtered = eye.filtered[length - 2 * _REACH :]
        self._first += length - 2 * _REACH
        return found

    def _movement(self, around: Samples, peak_bin: int, left_uv: float) -> list[EyeMovement]:
        first, last = _REACH - _foot(around[_REACH::-1]), _REACH + _foot(around[_REACH:])
        prominence = around[_REACH] - max(around[first], around[last])
        if prominence < _PROMINENCE * self._least or around[_REACH] > _MOST_UV**2:
            return []
        if not _APART <= last - first < 2 * _REACH:
            return []
        onset_s = max(round(self._start_s + (peak_bin - _REACH + first) / BIN_HZ, 3), 0.0)
        duration_s = (last - first) / BIN_HZ
        self.sure_bins.append(peak_bin + _REACH + _AHEAD)
        side: Literal["left", "right"] = "left" if left_uv > 0 else "right"
        direction = side if self._gaze.has_sides else None
        amplitude_uv = math.sqrt(around[_REACH])
        return [EyeMovement(onset_s + duration_s, onset_s, duration_s, amplitude_uv, direction)]


def _foot(flank: Samples) -> int:
    """The lowest point from a peak outwards, before the signal rises above that peak."""
    return int(flank[np.maximum.accumulate(flank) <= flank[0]].argmin())


def joins_eog_pair(lead: LeadInfo, chosen: list[LeadInfo]) -> bool:
    """Whether `lead` is the first EOG channel, or the other one of its pair."""
    fits = all((lead.rate_hz, lead.start_s) == (each.rate_hz, each.start_s) for each in chosen)
    return lead.role is Role.EOG and lead.calibrated and len(chosen) < 2 and fits


class EyeMovementDetector(Detector):
    """The detector of rapid eye movements, in the first one or two EOG channels."""

    name = "eye_movements"
    Settings = EyeMovementSettings
    results = {"eye_movement": EyeMovement, "eye_movement_density": EyeMovementDensity}

    def __init__(self, settings: EyeMovementSettings) -> None:
        self._settings = settings
        self._leads: list[LeadInfo] = []
        self._gathered: dict[str, HalfSeconds] = {}
        self._finder: EyeMovementFinder | None = None
        self._count, self._is_bad, self._in_rem = 0, False, False

    def wants(self, lead: LeadInfo) -> bool:
        """Whether the lead is one of the EOG pair. None joins once the search has begun."""
        if is_wanted := not self._finder and joins_eog_pair(lead, self._leads):
            self._leads.append(lead)
            self._gathered[lead.label] = HalfSeconds(lead.rate_hz)
        return is_wanted

    def push(self, lead: LeadInfo, samples: Samples) -> list[EyeMovement]:
        """The movements that these samples complete, unless the last epoch rules them out."""
        self._finder = self._finder or EyeMovementFinder(self._leads, self._settings)
        if not len(samples := self._gathered[lead.label].push(samples)):
            return []
        found = self._finder.push(lead.label, samples)
        if self._is_bad or not (self._leads[1:] or self._in_rem):
            return []
        self._count += len(found)
        return found

    def epoch(self, epoch: Epoch) -> list[EyeMovementDensity]:
        """The epoch's density, if there is an EOG."""
        self._is_bad = not all(epoch.quality[lead.label].ok for lead in self._leads)
        self._in_rem = epoch.stage.stage == "REM"
        per_min, self._count = None if self._is_bad else self._count * 60 / EPOCH_S, 0
        return [EyeMovementDensity(per_min)] if self._leads else []


DETECTOR = EyeMovementDetector

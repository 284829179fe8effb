"""Sleep spindles: bursts of 11 to 16 Hz that stand out from the sleeper's usual power there, and
from the other frequencies at that moment. Neither depends on the gain.

The thresholds were chosen on the SPINKY training file (Lajnef et al. 2017,
doi:10.3389/fninf.2017.00015). See docs/methods/waves.md.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from processors.detectors.interface import LeadInfo
from processors.detectors.waves import Density, NremDetector, WaveSettings
from processors.dsp.bins import BIN_HZ, BinMeans
from processors.dsp.compiled import REORDER, Record, Records, kernel
from processors.dsp.filters import Passband, SosFilter
from processors.signals import Samples

_SIGMA, _BROAD = Passband(11.0, 16.0), Passband(4.5, 30.0, order=2)
# The sleeper's centiles are those of every tenth bin of 2 min, taken every 2 s.
_USUAL_VALUES, _VALUE_STEP, _USUAL_STEP = 12 * BIN_HZ, 10, 2 * BIN_HZ
_HIGH_CENTILE, _OVER_HIGH = 0.9, 1.5  # the threshold is so many times that centile
_LEAST_SHARE = 0.3  # of the power at 4.5 to 30 Hz, all through a spindle
_LEAST_CORE_BINS = 5
_SHORTEST_S, _LONGEST_S = 0.4, 3.0


class _Criteria(NamedTuple):
    """What makes a burst a spindle."""

    least: float  # these two bound the threshold, in multiples of the median
    most: float
    core_share: float  # of the power at 4.5 to 30 Hz, while it is above the threshold
    edge: float  # a spindle lasts while it has this much of its threshold
    lowest_hz: float
    smoothed_bins: int
    lag_s: float  # of the filter and the smoothing together


# A weak burst passes only if it is nearly pure, which keeps alpha and muscle out.
_FOLLOWING = _Criteria(5, 8, core_share=0.6, edge=0.65, lowest_hz=11, smoothed_bins=15, lag_s=0.25)
_FIXED = _Criteria(8, 8, core_share=0.3, edge=0.5, lowest_hz=0, smoothed_bins=11, lag_s=0.19)


@dataclass(frozen=True)
class SpindleSettings(WaveSettings):
    """The keys under `[spindles]`."""

    threshold: Annotated[float, Field(gt=1)] | None = None
    """The power at 11 to 16 Hz, in multiples of its running median. None follows the sleeper."""


@dataclass(frozen=True)
class Spindle:
    """The `spindle` event: one spindle, which ends at `t` seconds."""

    t: float
    channel: str
    onset_s: float
    duration_s: float
    frequency_hz: float
    amplitude_uv: float
    """From peak to trough, where it is largest."""


@dataclass(frozen=True)
class SpindleDensity(Density):
    """The `spindle_density` event: an epoch's spindles a minute."""


_BURST = np.dtype(
    [
        ("first_bin", "i8"),
        ("sure_bin", "i8"),  # where it had been above the threshold for long enough; 0 until then
        ("end_bin", "i8"),
        ("core_bins", "i8"),
        ("largest", "f8"),
        ("power", "f8"),
        ("slope_power", "f8"),
    ]
)
_POWER = np.dtype(
    [
        ("sigma", "f8", _FOLLOWING.smoothed_bins),  # these two are rings of the last bins
        ("broad", "f8", _FOLLOWING.smoothed_bins),
        ("history", "f8", _USUAL_VALUES),  # a ring of smoothed values, and the same in rising order
        ("ordered", "f8", _USUAL_VALUES),
        ("values", "i8"),  # how many have gone into it
        ("threshold", "f8"),
        ("is_on", "?"),
        ("criteria", [(name, "f8") for name in _Criteria._fields]),  # as an argument they are slow
    ],
    align=True,
)


class SpindleFinder:
    """Finds the spindles of one EEG lead."""

    def __init__(self, lead: LeadInfo, settings: SpindleSettings, *, strict: bool = False) -> None:
        """A `strict` one, as a cue needs, has a fixed threshold even if the settings give none."""
        if strict or settings.threshold:
            fixed = settings.threshold or _FIXED.most
            self._criteria = _FIXED._replace(least=fixed, most=fixed)
            sections = _SIGMA.sections(lead.rate_hz)
        else:
            # A true band-pass lets half as much alpha through as a high-pass and a low-pass do.
            self._criteria, edges_hz = _FOLLOWING, (_SIGMA.low_hz, _SIGMA.high_hz)
            sections = scipy.signal.butter(2, edges_hz, "bandpass", fs=lead.rate_hz, output="sos")
        self._lead, self._sigma = lead, SosFilter(sections, lead.rate_hz)
        self._broad = SosFilter(_BROAD.sections(lead.rate_hz), lead.rate_hz)
        self._bins = [BinMeans(lead.rate_hz) for _ in range(3)]
        self._last_sigma = 0.0
        self._power = np.zeros(1, _POWER)
        self._power["threshold"] = self._power["ordered"] = math.inf
        self._power["criteria"] = self._criteria
        self._bursts = np.zeros(1, _BURST)  # the first is the one under way
        self.begun_bins: list[int] = []
        """Of the last push: the bins at which a spindle had become sure, while it went on."""

    def push(self, samples: Samples) -> list[Spindle]:
        """The spindles that the next samples complete. There must be at least one sample."""
        first, sigma = self._bins[0].bins, self._sigma.push(samples)
        slope = sigma.copy()
        slope[1:] -= sigma[:-1]
        slope[0], self._last_sigma = sigma[0] - self._last_sigma, sigma[-1]
        signals = sigma, self._broad.push(samples), slope
        power, broad, slopes = (
            bins.push(x * x) for bins, x in zip(self._bins, signals, strict=True)
        )
        if len(self._bursts) < (room := len(power) // _LEAST_CORE_BINS + 2):
            self._bursts = np.resize(self._bursts, room)
        count = _follow(power, broad, slopes, first, self._power, self._bursts)
        ended = list(self._bursts[1 : 1 + count])
        sure_bins = (int(burst["sure_bin"]) for burst in (*ended, self._bursts[0]))
        self.begun_bins = [sure for sure in sure_bins if sure >= max(first, 1)]
        return [spindle for burst in ended for spindle in self._spindle(burst)]

    def _spindle(self, burst: Record) -> list[Spindle]:
        first_bin, _, end_bin, _, largest, power, slope_power = burst.item()
        duration_s, rate_hz = (end_bin - first_bin) / BIN_HZ, self._lead.rate_hz
        # The difference of a tone is 2 sin(πf / rate) times its size.
        frequency_hz = math.asin(min(math.sqrt(slope_power / power) / 2, 1)) * rate_hz / math.pi
        if not _SHORTEST_S <= duration_s <= _LONGEST_S or frequency_hz < self._criteria.lowest_hz:
            return []
        onset_s = max(self._lead.start_s + first_bin / BIN_HZ - self._criteria.lag_s, 0.0)
        amplitude_uv = 2 * math.sqrt(2 * largest)
        end_s, label = onset_s + duration_s, self._lead.label
        return [Spindle(end_s, label, round(onset_s, 3), duration_s, frequency_hz, amplitude_uv)]


@kernel(fastmath=REORDER)
def _follow(
    power: Samples,
    broad: Samples,
    slopes: Samples,
    first: int,
    state: Records,
    bursts: Records,
) -> int:
    """Carry `bursts[0]` on through the bins. Returns how many sure ones have ended, behind it."""
    known: Record = state[0]
    burst: Record = bursts[0]
    criteria = known.criteria
    count, width = 0, int(criteria.smoothed_bins)
    slot = first % width
    for i in range(len(power)):
        at = first + i
        known.sigma[slot], known.broad[slot] = power[i] / width, broad[i] / width
        slot = slot + 1 if slot + 1 < width else 0
        smooth = smooth_broad = 0.0
        for j in range(len(known.sigma)):  # the slots beyond the width stay 0
            smooth += known.sigma[j]
            smooth_broad += known.broad[j]
        level, was_on = smooth / known.threshold, known.is_on
        known.is_on = level > criteria.edge and smooth > _LEAST_SHARE * smooth_broad
        if known.is_on:
            if not was_on:
                burst.first_bin, burst.core_bins = at, 0
                burst.largest = burst.power = burst.slope_power = 0.0
            burst.largest = max(burst.largest, smooth)
            burst.power, burst.slope_power = burst.power + power[i], burst.slope_power + slopes[i]
            burst.core_bins += level > 1 and smooth > criteria.core_share * smooth_broad
            if burst.core_bins == _LEAST_CORE_BINS and not burst.sure_bin:
                burst.sure_bin = at
        elif burst.sure_bin:
            burst.end_bin = at if math.isfinite(level) else 0  # one that runs into a gap has none
            count += 1
            bursts[count] = burst
            burst.sure_bin = 0
        if at % _VALUE_STEP == 0 and smooth > 0:
            _remember(known, smooth)
        if (at + 1) % _USUAL_STEP == 0 and known.values:
            held = min(known.values, _USUAL_VALUES)
            median, high = known.ordered[held // 2], known.ordered[int(held * _HIGH_CENTILE)]
            least, most = criteria.least * median, criteria.most * median
            known.threshold = min(max(_OVER_HIGH * high, least), most)
    return count


@kernel()
def _remember(known: Record, value: float) -> None:
    """Put a value in place of the oldest, and move it to where it belongs in the order."""
    ordered, slot = known.ordered, known.values % _USUAL_VALUES
    oldest = known.history[slot] if known.values >= _USUAL_VALUES else math.inf
    at = 0
    for i in range(_USUAL_VALUES):  # counting takes vector instructions, and a search would not
        at += ordered[i] < oldest
    while at > 0 and ordered[at - 1] > value:
        ordered[at], at = ordered[at - 1], at - 1
    while at + 1 < _USUAL_VALUES and ordered[at + 1] < value:
        ordered[at], at = ordered[at + 1], at + 1
    ordered[at] = known.history[slot] = value
    known.values += 1


class SpindleDetector(NremDetector[Spindle]):
    """The detector of sleep spindles."""

    name = "spindles"
    Settings = SpindleSettings
    results = {"spindle": Spindle, "spindle_density": SpindleDensity}

    def __init__(self, settings: SpindleSettings) -> None:
        super().__init__(settings, lambda lead: SpindleFinder(lead, settings), SpindleDensity)


DETECTOR = SpindleDetector

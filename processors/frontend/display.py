"""The filters of traces that people read, which must keep a wave's shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy

from processors.dsp.filters import Passband, SosFilter, notch_sections
from processors.frontend.quality import MAINS_HZ
from processors.frontend.sensors import spo2_percent
from processors.frontend.track import FilterSettings
from processors.signals import LEAD_ROLES, Role, Samples

RUN_UP_S = 10.0
"""How long a high-pass of 0.15 Hz or more is given to settle."""
_LONGEST_RUN_UP_S = 50.0
# The AASM's. Airflow is left as it came, since it may be a pressure, which the AASM reads from DC.
_AASM_HZ = {
    Role.EEG: (0.3, 35.0),
    Role.EOG: (0.3, 35.0),
    Role.EMG: (10.0, 100.0),
    Role.LEG: (10.0, 100.0),
    Role.ECG: (0.3, 70.0),
    Role.EFFORT: (0.1, 15.0),
}


@dataclass(frozen=True)
class DisplayFilter:
    """A trace's Butterworth high-pass at `low_hz`, low-pass at `high_hz`, and notch. 0 is none."""

    low_hz: float
    high_hz: float
    mains_hz: str | int
    """As in `FilterSettings`."""
    order: int = 1
    """That of the live high-pass. The other edges have at least 2."""

    @classmethod
    def usual(cls, role: Role, settings: FilterSettings) -> "DisplayFilter":
        """The AASM's for a role, unless the user has changed its band under `[filters]`."""
        band, default = settings.band(role), FilterSettings().band(role)
        mains_hz = settings.mains_hz if role in (*LEAD_ROLES, Role.LEG) else "off"
        if band == default:
            return cls(*_AASM_HZ.get(role, (0.0, 0.0)), mains_hz)
        is_order_set = band.order not in (default.order, Passband().order)
        return cls(band.low_hz, band.high_hz, mains_hz, band.order if is_order_set else 1)

    @property
    def run_up_s(self) -> float:
        """How much signal it needs beyond an edge of a page."""
        return float(np.clip(1.5 / (self.low_hz or np.inf), RUN_UP_S, _LONGEST_RUN_UP_S))

    def start(self, role: Role, rate_hz: float, *, live: bool) -> Callable[[Samples], Samples]:
        """What filters a channel: if `live` chunk by chunk, or else all at once with zero phase."""
        if role is Role.SPO2:
            return spo2_percent
        sections = _sections(self, rate_hz, self.order if live else max(self.order, 2))
        if not len(sections):
            return np.asarray
        if live:
            return SosFilter(sections, rate_hz).push
        return partial(_zero_phase, sections, rate_hz, round(self.run_up_s * rate_hz))


@lru_cache(maxsize=64)
def _sections(display: DisplayFilter, rate_hz: float, high_pass_order: int) -> Samples:
    notches = [notch_sections(hz, rate_hz) for hz in MAINS_HZ if display.mains_hz in ("auto", hz)]
    high_pass = Passband(low_hz=display.low_hz, order=high_pass_order)
    low_pass = Passband(high_hz=display.high_hz, order=max(display.order, 2))
    return np.vstack([*notches, high_pass.sections(rate_hz), low_pass.sections(rate_hz)])


def _zero_phase(sections: Samples, rate_hz: float, run_up: int, samples: Samples) -> Samples:
    """Each stretch between gaps is filtered alone, mirrored at its ends."""
    bridged = SosFilter(sections[:0], rate_hz).push(samples)
    edges = np.flatnonzero(np.diff(np.isfinite(bridged), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        mirrored = min(run_up, stop - first - 1)
        stretch = bridged[first:stop]
        stretch[:] = scipy.signal.sosfiltfilt(sections, stretch, padtype="even", padlen=mirrored)
    return bridged

"""One lead from the timeline to its rolling buffers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from processors.dsp.buffer import RollingBuffer
from processors.dsp.filters import Passband, SosFilter, notch_sections
from processors.dsp.resample import Resampler
from processors.frontend.leads import Electrode, Lead
from processors.frontend.quality import MAINS_HZ, Faults, at_rail, find_faults
from processors.signals import EPOCH_S, STAGING_RATE_HZ, Role, Samples, samples_before

_DC_BLOCK = Passband(0.1, order=1)
_MAINS_FOUND_RATIO = 0.3  # hum over the rest: a body's own power at 50 or 60 Hz stays below it


@dataclass(frozen=True)
class FilterSettings:
    """The bands for band power and quality, and if changed for the traces."""

    mains_hz: Literal["auto", "off", 50, 60] = "auto"
    """`auto` notches both frequencies until the hum shows which one is there."""
    eeg: Passband = Passband(0.3, 45.0)  # noqa: RUF009 (frozen)
    eog: Passband = Passband(0.3, 35.0)  # noqa: RUF009
    emg: Passband = Passband(10.0, 100.0)  # noqa: RUF009
    ecg: Passband = Passband(0.5, 40.0, order=2)  # noqa: RUF009

    def band(self, role: Role) -> Passband:
        """That of a role. A leg has the EMG's, and the other sensors are not filtered."""
        band: Passband = getattr(self, Role.EMG if role is Role.LEG else role, Passband())
        return band


class Track:
    """Derives a lead, filters it, and keeps the last 30 s of each form that detectors need."""

    def __init__(self, lead: Lead, settings: FilterSettings, *, staged: bool = False) -> None:
        self.lead = lead
        self.rate_hz = rate_hz = lead.active.stream.rate_hz
        self.calibrated = all(e.calibrated for e in (lead.active, *lead.references))
        self._notches_hz = [hz for hz in MAINS_HZ if settings.mains_hz in ("auto", hz)]
        self._repeating = False
        self._band = settings.band(lead.role)
        length = samples_before(EPOCH_S, rate_hz)
        self._raw, self._railed, self._filtered = (RollingBuffer(length) for _ in range(3))
        self._resampler = Resampler(rate_hz, STAGING_RATE_HZ) if staged else None
        self._staging = RollingBuffer(EPOCH_S * STAGING_RATE_HZ)
        self._cleaned: list[Samples] = []
        """What `clean` has given since the last `push`."""

    @property
    def label(self) -> str:
        """The lead's label."""
        return self.lead.label

    @property
    def role(self) -> Role:
        """The lead's role."""
        return self.lead.role

    @property
    def staged(self) -> bool:
        """Whether it is kept at the stagers' rate too."""
        return self._resampler is not None

    # Designing a filter loads scipy.signal, for which a screen or a recorder need not wait.
    @cached_property
    def _wide(self) -> SosFilter:
        return self.new_cleaner()

    @cached_property
    def _narrow(self) -> SosFilter:
        return self._filter(self._band)

    def new_cleaner(self) -> SosFilter:
        """The filter of `clean`, for one who reads the lead in its own time."""
        return self._filter(_DC_BLOCK)

    def clean(self, raw: Samples) -> Samples:
        """The next samples with only DC and mains removed, for what cannot wait for `push`.

        Pass either all of the track's samples here, or none.
        """
        self._cleaned.append(self._wide.push(raw))
        return self._cleaned[-1]

    def push(self, columns: dict[int, Samples]) -> None:
        """Fill the buffers. Many chunks at once cost little more than one."""
        signal = self.lead.derive(columns)
        self._raw.push(signal)
        at_limit = railed(self.lead.active, columns)
        if len(self.lead.references) == 1:
            at_limit = np.maximum(at_limit, railed(self.lead.references[0], columns))
        self._railed.push(at_limit)
        self._filtered.push(self._narrow.push(signal))
        cleaned, self._cleaned = self._cleaned, []
        if self._resampler:
            wide = np.concatenate(cleaned) if cleaned else self._wide.push(signal)
            self._staging.push(self._resampler.push(wide))

    def filtered(self) -> Samples:
        """The last 30 s in the role's band, NaN in gaps. It holds until the next push."""
        return self._filtered.window()

    def unfiltered(self) -> Samples:
        """The last 30 s as they came, NaN in gaps. It holds until the next push."""
        return self._raw.window()

    def value(self) -> float | None:
        """The mean of the last second, unfiltered. None in a gap."""
        mean = float(self._raw.window()[-round(self.rate_hz) :].mean())
        return mean if np.isfinite(mean) else None

    def for_staging(self) -> Samples:
        """The last 30 s at the stagers' rate, with zeros in gaps."""
        return without_gaps(self._staging.window())

    def faults(self, part: slice = slice(None), *, rolling: bool = False) -> Faults:
        """What is wrong with the last 30 s, or with a part of their samples.

        A `rolling` window is taken to repeat if the last epoch did, which spares a slow test.
        """
        return find_faults(
            self._raw.window()[part],
            self.filtered()[part],
            self._railed.window()[part],
            rate_hz=self.rate_hz,
            role=self.role,
            calibrated=self.calibrated,
            repeating=self._repeating if rolling else None,
        )

    def learn(self, faults: Faults) -> None:
        """Take in an epoch's faults, and keep only the notch that its hum calls for."""
        self._repeating = faults.repeating
        is_found = faults.mains_ratio > _MAINS_FOUND_RATIO
        if len(self._notches_hz) > 1 and faults.mains_hz and is_found:
            other = 1 - MAINS_HZ.index(faults.mains_hz)
            if len(notch_sections(MAINS_HZ[other], self.rate_hz)):
                self._wide.drop_section(other)
                self._narrow.drop_section(other)
            del self._notches_hz[other]

    def _filter(self, band: Passband) -> SosFilter:
        notches = [notch_sections(hz, self.rate_hz) for hz in self._notches_hz]
        return SosFilter(np.vstack([*notches, band.sections(self.rate_hz)]), self.rate_hz)


def without_gaps(window: Samples) -> Samples:
    """A copy of a DC-free window with zeros where signal is missing."""
    return np.where(np.isfinite(window), window, 0.0)


def railed(electrode: Electrode, columns: dict[int, Samples]) -> Samples:
    """1 where an electrode's column is at its amplifier's limit, else 0."""
    limits, to_uv = electrode.info.limits, electrode.to_uv
    limits_uv = None if limits is None else (limits[0] * to_uv, limits[1] * to_uv)
    return at_rail(columns[electrode.column] * to_uv, limits_uv)

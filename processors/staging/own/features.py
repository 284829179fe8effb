"""The features of an own model, the same in training and live.

The band, Hjorth and ECG features follow Liu (2021); docs/own-models.md lists the departures.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from processors.eeg.bandpower import BandPowerMeter, BandPowerSettings
from processors.filters import Passband, SosFilter
from processors.signals import Samples
from processors.staging.interface import STAGING_RATE_HZ, StagingChannel
from processors.staging.table_features import table_features

FEATURE_SETS = {
    "eeg": ("bands", "wavelets"),
    "ecg": ("ecg",),
    "both": ("bands", "wavelets", "ecg"),
    "bands": ("bands",),
    "wavelets": ("wavelets",),
    "bands+ecg": ("bands", "ecg"),
}
"""The groups in each set. A feature is named `group.measure`."""

_BANDS_HZ = {
    "delta": (0.3, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "sigma": (12.0, 16.0),
    "beta": (16.0, 30.0),
}
_LEVELS = ("a5", "d5", "d4", "d3", "d2", "d1")
WAVELET_NAMES = (
    *(f"wavelets.energy_{level}" for level in _LEVELS),
    *(f"wavelets.entropy_{level}" for level in _LEVELS),
    *(f"wavelets.share_{band}" for band in ("delta", "theta", "alpha", "beta", "gamma")),
    "wavelets.edge",
)

_SECTIONS = Passband(0.3, 35.0).sections(STAGING_RATE_HZ)
_METER = BandPowerMeter(STAGING_RATE_HZ, BandPowerSettings(bands=_BANDS_HZ))
_OUTLYING = 6.0  # times the median half second's deviation: more than a K-complex reaches
_MEMORIES = np.array([[5], [960]])  # in epochs: the last minutes, and the night


def groups_of(names: Iterable[str]) -> set[str]:
    return {name.partition(".")[0] for name in names}


def measure(
    groups: Iterable[str],
    eeg: StagingChannel | None,
    ecg_features: dict[str, float | None] | None,
) -> dict[str, float]:
    """One window's features by name. What cannot be computed is left out."""
    found: dict[str, float | None] = {}
    if eeg and "bands" in groups:
        found |= _band_features(eeg.samples)
    if eeg and "wavelets" in groups:
        with np.errstate(all="ignore"):
            row = wavelet_features(table_features(eeg.samples * 1e-6))
        found |= zip(WAVELET_NAMES, row.tolist(), strict=True)
    if ecg_features and "ecg" in groups:
        found |= {f"ecg.{name}": value for name, value in ecg_features.items()}
    return {name: v for name, v in found.items() if v is not None and math.isfinite(v)}


def wavelet_features(table: Samples) -> Samples:
    """`WAVELET_NAMES` from a row or rows of `table_features`, on scales that are near normal."""
    parts = [table[..., 1:24:4], table[..., 2:24:4], np.log(table[..., 24:30] + 1e-6)]
    return np.concatenate(parts, axis=-1)


def _band_features(samples: Samples) -> dict[str, float | None]:
    halves = SosFilter(_SECTIONS, STAGING_RATE_HZ).push(samples).reshape(-1, STAGING_RATE_HZ // 2)
    deviations = halves.std(axis=1)
    kept = halves[deviations <= _OUTLYING * np.median(deviations)]
    power = _METER.measure(np.resize(kept, len(samples)))
    hjorth = {name: getattr(power, name) for name in ("activity", "mobility", "complexity")}
    return {
        f"bands.{name}": math.log(value) if value else None
        for name, value in (power.absolute | hjorth).items()
    }


@dataclass(frozen=True)
class Past:
    """Running means of the features, which tell a model about the epochs before this one."""

    means: Samples = field(default_factory=lambda: np.zeros((len(_MEMORIES), 1)))
    epochs: int = 0

    def including(self, row: Samples) -> "Past":
        epochs = self.epochs + 1
        return Past(self.means + (row - self.means) / np.minimum(_MEMORIES, epochs), epochs)

    def beside(self, row: Samples) -> Samples:
        """The row, its mean over the last minutes, and its offset from the night's mean."""
        return np.concatenate([row, self.means[0], row - self.means[1]])


def with_past(rows: Samples) -> Samples:
    """One night's rows in time order, each widened as it is live."""
    past, widened = Past(), []
    for row in rows:
        past = past.including(row)
        widened.append(past.beside(row))
    return np.array(widened).reshape(len(rows), 3 * rows.shape[1])

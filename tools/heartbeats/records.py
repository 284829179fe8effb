"""The labelled ECG records, their split, and how detections are scored against them."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from processors.heart.beat import Beat
from processors.heart.heart import Heart, HeartSettings
from processors.signals import Samples

TRAINING = (
    *("101", "102", "106", "107", "108", "109", "112", "114", "115", "116", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
)
DEVELOPMENT = (*TRAINING, "118", "119")
"""The noise stress records are made from 118 and 119, so no weight is fitted to those."""


@dataclass(frozen=True)
class Record:
    name: str
    ecg_mv: Samples
    rate_hz: float
    beats_s: Samples
    symbols: NDArray[np.str_]

    @classmethod
    def read(cls, path: Path) -> "Record":
        channel = edfio.read_edf(path).signals[0]
        with path.with_suffix(".beats.csv").open() as table:
            times, symbols = zip(*list(csv.reader(table))[1:], strict=True)
        beats_s = np.array(times, dtype=np.float64)
        ecg_mv = np.array(channel.data) / (1 if channel.physical_dimension == "mV" else 1000)
        return cls(path.stem, ecg_mv, channel.sampling_frequency, beats_s, np.array(symbols))

    def resampled(self, rate_hz: int) -> "Record":
        ratio = Fraction(rate_hz, round(self.rate_hz))
        ecg_mv = signal.resample_poly(self.ecg_mv, *ratio.as_integer_ratio(), padtype="line")
        return replace(self, ecg_mv=ecg_mv, rate_hz=rate_hz)

    def inverted(self) -> "Record":
        return replace(self, ecg_mv=-self.ecg_mv)


def stream(ecg: Samples, rate_hz: float, chunk_s: float = 30) -> list[Beat]:
    heart, step = Heart(rate_hz, HeartSettings()), round(chunk_s * rate_hz)
    return [beat for at in range(0, len(ecg), step) for beat in heart.push(ecg[at : at + step])]


def times_of(beats: Iterable[Beat]) -> Samples:
    return np.array([beat.t for beat in beats])


def nearest(times_s: Samples, among_s: Samples) -> NDArray[np.intp]:
    return np.searchsorted((among_s[1:] + among_s[:-1]) / 2, times_s)


@dataclass(frozen=True)
class Score:
    matched: int = 0
    false: int = 0
    missed: int = 0

    @classmethod
    def of(cls, found_s: Samples, reference_s: Samples, within_s: float = 0.15) -> "Score":
        """One to one: a reference beat is matched by one detection at most."""
        closest = nearest(found_s, reference_s)
        matched = len(np.unique(closest[np.abs(reference_s[closest] - found_s) <= within_s]))
        return cls(matched, len(found_s) - matched, len(reference_s) - matched)

    def __add__(self, other: "Score") -> "Score":
        return Score(
            self.matched + other.matched, self.false + other.false, self.missed + other.missed
        )

    @property
    def f1_pct(self) -> float:
        return 200 * self.matched / (2 * self.matched + self.false + self.missed)

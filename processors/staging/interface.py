"""What a stager is given and what it answers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from processors.signals import STAGES, STAGING_RATE_HZ, UNKNOWN, Context, Role, Samples

__all__ = [
    "STAGES",
    "STAGING_RATE_HZ",
    "UNKNOWN",
    "Context",
    "Role",
    "Samples",
    "StageEstimate",
    "Stager",
    "StagingChannel",
    "Window",
]


@dataclass(frozen=True)
class StagingChannel:
    """The last 30 s of one usable channel."""

    label: str
    role: Role
    samples: Samples
    """3,000 finite values at 100 Hz, with only DC and mains removed. Copy them to keep them."""
    weight: float = 1.0
    """The signal's quality, above 0 and up to 1."""
    calibrated: bool = True
    """Whether the samples are known to be in µV. If not, their scale may be anything."""

    @cached_property
    def spectrum(self) -> NDArray[np.complex128]:
        """The FFT of `samples`, 30 bins to a hertz. Copy it to change it."""
        return np.asarray(scipy.fft.rfft(self.samples))


@dataclass(frozen=True)
class Window:
    """The 30 s that end at `end_s`, seconds from the night's first sample."""

    end_s: float
    channels: tuple[StagingChannel, ...] = ()
    """Usable channels only, best first within each role. Empty in a gap."""
    beat_times_s: Samples = field(default_factory=lambda: np.empty(0))
    """The beats published during the window, which may have peaked up to 2 s before it."""
    rr_ms: Samples = field(default_factory=lambda: np.empty(0))
    """The interval that ends at each beat; NaN unless it is normal-to-normal."""
    rem_score: float | None = None
    """From the wavelet patterns; None for rolling estimates."""
    ecg_features: dict[str, float | None] | None = None
    """The ECG features of the last whole epoch, where they are switched on."""
    rhythm_fault: str | None = None
    """Why the intervals say nothing of sleep, if the last whole epoch had no sinus rhythm."""


@dataclass(frozen=True)
class StageEstimate:
    """A stager's answer for one window, and the fields of `stage` and `estimate` events."""

    stage: str
    probabilities: dict[str, float] | None
    confidence: float | None
    basis: list[str]
    """The labels of the channels that were used, or `heart` alone."""
    reason: str | None = None
    """Why the stage is unknown, or less certain than usual."""

    @classmethod
    def of(cls, probabilities: ArrayLike, basis: list[str]) -> "StageEstimate":
        """The likeliest stage, from five probabilities in the order of STAGES."""
        probabilities = np.asarray(probabilities)
        by_stage = dict(zip(STAGES, probabilities.tolist(), strict=True))
        stage = STAGES[probabilities.argmax()]
        return cls(stage, by_stage, by_stage[stage], basis)

    @classmethod
    def unknown(cls, reason: str) -> "StageEstimate":
        """The answer for a window that cannot be staged, with the reason."""
        return cls(UNKNOWN, None, None, [], reason)


class Stager(Protocol):
    """One night's stager. Every epoch is passed to `stage` once and in order, gaps too."""

    def stage(self, window: Window) -> StageEstimate:
        """Stage an epoch and remember it."""

    def estimate(self, window: Window) -> StageEstimate:
        """Stage a window that ends between two epochs' ends, and remember nothing."""

    def context(self) -> Context:
        """What it has learnt of the night. The size is bounded."""

    def restore(self, context: Context) -> None:
        """Carry on from an earlier `context()`."""

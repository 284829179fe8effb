"""Simulated EEG, EOG and chin EMG: noise with each stage's spectrum, and its events on top."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.signals import EPOCH_S, Samples

OVERLAP_S = 2
"""Each epoch's signal runs on for this long and fades into the next one's."""

_SPAN_S = EPOCH_S + OVERLAP_S
_KNOTS_HZ = (0.1, 0.5, 1, 2, 3, 4, 6, 8, 10, 12, 14, 17, 20, 25, 30, 40, 60, 128)


@dataclass(frozen=True)
class _Look:
    """How a stage looks. Events are counted per epoch."""

    background: tuple[float, ...]
    """EEG power at each of the knots, in µV²/Hz."""
    alpha_uv: float
    muscle_uv: float
    spindles: float = 0
    k_complexes: float = 0
    slow_waves: float = 0
    sawtooth_bursts: float = 0
    blinks: float = 0
    saccades: float = 0
    rolling_eyes_uv: float = 0
    twitches: float = 0


# fmt: off
_LOOKS = {
    "W": _Look(
        (10, 60, 35, 14, 8, 5, 3.5, 3.5, 3.5, 2.5, 2, 1.7, 1.5, 1.1, 0.8, 0.5, 0.2, 0.02),
        alpha_uv=11, muscle_uv=18, blinks=5, saccades=5, twitches=1,
    ),
    "N1": _Look(
        (8, 45, 36, 20, 13, 10, 7, 4, 2.5, 1.8, 1.3, 0.85, 0.65, 0.42, 0.26, 0.12, 0.03, 0.003),
        alpha_uv=2, muscle_uv=9, rolling_eyes_uv=35,
    ),
    "N2": _Look(
        (12, 70, 60, 32, 19, 12, 7, 4, 2.4, 1.8, 1.1, 0.35, 0.18, 0.09, 0.05, 0.025, 0.01, 0.002),
        alpha_uv=0, muscle_uv=5, spindles=3, k_complexes=0.8,
    ),
    "N3": _Look(
        (40, 350, 380, 150, 55, 26, 10, 5, 2.6, 1.6, 0.8, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.002),
        alpha_uv=0, muscle_uv=4, spindles=0.8, slow_waves=9,
    ),
    "REM": _Look(
        (6, 36, 32, 19, 13, 9.5, 6.5, 3.5, 1.7, 0.8, 0.5, 0.38, 0.3, 0.18, 0.09, 0.03, 0.01, 0.002),
        alpha_uv=1, muscle_uv=1.5, sawtooth_bursts=1, saccades=9, twitches=0.4,
    ),
}
# fmt: on


@lru_cache(maxsize=32)
def _spectra(stage: str, rate_hz: int) -> Samples:
    """Fourier amplitudes of the shared EEG, each side's own, the EOG's, rolling eyes and EMG."""
    look, count = _LOOKS[stage], _SPAN_S * rate_hz
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 1e-3)

    def peak(centre_hz: float, width_hz: float, size_uv: float) -> Samples:
        bell = np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2)
        return np.asarray(size_uv**2 * bell / (width_hz * np.sqrt(2 * np.pi)))

    eeg = np.exp(np.interp(np.log(hz), np.log(_KNOTS_HZ), np.log(look.background)))
    eeg += peak(9.8, 0.6, look.alpha_uv)
    muscle = look.muscle_uv**2 / 70 / (1 + (15 / hz) ** 4) / (1 + (hz / 85) ** 4)
    eyes = 0.25 * eeg + peak(0.3, 0.1, look.rolling_eyes_uv)
    density = np.array([0.7 * eeg, 0.3 * eeg, 0.3 * eeg, eyes, muscle])
    density[:, 0] = 0
    return np.asarray(np.sqrt(density * rate_hz * count / 4))


class _Events:
    """Draws transient waves at random times within an epoch."""

    def __init__(self, random: np.random.Generator, rate_hz: int) -> None:
        self.random, self._rate_hz = random, rate_hz

    def places(self, trace: Samples, mean: float, length_s: float) -> list[tuple[Samples, Samples]]:
        """For each of about `mean` events, a view of `trace` and a phase from 0 to 1 across it."""
        places = []
        for _ in range(int(mean * self.random.uniform(0.6, 1.4) + self.random.random())):
            count = round(length_s * self.random.uniform(0.75, 1.25) * self._rate_hz)
            first = self.random.integers(min(EPOCH_S * self._rate_hz, len(trace) - count))
            places.append((trace[first : first + count], np.linspace(0, 1, count)))
        return places

    def bursts(self, trace: Samples, mean: float, length_s: float, hz: float, uv: float) -> None:
        for view, phase in self.places(trace, mean, length_s):
            cycles = hz * self.random.uniform(0.95, 1.05) * len(view) / self._rate_hz
            view += self.size(uv) * np.sin(np.pi * phase) ** 2 * np.sin(2 * np.pi * cycles * phase)

    def waves(self, trace: Samples, mean: float, length_s: float, uv: float) -> None:
        """A negative half-wave, then a positive one."""
        for view, phase in self.places(trace, mean, length_s):
            view -= self.size(uv) * np.sin(np.pi * phase) * np.sin(2 * np.pi * phase)

    def size(self, typical_uv: float) -> float:
        return typical_uv * self.random.uniform(0.7, 1.3)


def head_span(seed: int, epoch: int, stage: str, rate_hz: int) -> Samples:
    """C3, C4, EOG and EMG in µV over an epoch and its overlap, as (samples, 4)."""
    random, look = np.random.default_rng([seed, 3, epoch]), _LOOKS[stage]
    spectra = _spectra(stage, rate_hz)
    phases = random.standard_normal((*spectra.shape, 2)).view(np.complex128)[..., 0]
    noise = np.fft.irfft(spectra * phases, _SPAN_S * rate_hz) * random.uniform(0.9, 1.1)
    # Quarter sines keep the power of two overlapping noises constant.
    fade = np.sin(np.linspace(0, np.pi / 2, OVERLAP_S * rate_hz))
    if epoch:
        noise[:, : len(fade)] *= fade
    noise[:, -len(fade) :] *= fade[::-1]
    brain, left, right, eyes, chin = noise

    events = _Events(random, rate_hz)
    events.bursts(brain, look.spindles, length_s=1.4, hz=13, uv=24)
    events.bursts(brain, look.sawtooth_bursts, length_s=2.5, hz=3, uv=22)
    events.waves(brain, look.k_complexes, length_s=1.3, uv=95)
    events.waves(brain, look.slow_waves, length_s=1.4, uv=75)
    for view, phase in events.places(eyes, look.blinks, 0.45):
        view += events.size(130) * np.sin(np.pi * phase) ** 2
    for view, phase in events.places(eyes, look.saccades, 1.6):
        step = (1 - np.exp(-((phase / 0.04) ** 2))) * (1 - phase) ** 3
        view += random.choice((-1, 1)) * events.size(110) * step
    for view, phase in events.places(chin, look.twitches, 0.3):
        view *= 1 + 4 * np.sin(np.pi * phase)
    return np.column_stack([brain + left, brain + right, eyes + 0.35 * brain, chin])

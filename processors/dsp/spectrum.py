"""Power spectra in µV²/Hz, frequency bands, and the power within them.

Welch (1967), doi:10.1109/TAU.1967.1161901; Thomson (1982), doi:10.1109/PROC.1982.12433.
"""

import math
from functools import lru_cache
from typing import Annotated, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

from processors.dsp.compiled import REORDER, kernel
from processors.signals import Samples

_LEAST_CONCENTRATION = 0.9  # as in MNE


def welch_spectrum(
    samples: Samples, rate_hz: float, segment_s: float = 4.0
) -> tuple[Samples, Samples]:
    """Frequencies and density, from half-overlapping Hann segments without their means.

    It equals `scipy.signal.welch`, which takes several times as long on one epoch.
    """
    length = min(round(segment_s * rate_hz), len(samples))
    tapered = tapered_segments(samples, _hann(length), length - length // 2, True)
    return _summed_periodograms(tapered, rate_hz, 1 / len(tapered))


def multitaper_spectrum(
    samples: Samples, rate_hz: float, bandwidth_hz: float = 1.0
) -> tuple[Samples, Samples]:
    """Frequencies and density, from DPSS tapers that smooth over `bandwidth_hz` in all.

    As in MNE, the tapers that keep 90% of their power in that band are weighted by that share.
    """
    tapers = _slepians(len(samples), bandwidth_hz * len(samples) / rate_hz / 2)
    return _summed_periodograms(tapers * (samples - samples.mean()), rate_hz, 1.0)


def area_weights(frequencies_hz: Samples, low_hz: float, high_hz: float) -> Samples:
    """Weights that give a density's trapezoid area between two edges, on or off its grid."""
    step_hz = frequencies_hz[1]

    def share_below(edge_hz: float) -> Samples:
        past = np.clip((edge_hz - frequencies_hz) / step_hz, -1, 1)
        return np.asarray(0.5 + past - past * np.abs(past) / 2)

    return np.asarray(step_hz * (share_below(high_hz) - share_below(low_hz)))


@kernel(fastmath=REORDER)
def tapered_segments(samples: Samples, taper: Samples, hop: int, less_mean: bool) -> Samples:
    """Segments that begin `hop` samples apart, each tapered, as rows."""
    length = len(taper)
    segments = np.empty(((len(samples) - length) // hop + 1, length))
    for row in range(len(segments)):
        part, total = samples[row * hop :], 0.0
        for i in range(length if less_mean else 0):
            total += part[i]
        mean = total / length
        for i in range(length):
            segments[row, i] = (part[i] - mean) * taper[i]
    return segments


def power(spectra: NDArray[np.complex128]) -> Samples:
    """The squared magnitude of each Fourier coefficient."""
    return np.asarray(np.abs(spectra) ** 2)


def _summed_periodograms(tapered: Samples, rate_hz: float, scale: float) -> tuple[Samples, Samples]:
    frequencies_hz, to_density = _one_sided(tapered.shape[1], rate_hz, scale)
    return frequencies_hz.copy(), power(scipy.fft.rfft(tapered)).sum(axis=0) * to_density


@lru_cache(maxsize=8)
def _one_sided(length: int, rate_hz: float, scale: float) -> tuple[Samples, Samples]:
    """The frequencies, and the factors that take their powers to a density."""
    factors = np.full(length // 2 + 1, scale / rate_hz)
    factors[1 : (length + 1) // 2] *= 2  # all but DC and Nyquist have a negative twin
    return np.arange(len(factors), dtype=np.float64) * (rate_hz / length), factors


def tukey(length: int, share: float) -> Samples:
    """Tukey's taper, for constants: scipy's would load `scipy.signal` with their module."""
    from_end = 1 - np.abs(np.linspace(-1, 1, length))
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end / share, 1)) ** 2)


@lru_cache(maxsize=8)
def _hann(length: int) -> Samples:
    taper = np.hanning(length + 1)[:-1]
    return np.asarray(taper / np.linalg.norm(taper))


@lru_cache(maxsize=4)
def _slepians(length: int, half_bandwidth: float) -> Samples:
    if half_bandwidth < 1:
        raise ValueError("a multitaper spectrum needs at least 2 / bandwidth_hz seconds of signal")
    tapers, shares = scipy.signal.windows.dpss(
        length, half_bandwidth, int(2 * half_bandwidth), sym=False, return_ratios=True
    )
    kept = shares > _LEAST_CONCENTRATION
    return np.asarray(tapers[kept] * np.sqrt(shares[kept] / shares[kept].sum())[:, np.newaxis])


def _rising(edges_hz: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= edges_hz[0] < edges_hz[1] < math.inf:
        raise ValueError("a band is [low, high] in Hz, with low below high")
    return edges_hz


Band: TypeAlias = Annotated[tuple[float, float], AfterValidator(_rising)]
"""The lower and upper edge of a frequency band, in Hz."""
Bands: TypeAlias = Annotated[dict[str, Band], Field(min_length=1, max_length=64)]


def highest_carried_hz(rate_hz: float) -> float:
    """The highest frequency that a sampling rate carries.

    Nearer to Nyquist, a spectrum shows the amplifier's anti-alias filter and not the EEG.
    """
    return 0.47 * rate_hz

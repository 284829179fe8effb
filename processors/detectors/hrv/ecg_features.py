"""Features of one epoch of ECG: Burg AR(4), wavelet-packet entropies and wavelet leaders.

They follow Liu (2021), whose AR coefficients have the opposite sign.
"""

import numpy as np
import pywt
import scipy

from processors.dsp.buffer import RollingBuffer
from processors.dsp.filters import Passband, SosFilter
from processors.dsp.resample import Resampler
from processors.signals import EPOCH_S, Samples

FEATURE_RATE_HZ = 128  # that of the paper's recordings (Liu 2021)
_PASSBAND = Passband(0.3, 40)
_AR_ORDER = 4  # the paper's
_WAVELET = "db4"
_PACKET_LEVEL = 4  # 16 bands of 4 Hz
_LEADER_LEVELS = 6  # down to about 1 Hz, the heart rate
_MOMENTS = (-5, 5)  # the usual range of a multifractal spectrum

FEATURE_NAMES = (
    *(f"ar_{lag}" for lag in range(1, _AR_ORDER + 1)),
    *(f"packet_entropy_{node}" for node in range(2**_PACKET_LEVEL)),
    "leader_c1",
    "leader_c2",
    "leader_holder_range",
)


class EcgFeatureMeter:
    """Keeps the last epoch in one band and at one rate, so that devices can be compared."""

    def __init__(self, rate_hz: float) -> None:
        self._filter = SosFilter(_PASSBAND.sections(rate_hz), rate_hz)
        self._resampler = Resampler(rate_hz, FEATURE_RATE_HZ)
        self._buffer = RollingBuffer(EPOCH_S * FEATURE_RATE_HZ)

    def push(self, ecg: Samples) -> None:
        """Add the next samples of raw ECG."""
        self._buffer.push(self._resampler.push(self._filter.push(ecg)))

    def measure(self) -> dict[str, float | None]:
        """The features of the last 30 s. All are None if those hold a gap or a flat line."""
        epoch = self._buffer.window()
        if not epoch.std() > 0:
            return dict.fromkeys(FEATURE_NAMES)
        epoch = (epoch - epoch.mean()) / epoch.std()
        with np.errstate(all="ignore"):
            values = [*burg(epoch, _AR_ORDER), *packet_entropies(epoch), *leader_estimates(epoch)]
        return {
            name: float(value) if np.isfinite(value) else None
            for name, value in zip(FEATURE_NAMES, values, strict=True)
        }


def burg(samples: Samples, order: int) -> Samples:
    """The a of x[n] = a[0] x[n-1] + a[1] x[n-2] + ... + noise."""
    forward, backward = samples[1:], samples[:-1]
    coefficients = np.empty(0)
    for _ in range(order):
        reflection = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        forward, backward = forward[1:], backward[:-1]
    return coefficients


def packet_entropies(samples: Samples) -> Samples:
    """Shannon entropy of the energy shares within each packet, from the lowest band up."""
    packets = pywt.WaveletPacket(samples, _WAVELET, "periodization", _PACKET_LEVEL)
    energy = np.array([node.data for node in packets.get_level(_PACKET_LEVEL, "freq")]) ** 2
    return np.asarray(scipy.special.entr(energy / energy.sum(axis=1, keepdims=True)).sum(axis=1))


def leader_estimates(samples: Samples) -> tuple[float, float, float]:
    """The first two log-cumulants, and the width of the singularity spectrum."""
    details = pywt.wavedec(samples, _WAVELET, "periodization", _LEADER_LEVELS)[:0:-1]
    suprema = np.zeros(2 * len(details[0]))
    by_level = []
    for level, detail in enumerate(details, 1):
        finer = np.maximum(suprema[::2], suprema[1::2])
        suprema = np.maximum(np.abs(detail) * 2 ** (-level / 2), finer)
        leaders = np.maximum(suprema[1:-1], np.maximum(suprema[:-2], suprema[2:]))
        logs = np.log(leaders[3:-3])  # the rest wraps around the ends
        weighted = [scipy.special.softmax(moment * logs) @ logs for moment in _MOMENTS]
        by_level.append([logs.mean(), logs.var(), *weighted])
    # The finest level has no finer one to take suprema over, and would bias the slopes.
    scales = np.log(2) * np.arange(2, _LEADER_LEVELS + 1)
    scales -= scales.mean()
    c1, c2, largest, smallest = scales @ np.array(by_level[1:]) / (scales @ scales)
    return c1, c2, largest - smallest

"""The tachogram's spectrum, and what it shows: spectral HRV, and the breathing rate."""

from dataclasses import dataclass

import numpy as np
import scipy

from processors.detectors.hrv.intervals import LONG_WINDOW_S, Intervals
from processors.signals import Samples

GRID_HZ = 4  # the paper's (Isaienko 2022)
_TOP_HZ = 0.6  # a little past the HF band, for the report's figure
FREQUENCIES_HZ = np.arange(round(_TOP_HZ * LONG_WINDOW_S) + 1) / LONG_WINDOW_S
_BAND_EDGES = [round(edge_hz * LONG_WINDOW_S) for edge_hz in (0, 0.04, 0.15, 0.4)]
_HOLE_S = 4.0  # a spline would swing wildly across more
_NO_POWER_MS2 = 1e-6  # what rounding leaves of a fixed rate


@dataclass(frozen=True)
class Spectral:
    """The frequency-domain measures of HRV. Powers are in ms²."""

    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    total_ms2: float | None = None
    lf_nu: float | None = None
    """LF as a percentage of LF + HF."""
    hf_nu: float | None = None
    lf_hf: float | None = None

    @classmethod
    def of(cls, density: Samples | None) -> "Spectral":
        """The measures of a density in ms²/Hz at `FREQUENCIES_HZ`, by the trapezoid rule."""
        if density is None:
            return cls()
        trapezoids = (density[:-1] + density[1:]) / (2 * LONG_WINDOW_S)
        vlf, lf, hf, _ = np.add.reduceat(trapezoids, _BAND_EDGES).tolist()
        if hf < _NO_POWER_MS2:
            return cls(vlf, lf, hf, vlf + lf + hf)
        return cls(vlf, lf, hf, vlf + lf + hf, 100 * lf / (lf + hf), 100 * hf / (lf + hf), lf / hf)


def nn_density(window: Intervals, min_coverage: float) -> Samples | None:
    """The tachogram's spectrum over 5 min in ms²/Hz, or None if too little of it is there."""
    if window.coverage(LONG_WINDOW_S) < min_coverage:
        return None
    return periodogram(evenly_sampled(*window.normal()))


def evenly_sampled(times_s: Samples, values: Samples) -> Samples:
    """A natural cubic spline through the beats, at `GRID_HZ`, that runs straight across holes."""
    # scipy's CubicSpline gives the same, and spends several times as long checking its input.
    spans_s = np.diff(times_s)
    slopes = np.diff(values) / spans_s
    beside, diagonal = spans_s[1:-1], 2 * (spans_s[:-1] + spans_s[1:])
    bends = np.zeros(len(values))
    bends[1:-1] = scipy.linalg.lapack.dptsv(diagonal, beside, 6 * np.diff(slopes))[2]
    grid_s = np.arange(times_s[0], times_s[-1], 1 / GRID_HZ)
    piece = np.minimum(times_s.searchsorted(grid_s, side="right"), len(spans_s)) - 1
    span_s, after_s = spans_s[piece], grid_s - times_s[piece]
    before_s = span_s - after_s
    bend = bends[piece] * (span_s + before_s) + bends[piece + 1] * (span_s + after_s)
    sag = np.where(span_s > _HOLE_S, 0, after_s * before_s * bend / (6 * span_s))
    return np.asarray(values[piece] + slopes[piece] * after_s - sag)


def periodogram(series: Samples) -> Samples:
    """The one-sided density of up to 5 min at `FREQUENCIES_HZ`: mean removed, one Hann window."""
    taper = np.sin(np.arange(len(series)) * (np.pi / len(series))) ** 2
    spectrum = np.fft.rfft((series - series.mean()) * taper, LONG_WINDOW_S * GRID_HZ)
    density: Samples = np.abs(spectrum[: len(FREQUENCIES_HZ)]) ** 2 / (GRID_HZ * (taper @ taper))
    density[1:] *= 2
    return density


BREATHING_WINDOW_S = 60  # six breaths at the slowest rate
_FEWEST_INTERVALS = 20  # fewer cannot show those breaths
_SLOWEST_HZ = 0.1  # below it lie the waves of blood pressure
_PEAK_HALF_WIDTH_HZ = 0.03  # about the main lobe of a Hann window of 60 s
_CLEAR_SHARE = 0.45  # of the power: noise alone seldom puts as much into one peak
_STILL = 1e-4  # a series that sways by less than this share of its mean holds only rounding


def breathing_per_min(window: Intervals, min_coverage: float) -> float | None:
    """Breaths a minute, from the sway of the beats' timing and height.

    None if no one rhythm stands out.
    """
    times_s, nn_ms = window.normal()
    if len(nn_ms) < _FEWEST_INTERVALS or window.coverage(BREATHING_WINDOW_S) < min_coverage:
        return None
    heights = np.abs(window.amplitudes[np.isfinite(window.nn_ms)])
    # Beats sample the breath, so nothing above half of the heart rate can be seen.
    band = (FREQUENCIES_HZ >= _SLOWEST_HZ) & (500 / nn_ms.mean() >= FREQUENCIES_HZ)
    frequencies_hz = FREQUENCIES_HZ[band]
    near = np.abs(frequencies_hz - frequencies_hz[:, np.newaxis]) <= _PEAK_HALF_WIDTH_HZ
    shares, weights = [], []
    for series in (nn_ms, heights):
        if series.std() > _STILL * series.mean():
            # Weighting by frequency keeps the slower blood-pressure waves from winning.
            density = periodogram(evenly_sampled(times_s, series))[band] * frequencies_hz
            shares.append(density / density.sum())
            weights.append((near @ shares[-1]).max() ** 2)
    if not shares:
        return None
    joint = np.average(shares, axis=0, weights=weights)
    peak = near[(near @ joint).argmax()]
    if joint[peak].sum() < _CLEAR_SHARE:
        return None
    return 60 * float(np.average(frequencies_hz[peak], weights=joint[peak] / frequencies_hz[peak]))

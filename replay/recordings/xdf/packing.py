"""Storing samples in as few bytes as XDF allows, with nothing lost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.signals import Samples, StreamInfo

_SAME_TIME_S = 1e-9


def stamped_dtype(values: np.dtype[Any], channels: int) -> np.dtype[np.void]:
    """The layout of a sample that has a stamp."""
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", values, (channels,))])


def deduced_stamps(stamped: NDArray[Any], stated_s: Samples, count: int, rate_hz: float) -> Samples:
    """Every sample's stamp, from those of the samples `stamped`, which begin with 0 or before."""
    lengths = np.diff(np.maximum(stamped, 0), append=count)
    if not rate_hz:
        return stated_s.repeat(lengths)
    # A file's samples lie at number / rate, and so they come back to the last bit.
    with np.errstate(all="ignore"):
        numbers = (stated_s * rate_hz).round()
        on_grid = numbers / rate_hz == stated_s
        steps = np.arange(count) - stamped.repeat(lengths)
        steps = steps + np.where(on_grid, numbers, 0).repeat(lengths)
        return np.asarray(np.where(on_grid, 0, stated_s).repeat(lengths) + steps / rate_hz)


def packed(samples: NDArray[Any], times_s: Samples, rate_hz: float) -> bytes:
    """A chunk's samples, without the stamps that follow from the rate."""
    count, size = len(samples), samples[0].nbytes
    # No sample without a stamp is all zero bytes, so that a run of zeros is damage.
    values = np.where(samples == 0, -0.0, samples) if samples.dtype.kind == "f" else samples
    rows = np.zeros((count, size + 1), np.uint8)
    rows[:, 1:] = np.ascontiguousarray(values, samples.dtype).view(np.uint8)
    with np.errstate(all="ignore"):
        follows = np.abs(np.diff(times_s, prepend=np.nan) - np.divide(1, rate_hz)) < _SAME_TIME_S
        stamped = np.flatnonzero(~(follows & rows.any(axis=1)))
        errors_s = np.abs(deduced_stamps(stamped, times_s[stamped], count, rate_hz) - times_s)
    if not errors_s.max() < _SAME_TIME_S:
        stamped = np.arange(count)
    rows[stamped, 0] = 8
    places = np.repeat(stamped * (size + 1) + 1, 8)
    return np.insert(rows.ravel(), places, times_s[stamped].astype("<f8").view(np.uint8)).tobytes()


def as_float32(samples: NDArray[Any], info: StreamInfo) -> NDArray[np.float32] | None:
    """Calibrated counts in half the bytes, if `restored` gives every one of them back."""
    for channel in info.channels:
        largest = max(map(abs, channel.limits or (0,)))
        # Judged by the limits, so that a stream need not change its format in mid-night.
        if not channel.calibration or largest > 1.001 * 2**23 * abs(channel.calibration[1]):
            return None
    with np.errstate(all="ignore"):
        short = samples.astype("<f4")
    return short if np.array_equal(restored(short, info), samples, equal_nan=True) else None


def restored(samples: NDArray[Any], info: StreamInfo) -> NDArray[Any]:
    """Calibrated counts as their source gave them. Other samples stay as they are."""
    calibrations = [channel.calibration for channel in info.channels]
    if samples.dtype != np.float32 or not all(calibrations):
        return samples
    zeros, gains = np.array(calibrations).T
    with np.errstate(all="ignore"):
        return np.asarray(((samples / gains - zeros).round() + zeros) * gains)

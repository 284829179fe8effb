"""A sleeper who looks from side to side."""

import numpy as np
from scipy import signal

RATE_HZ = 200


def looking(sequences, *, look_s=0.5, returns=True, duration_s=40):
    """The left EOG in µV, with each sequence at its second. The right one is its negative."""
    times_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    gaze = np.zeros(len(times_s))
    for onset_s, sequence in sequences.items():
        sides = [1 if side == "L" else -1 for side in sequence] + [0] * returns
        for index, side in enumerate(sides):
            gaze[times_s >= onset_s + index * look_s] = 150 * side
    smooth = signal.lfilter(np.ones(16) / 16, 1, gaze)
    passed = signal.lfilter(*signal.butter(1, 0.3, "highpass", fs=RATE_HZ), smooth)
    return passed + np.random.default_rng(0).normal(0, 5, len(gaze))

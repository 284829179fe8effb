"""Windows for the stagers."""

from functools import cache

import numpy as np

from processors.signals import Role
from processors.staging.interface import StagingChannel, Window


@cache
def excerpt(data, record):
    with np.load(data / "sleep" / "sleepedf-excerpts" / f"{record}.npz") as stored:
        return dict(stored)


def noise_epochs(count, seed=0):
    """Coloured noise whose slope and size change from epoch to epoch."""
    random = np.random.default_rng(seed)
    slopes = random.uniform(0.5, 1.2, (count, 1))
    spectra = np.fft.rfft(random.normal(size=(count, 3000))) / (20 + np.arange(1501)) ** slopes
    epochs = np.fft.irfft(spectra)
    return epochs / epochs.std(axis=1, keepdims=True) * random.uniform(10, 40, (count, 1))


def window(epoch, **signals):
    """Channels are EEG unless they are called EOG or EMG."""
    roles = {"EOG": Role.EOG, "EMG": Role.EMG}
    channels = tuple(
        StagingChannel(label, roles.get(label, Role.EEG), np.asarray(samples, dtype=np.float64))
        for label, samples in signals.items()
    )
    return Window(30.0 * (epoch + 1), channels)


def stage_all(stager, first=0, **signals):
    return [
        stager.stage(window(first + epoch, **dict(zip(signals, rows, strict=True))))
        for epoch, rows in enumerate(zip(*signals.values(), strict=True))
    ]


def probabilities(estimates):
    return np.array([list(estimate.probabilities.values()) for estimate in estimates])

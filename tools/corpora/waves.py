"""Marked and independently detected waves, and how well ours match them."""

import warnings

import edfio
import numpy as np

from processors.signals import STAGES, ChannelInfo, Samples, StreamInfo
from streamer import Monitor, load_config
from tools.environment import data_folder

_LEAST_OVERLAP = 0.2  # of their union


def f1(ours: Samples, theirs: Samples) -> float:
    """Of two sets of spans, a row of start and end each, that are matched one to one."""
    starts, ends = (
        pick(ours[:, [k]], theirs[:, k]) for k, pick in enumerate((np.maximum, np.minimum))
    )
    union = np.maximum(ours[:, [1]], theirs[:, 1]) - np.minimum(ours[:, [0]], theirs[:, 0])
    matches = (ends - starts) / union >= _LEAST_OVERLAP
    return float(
        2 * min(matches.any(axis=0).sum(), matches.any(axis=1).sum()) / (len(ours) + len(theirs))
    )


def spans(events: list[dict], kind: str) -> Samples:
    return np.array([(e["onset_s"], e["t"]) for e in events if e["type"] == kind]).reshape(-1, 2)


def marked_spindles(name: str) -> Samples:
    marks = np.loadtxt(data_folder() / "events" / f"{name}.spindles.csv", delimiter=",", skiprows=1)
    return marks.cumsum(axis=1)


def monitored(path: str, **keys: object) -> list[dict]:
    """A file's events, with the detectors that do not bear on the waves switched off."""
    signals = edfio.read_edf(data_folder() / path).signals
    channels = tuple(ChannelInfo(each.label, each.physical_dimension) for each in signals)
    config = load_config(**{"hop_s": 30, "microstates": {"enabled": False}, **keys})
    monitor = Monitor([StreamInfo("file", signals[0].sampling_frequency, channels)], config)
    return monitor.push("file", np.column_stack([each.data for each in signals])) + monitor.finish()


def yasas_waves(path: str, kind: str) -> Samples:
    """Offline, with its defaults. Slow waves are those of the scorer's N2 and N3."""
    import yasa

    signals = edfio.read_edf(data_folder() / path).signals
    rate_hz, channels = signals[0].sampling_frequency, [each.data.copy() for each in signals]
    with warnings.catch_warnings(action="ignore"):
        found = (
            yasa.rem_detect(*channels, rate_hz)
            if kind == "eye_movement"
            else yasa.sw_detect(channels[0], rate_hz)
        )
    waves = found.summary()[["Start", "End"]].to_numpy()
    return waves if kind == "eye_movement" else in_nrem(waves, path)


def in_nrem(waves: Samples, path: str) -> Samples:
    return waves[np.isin(_stages_of(waves, path), ("N2", "N3"))]


def per_minute(waves: Samples, path: str) -> dict[str, float]:
    """By the scorer's stage."""
    found, epochs = _stages_of(waves, path), _scored(path)
    return {stage: round(2 * found.count(stage) / epochs.count(stage), 1) for stage in STAGES}


def _stages_of(waves: Samples, path: str) -> list[str]:
    scored = [*_scored(path), "?"]
    return [scored[min(int(onset_s // 30), len(scored) - 1)] for onset_s in waves[:, 0]]


def _scored(path: str) -> list[str]:
    return (data_folder() / path).with_suffix(".stages.txt").read_text().split()

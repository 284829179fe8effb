"""Simulated eye signals, to lay over a real EOG. We have no recorded ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import edfio
import numpy as np
from scipy import signal

from processors.signals import ChannelInfo, Samples, StreamInfo
from streamer import Monitor, load_config
from tools.environment import data_folder

RATE_HZ = 256
SHAPES = ("saccades", "smooth", "sine")


@dataclass(frozen=True)
class Laid:
    onset_s: float
    end_s: float
    sequence: str
    sweep_uv: float


def rem_eog() -> Samples:
    """LOC and ROC in µV, as (samples, 2)."""
    signals = edfio.read_edf(data_folder() / "events" / "rem-eog.edf").signals
    return np.column_stack([each.data for each in signals])


def gaze(sequence: str, look_s: float, shape: str, rng: np.random.Generator) -> Samples:
    """From the centre and back, with left at 1. Looks vary by 25% in time, and 15% in size."""
    sides = [(1 if side == "L" else -1) * rng.uniform(0.85, 1.15) for side in sequence]
    looks_s = look_s * rng.uniform(0.75, 1.25, len(sides))
    if shape == "sine":
        halves = (np.sin(np.linspace(0, np.pi, round(each * RATE_HZ))) for each in looks_s)
        return np.concatenate([side * half for side, half in zip(sides, halves, strict=True)])
    steps, starts_s = np.diff([0, *sides, 0]), np.cumsum([0, *looks_s])
    # A saccade takes 21 ms, and 2.2 ms for each degree. A side is 30° from the centre.
    takes_s = 0.021 + 0.066 * np.abs(steps) if shape == "saccades" else np.full(len(steps), 0.2)
    times_s = np.arange(0, starts_s[-1] + takes_s[-1], 1 / RATE_HZ)[:, np.newaxis]
    return (1 - np.cos(np.pi * np.clip((times_s - starts_s) / takes_s, 0, 1))) / 2 @ steps


def lay(
    eog: Samples, shape: str, seed: int, sweeps_uv: tuple[float, float] = (200, 1000)
) -> tuple[Samples, list[Laid]]:
    """The EOG with a signal about every 20 s, whatever the eyes do there, and those signals.

    A sweep is from side to side and between the leads. A look lasts 0.2 to 1 s.
    """
    rng, added, laid = np.random.default_rng(seed), np.zeros(len(eog)), []
    for slot_s in range(0, len(eog) // RATE_HZ - 19, 20):
        sequence = str(rng.choice(["LRLR", "LRLR", "RLRL", "LRLRL", "LRLRLR", "LRLRLRLR"]))
        sweep_uv = float(np.exp(rng.uniform(*np.log(sweeps_uv))))
        trace = sweep_uv / 2 * gaze(sequence, rng.uniform(0.2, 1), shape, rng)
        first = round((slot_s + rng.uniform(1, 9)) * RATE_HZ)
        added[first : first + len(trace)] += trace
        laid.append(Laid(first / RATE_HZ, (first + len(trace)) / RATE_HZ, sequence, sweep_uv))
    # The usual high-pass of an EOG. The file states none, but its movements die away as fast.
    added = signal.sosfilt(signal.butter(1, 0.3, "highpass", fs=RATE_HZ, output="sos"), added)
    return eog + np.outer(added, [0.5, -0.5]), laid


def signals_in(
    samples: Samples, labels: Sequence[str] = ("LOC", "ROC"), rate_hz: float = RATE_HZ
) -> list[dict]:
    """The `eye_signal` events that a monitor publishes for these EOG channels."""
    stream = StreamInfo("eog", rate_hz, tuple(ChannelInfo(label, "uV") for label in labels))
    config = load_config(hop_s=30, channels={"eog": list(labels)})
    monitor = Monitor([stream], config)
    return [event for event in monitor.push("eog", samples) if event["type"] == "eye_signal"]

"""Scored nights through the stager, for the benchmark and for the tests' accuracy floors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import edfio
import numpy as np
from scipy import special

from processors.signals import EPOCH_S, STAGES, ChannelInfo, Samples, StreamInfo
from processors.staging.agreement import Agreement, agreement
from processors.staging.network import shipped_network
from processors.staging.revision import revise
from streamer.config import load_config
from streamer.monitor import Monitor
from tools.recordings import data_folder
from tools.train_stager.corpus import Night

Change = Callable[[Samples, float], Samples]
"""Takes a signal and its rate, and gives the signal as other hardware would have recorded it."""


@dataclass(frozen=True)
class Trial:
    reference: Sequence[str | None]
    probabilities: Sequence[dict[str, float] | None]
    revised: Sequence[str]

    def live(self) -> Agreement:
        stages = [max(p, key=p.__getitem__) if p else None for p in self.probabilities]
        return agreement(self.reference, stages)

    def kappa(self) -> float:
        return self.live().kappa or 0.0

    def revised_kappa(self) -> float:
        return agreement(self.reference, self.revised).kappa or 0.0

    def calibration_error(self) -> float:
        """Confidence against accuracy in 15 equal bins, weighted by their epochs."""
        pairs = zip(self.reference, self.probabilities, strict=True)
        answered = [(max(p.values()), p[true]) for true, p in pairs if p and true in p]
        confidence, for_truth = np.transpose(answered)
        gaps = np.bincount((confidence * 15).astype(int), confidence - (for_truth == confidence))
        return float(np.abs(gaps).sum() / len(answered))


def scoring(record: str) -> list[str]:
    return (data_folder() / "sleep" / f"{record}.stages.txt").read_text().split()


def stream_record(
    record: str,
    change: Change | None = None,
    *,
    unit: str = "uV",
    epochs: slice = slice(0, None),
    **staging: Any,
) -> Trial:
    """A raw record through the whole streaming path."""
    channel = edfio.read_edf(data_folder() / "sleep" / f"{record}.edf").signals[0]
    rate_hz, reference = channel.sampling_frequency, scoring(record)
    samples = change(channel.data, rate_hz) if change else channel.data
    by_epoch = samples[: round(len(reference) * EPOCH_S * rate_hz)].reshape(len(reference), -1, 1)
    config = load_config(
        hop_s=EPOCH_S,
        staging=staging,
        patterns={"enabled": bool(staging.get("rem_score_weight"))},
        microstates={"enabled": False},
    )
    monitor = Monitor([StreamInfo(record, rate_hz, (ChannelInfo("EEG", unit),))], config)
    events = [event for epoch in by_epoch[epochs] for event in monitor.push(record, epoch)]
    events += monitor.finish()
    probabilities = [event["probabilities"] for event in events if event["type"] == "stage"]
    return Trial(reference[epochs], probabilities, revise(probabilities))


def run_network(night: Night) -> Trial:
    """The shipped network alone on a night of the table, one epoch at a time."""
    network = shipped_network()
    memory, scores = network.blank_memory(), np.empty((len(night.stages), len(STAGES)))
    for epoch, description in enumerate(night.descriptions):
        scores[epoch], memory = network.step(description, memory)
    rows = special.softmax(scores, axis=1).tolist()
    probabilities = [dict(zip(STAGES, row, strict=True)) for row in rows]
    reference = [STAGES[stage] if stage >= 0 else None for stage in night.stages]
    return Trial(reference, probabilities, revise(probabilities))


def pooled(trials: Sequence[Trial]) -> Trial:
    return Trial(
        [stage for trial in trials for stage in trial.reference],
        [epoch for trial in trials for epoch in trial.probabilities],
        [stage for trial in trials for stage in trial.revised],
    )

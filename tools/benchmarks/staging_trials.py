"""Scored nights through the stager, for the benchmark and for the tests' accuracy floors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from processors.signals import EPOCH_S, STAGES, ChannelInfo, Role, Samples, StreamInfo
from processors.staging.agreement import Agreement, agreement
from processors.staging.alert_scores import AlertScore, score_alerts, settled_spans
from processors.staging.fused.mixing import shipped_mixing
from processors.staging.fused.stager import FusedStager
from processors.staging.interface import StagingChannel, Window
from processors.staging.network.model import shipped_network
from processors.staging.registry import create_stager
from processors.staging.revision.model import revise
from processors.staging.settings import StagingSettings
from streamer.config.loading import load_config
from streamer.engine.monitor import Monitor
from tools.corpora.eeg_nights import Night, Stages, raw_epochs
from tools.environment import data_folder
from tools.training.stager.validation import network_scores, published

Change = Callable[[Samples, float], Samples]
"""Takes a signal and its rate, and gives the signal as other hardware would have recorded it."""

_EXCERPT_ROLES = {"fpz_cz": Role.EEG, "pz_oz": Role.EEG, "eog": Role.EOG, "emg": Role.EMG}


@dataclass(frozen=True)
class Trial:
    reference: Sequence[str | None]
    probabilities: Sequence[dict[str, float] | None]
    revised: Sequence[str]

    def stages(self) -> list[str | None]:
        return [max(p, key=p.__getitem__) if p else None for p in self.probabilities]

    def live(self) -> Agreement:
        return agreement(self.reference, self.stages())

    def kappa(self) -> float:
        return self.live().kappa or 0.0

    def revised_kappa(self) -> float:
        return agreement(self.reference, self.revised).kappa or 0.0

    def rem_alerts(self) -> AlertScore:
        """Of the rule `stage = "REM", for_s = 60`."""
        agrees = [stage == "REM" if stage in STAGES else None for stage in self.reference]
        return score_alerts(agrees, settled_spans([stage == "REM" for stage in self.stages()]))

    def precision_and_recall(self, stage: str) -> tuple[float, float]:
        pairs = zip(self.reference, self.stages(), strict=False)
        called = [scored for scored, ours in pairs if ours == stage and scored in STAGES]
        right = called.count(stage)
        return right / max(len(called), 1), right / max(self.reference.count(stage), 1)

    def overconfidence(self) -> float:
        confidence, right = self.answers()
        return float(confidence.mean() - right.mean())

    def answers(self) -> tuple[Samples, NDArray[np.bool_]]:
        """Each scored and answered epoch's confidence, and whether its stage is right."""
        pairs = zip(self.reference, self.probabilities, strict=True)
        answered = [(max(p.values()), p[true]) for true, p in pairs if p and true in p]
        confidence, for_truth = np.transpose(answered)
        return confidence, for_truth == confidence

    def calibration_error(self) -> float:
        """Confidence against accuracy in 15 equal bins, weighted by their epochs."""
        confidence, right = self.answers()
        gaps = np.bincount((confidence * 15).astype(int), confidence - right)
        return float(np.abs(gaps).sum() / len(right))

    def part(self, epochs: slice) -> "Trial":
        return Trial(self.reference[epochs], self.probabilities[epochs], self.revised[epochs])


def scoring(record: str) -> list[str]:
    return (data_folder() / "sleep" / f"{record}.stages.txt").read_text().split()


def stream_record(
    record: str,
    change: Change | None = None,
    *,
    unit: str = "uV",
    epochs: slice | NDArray[np.int64] = slice(0, None),
    **staging: Any,
) -> Trial:
    """A raw record through the whole streaming path."""
    channel = edfio.read_edf(data_folder() / "sleep" / f"{record}.edf").signals[0]
    rate_hz, reference = channel.sampling_frequency, scoring(record)
    samples = change(channel.data, rate_hz) if change else channel.data
    by_epoch = samples[: round(len(reference) * EPOCH_S * rate_hz)].reshape(len(reference), -1, 1)
    config = load_config(hop_s=EPOCH_S, staging=staging, microstates={"enabled": False})
    monitor = Monitor([StreamInfo(record, rate_hz, (ChannelInfo("EEG", unit),))], config)
    events = [event for epoch in by_epoch[epochs] for event in monitor.push(record, epoch)]
    events += monitor.finish()
    probabilities = [event["probabilities"] for event in events if event["type"] == "stage"]
    return Trial(np.array(reference)[epochs].tolist(), probabilities, revise(probabilities))


@dataclass(frozen=True)
class Amplifier:
    """A `Change` by causal Butterworth filters, each an edge in Hz and an order, and then noise."""

    high_pass: tuple[float, int] | None = None
    low_pass: tuple[float, int] | None = None
    noise_uv: float = 0

    def __call__(self, samples: Samples, rate_hz: float) -> Samples:
        for kind, (edge_hz, order) in self._filters().items():
            sections = signal.butter(order, edge_hz, kind, fs=rate_hz, output="sos")
            samples = signal.sosfilt(sections, samples)
        return samples + np.random.default_rng(0).normal(0, self.noise_uv, len(samples))

    def __str__(self) -> str:
        parts = [f"{kind} {hz} Hz, order {order}" for kind, (hz, order) in self._filters().items()]
        return "; ".join(parts + [f"{self.noise_uv} µV of noise"] * bool(self.noise_uv)) or "none"

    def _filters(self) -> dict[str, tuple[float, int]]:
        both = {"highpass": self.high_pass, "lowpass": self.low_pass}
        return {kind: design for kind, design in both.items() if design}


def from_mid_night(change: Change) -> Change:
    def changing(samples: Samples, rate_hz: float) -> Samples:
        half = len(samples) // 2
        return np.concatenate([samples[:half], change(samples, rate_hz)[half:]])

    return changing


def minutes_to_spliced_rem(record: str, **staging: Any) -> float | None:
    """The record's own REM follows 20 min of its wake, or all of it that there is."""
    stages = np.array(scoring(record))
    wake, rem = np.flatnonzero(stages == "W")[:40], np.flatnonzero(stages == "REM")
    ours = stream_record(record, epochs=np.concatenate([wake, rem]), **staging).stages()[
        len(wake) :
    ]
    return (ours.index("REM") + 1) * EPOCH_S / 60 if "REM" in ours else None


def run_network(night: Night, *, early_rem: bool = False) -> Trial:
    """The stager `network` on a night of the table, one epoch at a time."""
    scores = network_scores(shipped_network(), night, early_rem=early_rem)
    rows = published(shipped_mixing(), scores, early_rem=early_rem).values.tolist()
    return _trial(night.stages, [dict(zip(STAGES, row, strict=True)) for row in rows])


def first_epochs(record: str) -> Trial:
    """Each epoch of a raw record as the first that a new default stager sees."""
    epochs, stages = raw_epochs(data_folder() / "sleep" / f"{record}.edf")
    windows = (Window(EPOCH_S, (StagingChannel("EEG", Role.EEG, epoch),)) for epoch in epochs)
    return _trial(stages, [FusedStager(StagingSettings()).stage(w).probabilities for w in windows])


def stage_excerpts(*labels: str, name: str = "default") -> Trial:
    """A stager on some channels of those Sleep-EDF excerpts that have Pz-Oz and EOG."""
    trials = []
    for path in sorted((data_folder() / "sleep" / "sleepedf-excerpts").glob("*.npz")):
        with np.load(path) as stored:
            excerpt = dict(stored)
        if "pz_oz" not in excerpt:
            continue
        stager, probabilities = create_stager(StagingSettings(name)), []
        rows = np.flatnonzero(np.isfinite(excerpt["pz_oz"] + excerpt["eog"]).all(axis=1))
        for row in rows:
            channels = tuple(
                StagingChannel(label, _EXCERPT_ROLES[label], excerpt[label][row].astype(float))
                for label in labels
                if label in excerpt
            )
            end_s = float(EPOCH_S * (excerpt["epoch"][row] - excerpt["epoch"][rows[0]] + 1))
            probabilities.append(stager.stage(Window(end_s, channels)).probabilities)
        trials.append(_trial(excerpt["y"][rows], probabilities))
    return pooled(trials)


def _trial(stages: Stages, probabilities: Sequence[dict[str, float] | None]) -> Trial:
    reference = [STAGES[stage] if stage >= 0 else None for stage in stages]
    return Trial(reference, probabilities, revise(probabilities))


def pooled(trials: Sequence[Trial]) -> Trial:
    return Trial(
        [stage for trial in trials for stage in trial.reference],
        [epoch for trial in trials for epoch in trial.probabilities],
        [stage for trial in trials for stage in trial.revised],
    )

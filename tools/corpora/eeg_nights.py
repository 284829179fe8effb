"""The scored nights that the network learns from.

Sleep-EDF: Kemp et al. (2000), doi:10.1109/10.867928. UCD: McNicholas et al. (2004),
doi:10.13026/C26C7D.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from processors.dsp.filters import Passband, SosFilter
from processors.dsp.resample import Resampler
from processors.signals import EPOCH_S, STAGES, STAGING_RATE_HZ, Samples
from processors.staging.fused.noise import without_lines
from processors.staging.network.inputs import describe, describe_window
from processors.staging.table_features import COLUMNS
from tools.environment import MissingData, data_folder

Stages = NDArray[np.int64]
"""Indices into STAGES, and -1 where an epoch is not scored."""

W, N1, N2, N3, REM = range(len(STAGES))
FOLDS = 5
"""One for each member of the network."""
_FLAT_UV = 1.0


@dataclass(frozen=True)
class Night:
    subject: str
    descriptions: Samples
    stages: Stages

    def part(self, epochs: slice | NDArray[np.int64]) -> "Night":
        return Night(self.subject, self.descriptions[epochs], self.stages[epochs])


def table_nights(split: str) -> list[Night]:
    """The Sleep-EDF nights of `train` or `test`."""
    folder = data_folder() / "sleep" / "sleepedf-features"
    with (folder / "index.csv").open(newline="") as index:
        rows = [row for row in csv.DictReader(index) if row["split"] == split]
    if not rows:
        raise MissingData.of(f"{folder} has no `{split}` nights")
    nights = []
    for row in rows:
        with np.load(folder / f"{row['record']}.npz") as table:
            descriptions = describe(table["X"][:, COLUMNS].astype(np.float64))
            nights.append(Night(row["subject"], descriptions, table["y"].astype(np.int64)))
    return nights


def central_sleepers() -> list[Night]:
    """Wake and N3 epochs of twelve sleepers, from a central channel of another laboratory."""
    nights = []
    for path in sorted((data_folder() / "sleep" / "wake-and-n3").glob("*.edf")):
        epochs, stages = raw_epochs(path)
        live = epochs.std(axis=1) > _FLAT_UV
        nights.append(Night(path.stem, describe_epochs(epochs[live]), stages[live]))
    return nights


def laboratory_stages() -> Stages:
    """Those of whole nights in a laboratory. The table's have more wake, and half the N3."""
    scorings = sorted((data_folder() / "heart" / "ucddb").glob("*.stages.txt"))
    names = [path.name.split(".")[0] for path in scorings]
    return np.concatenate([read_stages(scorings[0].with_name(n)) for n in names if n != "ucddb018"])


def describe_epochs(epochs: Samples) -> Samples:
    return np.array([describe_window(without_lines(epoch)) for epoch in epochs])


def read_stages(recording: Path) -> Stages:
    names = recording.with_suffix(".stages.txt").read_text().split()
    return np.array([STAGES.index(name) if name in STAGES else -1 for name in names])


def raw_epochs(recording: Path) -> tuple[Samples, Stages]:
    """A recording's first channel as a stager gets it, one epoch a row."""
    channel = edfio.read_edf(recording).signals[0]
    stages = read_stages(recording)
    return staging_epochs(channel.data, channel.sampling_frequency)[: len(stages)], stages


def staging_epochs(samples: Samples, rate_hz: float) -> Samples:
    """A channel as a stager gets it, one whole epoch a row."""
    filtered = SosFilter(Passband(0.1, order=1).sections(rate_hz), rate_hz).push(samples)
    resampled, length = (
        Resampler(rate_hz, STAGING_RATE_HZ).push(filtered),
        EPOCH_S * STAGING_RATE_HZ,
    )
    return resampled[: len(resampled) // length * length].reshape(-1, length)


def hold_out(nights: list[Night], fold: int, folds: int = FOLDS) -> tuple[list[Night], list[Night]]:
    """The nights to train on, and those of one fold's subjects to validate on."""
    held = sorted({night.subject for night in nights})[fold::folds]
    return [n for n in nights if n.subject not in held], [n for n in nights if n.subject in held]

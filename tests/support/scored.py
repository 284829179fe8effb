"""Simulated nights with their scorings as files, and commands run on them in this process."""

import json

import edfio
import numpy as np
from typer.testing import CliRunner

from processors.signals import Chunk
from replay.simulator import SimulatedSleeper
from streamer.cli import app


def write_night(path, stages, seed=0, *, ecg=False, flat_epochs=()):
    """An EDF file of one EEG channel, and `stages` beside it."""
    played = [stage.replace("N4", "N3") for stage in stages]
    sleeper = SimulatedSleeper(seed, 30 * len(stages), 100, 130, stages=played)
    chunks = [item for item in sleeper.read(chunk_s=300) if isinstance(item, Chunk)]
    signals = []
    for stream in sleeper.streams[: 1 + ecg]:
        samples = np.concatenate([c.samples[:, 0] for c in chunks if c.stream == stream.name])
        by_epoch = samples.astype(float).reshape(len(stages), -1)
        by_epoch[list(flat_epochs)] = 0
        signal = edfio.EdfSignal(
            by_epoch.ravel(),
            stream.rate_hz,
            label=stream.channels[0].label,
            physical_dimension="uV",
            physical_range=(-5000, 5000),
        )
        signals.append(signal)
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals).write(path)
    path.with_suffix(".stages.txt").write_text("\n".join(stages))
    return path


def printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def answered(*arguments):
    return json.loads(printed(*arguments, "--json"))

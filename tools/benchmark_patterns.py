"""Speed and accuracy of the EEG measures: python -m tools.benchmark_patterns [speed|accuracy]."""

import argparse
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, stats
from threadpoolctl import threadpool_limits

from processors.eeg.bandpower import BandPowerMeter, BandPowerSettings
from processors.eeg.microstates import MicrostateSettings, MicrostateTracker
from processors.eeg.patterns import PAPER_BANDS, BandPatterns, PatternDetector, PatternSettings
from processors.eeg.rem import RemScorer
from processors.signals import EPOCH_S, STAGES, Role, Samples
from processors.staging.interface import StagingChannel
from streamer.analysis import analyse
from streamer.config import load_config
from tests.processors.eeg.plain_patterns import plain_patterns
from tools.recordings import data_folder

RATE_HZ = 128
GRID_HZ = np.geomspace(0.8, 45, 116)
TEST_RECORDS = ("ucddb018", "dynamo")


class PlainFft:
    """The least that a plain version does: one batch of inverse FFTs, and the maxima.

    The wavelets are computed once, and nothing is chained.
    """

    def __init__(self) -> None:
        self._margin = 5 * RATE_HZ
        self._length = fft.next_fast_len(EPOCH_S * RATE_HZ + 2 * self._margin)
        scaled = fft.fftfreq(self._length, 1 / RATE_HZ) / GRID_HZ[:, np.newaxis]
        self._wavelets = np.exp(-2 * (np.pi * (scaled - 1)) ** 2) / np.sqrt(GRID_HZ[:, np.newaxis])

    def __call__(self, epoch: Samples) -> object:
        transform = fft.ifft(fft.fft(epoch, self._length) * self._wavelets)
        energy = np.abs(transform[:, : len(epoch)]) ** 2
        shares = energy[1:-1] / energy.max(axis=0)
        return shares[(energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])]


def streamed(rate_hz: float) -> Callable[[Samples], dict[str, BandPatterns]]:
    detector = PatternDetector(rate_hz, PatternSettings())

    def epoch(samples: Samples) -> dict[str, BandPatterns]:
        detector.push(samples)
        return detector.epoch()

    return epoch


def median_ms(jobs: dict[str, Callable[[int], object]], epochs: int) -> dict[str, float]:
    """The jobs take turns of 20 epochs, so that all meet the same load on the machine."""
    spent: dict[str, list[float]] = {name: [] for name in jobs}
    for start in range(0, epochs, 20):
        for name, job in jobs.items():
            for epoch in range(start, start + 20):
                began = time.thread_time()
                job(epoch)
                spent[name].append(time.thread_time() - began)
    return {name: 1000 * statistics.median(seconds) for name, seconds in spent.items()}


def speed(sleep: Path, epochs: int = 100) -> None:
    night = edfio.read_edf(sleep / "ucddb018.edf").signals[0].data[: epochs * EPOCH_S * RATE_HZ]
    at = {
        rate_hz: signal.resample_poly(night, rate_hz, RATE_HZ).reshape(epochs, -1)
        for rate_hz in (100, 128, 256, 2048)
    }
    plain, scorer, tracker = PlainFft(), RemScorer(), MicrostateTracker(MicrostateSettings())
    found = list(map(streamed(RATE_HZ), at[RATE_HZ]))
    welch = BandPowerMeter(RATE_HZ, BandPowerSettings())
    multitaper = BandPowerMeter(RATE_HZ, BandPowerSettings(method="multitaper"))

    def patterns_at(rate_hz: int) -> Callable[[int], object]:
        detect = streamed(rate_hz)
        return lambda k: detect(at[rate_hz][k])

    jobs: dict[str, Callable[[int], object]] = {
        "plain FFT, whole method": lambda k: plain_patterns(at[RATE_HZ][k], RATE_HZ, GRID_HZ),
        "plain FFT, no chaining": lambda k: plain(at[RATE_HZ][k]),
        **{f"patterns, {rate_hz} Hz": patterns_at(rate_hz) for rate_hz in at},
        "REM score": lambda k: scorer.score({"EEG": found[k]}),
        "band power, Welch": lambda k: welch.measure(at[RATE_HZ][k]),
        "band power, multitaper": lambda k: multitaper.measure(at[RATE_HZ][k]),
        "microstates": lambda k: tracker.epoch([StagingChannel("EEG", Role.EEG, at[100][k])]),
    }
    with threadpool_limits(1):
        cost_ms = median_ms(jobs, epochs)
    print(f"CPU ms an epoch and channel, {len(PAPER_BANDS)} bands, median of {epochs} epochs")
    for name, ms in cost_ms.items():
        print(f"  {name:24}{ms:6.2f}")
    for name in (name for name in jobs if name.startswith("plain")):
        print(
            f"  patterns are {cost_ms[name] / cost_ms['patterns, 128 Hz']:.1f}× as fast as {name}"
        )


def rem_auc(stages: NDArray[np.str_], scores: Samples, others: Sequence[str]) -> float:
    """An epoch without a score counts as 0."""
    scores = np.nan_to_num(scores)
    rem, rest = scores[stages == "REM"], scores[np.isin(stages, others)]
    return float(stats.mannwhitneyu(rem, rest).statistic / (len(rem) * len(rest)))


def rem_scores(path: Path) -> tuple[NDArray[np.str_], Samples]:
    """Each epoch's scored stage, and its `rem_score` through the monitor."""
    events = analyse(path, load_config(hop_s=EPOCH_S, microstates={"enabled": False}))
    scores = [event["rem_score"] for event in events if event["type"] == "patterns"]
    stages = path.with_suffix(".stages.txt").read_text().split()
    return np.array(stages), np.array(scores, dtype=float)


def accuracy(sleep: Path) -> None:
    for record in TEST_RECORDS:
        stages, scores = rem_scores(sleep / f"{record}.edf")
        print(f"{record}: {len(stages)} epochs, {np.isnan(scores).sum()} without a REM score")
        for others in (["W", "N1"], ["W"], ["N1"], ["N2", "N3"]):
            print(
                f"  AUC, REM against {' and '.join(others):10}{rem_auc(stages, scores, others):.3f}"
            )
        print("  stage  epochs  median score  over 0.5")
        for stage in STAGES:
            own = stages == stage
            print(
                f"  {stage:5}{own.sum():8}{np.nanmedian(scores[own]):14.2f}"
                f"{np.mean(scores[own] > 0.5):10.0%}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["speed", "accuracy"])
    part = parser.parse_args().part
    if part != "accuracy":
        speed(data_folder() / "sleep")
    if part != "speed":
        accuracy(data_folder() / "sleep")


if __name__ == "__main__":
    main()

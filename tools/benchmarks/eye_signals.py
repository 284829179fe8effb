"""Simulated eye signals over a real EOG, and false ones: python -m tools.benchmarks.eye_signals

The settings were chosen on the first half of the file, with seed 1, and on the Sleep-EDF excerpts.
"""

from collections import Counter

import numpy as np

from processors.signals import EPOCH_S, Samples
from tools.corpora.eye_signals import RATE_HZ, SHAPES, Laid, lay, rem_eog, signals_in
from tools.environment import data_folder

_SEEDS = range(2, 7)
_STILL_UV = 200  # the range of the file's own LOC-ROC under a signal


def tally(events: list[dict], laid: list[Laid], eog: Samples) -> Counter:
    counts: Counter = Counter()
    half_s = len(eog) / RATE_HZ / 2
    for each in laid:
        own = [e for e in events if e["onset_s"] < each.end_s and e["t"] > each.onset_s]
        half = "first" if each.onset_s < half_s else "second"
        counts[half, "laid"] += 1
        counts[half, "found"] += bool(own)
        counts[half, "in time"] += any(e["decided_t"] <= each.end_s + 2 for e in own)
        counts[half, "exact"] += [e["sequence"] for e in own] == [each.sequence]
        counts[half, "twice"] += len(own) > 1
        under = eog[round(each.onset_s * RATE_HZ) : round(each.end_s * RATE_HZ)]
        if np.ptp(under[:, 0] - under[:, 1]) < _STILL_UV:
            counts["still"] += 1
            counts["found where still"] += bool(own)
    return counts


def main() -> None:
    eog = rem_eog()
    print("False in the file as it is, at", [event["t"] for event in signals_in(eog)])
    for sweeps_uv in ((100, 200), (200, 400), (400, 1000)):
        for shape in SHAPES:
            counts: Counter = Counter()
            for seed in _SEEDS:
                samples, laid = lay(eog, shape, seed, sweeps_uv)
                counts += tally(signals_in(samples), laid, eog)
            for half in ("first", "second"):
                total = counts[half, "laid"]
                keys = ("found", "in time", "exact", "twice")
                shares = ", ".join(f"{counts[half, key] / total:.0%} {key}" for key in keys)
                print(f"{sweeps_uv} µV, {shape}, {half} half: {total} laid, {shares}")
            share = counts["found where still"] / counts["still"]
            print(f"    {share:.0%} found of the {counts['still']} where the eyes were still")
    false, epochs = 0, 0
    for path in sorted((data_folder() / "sleep" / "sleepedf-excerpts").glob("*.npz")):
        with np.load(path) as file:
            samples = file["eog"] if "eog" in file else np.empty((0, 1))
        samples = samples[np.isfinite(samples).all(axis=1)]
        epochs += len(samples)
        if len(samples):
            false += len(signals_in(samples.reshape(-1, 1), ["EOG horizontal"], 100))
    print(f"Sleep-EDF, one channel: {false} false in {epochs * EPOCH_S / 60:.0f} min")


if __name__ == "__main__":
    main()

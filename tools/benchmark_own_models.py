"""The comparison of `somnostream train`, on the training subjects of the Sleep-EDF table."""

import argparse
import csv

import numpy as np

from processors.signals import STAGES, UNKNOWN
from processors.staging.own.classifiers import KINDS
from processors.staging.own.features import WAVELET_NAMES, wavelet_features
from processors.staging.own.fitting import Recipe
from processors.staging.own.model import REDUCTIONS, Inputs
from processors.staging.table_features import COLUMNS
from streamer.study.train_comparison import FeatureNight, TrainingSet
from tools.recordings import data_folder

SUBJECTS = 25  # as many as in the database of Liu (2021)
SETTINGS = ((3, False), (4, False), (5, False), (5, True))


def table_nights(subjects: int) -> list[FeatureNight]:
    """One night each of subjects drawn at random."""
    folder = data_folder() / "sleep" / "sleepedf-features"
    with (folder / "index.csv").open(newline="") as file:
        records = {r["subject"]: r["record"] for r in csv.DictReader(file) if r["split"] == "train"}
    nights = []
    for subject in np.random.default_rng(0).permutation(sorted(records))[:subjects]:
        with np.load(folder / f"{records[subject]}.npz") as table:
            rows = wavelet_features(table["X"][:, COLUMNS].astype(float))
            stages = [STAGES[code] if code >= 0 else UNKNOWN for code in table["y"]]
        nights.append(FeatureNight(subject, rows, stages))
    return nights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=SUBJECTS)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--max-epochs", type=int, default=5000, help="to train on in each fold")
    options = parser.parse_args()
    nights = table_nights(options.subjects)
    sets = [TrainingSet(nights, Inputs(WAVELET_NAMES, past, count)) for count, past in SETTINGS]
    print(f"{len(nights)} subjects, {len(sets[0].labels)} epochs. Accuracy in % (kappa).\n")
    titles = [f"{count} classes{', with the past' if past else ''}" for count, past in SETTINGS]
    print("| classifier | reduction |", " | ".join(titles), "|")
    print("|---" * (2 + len(titles)) + "|")
    for classifier in KINDS:
        for reduction in REDUCTIONS:
            recipe = Recipe(classifier, reduction, max_epochs=options.max_epochs)
            scores = [training.trial(recipe, options.folds).held_out for training in sets]
            cells = [f"{100 * s.accuracy:.1f} ({s.kappa:.2f})" if s else "–" for s in scores]
            print(f"| {classifier} | {reduction} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

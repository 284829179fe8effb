"""Trains the network's members: python -m tools.training.stager.members [--out FILE]

Each leaves out another fifth of the `train` subjects and of the central sleepers. What it says of
those is what `mixing` fits the other constants to. The `test` subjects are never read.

It takes about 25 min. Another CPU or version of torch may give slightly different weights.
"""

import argparse
from pathlib import Path

import numpy as np

from processors.dsp.weights import write_weights
from processors.staging.network.model import WEIGHTS_FILE
from tools.corpora.eeg_nights import FOLDS, central_sleepers, hold_out, table_nights
from tools.training.stager.augment import Augmenter
from tools.training.stager.fit import fit_member


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=26_000, help="for each member")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    options = parser.parse_args()
    nights, central, members = table_nights("train"), central_sleepers(), []
    for fold in range(FOLDS):
        seed = options.seed * FOLDS + fold
        augmenter = Augmenter(hold_out(nights, fold)[0], hold_out(central, fold)[0], seed)
        members.append(fit_member(augmenter, options.steps, seed).arrays())
        print(f"member {fold + 1} of {FOLDS}", flush=True)
    write_weights(
        options.out, {name: np.stack([each[name] for each in members]) for name in members[0]}
    )


if __name__ == "__main__":
    main()

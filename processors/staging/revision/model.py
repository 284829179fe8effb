"""The end-of-night hypnogram, which may look both ways. What was published live stays as it is.

A logistic regression corrects five-stage epochs of any stager, though it was fitted to our network.
Epochs of other classes, such as the heart's, get a weighted vote of their neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from processors.dsp.weights import read_weights
from processors.signals import STAGES, UNKNOWN, Samples
from processors.staging.alert_scores import runs

Chances = dict[str, float]
"""An epoch's probability of each stage. Empty where it has no stage."""

SURE = 0.7
"""Below this probability, a choice such as sleep or wake is doubtful."""

WEIGHTS_FILE = Path(__file__).with_name("revision.npz")

_OFFSETS = (0, -1, 1, 2, 3)  # the epoch, the one before, and three that the live stager never saw
_REM = STAGES.index("REM")
_MEMORIES = (0.8, 0.95)  # about 5 and 20 epochs
_TRUST = 0.5  # the full correction suits Sleep-EDF's montage, and does harm on others
_VOTES = (1.0, 0.2, 0.4, 0.2, 0.1)  # by offset: a live stager has already weighed the past


@dataclass(frozen=True)
class Revision:
    """The fitted weights that correct an epoch's stage by its neighbours."""

    weights: Samples
    least_rem_lead: Samples
    """In summed log-odds: what a run of REM must lead its rival by."""

    def scores(self, run: Samples) -> Samples:
        """Each epoch's corrected log-odds, from the probabilities of a run of epochs."""
        return own_scores(run) + _TRUST * surroundings(run) @ self.weights

    def stages(self, scores: Samples) -> NDArray[np.int64]:
        """Each epoch's likeliest stage, less doubtful runs of REM, which would set its latency."""
        stages, rivals = scores.argmax(axis=1), scores[:, :_REM].argmax(axis=1)
        for first, end in runs(stages == _REM):
            part = scores[first:end]
            if (part[:, _REM] - part[:, :_REM].max(axis=1)).sum() < self.least_rem_lead:
                stages[first:end] = rivals[first:end]
        return np.asarray(stages)


def revise(probabilities: Sequence[Chances | None]) -> list[str]:
    """One stage for each epoch, from the probabilities that were published live.

    `unknown` stays `unknown`, and an epoch keeps to its own classes.
    """
    return reconsider(probabilities)[0]


def is_doubtful(stage: str, chances: Chances) -> bool:
    """Whether it is unsure if an epoch of this stage is sleep, or if it is REM."""
    return any(
        chances[name] < SURE if stage == name else chances[name] > 1 - SURE
        for name in chances.keys() & {"W", "REM"}
    )


def reconsider(probabilities: Sequence[Chances | None]) -> tuple[list[str], list[Chances]]:
    """Each epoch's stage and probabilities in the light of its neighbours.

    Nothing is carried across a gap, or across a change of classes such as from the EEG to the
    heart.
    """
    revision = Revision(**read_weights(WEIGHTS_FILE))
    stages: list[str] = []
    chances: list[Chances] = []
    for names, epochs in groupby(probabilities, key=_class_names):
        five_stages = names == sorted(STAGES)
        classes = STAGES if five_stages else names
        run = np.array([[epoch[name] for name in classes] if epoch else [] for epoch in epochs])
        if not classes:
            stages += [UNKNOWN] * len(run)
        elif five_stages:
            scores = revision.scores(run)
            run = scipy.special.softmax(scores, axis=1)
            stages += [classes[best] for best in revision.stages(scores)]
        else:
            run = np.average(_neighbours(run), axis=0, weights=_VOTES)
            stages += _without_lone_doubtful_rem(run, classes)
        chances += [dict(zip(classes, row, strict=True)) for row in run.tolist()]
    # Both latencies and WASO hang on sleep's first epoch, so a lone doubtful one is not it.
    for first, end in runs([stage not in ("W", UNKNOWN) for stage in stages]):
        if end - first > 1 or chances[first].get("W", 0) <= 1 - SURE:
            break
        stages[first] = "W"
    return stages, chances


def _without_lone_doubtful_rem(run: Samples, classes: Sequence[str]) -> list[str]:
    ranks = np.argsort(-run, axis=1, kind="stable")
    stages = [classes[best] for best in ranks[:, 0]]
    for first, end in runs([stage == "REM" for stage in stages]):
        if end - first == 1 and run[first].max() < SURE and len(classes) > 1:
            stages[first] = classes[ranks[first, 1]]
    return stages


def _class_names(epoch: Chances | None) -> list[str]:
    return sorted(epoch) if epoch else []


def own_scores(run: Samples) -> Samples:
    """Each epoch's own log-odds, from its probabilities."""
    return np.log(run + 1e-6)


def surroundings(run: Samples) -> Samples:
    """For each epoch: its neighbours' probabilities, and their fading means in both directions."""
    means = [_fading_mean(run[::way], kept)[::way] for kept in _MEMORIES for way in (1, -1)]
    return np.sqrt(np.hstack([*_neighbours(run), *means]))


def _neighbours(run: Samples) -> Samples:
    return run.take(np.add.outer(_OFFSETS, np.arange(len(run))), axis=0, mode="clip")


def _fading_mean(run: Samples, kept: float) -> Samples:
    return np.array(list(accumulate(run, lambda mean, now: kept * mean + (1 - kept) * now)))

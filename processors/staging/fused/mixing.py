"""From the models' opinions to probabilities. tools/training/stager/mixing.py fits the numbers.

N1, drowsy wake and REM look much alike in one epoch of EEG. A scorer tells them apart by what came
before: REM follows N2, or REM. Our network has learnt that, and YASA's classifiers, which see only
minutes, have not. So their part of the opinion gets a prior. It is no ban: clear REM overcomes it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from processors.dsp.weights import read_weights
from processors.signals import STAGES, Samples
from processors.staging.network.inputs import shape_of

W, N1, N2, N3, REM = range(len(STAGES))

_SIGNS = np.array([[1, 0, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]], float)
"""Wake, N2 with N3, and REM."""
_MEMORIES = np.array([[6], [30], [240]])  # in epochs: minutes, a quarter of an hour, and a cycle
# REM itself counts only in the longer two, or one false epoch of it would vouch for the next.
_COUNTED = np.array([[1, 1, 0], [1, 1, 1], [1, 1, 1]])
PRIOR_TERMS = _COUNTED.size + 2


@dataclass(frozen=True)
class History:
    """A summary of the stages that were published, for the prior of REM."""

    shares: Samples = field(default_factory=lambda: np.zeros(_COUNTED.shape))
    """Each sign's fading mean, which starts from 0."""
    staged_epochs: int = 0
    rem_run: int = 0
    """The epochs of REM in a row up to now."""

    def including(self, probabilities: Samples) -> "History":
        """The history after one more epoch, with these probabilities of the five stages."""
        shares = self.shares + (_SIGNS @ probabilities - self.shares) / _MEMORIES
        rem_run = self.rem_run + 1 if probabilities.argmax() == REM else 0
        return History(shares, self.staged_epochs + 1, rem_run)

    def terms(self) -> Samples:
        """What the prior is a weighted sum of."""
        youth = 1 / np.sqrt(self.staged_epochs + 1)
        return np.concatenate([np.sqrt(self.shares * _COUNTED).ravel(), (youth, 1.0)])


def _move_to_n1(scores: Samples, log_odds: float) -> None:
    """Lower REM's log-odds against N1 by so much, in place. The two together stay as likely."""
    lift = np.logaddexp(scores[N1], scores[REM]) - np.logaddexp(scores[N1], scores[REM] - log_odds)
    scores[N1] += lift
    scores[REM] += lift - log_odds


WEIGHTS_FILE = Path(__file__).with_name("mixing.npz")

_STRONGEST_PRIOR = 4.0  # in log-odds, so that it stays no ban
_SUREST_REM_SCORE = 0.98


@dataclass(frozen=True)
class Opinions:
    """Each model's log-odds of the five stages."""

    network: Samples
    yasa: Samples
    rem_score: float | None = None

    @property
    def rem_log_odds(self) -> float:
        """The REM score as log-odds, or 0 where there is none."""
        if self.rem_score is None:
            return 0.0
        score = min(max(self.rem_score, 1 - _SUREST_REM_SCORE), _SUREST_REM_SCORE)
        return math.log(score / (1 - score))


@dataclass(frozen=True)
class Mixing:
    """The fitted numbers that fuse the models' opinions."""

    network_sharpness: Samples
    network_offsets: Samples
    """These two calibrate the network alone."""
    shares: Samples
    """Of the calibrated network, of YASA's classifiers, and of the REM score."""
    yasa_offsets: Samples
    prior_weights: Samples
    """On `History.terms`: the log-odds of REM against N1, less what they are on the whole."""
    stage_offsets: Samples
    """For the rarer stages. N1 is seldom the likeliest, and most of it would be missed."""
    rem_offsets: Samples
    """For REM after no epoch of it, after one, and after more. To enter is harder than to stay."""
    usual_shape: Samples
    shape_whitening: Samples
    """These two take a spectrum's shape to its distance from those in training; 1 is the limit."""

    def with_shares(self, **shares: float | None) -> "Mixing":
        """A copy with other shares for `network`, `yasa` or `rem_score`. None keeps one."""
        own = dict(zip(("network", "yasa", "rem_score"), self.shares.tolist(), strict=True))
        own |= {name: share for name, share in shares.items() if share is not None}
        return replace(self, shares=np.array(list(own.values())))

    def calibrated(self, network: Samples) -> Samples:
        """The network's log-odds of the five stages, calibrated."""
        return np.asarray(self.network_sharpness * network + self.network_offsets)

    def scores(self, opinions: Opinions, history: History, *, early_rem: bool) -> Samples:
        """The fused log-odds of the five stages. `early_rem` lifts the prior against REM."""
        network_share, yasa_share, rem_score_share = self.shares.tolist()
        scores = network_share * self.calibrated(opinions.network)
        if yasa_share:
            scores += yasa_share * (opinions.yasa + self.yasa_offsets)
        scores[REM] += rem_score_share * opinions.rem_log_odds
        if yasa_share and not early_rem:
            against = min(max(-float(self.prior_weights @ history.terms()), 0.0), _STRONGEST_PRIOR)
            _move_to_n1(scores, yasa_share * against)
        scores += self.stage_offsets
        offset = self.rem_offsets[min(history.rem_run, len(self.rem_offsets) - 1)]
        scores[REM] += max(offset, 0.0) if early_rem else offset
        return np.asarray(scores)

    def strangeness(self, description: Samples) -> float:
        """How far a window's spectrum lies from those in training.

        Above 1, a window is unlike nearly all that the network has learnt from.
        """
        return math.hypot(*(shape_of(description) - self.usual_shape) @ self.shape_whitening)


@cache
def shipped_mixing() -> Mixing:
    """The mixing that comes with the package."""
    return Mixing(**read_weights(WEIGHTS_FILE))


def probabilities_of(scores: Samples) -> Samples:
    """The softmax of log-odds. For five values, plain Python is quicker than numpy."""
    values = scores.tolist()
    odds = [math.exp(value - max(values)) for value in values]
    return np.array([each / sum(odds) for each in odds])

"""Fits every number that mixes or offsets the models: python -m tools.training.stager.mixing

Run it after `members`. It goes by what each member says of the subjects that it left out, as
recorded and through other montages, and it fits the revision too. The `test` subjects, `ucddb018`
and `dynamo` are never read.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product

import joblib
import numpy as np
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import cohen_kappa_score, f1_score

from processors.dsp.weights import write_weights
from processors.signals import Samples
from processors.staging.alert_scores import AlertScore, score_alerts, settled_spans
from processors.staging.fused.mixing import (
    N1,
    N3,
    PRIOR_TERMS,
    REM,
    WEIGHTS_FILE,
    History,
    Mixing,
    Opinions,
)
from processors.staging.network.inputs import shape_of
from processors.staging.network.model import shipped_network
from processors.staging.yasa.trees import classifier_path
from tools.corpora.eeg_nights import Night, Stages, central_sleepers, laboratory_stages
from tools.training.stager.revision import fit_revision
from tools.training.stager.validation import (
    Staged,
    held_out_nights,
    network_scores,
    published,
    raw_nights,
    raw_opinions,
)

_STRANGE_SHARE = 0.003  # of the epochs in training: so few lie beyond the limit
# The raw validation signal has a dozen epochs each of N1 and REM, so the shares start as equal, and
# the offsets as undoing YASA's own weights of the stages. They lie within about so much of that.
_EQUAL_SHARE, _SHARE_DOUBT, _OFFSET_DOUBT = 0.5, 0.1, 0.3
_SLEEPERS_EPOCHS = 15  # a sleeper's epochs of one stage are alike, and count as this many at most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, network = parser.parse_args().seed, shipped_network()
    recorded, elsewhere, onsets, seen = [], [], [], central_sleepers()
    for member, left_out in held_out_nights(network, seed):
        moved = [left_out.elsewhere(index) for index in range(len(left_out.nights))]
        recorded += [network_scores(member, night) for night in left_out.nights]
        elsewhere += [network_scores(member, night) for night in moved]
        onsets += [
            network_scores(member, left_out.sleep_onset(night))
            for night in 3 * (left_out.nights + moved)
        ]
        seen += [*left_out.nights, *moved]
    both = recorded + elsewhere
    mixing = Mixing(
        *fit_calibration(both),
        np.array([_EQUAL_SHARE, _EQUAL_SHARE, 0]),
        np.zeros(5),
        np.zeros(PRIOR_TERMS),
        np.zeros(5),
        np.zeros(3),
        *fit_shapes(seen),
    )
    mixing = fit_offsets(mixing, both)
    live = [published(mixing, night) for night in both]
    mixing = replace(mixing, prior_weights=fit_prior(live + [published(mixing, n) for n in onsets]))
    raw = [raw_opinions(night, network, mixing) for night in raw_nights()]
    mixing = fit_shares(mixing, raw, laboratory_stages())
    write_weights(WEIGHTS_FILE, vars(mixing))
    for name, values in list(vars(mixing).items())[:-2]:
        print(name, np.round(values, 2))
    for name, nights in (
        ("as recorded", live[: len(recorded)]),
        ("other montages", live[len(recorded) :]),
    ):
        kappa, f1, alerts = judged([night.values.argmax(axis=1) for night in nights], nights)
        right, caught = alerts.share_right, alerts.share_caught
        print(f"{name}: kappa {kappa:.3f}, F1 {f1.round(3)}", end=", ")
        print(f"REM alerts right {right:.1%}, caught {caught:.1%}")
    fit_revision(live)


def pooled(nights: list[Staged]) -> tuple[Samples, Stages]:
    values, stages = (
        np.concatenate([vars(n)[name] for n in nights]) for name in ("values", "stages")
    )
    return values[stages >= 0], stages[stages >= 0]


def _loss(scores: Samples, stages: Stages) -> Samples:
    return np.asarray(-special.log_softmax(scores, axis=1)[np.arange(len(stages)), stages])


def fit_calibration(nights: list[Staged]) -> tuple[Samples, Samples]:
    """A factor and offsets for the network's log-odds."""
    scores, stages = (values[::3] for values in pooled(nights))
    found = optimize.minimize(lambda x: _loss(x[0] * scores + x[1:], stages).mean(), np.eye(6)[0]).x
    return found[:1], found[1:] - found[1:].mean()


def fit_shapes(nights: list[Night]) -> tuple[Samples, Samples]:
    shapes = shape_of(np.concatenate([night.descriptions for night in nights]))
    centred = shapes - shapes.mean(axis=0)
    # The ridge allows for what the table lacks: its bands are not tied together by chance alone.
    whitening = np.linalg.inv(
        np.linalg.cholesky(np.cov(centred.T) + 0.02 * np.eye(shapes.shape[1]))
    ).T
    limit = np.quantile(np.linalg.norm(centred @ whitening, axis=1), 1 - _STRANGE_SHARE)
    return shapes.mean(axis=0), whitening / limit


def judged(answers: list[Stages], nights: list[Staged]) -> tuple[float, Samples, AlertScore]:
    """Kappa, each stage's F1, and the alerts of the rule `stage = "REM", for_s = 60`."""
    alerts = AlertScore()
    for ours, night in zip(answers, nights, strict=True):
        agrees = np.where(night.stages < 0, None, night.stages == REM).tolist()
        alerts += score_alerts(agrees, settled_spans(ours == REM))
    ours, stages = np.concatenate(answers), np.concatenate([night.stages for night in nights])
    ours, stages = ours[stages >= 0], stages[stages >= 0]
    return float(cohen_kappa_score(stages, ours)), f1_score(stages, ours, average=None), alerts


def with_offsets(mixing: Mixing, nights: list[Staged]) -> list[Stages]:
    """The stages that `published` would give, for all nights at once."""
    longest = max(len(night.stages) for night in nights)
    scores = np.stack([np.pad(n.values, ((0, longest - len(n.values)), (0, 0))) for n in nights], 1)
    scores, offsets = mixing.calibrated(scores) + mixing.stage_offsets, mixing.rem_offsets
    answers, lead = (
        scores[..., :REM].argmax(axis=2),
        scores[..., REM] - scores[..., :REM].max(axis=2),
    )
    run = np.zeros(len(nights), np.int64)
    for epoch in range(longest):
        run = np.minimum(run + 1, len(offsets) - 1) * (lead[epoch] + offsets[run] > 0)
        answers[epoch, run > 0] = REM
    return [answers[: len(night.stages), number] for number, night in enumerate(nights)]


def fit_offsets(mixing: Mixing, nights: list[Staged]) -> Mixing:
    """Wrong alerts and missed periods weigh the same, a point of kappa three times as much, and
    one of N1's or N3's F1 a third as much."""

    def merit(tried: Mixing) -> float:
        kappa, f1, alerts = judged(with_offsets(tried, nights), nights)
        rare = float(f1[N1] + f1[N3])
        return (alerts.share_right or 0) + (alerts.share_caught or 0) + 3 * kappa + rare / 3

    # The first two epochs are equally hard, or a doubtful stretch would flicker in and out of REM.
    rem = product(np.arange(-0.25, -1.3, -0.25), (0.5, 0.75, 1, 1.5))
    rare = product((0, 0.2, 0.4, 0.6), repeat=2)
    choices = {
        "rem_offsets": [np.array([enter, enter, stay]) for enter, stay in rem],
        "stage_offsets": [np.array([0, n1, 0, n3, 0]) for n1, n3 in rare],
    }
    for name in (*choices, "rem_offsets"):
        mixing = max((replace(mixing, **{name: each}) for each in choices[name]), key=merit)
    return mixing


def fit_prior(nights: list[Staged]) -> Samples:
    """REM against N1, from what was published before. A whole night also starts afresh twice."""
    terms, is_rem = [], []
    for night in nights:
        for start in range(0, len(night.stages), max(len(night.stages) // 3 + 1, 120)):
            history, part = History(), slice(start, start + 120 if start else None)
            for stage, probabilities in zip(night.stages[part], night.values[part], strict=True):
                if stage in (N1, REM):
                    terms.append(history.terms())
                    is_rem.append(stage == REM)
                history = history.including(probabilities)
    weights = LogisticRegression(fit_intercept=False, max_iter=1000).fit(terms, is_rem).coef_[0]
    weights[-1] -= special.logit(np.mean(is_rem))
    return np.asarray(weights)


def fit_shares(mixing: Mixing, raw: list[list[tuple[Opinions, int]]], usual: Stages) -> Mixing:
    """Each stage weighs as much as it does in the `usual` nights."""
    opinions, stages = (
        [o for night in raw for o, _ in night],
        np.array([s for n in raw for _, s in n]),
    )
    own = [np.array([stage for _, stage in night]) for night in raw]
    weights = np.concatenate([np.minimum(1, _SLEEPERS_EPOCHS / np.bincount(s)[s]) for s in own])
    weights *= (np.bincount(usual[usual >= 0]) / np.bincount(stages, weights))[stages]
    weights *= weights.sum() / (weights**2).sum()  # to their effective number
    network = mixing.calibrated(np.array([each.network for each in opinions]))
    yasa = np.array([each.yasa for each in opinions])
    rem = np.outer([each.rem_log_odds for each in opinions], np.eye(5)[REM])

    with warnings.catch_warnings(action="ignore"):  # its pickle is of an older scikit-learn
        class_weights = joblib.load(classifier_path("eeg")).class_weight
    unweighted = -np.log([class_weights[name] for name in ("W", "N1", "N2", "N3", "R")])

    def loss(x: Samples) -> float:
        shares, offsets = x[:3], x[3:]
        scores = shares[0] * network + shares[1] * (yasa + offsets) + shares[2] * rem
        doubts = np.r_[
            (shares - _EQUAL_SHARE) / _SHARE_DOUBT, (offsets - unweighted) / _OFFSET_DOUBT
        ]
        return float(weights @ _loss(scores, stages) + doubts @ doubts / 2)

    found = optimize.minimize(loss, np.r_[np.full(3, _EQUAL_SHARE), np.zeros(5)]).x
    return replace(mixing, shares=found[:3], yasa_offsets=found[3:])


if __name__ == "__main__":
    main()

"""From a fitted estimator of scikit-learn or lightgbm to the plain arrays that predict the same."""

from itertools import combinations
from typing import Any

import numpy as np

from processors.signals import Samples
from processors.staging.own.classifiers import (
    Classifier,
    Gaussians,
    Indices,
    Linear,
    Neighbours,
    SupportVectors,
    Trees,
)


def exported(estimator: Any, rows: Samples, targets: Indices) -> Classifier:
    """`rows` and `targets` are what it was fitted on."""
    one_hot = np.eye(len(estimator.classes_))
    match type(estimator).__name__:
        case "LinearDiscriminantAnalysis":
            return _linear(estimator)
        case "QuadraticDiscriminantAnalysis":
            axes, variances = np.array(estimator.rotations_), np.array(estimator.scalings_)
            return _gaussians(estimator.means_, axes, variances, estimator.priors_)
        case "GaussianNB":
            axes = np.eye(rows.shape[1])
            return _gaussians(estimator.theta_, axes, estimator.var_, estimator.class_prior_)
        case "KNeighborsClassifier":
            return Neighbours(rows, one_hot[targets], np.array(estimator.n_neighbors))
        case "StackingClassifier":
            return _support_vectors(estimator.estimators_[0], _linear(estimator.final_estimator_))
        case "LGBMClassifier":
            return _trees(estimator.booster_.dump_model(), one_hot)
    raise ValueError(f"{type(estimator).__name__} cannot be exported")


def _linear(estimator: Any) -> Linear:
    # With two classes, only the second has a score.
    unscored = len(estimator.classes_) - len(estimator.coef_)
    weights = np.pad(estimator.coef_.T, ((0, 0), (unscored, 0)))
    return Linear(weights, np.pad(estimator.intercept_, (unscored, 0)))


def _gaussians(means: Samples, axes: Samples, variances: Samples, priors: Samples) -> Gaussians:
    whitening = axes / np.sqrt(variances)[:, np.newaxis]
    return Gaussians(means, whitening, np.log(priors) - 0.5 * np.log(variances).sum(axis=1))


def _support_vectors(machine: Any, reader: Linear) -> SupportVectors:
    # A support vector has one coefficient for each class but its own.
    owner = np.repeat(np.arange(len(machine.classes_)), machine.n_support_)
    pair_weights = [
        machine.dual_coef_[second - 1] * (owner == first)
        + machine.dual_coef_[first] * (owner == second)
        for first, second in combinations(range(len(machine.classes_)), 2)
    ]
    return SupportVectors(
        points=machine.support_vectors_,
        gamma=np.array(machine.gamma),
        pair_weights=np.array(pair_weights).T,
        pair_bias=machine.intercept_,
        weights=reader.weights,
        bias=reader.bias,
    )


def _trees(dump: dict[str, Any], one_hot: Samples) -> Trees:
    nodes: list[tuple[int, float, list[int]]] = []

    def add(node: dict[str, Any]) -> int:
        if "leaf_value" in node:
            nodes.append((0, node["leaf_value"], [len(nodes)] * 2))
        else:
            below = [add(node["left_child"]), add(node["right_child"])]
            nodes.append((node["split_feature"], node["threshold"], below))
        return len(nodes) - 1

    roots = np.array([add(tree["tree_structure"]) for tree in dump["tree_info"]])
    scored = one_hot[-dump["num_tree_per_iteration"] :]
    features, values, children = map(np.array, zip(*nodes, strict=True))
    return Trees(roots, np.resize(scored, (len(roots), len(one_hot))), features, values, children)

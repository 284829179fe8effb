"""YASA's boosted trees as plain arrays.

Unpickling a classifier would import lightgbm, scikit-learn and pandas: seconds and over 100 MB
at every start. The pickle holds LightGBM's own text form of the model, so that is read instead,
and no code from the file runs.
"""

import re
import zlib
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.compiled import kernel
from processors.errors import InputError
from processors.signals import STAGES, Samples

_YASA_CLASSES = ("N1", "N2", "N3", "REM", "W")
_STAGE_ORDER = [_YASA_CLASSES.index(stage) for stage in STAGES]
_LARGEST_LEAF = 0.5
_BLOCK_TREES = 40  # whole rounds, of one tree for each stage
_REINSTALL = "Mend it with: pip install --force-reinstall --no-deps 'yasa>=0.8,<0.9'"


@dataclass(frozen=True)
class Forest:
    """All trees' nodes in one list. A leaf is its own child, so every walk takes `depth` steps."""

    feature_names: tuple[str, ...]
    roots: NDArray[np.uint32]
    features: NDArray[np.uint8]
    values: Samples
    """A split's threshold, or a leaf's score."""
    children: NDArray[np.uint32]
    depth: int

    def scores(self, rows: Samples) -> Samples:
        """Each row's log-odds of each stage. Rows are rounded to float32, as in YASA's training."""
        rounded = rows.astype(np.float32).astype(np.float64, order="C")
        totals = _walk(rounded, self.roots, self.features, self.values, self.children, self.depth)
        return totals[:, _STAGE_ORDER]

    def with_leaves_up_to(self, limit: float) -> "Forest":
        """Later trees' scores clipped. The first round's hold the stages' base rates."""
        is_leaf = self.children[:, 0] == self.children[:, 1]
        first_round_splits = int(self.roots[len(STAGES)])
        later_leaves = np.flatnonzero(is_leaf)[first_round_splits + len(STAGES) :]
        values = self.values.copy()
        values[later_leaves] = values[later_leaves].clip(-limit, limit)
        return replace(self, values=values)

    def thresholds(self, name: str) -> Samples:
        """The distinct values at which a feature is split, rising."""
        is_split = self.children[:, 0] != self.children[:, 1]
        return np.unique(self.values[is_split & (self.features == self.feature_names.index(name))])


def classifier_path(roles: str) -> Path:
    """The file for `eeg`, `eeg+eog`, `eeg+emg` or `eeg+eog+emg`, found without importing yasa."""
    spec = find_spec("yasa")
    if spec and spec.origin:
        path = Path(spec.origin).parent / "classifiers" / f"clf_{roles}_lgb_0.5.0.joblib"
        if path.is_file():
            return path
    raise InputError(f"The yasa package's classifier for {roles} is missing. {_REINSTALL}")


@cache
def load_forest(roles: str) -> Forest:
    """A classifier without its wild leaves.

    A few dozen leaves score in the hundreds or thousands. Signal unlike YASA's training data can
    reach one, and would get a stage with certainty that nothing else could outvote.
    """
    return read_forest(roles).with_leaves_up_to(_LARGEST_LEAF)


def read_forest(roles: str) -> Forest:
    path = classifier_path(roles)
    try:
        return _parse(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error, ValueError, IndexError) as error:
        raise InputError(f"{path} cannot be read ({error}). {_REINSTALL}") from error


def _parse(pickled: bytes) -> Forest:
    model = pickled[pickled.index(b"tree\nversion=") : pickled.index(b"end of trees")]

    def lines(key: bytes) -> list[bytes]:
        return re.findall(b"\n" + key + b"=(.*)", model)

    def numbers(key: bytes, dtype: type[Any]) -> NDArray[Any]:
        return np.fromstring(b" ".join(lines(key)), dtype, sep=" ")

    leaves_in_tree = numbers(b"num_leaves", int)
    splits_in_tree = leaves_in_tree - 1
    splits, leaves = splits_in_tree.sum(), leaves_in_tree.sum()
    first_split = np.cumsum(splits_in_tree) - splits_in_tree
    first_leaf = np.cumsum(leaves_in_tree) - leaves_in_tree + splits
    tree = np.repeat(np.arange(len(first_split)), splits_in_tree)[:, np.newaxis]
    # Within a tree, LightGBM calls split i `i` and leaf i `-1 - i`.
    local = np.column_stack([numbers(b"left_child", int), numbers(b"right_child", int)])
    below_splits = np.where(local >= 0, first_split[tree] + local, first_leaf[tree] - 1 - local)
    below_leaves = np.repeat(np.arange(splits, splits + leaves), 2).reshape(-1, 2)
    children = np.vstack([below_splits, below_leaves]).astype(np.uint32)
    roots = np.where(splits_in_tree > 0, first_split, first_leaf).astype(np.uint32)
    depth, level = 0, roots
    while len(level := level[level < splits]):
        depth, level = depth + 1, children[level].ravel()
    return Forest(
        feature_names=tuple(lines(b"feature_names")[0].decode().split()),
        roots=roots,
        features=np.pad(numbers(b"split_feature", np.uint8), (0, leaves)),
        values=np.concatenate([numbers(b"threshold", float), numbers(b"leaf_value", float)]),
        children=children,
        depth=depth,
    )


@kernel()
def _walk(
    rows: Samples,
    roots: NDArray[np.uint32],
    features: NDArray[np.uint8],
    values: Samples,
    children: NDArray[np.uint32],
    depth: int,
) -> Samples:
    # Level by level over a block of trees: the steps are independent, so their cache misses
    # overlap, and the block is still in the cache for the next row.
    totals = np.zeros((len(rows), 5))
    nodes = np.empty(_BLOCK_TREES, np.uint32)
    for first in range(0, len(roots), _BLOCK_TREES):
        block = roots[first : first + _BLOCK_TREES]
        for row, total in zip(rows, totals):  # noqa: B905 (numba has no `strict`)
            for tree in range(len(block)):
                nodes[tree] = block[tree]
            for _ in range(depth):
                for tree in range(len(block)):
                    node = nodes[tree]
                    nodes[tree] = children[node, np.uint8(row[features[node]] > values[node])]
            for tree in range(0, len(block), 5):
                for stage in range(5):
                    total[stage] += values[nodes[tree + stage]]
    return totals

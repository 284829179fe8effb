"""The default stager."""

import numpy as np
from scipy.special import softmax

from processors.signals import STAGES, Context, Role, Samples
from processors.staging.interface import StageEstimate, Window
from processors.staging.settings import StagingSettings
from processors.staging.trees import load_forest
from processors.staging.yasa_features import NAMES, yasa_features

_KEPT_EPOCHS = 960
_PRIOR_EPOCHS = 60
_TRIANGLE = np.arange(1.0, 9.0)


class FusedStager:
    """YASA's classifier on the best EEG channel, with past-only smoothing and scaling."""

    def __init__(self, settings: StagingSettings) -> None:
        self._forest = load_forest("eeg")
        suffixes = ("", "_c7min_norm", "_p2min_norm")
        names = [f"eeg_{name}{suffix}" for suffix in suffixes for name in NAMES]
        names += ["time_hour", "time_norm"]
        self._order = [names.index(name) for name in self._forest.feature_names]
        thresholds = [self._forest.thresholds(f"eeg_{name}") for name in NAMES]
        self._prior = np.tile(np.transpose([np.percentile(t, (10, 50, 90)) for t in thresholds]), 2)
        self._recent = np.empty((0, len(NAMES)))
        self._smoothed = np.empty((0, 2 * len(NAMES)))
        self._quantiles = self._prior

    def stage(self, window: Window) -> StageEstimate:
        return self._judge(window, remember=True)

    def estimate(self, window: Window) -> StageEstimate:
        return self._judge(window, remember=False)

    def context(self) -> Context:
        return {"recent": self._recent, "smoothed": self._smoothed, "quantiles": self._quantiles}

    def restore(self, context: Context) -> None:
        self._recent, self._smoothed = context["recent"], context["smoothed"]
        self._quantiles = context["quantiles"]

    def _judge(self, window: Window, remember: bool) -> StageEstimate:
        usable = [c for c in window.channels if c.role == Role.EEG and np.ptp(c.samples) > 0]
        if not usable:
            return StageEstimate.unknown("no usable EEG")
        features = yasa_features(usable[0].samples)
        recent = np.vstack([self._recent[-7:], features])
        weights = _TRIANGLE[-len(recent) :]
        smoothed = np.concatenate([weights @ recent / weights.sum(), recent[-4:].mean(axis=0)])
        low, middle, high = self._quantiles
        hours = (window.end_s - 30) / 3600
        row = np.concatenate([features, (smoothed - middle) / (high - low), [hours, hours / 8]])
        if remember:
            self._remember(recent, smoothed)
        shares = softmax(self._forest.scores(row[self._order]))
        probabilities = dict(zip(STAGES, shares.tolist(), strict=True))
        stage = STAGES[shares.argmax()]
        return StageEstimate(stage, probabilities, probabilities[stage], [usable[0].label])

    def _remember(self, recent: Samples, smoothed: Samples) -> None:
        self._recent = recent
        self._smoothed = np.vstack([self._smoothed[-_KEPT_EPOCHS:], smoothed])
        trust = len(self._smoothed) / (len(self._smoothed) + _PRIOR_EPOCHS)
        seen = np.percentile(self._smoothed, (5, 50, 95), axis=0)
        self._quantiles = trust * seen + (1 - trust) * self._prior

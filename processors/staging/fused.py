"""The default stager: our network and YASA's classifiers, fused over the usable channels."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from processors.signals import EPOCH_S, STAGES, Context, Role, Samples
from processors.spread import extremes
from processors.staging.interface import StageEstimate, StagingChannel, Window
from processors.staging.lines import without_lines
from processors.staging.network import shipped_network
from processors.staging.network_inputs import describe_window
from processors.staging.settings import StagingSettings
from processors.staging.tracks import Track, from_context, to_context
from processors.staging.trees import load_forest
from processors.staging.yasa_features import yasa_features
from processors.staging.yasa_inputs import yasa_inputs
from processors.staging.yasa_scores import yasa_scores

NETWORK_SHARE = 0.55

_NEXT_CHANNEL_WEIGHT = 0.7  # channels come best first
_SETTLED_EPOCHS = 10
_GAP_S = 5 * EPOCH_S
_SPARE_TRACKS = 6
_LARGEST = 1e12


class FusedStager:
    """Stages by a weighted mean of log-odds: of both models, and of every channel in use."""

    def __init__(self, settings: StagingSettings, network_share: float = NETWORK_SHARE) -> None:
        self._max_channels = settings.max_channels
        self._rem_score_weight = settings.rem_score_weight
        self._network_share = network_share
        self._network = shipped_network()
        self._tracks: dict[str, Track] = {}
        load_forest("eeg")  # a broken install is reported before the night begins

    def stage(self, window: Window) -> StageEstimate:
        # One more channel than is fused is followed, so that a standby knows the night.
        estimate, tracks = self._judge(window, self._max_channels + 1)
        latest_first = sorted((self._tracks | tracks).items(), key=lambda item: -item[1].end_s)
        self._tracks = dict(latest_first[: self._max_channels + _SPARE_TRACKS])
        return estimate

    def estimate(self, window: Window) -> StageEstimate:
        return self._judge(window, self._max_channels)[0]

    def context(self) -> Context:
        return to_context(self._tracks)

    def restore(self, context: Context) -> None:
        self._tracks = from_context(context, self._network.blank_memory())

    def _judge(self, window: Window, followed: int) -> tuple[StageEstimate, dict[str, Track]]:
        eegs = list(islice(_usable(window, Role.EEG), followed))
        if not eegs:
            return StageEstimate.unknown("no usable EEG"), {}
        others = [c for role in (Role.EOG, Role.EMG) for c in islice(_usable(window, role), 1)]
        samples = {_key(c): c.samples for c in eegs + others}
        tracks = {key: self._track(key, window.end_s) for key in samples}
        fused = eegs[: self._max_channels]
        weights = _weights(fused, [tracks[_key(channel)] for channel in fused])

        by_network = {}
        for key in map(_key, eegs):
            description = describe_window(samples[key])
            by_network[key], memory = self._network.step(description, tracks[key].network)
            tracks[key] = replace(tracks[key], network=memory)
        network_scores = weights @ [by_network[_key(channel)] for channel in fused]

        likely, inputs = _probabilities(network_scores), {}
        for channel in eegs + others:
            key = _key(channel)
            features = yasa_features(samples[key])
            inputs[key], history = yasa_inputs(channel.role, features, likely, tracks[key].yasa)
            tracks[key] = replace(tracks[key], yasa=history)
        tree_scores = weights @ [
            yasa_scores({c.role: inputs[_key(c)] for c in (eeg, *others)}, window.end_s - EPOCH_S)
            for eeg in fused
        ]

        scores = self._network_share * network_scores + (1 - self._network_share) * tree_scores
        if window.rem_score is not None:
            rem = min(max(window.rem_score, 0.02), 0.98)
            scores[STAGES.index("REM")] += self._rem_score_weight * math.log(rem / (1 - rem))
        basis = [channel.label for channel in fused + others]
        return StageEstimate.of(_probabilities(scores), basis), tracks

    def _track(self, key: str, end_s: float) -> Track:
        track = self._tracks.get(key) or Track(self._network.blank_memory())
        yasa = track.yasa.after_gap() if end_s - track.end_s > _GAP_S else track.yasa
        return Track(track.network, yasa, end_s)


def _key(channel: StagingChannel) -> str:
    return f"{channel.role} {channel.label}"


def _usable(window: Window, role: Role) -> Iterator[StagingChannel]:
    """Channels without their lines. One flat or broken window would spoil baselines for hours."""
    for channel in window.channels:
        if channel.role == role and _range(channel.samples) < _LARGEST:
            samples = without_lines(channel.samples)
            if _range(samples) > 1 / _LARGEST:
                yield replace(channel, samples=samples)


def _range(samples: Samples) -> float:
    lowest, highest = extremes(samples)
    return highest - lowest


def _weights(channels: list[StagingChannel], tracks: list[Track]) -> Samples:
    """By quality, by rank, and by how much of the night each channel has seen."""
    weights = [
        channel.weight
        * _NEXT_CHANNEL_WEIGHT**rank
        * min((track.yasa.epochs + 1) / _SETTLED_EPOCHS, 1)
        for rank, (channel, track) in enumerate(zip(channels, tracks, strict=True))
    ]
    return np.array([weight / sum(weights) for weight in weights])


def _probabilities(scores: Samples) -> Samples:
    """In plain Python, which for five values is quicker than numpy."""
    values = scores.tolist()
    odds = [math.exp(value - max(values)) for value in values]
    return np.array([each / sum(odds) for each in odds])

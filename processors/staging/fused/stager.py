"""The default stager: our network and YASA's classifiers, fused over the usable channels.

The heart has no say. On `ucddb018`, the one night with both, any share of its log-odds that was
tried lowered kappa.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from processors.frontend.roles import UNVALIDATED, is_headband
from processors.signals import EPOCH_S, Context, Role, Samples, as_context, from_arrays
from processors.staging.fused.amplifier import AmplifierMemory
from processors.staging.fused.mixing import (
    History,
    Mixing,
    Opinions,
    probabilities_of,
    shipped_mixing,
)
from processors.staging.fused.noise import NoiseMemory, without_lines
from processors.staging.interface import StageEstimate, StagingChannel, Window
from processors.staging.network.inputs import describe_window
from processors.staging.network.model import SETTLED_EPOCHS, Network, NetworkMemory, shipped_network
from processors.staging.settings import StagingSettings
from processors.staging.yasa.features import yasa_features
from processors.staging.yasa.scores import YasaMemory, yasa_inputs, yasa_scores
from processors.staging.yasa.trees import load_forest


@dataclass(frozen=True)
class ChannelMemory:
    """What is remembered of one channel: by both models, and of its noise and its amplifier."""

    network: NetworkMemory
    yasa: YasaMemory = field(default_factory=YasaMemory)
    noise: NoiseMemory = field(default_factory=NoiseMemory)
    amplifier: AmplifierMemory = field(default_factory=AmplifierMemory)
    strangeness: float = 0.0
    """A fading mean, so that one movement does not make a channel strange."""
    has_changed: bool = False
    """Whether its baselines have had to start afresh."""
    end_s: float = 0.0
    """Of the last epoch in which the channel was used."""


@dataclass(frozen=True)
class NightMemory:
    """All that the stager remembers of a night. It is replaced each epoch, never changed."""

    channels: dict[str, ChannelMemory] = field(default_factory=dict)
    history: History = field(default_factory=History)
    rem_score: float | None = None
    """The last epoch's, which the rolling estimates go by."""


def to_context(night: NightMemory) -> Context:
    """The night's memory as plain arrays."""
    context = {"channels": np.array(list(night.channels), dtype=str), **as_context(night.history)}
    for number, channel in enumerate(night.channels.values()):
        context |= as_context(channel, f"_{number}")
    return context


def from_context(context: Context, blank: NetworkMemory) -> NightMemory:
    """The memory that `to_context` gave. Another stager's context is passed over."""
    if "channels" not in context:
        return NightMemory()
    channels = {}
    for number, key in enumerate(context["channels"].tolist()):
        channel = from_arrays(ChannelMemory(blank), context, f"_{number}")
        if any(np.shape(vars(channel.network)[n]) != np.shape(a) for n, a in vars(blank).items()):
            return NightMemory()
        channels[key] = channel
    return NightMemory(channels, from_arrays(History(), context))


_NEXT_CHANNEL_WEIGHT = 0.7  # channels come best first
_NOISY_WEIGHT = 0.3  # so that a clean channel behind a noisy one leads
_GAP_S = 5 * EPOCH_S  # YASA's smoothing spans about as much
_SPARE_MEMORIES = 6  # for EOG, EMG, and electrodes that are off for a while
_LARGEST = 1e12  # no signal's range is beyond this or its inverse, in any unit
_LEAST_REST = 0.005  # of the range: a window that keeps less without its lines held nothing else
_STRANGE_EPOCHS = 4  # a movement is over sooner

NOISY = "the EEG has steady noise in it"
CHANGED = "the signal has changed, and is being learnt again"
STRANGE = "the signal is unlike the EEG that the models know"


@dataclass(eq=False)
class _Followed:
    """A channel in one window."""

    channel: StagingChannel
    samples: Samples
    memory: ChannelMemory
    strangeness: float = 0.0


class FusedStager:
    """Stages by a weighted sum of log-odds: of both models, and of every channel in use."""

    def __init__(
        self,
        settings: StagingSettings,
        mixing: Mixing | None = None,
        network: Network | None = None,
    ) -> None:
        self._settings = settings
        self._mixing = (mixing or shipped_mixing()).with_shares(rem_score=settings.rem_score_weight)
        self._network = network or shipped_network()
        # Beside our network, an EOG and an EMG lowered kappa on all the data that has them.
        self._other_roles = () if self._mixing.shares[0] else (Role.EOG, Role.EMG)
        self._night = NightMemory()
        self.opinions: Opinions | None = None
        """Of the last window that had EEG."""
        load_forest("eeg")  # a broken install is reported before the night begins

    def stage(self, window: Window) -> StageEstimate:
        """Stage an epoch and remember it."""
        estimate, self._night = self._step(window, window.rem_score, learn=True)
        return estimate

    def estimate(self, window: Window) -> StageEstimate:
        """Stage a window between two epochs' ends, and remember nothing."""
        return self._step(window, self._night.rem_score, learn=False)[0]

    def context(self) -> Context:
        """Each channel's memory and the history of stages, as arrays."""
        return to_context(self._night)

    def restore(self, context: Context) -> None:
        """Carry on from an earlier `context()`."""
        self._night = from_context(context, self._network.blank_memory())

    def _step(
        self, window: Window, rem_score: float | None, *, learn: bool
    ) -> tuple[StageEstimate, NightMemory]:
        night, most = self._night, self._settings.max_channels
        # One more channel than is fused is followed, so that a standby knows the night.
        eegs = self._follow(window, Role.EEG, most + learn, learn=learn)
        if not eegs:
            history = replace(night.history, rem_run=0)
            return StageEstimate.unknown("no usable EEG"), NightMemory(night.channels, history)
        fused = eegs[:most]
        others = [each for role in self._other_roles for each in self._follow(window, role, 1)]
        weights = _weights(fused)
        by_network = weights @ [self._ask_network(each) for each in eegs][:most]
        for each in eegs + others:  # the amplifier is likely to be the same for the others
            if not (each if each in eegs else fused[0]).memory.network.baseline_epochs:
                each.memory = _started_afresh(each.memory)
        likely = probabilities_of(self._mixing.calibrated(by_network))
        inputs = {each: _yasa_inputs(each, likely) for each in eegs + others}
        by_yasa = weights @ [
            yasa_scores({e.channel.role: inputs[e] for e in (eeg, *others)}, window.end_s - EPOCH_S)
            for eeg in fused
        ]
        doubts = _doubts(fused, weights)
        # The score counts patterns at 20 to 40 Hz, and noise makes many.
        self.opinions = Opinions(by_network, by_yasa, None if NOISY in doubts else rem_score)
        early_rem = self._settings.expect_sleep_onset_rem
        scores = self._mixing.scores(self.opinions, night.history, early_rem=early_rem)
        strangeness = float(weights @ [each.strangeness for each in fused])
        if strangeness > 1:
            scores, doubts = scores / strangeness**4, [*doubts, STRANGE]
        probabilities = probabilities_of(scores)
        estimate = StageEstimate.of(probabilities, [each.channel.label for each in fused + others])
        if doubts:
            estimate = replace(estimate, reason="; ".join(doubts))
        if not learn:
            return estimate, night
        known = night.channels | {_key(each.channel): each.memory for each in eegs + others}
        latest = sorted(known.items(), key=lambda item: -item[1].end_s)[: most + _SPARE_MEMORIES]
        return estimate, NightMemory(
            dict(latest), night.history.including(probabilities), rem_score
        )

    def _follow(
        self, window: Window, role: Role, count: int, learn: bool = False
    ) -> list[_Followed]:
        followed = []
        for channel in islice(_usable(window, role), count):
            known = self._night.channels.get(_key(channel)) or ChannelMemory(
                self._network.blank_memory()
            )
            yasa = known.yasa.after_gap() if window.end_s - known.end_s > _GAP_S else known.yasa
            amplifier = known.amplifier.including(channel.samples) if learn else known.amplifier
            samples = amplifier.restored(channel.samples)
            noise = known.noise.including(samples) if learn else known.noise
            memory = replace(known, yasa=yasa, noise=noise, amplifier=amplifier, end_s=window.end_s)
            followed.append(_Followed(channel, noise.quietened(samples), memory))
        return followed

    def _ask_network(self, eeg: _Followed) -> Samples:
        description, memory = describe_window(eeg.samples), eeg.memory
        early_rem = self._settings.expect_sleep_onset_rem
        scores, network = self._network.step(description, memory.network, early_rem=early_rem)
        if 0 < network.baseline_epochs < memory.network.baseline_epochs:  # a false start
            memory = ChannelMemory(self._network.blank_memory(), end_s=memory.end_s)
        now = self._mixing.strangeness(description)
        epochs = min(memory.network.baseline_epochs + 1, _STRANGE_EPOCHS)
        lately = memory.strangeness + (now - memory.strangeness) / epochs
        eeg.memory = replace(memory, network=network, strangeness=lately)
        eeg.strangeness = min(now, lately)
        return scores


def _started_afresh(memory: ChannelMemory) -> ChannelMemory:
    noise = memory.noise.with_level_forgotten()
    return replace(
        memory, yasa=YasaMemory(), noise=noise, amplifier=AmplifierMemory(), has_changed=True
    )


def _yasa_inputs(each: _Followed, likely: Samples) -> Samples:
    features = yasa_features(each.samples)
    inputs, yasa = yasa_inputs(each.channel.role, features, likely, each.memory.yasa)
    each.memory = replace(each.memory, yasa=yasa)
    return inputs


def _doubts(fused: list[_Followed], weights: Samples) -> list[str]:
    """What holds for the channel that counts most."""
    leading = fused[weights.argmax()].memory
    holds = {
        UNVALIDATED: all(is_headband(each.channel.label) for each in fused),
        NOISY: leading.noise.is_noisy,
        CHANGED: leading.has_changed and leading.network.baseline_epochs < SETTLED_EPOCHS,
    }
    return [doubt for doubt, is_so in holds.items() if is_so]


def _key(channel: StagingChannel) -> str:
    return f"{channel.role} {channel.label}"


def _usable(window: Window, role: Role) -> Iterator[StagingChannel]:
    """Channels without their lines. One flat or broken window would spoil baselines for hours."""
    for channel in window.channels:
        if channel.role == role and (span := _range(channel.samples)) < _LARGEST:
            samples = without_lines(channel.samples, channel.spectrum)
            rest = span if samples is channel.samples else _range(samples)
            if rest > max(1 / _LARGEST, _LEAST_REST * span):
                yield channel if samples is channel.samples else replace(channel, samples=samples)


def _range(samples: Samples) -> float:
    return float(samples.max() - samples.min())


def _weights(fused: list[_Followed]) -> Samples:
    """By quality, by rank, and by how much of the night each channel has seen."""
    weights = [
        each.channel.weight
        * _NEXT_CHANNEL_WEIGHT**rank
        * min((each.memory.yasa.epochs + 1) / SETTLED_EPOCHS, 1)
        * (_NOISY_WEIGHT if each.memory.noise.is_noisy else 1)
        for rank, each in enumerate(fused)
    ]
    return np.array([weight / sum(weights) for weight in weights])

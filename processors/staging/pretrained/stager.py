"""A pretrained network as a live stager, alone or multiplied with the default."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from processors.errors import InputError
from processors.signals import STAGES, STAGING_RATE_HZ, Context, Role, Samples
from processors.staging.fused.stager import FusedStager
from processors.staging.interface import StageEstimate, Window
from processors.staging.pretrained.network import EPOCH_SAMPLES, OnnxNetwork
from processors.staging.pretrained.source import model_file
from processors.staging.settings import StagingSettings

_LEAST = 1e-4  # so that neither stager can veto a stage


class PretrainedStager:
    """A `Stager` whose network sees the trailing epochs, and never a later sample."""

    def __init__(self, model: str, settings: StagingSettings) -> None:
        self._network = OnnxNetwork(model_file(model), settings.onnx)
        self._default = FusedStager(settings) if settings.with_default else None
        self._past: Samples
        self._forget()

    def check_channels(self, roles: Mapping[str, Role]) -> None:
        """Raise InputError unless a bed with these channels, by label, has what the model takes."""
        if self._labels(roles) is None:
            wanted, present = ", ".join(self._network.channels), ", ".join(roles) or "none"
            raise InputError(
                f"The model takes the channels {wanted}, and there are {present}. "
                "Name them with --eeg, --eog or --emg, or change channels under [staging.onnx]."
            )

    def stage(self, window: Window) -> StageEstimate:
        """Stage an epoch, and remember it."""
        estimate, trailing = self._ask(window)
        if trailing is not None:
            self._past, self._past_end_s = trailing, window.end_s
        return multiplied(estimate, self._default.stage(window)) if self._default else estimate

    def estimate(self, window: Window) -> StageEstimate:
        """Stage a window between epochs, and remember nothing."""
        estimate = self._ask(window)[0]
        return multiplied(estimate, self._default.estimate(window)) if self._default else estimate

    def context(self) -> Context:
        """The default's. The trailing signal is not kept, since a restart leaves a gap anyway."""
        return self._default.context() if self._default else {"trailing": np.empty(0)}

    def restore(self, context: Context) -> None:
        """Go on from `context`, with no trailing signal."""
        self._forget()
        if self._default:
            self._default.restore(context)

    def _forget(self) -> None:
        self._past = np.empty((len(self._network.channels), 0))
        self._past_end_s = -np.inf

    def _labels(self, roles: Mapping[str, Role]) -> list[str] | None:
        """For each of the model's channels, the one of that label or the next best of that role."""
        labels: list[str] = []
        for wanted in map(str.casefold, self._network.channels):
            fitting = (label for label, role in roles.items() if wanted in (role, label.casefold()))
            if (label := next((each for each in fitting if each not in labels), None)) is None:
                return None
            labels.append(label)
        return labels

    def _ask(self, window: Window) -> tuple[StageEstimate, Samples | None]:
        channels = {channel.label: channel for channel in window.channels}
        labels = self._labels({label: each.role for label, each in channels.items()})
        if labels is None:
            return StageEstimate.unknown("a channel of the model is unusable"), None
        # A rolling window overlaps the last epoch. A gap is left out.
        new = round(min((window.end_s - self._past_end_s) * STAGING_RATE_HZ, EPOCH_SAMPLES))
        fresh = np.array([channels[label].samples[EPOCH_SAMPLES - new :] for label in labels])
        trailing = np.hstack([self._past, fresh])[:, -self._network.epochs * EPOCH_SAMPLES :]
        try:
            *stages, unscorable = shares = self._network.probabilities(trailing)
        except InputError:  # it was tried before the night, so this signal is the cause
            return StageEstimate.unknown("the model gives no answer"), trailing
        if unscorable == shares.max():
            return StageEstimate.unknown("the model finds an artefact"), trailing
        estimate = StageEstimate.of(np.divide(stages, sum(stages)), labels)
        needs_units = self._network.recipe.scaling in ("uV", "mV", "V")
        if needs_units and not all(channels[label].calibrated for label in labels):
            estimate = replace(estimate, reason="the model goes by µV, and the unit is not stated")
        return estimate, trailing


def multiplied(own: StageEstimate, default: StageEstimate) -> StageEstimate:
    """Both opinions as one. The product's root keeps two that agree from seeming surer."""
    if not default.probabilities:
        return default
    reason = "; ".join(filter(None, [default.reason, own.reason])) or None
    if not own.probabilities:
        return replace(default, reason=reason)
    pairs = [(own.probabilities[stage], default.probabilities[stage]) for stage in STAGES]
    product = np.sqrt(np.maximum(pairs, _LEAST).prod(axis=1))
    basis = list(dict.fromkeys([*own.basis, *default.basis]))
    return replace(StageEstimate.of(product / product.sum(), basis), reason=reason)

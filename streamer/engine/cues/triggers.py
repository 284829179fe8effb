"""Triggers: what proposes the moments for a cue, whatever the cue's condition says."""

import math
import random
from dataclasses import dataclass

import numpy as np

from processors.detectors.eye_movements import EyeMovementFinder, EyeMovementSettings
from processors.detectors.eye_signals import EyeSignalFinder, EyeSignalSettings
from processors.detectors.interface import LeadInfo
from processors.detectors.spindles import SpindleFinder, SpindleSettings
from processors.dsp.bins import BIN_HZ, BinMeans
from processors.signals import Samples
from processors.triggers.amplifier import Amplifier
from processors.triggers.phase import PhaseForecaster, crossings
from streamer.config.bed import Config
from streamer.config.cues import CueRule


@dataclass(frozen=True)
class Proposal:
    """A moment at which a cue could be given. Both times are seconds of the night."""

    decided_s: float
    due_s: float
    name: str
    channel: str | None


class Trigger:
    """Follows the leads of one cue, and proposes the moments at which it could be given."""

    def __init__(self, rule: CueRule, lead: LeadInfo) -> None:
        self._rule, self._lead = rule, lead

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """The proposals that a lead's next samples, in µV without DC and mains, call for."""
        return []

    def _propose(self, after_s: float, ahead_s: float = 0.0) -> Proposal:
        """One that is decided `after_s` into the lead, and due `ahead_s` or the latency later."""
        decided_s = self._lead.start_s + after_s
        due_s = decided_s + max(ahead_s, self._rule.latency_ms / 1000)
        return Proposal(decided_s, due_s, self._rule.name, self._lead.label)


class SlowWaveTrigger(Trigger):
    """Proposes the moment at which a slow wave is forecast to pass the rule's phase."""

    def __init__(self, rule: CueRule, lead: LeadInfo, amplifier: Amplifier) -> None:
        super().__init__(rule, lead)
        self._bins, self._forecaster = BinMeans(lead.rate_hz), PhaseForecaster()
        self._undo = amplifier.inverse()

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """A proposal for each bin whose forecast passes the phase, and is sure enough."""
        first, rule = self._bins.bins, self._rule
        if not len(bins := self._bins.push(samples)):
            return []
        forecast = self._forecaster.push(self._undo.push(bins))
        ahead_s, sureness = crossings(forecast, rule.phase_deg, rule.latency_ms / 1000)
        is_sure = sureness > math.radians(rule.max_phase_error_deg) ** -2
        found = np.flatnonzero(np.isfinite(ahead_s) & is_sure).tolist()
        return [self._propose((first + i + 1) / BIN_HZ, float(ahead_s[i])) for i in found]


class SpindleTrigger(Trigger):
    """Proposes the moment at which a spindle has become sure, while it goes on."""

    def __init__(self, rule: CueRule, lead: LeadInfo, config: Config) -> None:
        super().__init__(rule, lead)
        self._finder = SpindleFinder(lead, config.section(SpindleSettings), strict=True)

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """A proposal for each spindle that these samples make sure."""
        self._finder.push(samples)
        return [self._propose((index + 1) / BIN_HZ) for index in self._finder.begun_bins]


class EyeMovementTrigger(Trigger):
    """Proposes the moment at which a rapid eye movement is found."""

    def __init__(self, rule: CueRule, leads: list[LeadInfo], config: Config) -> None:
        super().__init__(rule, leads[0])
        self._finder = EyeMovementFinder(leads, config.section(EyeMovementSettings))

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """A proposal for each movement that these samples complete."""
        self._finder.push(label, samples)
        return [self._propose((index + 1) / BIN_HZ) for index in self._finder.sure_bins]


class EyeSignalTrigger(Trigger):
    """Proposes the moment at which an eye signal is known to have ended."""

    def __init__(self, rule: CueRule, leads: list[LeadInfo], config: Config) -> None:
        super().__init__(rule, leads[0])
        self._finder = EyeSignalFinder(leads, config.section(EyeSignalSettings))

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """A proposal for each signal that these samples show to have ended."""
        found = self._finder.push(label, samples)
        return [self._propose(each.decided_t - self._lead.start_s) for each in found]


class IntervalTrigger(Trigger):
    """Proposes a moment every `interval_s` of signal, so that it falls silent with the signal."""

    def __init__(self, rule: CueRule, lead: LeadInfo) -> None:
        super().__init__(rule, lead)
        self._random = random.Random(f"{rule.seed or 0}/{rule.name}/{lead.start_s}")
        self._samples, self._next_s = 0, self._interval_s()

    def push(self, label: str, samples: Samples) -> list[Proposal]:
        """A proposal for each interval that ends within these samples."""
        self._samples += len(samples)
        found = []
        while self._next_s <= self._samples / self._lead.rate_hz:
            found.append(self._propose(self._next_s))
            self._next_s += self._interval_s()
        return found

    def _interval_s(self) -> float:
        return self._rule.interval_s + self._rule.jitter_s * self._random.uniform(-1, 1)


def create_trigger(
    rule: CueRule, leads: list[LeadInfo], config: Config, amplifier: Amplifier
) -> Trigger:
    """The trigger that a cue's rule names, on the leads that it follows."""
    match rule.trigger:
        case "slow_wave":
            return SlowWaveTrigger(rule, leads[0], amplifier)
        case "spindle":
            return SpindleTrigger(rule, leads[0], config)
        case "eye_movement":
            return EyeMovementTrigger(rule, leads, config)
        case "eye_signal":
            return EyeSignalTrigger(rule, leads, config)
        case "interval":
            return IntervalTrigger(rule, leads[0])
        case "command":
            return Trigger(rule, leads[0])

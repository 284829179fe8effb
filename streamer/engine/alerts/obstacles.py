"""Why a rule cannot hold with the channels and the detectors that a bed has."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from processors.detectors.eye_movements import Gaze
from processors.detectors.eye_signals import EyeSignalSettings
from processors.detectors.hrv.settings import HeartSettings
from processors.detectors.registry import CUSTOM_PREFIX
from processors.frontend.labels import bare, channels_named
from processors.heart.beat import Beat
from processors.signals import Role
from streamer.config.bed import Config
from streamer.config.measures import CHANNEL
from streamer.config.rules import Condition
from streamer.events.catalogue import detectors

NEEDS_EEG = (
    "it needs an EEG, since stages from the heart alone are too often wrong to set a device off"
)
_FROM_THE_HEART = {"W", "NREM", "REM", "sleep"}
_HEART_ROLES = {Role.ECG, Role.PULSE}


@dataclass(frozen=True)
class RuleInputs:
    """What a bed has to judge its rules with: channels by label, and streams and processors."""

    config: Config
    channels: Mapping[str, Role]
    streams: Collection[str]
    processors: Collection[str]

    def obstacle(self, rule: Condition) -> str | None:
        """What keeps a rule or a cue from ever holding, and the way out."""
        return self._obstacle(rule, rule)

    def warnings(self, cue_obstacles: Mapping[str, str]) -> Iterator[str]:
        """A sentence on each alert and cue that cannot work. Those of `cue_obstacles` are known."""
        for rule in self.config.alerts:
            if obstacle := self.obstacle(rule):
                yield f"The alert {rule.name} cannot be raised: {obstacle}."
            elif obstacle := self.idle_part(rule):
                yield f"A part of the alert {rule.name} never holds: {obstacle}."
            if oddity := odd_hysteresis(rule):
                yield f"The hysteresis of the alert {rule.name} {oddity}."
        for cue in self.config.cues:
            if obstacle := cue_obstacles.get(cue.name) or self.obstacle(cue):
                yield f"The cue {cue.name} cannot be given: {obstacle}."
        if self.config.cues and not {Role.EEG, Role.EMG} & {*self.channels.values()}:
            yield "With no EEG or EMG, an arousal does not stop the cues."

    def lack_signal_for(self, rule: Condition) -> bool:
        """Whether any part of a rule, other than on a lost stream, cannot be judged."""
        return any(any(self._own_obstacles(part)) for part in rule.parts() if not part.stream_lost)

    def idle_part(self, rule: Condition) -> str | None:
        """What keeps one of the choices under a rule's `any` from ever holding."""
        return next(filter(None, (self._obstacle(part, rule) for part in rule.parts())), None)

    def _obstacle(self, condition: Condition, rule: Condition) -> str | None:
        roles = self.channels.values()
        asks_for_stages = condition.stage or condition.after or condition.since_onset_min
        has_heart_only = _HEART_ROLES & {*roles} and Role.EEG not in roles
        if asks_for_stages and has_heart_only and rule.sets_a_device_off:
            return NEEDS_EEG
        choices = [self._obstacle(part, rule) for part in condition.any]
        found = [*self._own_obstacles(condition), *(self._obstacle(p, rule) for p in condition.all)]
        return next(filter(None, [*found, *(choices if all(choices) else ())]), None)

    def _own_obstacles(self, condition: Condition) -> Iterator[str]:
        """The obstacles to a condition's own keys, without the nested conditions."""
        if condition.uses_epochs and not self.channels:
            yield "there is no channel"
        if condition.channel and bare(condition.channel) not in map(bare, self.channels):
            yield f"{condition.channel!r} is none of the channels {', '.join(self.channels)}"
        if isinstance(condition.stream_lost, str) and condition.stream_lost not in self.streams:
            yield f"{condition.stream_lost!r} is none of the streams {', '.join(self.streams)}"
        for stages in filter(None, (condition.stage, condition.after)):
            roles = {*self.channels.values()}
            if Role.EEG not in roles and not _HEART_ROLES & roles:
                yield "a stage takes an EEG or a heartbeat to tell. Name one with --eeg or --ecg"
            elif Role.EEG not in roles and not _FROM_THE_HEART & set(stages):
                yield f"{stages[0]} takes an EEG to tell. Name one with --eeg, or ask for NREM"
        measure = condition.measure or ""
        named = measure.removeprefix(CHANNEL) if measure.startswith(CHANNEL) else None
        for name in (named, condition.sensor_off):
            if isinstance(name, str) and not channels_named(name, self.channels):
                yield f"{name!r} is none of the channels {', '.join(self.channels)}"
        if condition.eye_signal:
            yield from self._without_eye_signals(condition)
        if condition.measure:
            yield from self._unpublished(condition.measure)

    def _without_eye_signals(self, condition: Condition) -> Iterator[str]:
        eog = [label for label, role in self.channels.items() if role is Role.EOG][:2]
        if not self.config.section(EyeSignalSettings).enabled:
            yield "eye_signal needs `enabled = true` under [eye_signals]"
        elif not any((gaze := Gaze.of(eog)).weights):
            yield "eye_signal needs a horizontal EOG. Name one with --eog"
        elif not (gaze.has_sides or condition.eye_signal is True):
            yield f"no label of {' or '.join(eog)} tells left from right. Write eye_signal = true"

    def _unpublished(self, measure: str) -> Iterator[str]:
        kind, roles = measure.partition(".")[0], set(self.channels.values())
        if kind.startswith(CUSTOM_PREFIX):
            if kind.removeprefix(CUSTOM_PREFIX) not in self.processors:
                yield f"no processor publishes {kind}. Pass it as processors=[...] in Python"
            return
        if not (source := next((each for each in detectors() if kind in each.results), None)):
            return
        heart = self.config.section(HeartSettings)
        if source.name not in (each.name for each, _ in self.config.detectors()):
            yield f"{measure} needs `enabled = true` under [{source.name}]"
        elif source.built_in and (needed := source.detector.roles):
            if not needed & roles:
                role = min(needed)
                yield f"{measure} needs a channel of {role}. Name one with --{role}"
        elif Beat not in source.results.values():
            if source.built_in and not roles & {Role.EEG, Role.EOG, Role.EMG}:
                yield f"{measure} needs an EEG. Name one with --eeg"
        elif not _HEART_ROLES & roles:
            yield f"{measure} needs an ECG. Name one with --ecg"
        elif measure.startswith("hrv.breathing") and not heart.breathing:
            yield f"{measure} needs `breathing = true` under [{source.name}]"
        elif kind == "ecg_features" and not (heart.features or self.config.staging.model):
            yield f"{measure} needs `features = true` under [{source.name}]"


def odd_hysteresis(condition: Condition) -> str | None:
    """Why a condition's hysteresis cannot do what was meant, and the way out."""
    for part in condition.parts():
        if part.outside and 2 * part.hysteresis > part.outside[1] - part.outside[0]:
            return "is more than half of its range, so it never clears. Make it smaller"
        is_unused = not (part.measure or part.probability_slack)
        if part.hysteresis and part.min_probability and is_unused:
            return "is ignored. Make it smaller than min_probability"
    return None

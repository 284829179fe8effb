"""The leads that cues follow. They are read apart from the tracks, which wait for each tick."""

import logging
from dataclasses import dataclass, field

from processors.detectors.eye_movements import joins_eog_pair
from processors.detectors.interface import LeadInfo
from processors.frontend.track import Track
from processors.signals import Role
from processors.triggers.amplifier import Amplifier
from processors.triggers.arousal import BAD_SIGNAL, ArousalWatch
from streamer.config.bed import Config
from streamer.config.cues import CueingSettings, CueRule
from streamer.engine.cues.triggers import Proposal, Trigger, create_trigger
from streamer.engine.detectors import lead_info
from streamer.engine.inputs import Inputs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stop:
    """A reason to hold all cues back, such as an arousal, and the second it became known."""

    decided_s: float
    reason: str


@dataclass
class _Lead:
    track: Track
    info: LeadInfo
    triggers: list[Trigger] = field(default_factory=list)
    watch: ArousalWatch | None = None
    bad_s: float = -1.0
    """When its signal was last found bad."""

    def __post_init__(self) -> None:
        self.cleaner = self.track.new_cleaner()


class CueLeads:
    """The leads that a bed's cues follow, each with its triggers and its watch for arousals."""

    def __init__(self, inputs: Inputs, config: Config) -> None:
        self.inputs, self._tracks, self._config = inputs, list(inputs.tracks), config
        self._leads = {
            track: _Lead(track, lead_info(track, each.timeline.taken_s))
            for each in inputs.sampled
            for track in each.tracks
        }
        self.channels: dict[str, list[str]] = {}
        """The leads of each cue that has any."""
        self.amplifier = Amplifier()
        """That of the EEG which the cues follow."""
        for lead in self._eeg():
            self.amplifier = config.cueing.amplifier(lead.track.lead, config.preset)
            told = CueingSettings().amplifier(lead.track.lead, config.preset)
            if told.inverted and not self.amplifier.inverted:
                log.warning("%s is a reversed lead, yet [cueing] says otherwise.", lead.info.label)
            if told.highpass_hz and not self.amplifier.highpass_hz:
                log.warning("%s states a high-pass, yet [cueing] says otherwise.", lead.info.label)
        for rule in config.cues:
            if leads := self._leads_of(rule):
                infos = [lead.info for lead in leads]
                trigger = create_trigger(rule, infos, config, self.amplifier)
                self.channels[rule.name] = [lead.info.label for lead in leads]
                for lead in leads:
                    lead.triggers.append(trigger)
        watched = [*self._eeg(), *self._of_role(Role.EMG)[:1]]
        for lead in self._leads.values():
            if lead.triggers or lead in watched:
                lead.watch = ArousalWatch(lead.info, config.cueing.arousal_ratio)
        self._cursors = {
            each: each.timeline.new_cursor()
            for each in inputs.sampled
            if any(self._leads[track].watch for track in each.tracks)
        }

    def fits(self, inputs: Inputs) -> bool:
        """Whether it was made for these inputs, with the tracks that they have at present."""
        return inputs is self.inputs and inputs.tracks == self._tracks

    def close(self) -> None:
        """Stop reading, so that the timelines keep no more samples for it."""
        for each, cursor in self._cursors.items():
            each.timeline.drop_cursor(cursor)

    def read(self, until_s: float, *, live: bool) -> list[Stop | Proposal]:
        """The stops and proposals in the samples before `until_s`, in order of time.

        A recording waits for all leads, so that its chunks do not matter.
        """
        if not live:
            until_s = min([until_s, *(each.timeline.reached_s for each in self._cursors)])
        stops: list[Stop] = []
        proposals: list[Proposal] = []
        for each, cursor in self._cursors.items():
            columns = each.read(cursor, until_s, early=live)
            for lead in (self._leads[track] for track in each.tracks if columns):
                if lead.watch:
                    samples = lead.cleaner.push(lead.track.lead.derive(columns))
                    stops += self._stops(lead, lead.watch.push(samples))
                    for trigger in lead.triggers:
                        proposals += trigger.push(lead.info.label, samples)
        news: list[Stop | Proposal] = [*stops, *proposals]
        return sorted(news, key=lambda each: each.decided_s)

    def _stops(self, lead: _Lead, signs: list[tuple[float, str]]) -> list[Stop]:
        """An EMG that has come off stops the cues once. The EEG then watches alone."""
        stops = []
        for time_s, reason in signs:
            if reason == BAD_SIGNAL and lead.info.role is Role.EMG:
                is_old, lead.bad_s = time_s - lead.bad_s < 2, time_s
                if is_old:
                    continue
            stops.append(Stop(time_s, reason))
        return stops

    def _of_role(self, role: Role) -> list[_Lead]:
        return [self._leads[track] for track in self._tracks if track.role is role]

    def _eeg(self) -> list[_Lead]:
        followed = self._config.cueing.followed(track.lead for track in self._tracks)
        return [lead for lead in self._of_role(Role.EEG) if lead.track.lead is followed]

    def _leads_of(self, rule: CueRule) -> list[_Lead]:
        if rule.follows_the_eyes:
            eyes: list[_Lead] = []
            for lead in self._of_role(Role.EOG):
                eyes += [lead] if joins_eog_pair(lead.info, [eye.info for eye in eyes]) else []
            return eyes
        needs_no_eeg = rule.trigger in ("interval", "command")
        if needs_no_eeg and not (self._eeg() or self._config.cueing.channel):
            return [self._leads[track] for track in self._tracks[:1]]
        return self._eeg()

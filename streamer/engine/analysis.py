"""The way from samples to results: some as the samples come, and the rest at each tick."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from processors.detectors.hrv.settings import HeartSettings
from processors.detectors.interface import Epoch
from processors.errors import InputError
from processors.frontend.track import Track
from processors.signals import EPOCH_S, UNKNOWN, Chunk, Context, Role, Silence, StreamInfo
from processors.staging.interface import Stager
from streamer.config.bed import Config
from streamer.engine.assessment import Assessor
from streamer.engine.detectors import DetectorOutput, Detectors, Processor
from streamer.engine.guard import Guard
from streamer.engine.inputs import Inputs, IntervalInput
from streamer.engine.items import OWN_STREAM
from streamer.engine.session import Resume, Session, gather_context, restore_context
from streamer.engine.stages import LETTERS, SO_FAR_EPOCHS, StageChooser
from streamer.engine.ticks import Ticks
from streamer.events.event import Envelope, Event
from streamer.events.results import RevisedHypnogram

log = logging.getLogger(__name__)


class Analysis:
    """A bed's streams, with the stagers and the detectors that read them.

    A tick waits for every stream and uses no sample from after it, so its results do not depend on
    how the samples were split.
    """

    def __init__(
        self,
        streams: Sequence[StreamInfo],
        config: Config,
        session: Session,
        envelope: Envelope,
        stager: Stager,
        processors: Sequence[Processor],
    ) -> None:
        self._heart = config.section(HeartSettings)
        if getattr(stager, "needs_ecg_features", False):
            config = config.model_copy(update={"heart": replace(self._heart, features=True)})
        self._config, self._envelope, self._stager = config, envelope, stager
        self.processors = processors
        self.guard = Guard()
        self.estimates = True
        """Whether rolling estimates are made between the epochs' ends."""
        self._reference, self._wake = session.reference, session.wake
        self._chosen = [
            (d, s) for d, s in config.detectors() if d.built_in or not session.is_warm_up
        ]
        self._unusable: set[str] = set()
        """Streams that have changed into something that cannot be analysed."""
        self._start(streams, session.resume)

    def push(self, item: Chunk | Silence) -> None:
        """Put samples, or the news that none will come, on their stream's timeline."""
        stream = self.inputs.analysed.get(item.stream)
        match item:
            case Silence() if stream:
                stream.timeline.give_up(item.until_s)
            case Silence() if item.stream == OWN_STREAM:
                self.inputs.empty_until_s = item.until_s
            case Chunk() if stream and item.stream in self._unusable:
                stream.timeline.give_up(float(item.times_s[0]))
            case Chunk():
                self.inputs.push(item)

    def admit(self, stream: StreamInfo) -> bool:
        """Take a stream that joins or comes back. Returns whether its leads were replaced."""
        self._unusable.discard(stream.name)
        if self.inputs.admit(stream):
            self._open(stream, may_refuse=False)  # a night that has begun goes on
        return stream != self.inputs.streams[stream.name] and self._replace(stream)

    def restart(self, streams: Sequence[StreamInfo]) -> None:
        """Forget all that a new process would not know of the night."""
        epoch, last_s = self.ticks.epoch, self.ticks.last_s
        known = self.context(), self._stages.probabilities, self._so_far
        self._start(streams, Resume(epoch, 0, last_s, *known))

    def _start(self, streams: Sequence[StreamInfo], resume: Resume) -> None:
        config, guard = self._config, self.guard
        self.published_s, self._so_far = resume.published_s, resume.so_far
        self.ticks = Ticks(config.hop_s, resume.first_epoch)
        self.inputs = Inputs(streams, config, self.ticks, live=self._envelope.live)
        self._assessor = Assessor(guard, cancel_heartbeat=self._heart.cancel_in_eeg)
        self.detectors = Detectors(self._chosen, self.processors, self._envelope, guard, self._wake)
        learners = self.detectors.learners
        self._stages = StageChooser(self._stager, guard, resume.probabilities, learners)
        self._learners: dict[str, Any] = self._stages.stagers | learners
        for stream in streams:
            self._open(stream)
        restore_context(self._learners, resume.context, guard)

    def _open(self, stream: StreamInfo, *, may_refuse: bool = True) -> None:
        opened = self.inputs.open(stream)
        if isinstance(opened, IntervalInput):
            self.detectors.offer_strap(opened.lead)
        elif opened:
            for track in (*opened.tracks, *opened.sensors):
                if self.detectors.offer(track, opened.timeline.taken_s, may_refuse=may_refuse):
                    opened.prompt_tracks.append(track)

    def _replace(self, stream: StreamInfo) -> bool:
        """Restart for a device that is back with another rate or other channels, if they fit."""
        parts, before = vars(self).copy(), self.inputs.analysed
        try:
            self.restart(list((self.inputs.streams | {stream.name: stream}).values()))
            if stream.name in before and stream.name not in self.inputs.analysed:
                raise InputError("None of its channels has a role any more. Restore its settings.")
        except InputError as error:
            log.warning("%s is recorded but not analysed. %s", stream.name, error)
            parts["_unusable"].add(stream.name)
        else:
            if stream.name in self.inputs.analysed:
                # A stream that was given up stays so: its silence is not told a second time.
                for name in before.keys() & self.inputs.analysed.keys() - {stream.name}:
                    self.inputs.analysed[name].timeline.give_up(before[name].timeline.reached_s)
                return True
        vars(self).update(parts)
        return False

    def prompt_results(self, until_s: float) -> list[Event]:
        """What does not wait for a tick, from the samples that have come before `until_s`."""
        output = DetectorOutput()
        for strap in self.inputs.straps:
            if intervals := strap.timeline.take(until_s):
                self.detectors.push_intervals(strap.lead, intervals, output)
        for stream in self.inputs.sampled:
            start_s = stream.timeline.taken_s
            if stream.prompt_tracks and (columns := stream.take(until_s)):
                for track in stream.prompt_tracks:
                    self.detectors.push(track, start_s, track.lead.derive(columns), output)
        self._assessor.add_beats(output.beats)
        return output.events

    def tick(self) -> Iterator[list[Event]]:
        """The results of the next tick, which all streams have reached.

        At an epoch's end they come in two parts: up to the stage and its quality, and the rest.
        """
        t, events = self.ticks.next_s, self.detectors.held_waves()
        for sampled in self.inputs.sampled:
            sampled.filter(t)
        for stream in self.inputs:
            stream.check_signal(t)
        events += self.detectors.tick(self.inputs.sensors, self.ticks.last_s, t)
        has_window = t >= EPOCH_S and t > self.published_s
        if t == self.ticks.epoch_end_s:
            before, epoch = self._stage(t)
            yield events + before
            events = self.detectors.epoch(epoch, t)
            if t == self.ticks.hop_end_s:
                events.append(self._envelope.wrap("estimate", t, epoch.stage))
            self.guard.end_epoch()
        elif has_window and not self.estimates:
            self._envelope.next_seq += 1  # the other events keep their numbers
        elif has_window:
            assessment = self._assessor.rolling(self._tracks(), self.detectors.heart_lead, t)
            events.append(self._envelope.wrap("estimate", t, self._stages.estimate(assessment)))
        self.ticks.advance()
        yield events

    def summaries(self, t: float) -> list[Event]:
        """The events that end a night at `t` seconds."""
        events = self.detectors.finish(t)
        if stages := self._stages.revised():
            revised = RevisedHypnogram(self.ticks.epoch - len(stages), stages)
            events.append(self._envelope.wrap("hypnogram", t, revised))
        return events

    def context(self) -> Context:
        """What the stagers and the detectors have learnt of the night."""
        return gather_context(self._learners, self.guard)

    def _tracks(self) -> list[Track]:
        return [*self.inputs.tracks, *self.inputs.sensors]

    def _stage(self, t: float) -> tuple[list[Event], Epoch]:
        index, tracks = self.ticks.epoch, self._tracks()
        before = self.detectors.heart_lead
        missed = self.detectors.change_heart_lead(t)
        self._assessor.add_beats(missed.beats)
        if (lead := self.detectors.heart_lead) != before:
            bed = self._config.bed
            log.info("%s: %s has too few clean beats, so %s takes over.", bed, before, lead)
        assessment = self._assessor.epoch(tracks, lead, t)
        more: dict[str, object] = {"epoch": index}
        if (reference := self._reference) is not None:
            more["reference"] = reference[index] if index < len(reference) else UNKNOWN
        if withdrawn := self._stages.withdraw_noise(assessment):
            more["withdraws"] = withdrawn
        stage = self._stages.stage(assessment, self.detectors.stage_evidence(assessment.quality))
        self._so_far = (self._so_far + LETTERS[stage.stage])[-SO_FAR_EPOCHS:]
        published = self._envelope.wrap("stage", t, stage, **more)
        events = [*missed.events, Event(published, so_far=self._so_far)]
        events += [
            self._envelope.wrap("quality", t, quality)
            for quality in assessment.quality.values()
            if quality.role != Role.OTHER  # a clinical file has dozens
        ]
        epoch = Epoch(
            index=index,
            stage=stage,
            signals={track.label: track.filtered() for track in tracks},
            rates_hz={track.label: track.rate_hz for track in tracks},
            quality=assessment.quality,
            beats=tuple(assessment.beats),
            clean_eeg=assessment.clean_eeg,
            staging_channels=assessment.channels,
        )
        return events, epoch

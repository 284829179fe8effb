"""The whole analysis of one bed: samples in, events out, with no clock and no asyncio."""

import logging
import math
import uuid
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from processors.errors import InputError
from processors.frontend.montage import usable_montage
from processors.signals import EPOCH_S, Chunk, Context, Marker, Silence, StreamInfo
from processors.staging.interface import Stager
from processors.text import printable
from streamer.config.bed import Config
from streamer.config.cues import CueRule
from streamer.config.loading import as_config
from streamer.engine.alerts.obstacles import RuleInputs
from streamer.engine.alerts.watch import AlertWatch
from streamer.engine.analysis import Analysis
from streamer.engine.cues.leads import Stop
from streamer.engine.cues.watch import LEAD_S, CueWatch
from streamer.engine.detectors import Processor
from streamer.engine.inputs import Inputs
from streamer.engine.items import Found, Item, Lost, Notice, Restart, Started
from streamer.engine.markers import HeldMarkers
from streamer.engine.pushed import PushedChunks
from streamer.engine.session import Session
from streamer.engine.status import StatusWatch
from streamer.events.event import Envelope, Event
from streamer.events.results import Annotation, Health

log = logging.getLogger(__name__)

_MARKER_SLACK_S = 0.1  # a marker may follow the last sample before a tick, yet lie before the tick


class Monitor:
    """One bed's analysis, joined to its alerts, cues, markers and status.

    `start` is the time of the first sample, by default now. Times in seconds count from it.
    """

    def __init__(
        self,
        streams: Sequence[StreamInfo],
        config: Config | Path | str | None = None,
        *,
        start: datetime | None = None,
        processors: Sequence[Processor] = (),
        stager: Stager | None = None,
        session: Session | None = None,
    ) -> None:
        if isinstance(streams, StreamInfo):
            raise InputError("Monitor takes a list of streams: write Monitor([stream]).")
        if not isinstance(start, datetime | None):
            raise InputError(f"start is {start!r}. Give a datetime, or leave it out for now.")
        self.config = config = as_config(config)
        session = session or Session()
        resume = session.resume
        usable_montage(streams, config.channels, complete=not session.awaited)
        night = session.night or uuid.uuid4().hex[:12]
        start = start or datetime.now(UTC)
        self.envelope = envelope = Envelope(config.bed, night, start, session.live, resume.next_seq)
        stager = stager or config.stager()
        self._analysis = Analysis(streams, config, session, envelope, stager, processors)
        self.guard = self._analysis.guard
        if hasattr(stager, "check_channels") and not (session.awaited or session.is_warm_up):
            stager.check_channels({t.label: t.role for t in self.inputs.tracks if t.staged})
        act = session.live or session.act
        self._alerts = AlertWatch(
            config.rules(),
            envelope,
            hop_s=config.hop_s,
            act=act,
            cues=config.cues,
            groups=config.alert_groups,
        )
        self._cues = CueWatch(config, envelope, act=act)
        if "cues" in resume.context:
            self._cues.restore(str(resume.context["cues"]))
        if resume.context:
            self._alerts.restore(str(resume.context["alerts"]))
        self._status = StatusWatch(streams, session, self._analysis, self._alerts, self._cues)
        self._end_s = resume.published_s + (config.duration_s or math.inf)
        self._markers = HeldMarkers()
        self._pushed = PushedChunks()
        self._warn_of_obstacles()

    @property
    def inputs(self) -> Inputs:
        """The streams and their leads."""
        return self._analysis.inputs

    @property
    def time_s(self) -> float:
        """How far all streams have come."""
        return min(max(self.inputs.reached_s, self._analysis.published_s), self._end_s)

    @property
    def done(self) -> bool:
        """Whether the config's `duration_s` is over."""
        return self.time_s >= self._end_s

    def push(
        self, stream: str, samples: ArrayLike, times_s: ArrayLike | None = None
    ) -> list[Event]:
        """Add samples of shape (samples, channels). Without `times_s` they follow on the last."""
        return self.feed(self._pushed.chunk(self.inputs.streams, stream, samples, times_s))

    def feed(self, item: Item) -> list[Event]:
        """Take whatever a source sends, and return the events that it completes."""
        return [event for step in self.steps(item) for event in step]

    def steps(self, item: Item) -> Iterator[list[Event]]:
        """`feed`, in parts as they are ready, so that a beat need not wait for a tick's work."""
        match item:
            case Chunk() | Silence():
                self._analysis.push(item)
            case Notice():
                self._status.notices[item.subject] = item
                self._alerts.present_s = item.at_s
                yield self._conclude([], self.time_s)
            case Lost(stream=name) if name in self.inputs.analysed:
                self._alerts.present_s = item.at_s
                self._status.not_yet_back.discard(name)
                self.inputs.analysed[name].report_lost()
                if not self.inputs.has_no_role(name):
                    self._cues.stop(Stop(item.at_s, "lost stream"))
                yield self._conclude([], self.time_s)
            # A live marker goes out at once. A file's waits for its tick, to keep one order.
            case Marker() if self.envelope.live or not self._markers.hold(item):
                yield [self.annotate(item)]
            case StreamInfo() if self._analysis.admit(item):
                self._warn_of_obstacles()
            case Found():
                self._status.awaited.pop(item.name, None)
                self._warn_of_obstacles()
            case Started():
                self.envelope.start = item.start
            case Restart():
                self.inputs.stop_waiting(item.first_epoch * EPOCH_S)
                yield from self._advance()
                self._analysis.restart(item.streams)
        yield from self._advance()

    def want_estimates(self, wanted: bool) -> None:
        """Unless they are `wanted`, rolling estimates are made only for rules and cues."""
        self._analysis.estimates = wanted or bool(self.config.own_rules())

    def late_results(self) -> list[Event]:
        """What the user's detectors have finished on their threads, with the alerts of that."""
        detectors = self._analysis.detectors
        owed, events = detectors.owed_types(), detectors.late_results()
        self._alerts.await_types(self._alerts.awaited - (owed - detectors.owed_types()))
        return self._conclude(events, self.time_s)

    def wait_for_late_results(self, patience_s: float) -> None:
        """Block until those detectors have caught up, or for so long. Safe from any thread."""
        self._analysis.detectors.wait(patience_s)

    def finish(self, *, interrupted: bool = False, fault: str = "") -> list[Event]:
        """The signal has ended: the events still due, the night's summaries, and `offline`.

        In an `interrupted` replay, a stream that is behind the others has not fallen silent.
        """
        events = []
        if not interrupted:
            self.inputs.stop_waiting(0.0)
            events = [event for step in self._advance() for event in step]
        events += map(self.annotate, self._markers.release(self._end_s))
        events += self._analysis.summaries(self.time_s)
        return events + self.sign_off(fault or "stopped")

    def sign_off(self, reason: str) -> list[Event]:
        """Clear the open alerts, and go `offline`."""
        return [*self._alerts.clear_all(self.time_s), self.status("offline", reason)]

    def clear_inherited(self, now_s: float, heard: Collection[str] | None = None) -> list[Event]:
        """Clear an earlier run's alerts whose rules have changed, or need more than is `heard`."""
        self._alerts.present_s = now_s
        inputs = None if heard is None else self._rule_inputs(heard)
        cleared = self._alerts.clear_inherited(max(self.time_s, now_s), inputs)
        return [*cleared, self.status()] if cleared else []

    def status(
        self, state: Literal["online", "offline"] = "online", reason: str | None = None
    ) -> Event:
        """A `status` event, whether or not it has changed."""
        self._status.published = self._status.current(state, reason)
        return self.envelope.wrap("status", self.time_s, self._status.published)

    def last_will(self) -> Event:
        """The `status` for a broker to publish if the bed vanishes."""
        status = self._status.current("offline", "connection lost")
        return self.envelope.wrap("status", self.time_s, status)

    def report_health(self, health: Health) -> list[Event]:
        """A `health` event, with the alerts that it causes."""
        return self._conclude([self.envelope.wrap("health", self.time_s, health)], self.time_s)

    @property
    def cues_paused(self) -> bool:
        """Whether a person has paused all cues."""
        return self._cues.paused

    def pause_cues(self, paused: bool) -> list[Event]:
        """Pause all cues, or let them go on. Returns the new status."""
        self._cues.paused = paused
        return [self.status()]

    @property
    def open_alerts(self) -> list[str]:
        """The names of the alerts that are raised."""
        return self._alerts.open

    def acknowledge(self, name: str) -> list[Event]:
        """Note that a person has seen an open alert. Returns the status, if it has changed."""
        self._alerts.acknowledge(name)
        return [self.status()] if self._status.news(self.time_s) else []

    def set_volume(self, volume_db: float, name: str | None) -> None:
        """Set the volume of the cue called `name`, or of all. Raises InputError if it cannot."""
        self._cues.set_volume(volume_db, name)

    def fire(self, name: str, item: str | None, now_s: float) -> list[Event]:
        """Give a cue or raise an alert, with any new status. Raises InputError if it cannot."""
        rule = self.config.own_rule(name)
        if isinstance(rule, CueRule):
            events = [self._cues.fire(name, item, now_s)]
        elif item:
            raise InputError(f"The alert {name} has no items.")
        else:
            events = self._alerts.fire(rule, now_s)
        return [*events, self.status()] if self._status.news(self.time_s) else events

    def annotate(self, marker: Marker) -> Event:
        """Publish a marker at once."""
        note = Annotation(printable(marker.stream), printable(marker.text, 2000), marker.duration_s)
        return self.envelope.wrap("marker", marker.time_s, note)

    def context(self) -> Context:
        """What a later run needs to carry this night on."""
        cues = {"cues": np.array(self._cues.save())} if self.config.cues else {}
        return {**self._analysis.context(), "alerts": np.array(self._alerts.save()), **cues}

    def _warn_of_obstacles(self) -> None:
        """A label or a rule is sure to be wrong only once the last stream is there."""
        streams, bed = list(self.inputs.streams.values()), self.config.bed
        awaited = ", ".join(self._status.awaited)
        try:
            usable_montage(streams, self.config.channels, complete=bool(streams))
        except InputError as error:
            log.warning("%s: %s%s", bed, error, awaited and f" Waiting for {awaited}.")
        if not awaited:
            cue_obstacles = dict(self._cues.obstacles(self.inputs))
            for warning in self._rule_inputs(self.inputs.analysed).warnings(cue_obstacles):
                log.warning("%s: %s", bed, warning)

    def _rule_inputs(self, streams: Collection[str]) -> RuleInputs:
        processors = [processor.name for processor in self._analysis.processors]
        return RuleInputs(self.config, self.inputs.channels(streams), streams, processors)

    def _advance(self) -> Iterator[list[Event]]:
        analysis = self._analysis
        while True:
            t = analysis.ticks.next_s
            if self.config.cues and (events := self._decide_cues(min(t + LEAD_S, self._end_s))):
                yield events
            if events := analysis.prompt_results(min(t, self._end_s)):
                alerts = list(self._alerts.react(events))
                yield [*events, *alerts, self.status()] if alerts else events
            if t > self._end_s or not self.inputs.have_reached(t):
                return
            yield from self._tick(t)

    def _tick(self, t: float) -> Iterator[list[Event]]:
        """A live stage goes out before the detectors run, with the rules that need none of them."""
        analysis, alerts = self._analysis, self._alerts
        events = list(map(self.annotate, self._markers.release(t - _MARKER_SLACK_S)))
        parts, sent = analysis.tick(), []
        if self.envelope.live and t == analysis.ticks.epoch_end_s:
            events += next(parts)
            alerts.await_types(analysis.detectors.types)
            sent, events = self._conclude(events, t), []
            yield sent
        events += [event for part in parts for event in part]
        alerts.await_types(analysis.detectors.owed_types())
        events = self._conclude(events, t)
        self._cues.check_conditions(t, sent + events, partial(alerts.holds, t=t))
        yield events

    def _decide_cues(self, until_s: float) -> list[Event]:
        """A change of state goes out at once, since it ends a sound that is playing."""
        events = self.guard.call("cues", self._cues.decide, self.inputs, until_s) or []
        return [*events, self.status()] if self._status.have_cues_changed() else events

    def _conclude(self, events: list[Event], t: float) -> list[Event]:
        """Follow `events` with the alerts that they cause, and the status if it has changed."""
        lost = self._status.lost_streams()
        events = [*events, *self._alerts.check(t, events, lost, self.inputs)]
        if status := self._status.news(t):
            events.append(self.envelope.wrap("status", t, status))
        return events

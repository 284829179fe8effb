"""One night of one bed as heard from afar, and how old that knowledge is."""

import math
from dataclasses import dataclass

from processors.signals import EPOCH_S
from streamer.engine.stages import LETTERS, SO_FAR_EPOCHS
from streamer.events.event import Event
from streamer.night.state import NightState, OpenAlert
from streamer.runtime.ages import STALE_AFTER_S
from streamer.runtime.ward.reports import Report

KEPT_EPOCHS = SO_FAR_EPOCHS
_STAGES = {letter: stage for stage, letter in LETTERS.items()}
_MOST_ALERTS = 32
_MOST_CHANNELS = 1024
_PULSES = frozenset({"estimate", "health", "hrv", "quality"})
"""Neither kept nor sent late by anyone, so one that arrives proves that the bed is alive."""


@dataclass(frozen=True)
class Moment:
    """A time on this computer's two clocks, in seconds."""

    steady_s: float
    """For the time between two moments here."""
    wall_s: float
    """For comparing with another computer's clock."""


@dataclass(frozen=True)
class _Heard:
    report: Report
    at: Moment
    retained: bool

    def since_s(self, now: Moment) -> float:
        return now.steady_s - self.at.steady_s


class HeardNight:
    """A night's state, behind a door that lets in no repeat and no outdated alert or status."""

    def __init__(self, live: bool, now: Moment) -> None:
        self.live = live
        self.first_heard_s = now.steady_s
        self.last_heard_s = -math.inf
        """Retained messages do not count: they say nothing of the present."""
        self.state = NightState(most_epochs=KEPT_EPOCHS, most_entries=0)
        self.status: Report | None = None
        self.ended: str | None = None
        """Why it is offline."""
        self.outage = OpenAlert("")
        """The alarm for when it falls silent."""
        self._stage: _Heard | None = None
        self._pulse: _Heard | None = None
        self._hrv: _Heard | None = None
        self._qualities: dict[str, _Heard] = {}
        self._alerts_seq = -math.inf
        self._lag_s = 0.0

    @property
    def stage(self) -> Report | None:
        """The stage of the highest epoch, however old it is."""
        return self._stage.report if self._stage else None

    def add(self, report: Report, now: Moment, *, retained: bool) -> None:
        """Take a report. `retained` is one that the broker has kept from earlier."""
        heard = _Heard(report, now, retained)
        if not retained:
            self.last_heard_s = now.steady_s
        if report.type == "stage":
            self._add_stage(heard)
        elif report.type == "status":
            self._add_status(report)
        elif report.type == "alert" and not retained:
            self._add_alert(report)
        elif report.type == "marker" and not retained:
            self.state.add(report.event("text"))
        elif report.type in _PULSES and not retained:
            self._add_pulse(heard)
        if self.is_current(now):
            self.outage.acknowledged = False

    def stage_age_s(self, now: Moment) -> float | None:
        """The last stage's age, or None where it cannot be told.

        The two computers' clocks are compared only for want of a pulse, which gives the age by
        the bed's own time.
        """
        if (stage := self._stage) is None:
            return None
        since_s = stage.since_s(now)
        if pulse := self._pulse:
            age_s = pulse.report.t - stage.report.t + pulse.since_s(now)
        elif self.live:
            age_s = stage.at.wall_s - stage.report.time.timestamp() + since_s
        else:  # a replay's times are those of the recording
            return None if stage.retained else since_s
        from_the_future = age_s < since_s - EPOCH_S
        if from_the_future and (stage.retained or not pulse):
            return None
        return max(age_s, since_s) + self._lag_s

    def is_current(self, now: Moment) -> bool:
        """Whether its last stage is known to be the present one."""
        age_s = self.stage_age_s(now)
        return not self.ended and age_s is not None and age_s <= STALE_AFTER_S

    def is_heard(self, now: Moment) -> bool:
        """Whether it runs, and has sent anything lately."""
        return not self.ended and now.steady_s - self.last_heard_s <= STALE_AFTER_S

    def clock_offset_s(self) -> float:
        """How far the bed's clock is ahead of this computer's."""
        if not (self.live and self._pulse):
            return 0.0
        return self._pulse.report.time.timestamp() + self._lag_s - self._pulse.at.wall_s

    def heart_rate_bpm(self, now: Moment) -> float | None:
        """The last epoch's heart rate, while that is current."""
        return self._hrv.report.hr_bpm if self._hrv and self._is_fresh(self._hrv, now) else None

    def channels_ok(self, now: Moment) -> dict[str, bool]:
        """Whether each channel is usable, while that is current."""
        qualities = self._qualities.items()
        return {name: each.report.ok for name, each in qualities if self._is_fresh(each, now)}

    def _is_fresh(self, heard: _Heard, now: Moment) -> bool:
        superseded = self.stage is not None and heard.report.t < self.stage.t - EPOCH_S
        return not (self.ended or superseded or heard.since_s(now) + self._lag_s > STALE_AFTER_S)

    def _add_stage(self, heard: _Heard) -> None:
        report = heard.report
        if report.epoch > self.state.epochs:  # it has joined late, or has missed some
            for epoch, letter in enumerate(report.so_far, report.epoch + 1 - len(report.so_far)):
                if epoch >= self.state.epochs:
                    self.state.add(Event(type="stage", epoch=epoch, stage=_STAGES[letter]))
        self.state.add(report.event("epoch", "stage"))
        if self.stage is None or report.epoch > self.stage.epoch:  # a repeat makes nothing younger
            self._stage = heard

    def _add_status(self, report: Report) -> None:
        """A will is numbered when the bed connects, so a low `seq` does not make it a repeat."""
        if report.state == "offline":
            if not self.ended:  # that is worse than a late stage, which may have been acknowledged
                self.outage = OpenAlert("", t=self.outage.t + 1)
            self.ended = report.reason or "offline"
        elif self.status and report.seq < self.status.seq and report.time < self.status.time:
            return
        else:
            self.ended = None
        self.status = report
        if report.alerts is not None and report.seq > self._alerts_seq:
            self._alerts_seq = report.seq
            self.state.add(Event(report.event("raised"), alerts=report.alerts[:_MOST_ALERTS]))

    def _add_alert(self, report: Report) -> None:
        if report.seq <= self._alerts_seq:  # from a backlog, or a repeat
            return
        self._alerts_seq = report.seq
        if report.name in self.state.alerts or len(self.state.alerts) < _MOST_ALERTS:
            self.state.add(report.event("name", "state", "message"))

    def _add_pulse(self, heard: _Heard) -> None:
        report = heard.report
        if self._pulse and report.seq <= self._pulse.report.seq:
            return
        if self.status and report.seq > self.status.seq:
            self.ended = None  # the will of an earlier connection came late
        if not self._pulse or report.t > self._pulse.report.t:  # a stuck bed's time stands still
            self._pulse = heard
        if report.type == "health":
            self._lag_s = max(report.lag_s, 0.0)
        elif report.type == "hrv":
            self._hrv = heard
        elif report.type == "quality":
            self._qualities[report.channel] = heard
            if len(self._qualities) > _MOST_CHANNELS:
                del self._qualities[next(iter(self._qualities))]

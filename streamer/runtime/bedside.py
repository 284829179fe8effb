"""A running bed as people see it and speak to it, in the terminal and the browser alike."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from processors.signals import EPOCH_S, Role
from processors.text import printable
from streamer.engine.guard import Guard
from streamer.events.event import Event
from streamer.night.folder import Night
from streamer.night.state import CHARTED, NightState, OpenAlert
from streamer.runtime.ages import STALE_AFTER_S, steady_s
from streamer.runtime.bed import Bed
from streamer.runtime.commands import Way
from streamer.sinks.sink import Sink

KEPT_EPOCHS = 48 * 120
_LAGGING_S = 2.0
_HOLDS = ("arousal", "bad signal", "lost stream", "breathing event")


class Alarm(NamedTuple):
    """An open alert as a screen words it. It is acknowledged by its `key`."""

    key: str
    words: str
    alert: OpenAlert


class Check(NamedTuple):
    """How one part of the monitor is doing, in a few words. `dim` is neither good nor bad."""

    level: Literal["good", "dim", "warn", "bad"]
    words: str

    @property
    def is_well(self) -> bool:
        """Whether nobody need do anything about it."""
        return self.level in ("good", "dim")


class CueLine(NamedTuple):
    """One cue as the screens word it. `shams` and `dropped` are empty while there are none."""

    name: str
    state: str
    given: str
    shams: str
    dropped: str


class Bedside(Sink):
    """A bed's night so far, how current that is, and how its monitor is doing."""

    name = "screens"

    def __init__(self, bed: Bed, clock: Callable[[], float] = steady_s) -> None:
        self.bed, self.clock = bed, clock
        self.night = NightState(
            (), bed.labels, most_epochs=KEPT_EPOCHS, blind=bed.config.cueing.blind
        )
        self.night.marks.first_s = bed.earlier.resume.published_s
        self._staged_s = clock()
        self._has_staged = False

    @classmethod
    async def of(cls, bed: Bed) -> "Bedside":
        """The one that all of a bed's screens share. It knows the night's earlier runs too."""
        for sink in bed.sinks:
            if isinstance(sink, cls):
                return sink
        bedside = cls(bed)
        if bed.recorder and bed.earlier.resume.next_seq:
            read = partial(bedside.read_earlier_runs, bed.recorder.path)
            await asyncio.to_thread(lambda: Guard().call("reading of the earlier runs", read))
        bed.sinks.append(bedside)
        return bedside

    def offer(self, events: Iterable[Event]) -> None:
        """Take the bed's events as they are published."""
        for event in events:
            self.night.add(event)
            if event["type"] == "stage":
                self._staged_s = self.clock() - self.bed.source.lag_s
                self._has_staged = True

    def acknowledge(self, keys: Collection[str], way: Way) -> None:
        """Quiet these alarms on every screen."""
        for key, _, alert in self.alarms():
            if key in keys and not alert.acknowledged:
                alert.acknowledged = True
                self.bed.commands.obey({"command": "acknowledge", "name": alert.name}, way)

    def alarms(self) -> list[Alarm]:
        """The open alerts."""
        bed, alerts = self.bed.config.bed, self.night.alerts.values()
        return [Alarm(a.key(bed), printable(a.words, 400), a) for a in alerts]

    def cues(self) -> list[CueLine]:
        """Each cue's state and counts. One with drops comes first, so that no window hides it."""
        lines = []
        for cue in self.bed.config.cues:
            state = self.night.status.get("cues", {}).get(cue.name, "waiting")
            counts = self.night.cues[cue.name]
            shams, dropped = counts["sham"], counts["dropped"]
            why = printable(self.night.why_dropped.get(cue.name, ""), 40)
            line = CueLine(
                printable(cue.name),
                f"held: {state}" if state in _HOLDS else state,
                str(counts.total() - shams - dropped),
                f"+ {shams} sham" if shams else "",
                f"✗ {dropped} dropped ({why})" if dropped else "",
            )
            lines.append(line)
        return sorted(lines, key=lambda line: not line.dropped)

    @property
    def stage_age_s(self) -> float | None:
        """For how long no stage has come. None in a replay, whose time can pause."""
        return self.clock() - self._staged_s if self.bed.live else None

    @property
    def absence(self) -> str:
        """Why there is no current stage, in the ward's words. Empty while there is one."""
        if self.night.status.get("state") == "offline":
            return "stopped" if self.night.status["reason"] == "stopped" else "OFFLINE"
        # The first stage waits for a whole epoch, which a resumed night may just have missed.
        if (self.stage_age_s or 0) > STALE_AFTER_S + (0 if self._has_staged else EPOCH_S):
            return "STALE"
        return "" if self._has_staged else "waiting"

    def result(self, kind: str, channel: str = "") -> Event:
        """The last epoch's event of this type. Empty if there is none, or it is not current."""
        return Event() if self.absence else self.night.results.get((kind, channel), Event())

    @property
    def spo2(self) -> str | None:
        """The best oximeter's newest reading in words. None for a bed without one."""
        inputs = self.bed.monitor.inputs
        if not any(sensor.role is Role.SPO2 for sensor in inputs.sensors):
            return None
        trace = next(each for each in inputs.traces() if each.role is Role.SPO2)
        is_old = self.absence not in ("", "waiting") or trace.label in self.lost_channels
        percent = trace.samples[-1]
        return "no reading" if is_old or math.isnan(percent) else f"{percent:.0f}%"

    @property
    def start(self) -> datetime | None:
        """The time of second 0. None for a recording without a date."""
        return self.bed.monitor.envelope.start if self.bed.live or self.bed.source.start else None

    @property
    def lost_streams(self) -> list[str]:
        """The names of the streams that have fallen silent."""
        streams = self.night.status.get("streams", {})
        return [name for name, stream in streams.items() if stream["state"] == "lost"]

    @property
    def lost_channels(self) -> list[str]:
        """The labels of the leads and sensors of those streams."""
        montage, lost = self.bed.monitor.inputs.montage, self.lost_streams
        leads = *montage.leads, *montage.sensors
        return [lead.label for lead in leads if lead.active.stream_name in lost]

    def streams(self) -> list[Check]:
        """Each stream's state, and its rate while it flows."""
        checks = []
        for name, stream in self.night.status.get("streams", {}).items():
            words = f"{printable(name, 24)} {stream['state']}"
            rate_hz = self.night.health.get("real_rate_hz", {}).get(name) or stream["rate_hz"]
            if stream["state"] == "flowing":
                checks.append(Check("good", f"{words}, {rate_hz:.5g} Hz" if rate_hz else words))
            else:  # every stream waits for its first seconds
                checks.append(Check("dim" if stream["state"] == "waiting" else "bad", words))
        return checks

    def upkeep(self) -> list[Check]:
        """What is failing, a lag, and last whether the night is being recorded."""
        checks = [Check("bad", f"{name} failing") for name in self.night.status.get("problems", ())]
        lag_s, recorder = self.night.health.get("lag_s", 0), self.bed.recorder
        if lag_s > _LAGGING_S:
            checks.append(Check("bad", f"{lag_s:.0f} s behind"))
        if not recorder:
            return [*checks, Check("warn" if self.bed.live else "dim", "not recording")]
        if recorder.failed:
            return [*checks, Check("bad", f"cannot write to {recorder.path}")]
        return [*checks, Check("good", f"recording to {recorder.path}")]

    def outputs(self) -> list[Check]:
        """The state of each output that tells one."""
        states = [(sink.name, *state) for sink in self.bed.sinks if (state := sink.state())]
        checks = [Check("good" if ok else "bad", f"{name}: {words}") for name, ok, words in states]
        return checks or [Check("dim", "MQTT is off")]

    def read_earlier_runs(self, folder: Path) -> None:
        """Fold in what the night folder holds. Its last stage does not count as current."""
        with Night(folder) as night:
            for event in night.events(*CHARTED, "cue"):
                self.night.add(event)

"""Every bed that has been heard of, and what may be said of each right now."""

import re
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from processors.signals import EPOCH_S, UNKNOWN
from streamer.night.state import NightState, OpenAlert
from streamer.runtime.ages import STALE_AFTER_S, age, steady_s
from streamer.runtime.bedside import Alarm, Check
from streamer.runtime.commands import Way
from streamer.runtime.link import Link
from streamer.runtime.ward.heard_night import HeardNight, Moment
from streamer.runtime.ward.reports import read_report

MOST_BEDS = 256
_MOST_NIGHTS = 3
_SKEWED_S = 120.0
_FIRST_STAGE_S = EPOCH_S + STALE_AFTER_S
_FORGOTTEN_S = 12 * 3600.0


@dataclass(frozen=True)
class BedSummary:
    """What may be said of one bed right now."""

    bed: str
    live: bool
    stage: str | None
    """Only while it is current."""
    absence: str
    """Why there is no stage, in a word or two; else empty."""
    confidence: float | None
    age_s: float | None
    heart_rate_bpm: float | None
    channels_ok: dict[str, bool]
    alarms: list[Alarm]
    """Its open alerts, after the one of a live bed that has fallen silent without being stopped."""
    remarks: list[str]
    night: NightState
    epochs: int
    """How far its night would be by now."""

    @property
    def is_current(self) -> bool:
        """Whether it has a present stage, from all that it should be staged by."""
        has_lost = "stream_lost" in self.night.alerts
        lacks_eeg = any(remark.startswith("no usable EEG") for remark in self.remarks)
        return self.stage not in (None, UNKNOWN) and not (has_lost or lacks_eeg)

    @property
    def is_out(self) -> bool:
        """Whether its stage is absent for a fault."""
        return self.absence in ("OFFLINE", "STALE", "no link")


def _now() -> Moment:
    return Moment(steady_s(), time.time())


class Ward:
    """The beds on a broker, or those of this program, which are then its `own`."""

    def __init__(self, title: str, clock: Callable[[], Moment] = _now) -> None:
        self.title = title
        self.own: dict[str, Link] = {}
        """By bed, the way to the process that runs it."""
        self.upkeep: dict[str, tuple[Check, list[Check]]] = {}
        """For each of those, how its recording and its outputs are doing."""
        self.compiled_share: float | None = None
        self.cut_off: OpenAlert | None = None
        """Its name says why no bed can be heard."""
        self.ignored = 0
        """How many messages were no events of ours."""
        self.overfull = False
        self.now = clock
        # A bed's nights are kept apart, so that one's late will or backlog cannot touch another.
        self._beds: dict[str, dict[str, HeardNight]] = {}

    def expect(self, beds: Iterable[str]) -> None:
        """List these beds before they are heard, so that one which never starts is missed."""
        for bed in beds:
            self._beds[bed] = {"": HeardNight(True, self.now())}

    def hear(self, topic: str, payload: bytes, *, retained: bool = False) -> str | None:
        """Take a message, and return the name of the bed that it was about."""
        if (report := read_report(topic, payload)) is None:
            self.ignored += bool(payload)  # an empty one clears a retained message
            return None
        now = self.now()
        if report.bed not in self._beds and not self._make_room(now, retained=retained):
            self.overfull = True
            return None
        nights = self._beds.setdefault(report.bed, {})
        if report.night not in nights:
            if len(nights) == _MOST_NIGHTS:
                del nights[min(nights, key=lambda name: _claim(nights[name], now))]
            nights[report.night] = HeardNight(report.live, now)
        nights[report.night].add(report, now, retained=retained)
        return report.bed

    def alarms(self, beside: str | None = None) -> list[Alarm]:
        """Every alarm with its bed's name, those of live beds first, but none of `beside`."""
        alarms = [Alarm("/link", self.cut_off.name, self.cut_off)] if self.cut_off else []
        for bed in sorted(self.summaries(), key=lambda bed: not bed.live):
            name = bed.bed if bed.live else f"{bed.bed} (replay)"
            if bed.bed != beside:
                alarms += [Alarm(key, f"{name} {words}", alert) for key, words, alert in bed.alarms]
        return alarms

    def acknowledge(self, keys: Collection[str], way: Way) -> None:
        """Quiet these alarms here, and those of its own beds at the bedside too."""
        for key, _, alert in self.alarms():
            if key in keys:
                alert.acknowledged = True
        for bed, link in self.own.items():
            link.tell("acknowledge", bed, keys, way)

    def summaries(self) -> list[BedSummary]:
        """Every bed in the natural order of names, but the alarmed first and the stopped last."""
        beds = map(self.summary, sorted(self._beds, key=_in_natural_order))
        return sorted(beds, key=lambda b: (not (b.live and b.alarms), b.absence == "stopped"))

    def summary(self, bed: str) -> BedSummary:
        """One bed, by the night that has the best claim to be its present one."""
        now, nights = self.now(), self._beds[bed].values()
        night = max(nights, key=lambda night: _claim(night, now))
        age_s, report = night.stage_age_s(now), night.stage
        absence = "no link" if self.cut_off else _absence(night, now)
        current = None if absence else report
        remarks = [current.reason] if current and current.reason else []
        if night.status and not absence:
            remarks += [f"{name} failing" for name in night.status.problems]
        if abs(offset_s := night.clock_offset_s()) > _SKEWED_S and current:
            remarks.append(f"clock {age(abs(offset_s))} {'ahead' if offset_s > 0 else 'behind'}")
        latest = max(nights, key=lambda night: night.first_heard_s)
        if sum(n.is_heard(now) and n.last_heard_s >= latest.first_heard_s for n in nights) > 1:
            remarks.append("two monitors use this name")
        # A dead bed's `rem` alert must not read as news of its sleeper.
        old = "(last heard) " if absence in ("OFFLINE", "no link") else ""
        alarms = [Alarm(a.key(bed), old + a.words, a) for a in night.state.alerts.values()]
        if night.live and absence in ("OFFLINE", "STALE") and (age_s or 0) < _FORGOTTEN_S:
            words = f"is offline ({night.ended})" if night.ended else "sends no stage"
            alarms.insert(0, Alarm(night.outage.key(bed), words, night.outage))
        elif absence == "OFFLINE" and night.ended != "offline":
            remarks.append(str(night.ended))
        missed = int((age_s or 0) // EPOCH_S) if absence and night.live else 0
        return BedSummary(
            bed,
            night.live,
            current.stage if current else None,
            absence,
            current.confidence if current else None,
            age_s,
            None if self.cut_off else night.heart_rate_bpm(now),
            {} if self.cut_off else night.channels_ok(now),
            alarms,
            remarks,
            night.state,
            report.epoch + 1 + missed if report else 0,
        )

    def _make_room(self, now: Moment, *, retained: bool) -> bool:
        """A bed that is heard may take the place of one that was stopped or never heard."""
        if len(self._beds) < MOST_BEDS:
            return True
        for bed, nights in () if retained else self._beds.items():
            if all(n.ended == "stopped" or n.last_heard_s < 0 for n in nights.values()):
                del self._beds[bed]
                self.overfull = True
                return True
        return False


def _absence(night: HeardNight, now: Moment) -> str:
    if night.ended:
        return "stopped" if night.ended == "stopped" else "OFFLINE"
    if night.is_current(now):
        return ""
    waited_s = now.steady_s - night.first_heard_s
    if night.stage is None:
        return "waiting" if waited_s <= _FIRST_STAGE_S else "STALE"
    return "unsure" if night.stage_age_s(now) is None and waited_s <= STALE_AFTER_S else "STALE"


def _claim(night: HeardNight, now: Moment) -> tuple[bool, bool, float, bool]:
    """The highest is the bed's present night."""
    heard = night.is_heard(now)
    latest_s = night.first_heard_s if heard else night.last_heard_s
    return heard, heard and night.live, latest_s, night.status is not None


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())]

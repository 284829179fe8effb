"""What has happened in a night, folded from its events, whether they are live or stored.

This alone says which hypnogram counts, and between which lights.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from processors.errors import InputError
from processors.signals import EPOCH_S, UNKNOWN, Marker
from processors.staging.revision.model import Chances, is_doubtful, reconsider
from processors.staging.statistics import SleepStatistics, epochs_in_bed, sleep_statistics
from processors.text import printable
from replay.hypnograms.epochs import LIGHTS_OFF, LIGHTS_ON
from replay.hypnograms.stage_names import plain
from streamer.config.rules import default_rules
from streamer.engine.alerts.watch import WORSE
from streamer.engine.stages import standing_probabilities
from streamer.events.commands import LONGEST_NOTE
from streamer.events.event import Event
from streamer.night.labels import Labels
from streamer.night.marks import WAVES, Marks, mark_of
from streamer.night.notes import NOTES_STREAM, Note, withdrawn_by

HYPNOGRAMS = ("live", "revised", "corrected", "reference")
"""`corrected` is the revised one with the user's corrections."""
CHARTED: tuple[str, ...] = ("stage", "quality", "bandpower", "hrv", "oxygen", "breathing")
CHARTED += ("alert", "marker", "command")
"""The types of event from which a screen draws the whole night."""
LOWEST_DB, STEPS_A_DB = -60.0, 2
"""A kept spectrum has a byte for each frequency: so many steps above this power. 0 is no value."""
_RESULTS = {"hrv", "bandpower", "patterns", "quality", "oxygen", "breathing"}
_RESULTS |= {f"{wave}_density" for wave in WAVES}
_MICROSTATE_EPOCHS = 50
_DOUBTFUL_BELOW = 0.6
_OUR_WORDS = ("acknowledged ", "cues paused", "cues resumed")
_MISSING = Event(stage=UNKNOWN, probabilities=None, reason="not stored")


@dataclass(frozen=True, slots=True)
class Entry:
    """A line of the night's log: a person's note, another marker, or an alert raised or cleared."""

    kind: Literal["note", "marker", "alert", "cleared"]
    t: float
    text: str


@dataclass
class OpenAlert:
    """An alert that was raised at `t`, in seconds of the night, and has not been cleared."""

    name: str
    message: str = ""
    t: float = 0.0
    acknowledged: bool = False

    def key(self, bed: str) -> str:
        """What tells it from every other alert, also from the same rule's next."""
        return f"{bed}/{self.name}/{self.t:.1f}"

    @property
    def words(self) -> str:
        """Its message, after its name if the user has chosen that and the message lacks it."""
        is_enough = self.message.startswith(self.name) or _is_default(self.name)
        if self.message and not is_enough:
            return f"{self.name}: {self.message}"
        return self.message or self.name


@dataclass(slots=True)
class EpochMeasures:
    """What the screens chart of one epoch. Flags and spectra go by channel, the best first."""

    hr_bpm: float | None = None
    hrv_reason: str | None = None
    from_pulse: bool = False
    mean_spo2_percent: float | None = None
    breaths_per_min: float | None = None
    flags: dict[str, list[str]] = field(default_factory=dict)
    unusable: list[str] = field(default_factory=list)
    spectra: dict[str, bytes] = field(default_factory=dict)

    def add(self, event: Event) -> None:
        """Take what is charted from one of the epoch's results."""
        match event["type"]:
            case "hrv":
                self.hr_bpm = event["hr_bpm"]
                self.hrv_reason = event.get("reason")
                self.from_pulse = event.get("from_pulse", False)
            case "oxygen":
                self.mean_spo2_percent = event["mean_percent"]
            case "breathing":
                self.breaths_per_min = event["rate_per_min"]
            case "quality":
                if event["flags"]:
                    self.flags[event["channel"]] = event["flags"]
                if not event["ok"]:
                    self.unusable.append(event["channel"])
            case "bandpower" if event["spectrum_db"]:
                steps = (np.array(event["spectrum_db"], dtype=float) - LOWEST_DB) * STEPS_A_DB
                steps = np.fmax(steps.round().clip(1, 255), 0)  # NaN becomes 0
                self.spectra[event["channel"]] = steps.astype(np.uint8).tobytes()


def _is_default(name: str) -> bool:
    return any(rule.name == name for rule in default_rules())


def lights_switched(text: str) -> Literal["off", "on"] | None:
    """How a marker with this text switches the lights, if it does."""
    # In an EDF+ annotation, a channel's name may follow "@@".
    words = plain(text.partition("@@")[0])
    if words in LIGHTS_OFF:
        return "off"
    return "on" if words in LIGHTS_ON else None


def note_text(text: str) -> str:
    """A marker's text as the corrections keep it."""
    return printable(text, LONGEST_NOTE).strip()


class NightState:
    """A night's stages, measures, markers, alerts and cues so far, and what people said of it.

    With `most_epochs` it keeps only the latest, and its hypnograms begin at `first_epoch`.
    With `blind` it knows no cue from another.
    """

    def __init__(
        self,
        events: Iterable[Event] = (),
        labels: Labels | None = None,
        *,
        most_epochs: int | None = None,
        most_entries: int = 10_000,
        blind: bool = False,
    ) -> None:
        self.labels = labels or Labels()
        self.blind = blind
        self.revision = 0
        """Rises with each change but those of marks, cues, the estimate and the health."""
        self.epochs = 0
        """One more than the last staged epoch."""
        self.stage_events: deque[Event] = deque(maxlen=most_epochs)
        """One for each epoch. An epoch whose event is missing is `unknown`."""
        self.entries: deque[Entry] = deque(maxlen=most_entries)
        self.entries_made = self.entries_removed = 0
        self.alerts: dict[str, OpenAlert] = {}
        self.status = self.estimate = self.health = Event()
        """The latest event of each of these types."""
        self.measures: dict[int, EpochMeasures] = defaultdict(EpochMeasures)
        self.results: dict[tuple[str, str], Event] = {}
        """The last epoch's, by type and channel."""
        self.microstates: deque[Event] = deque(maxlen=_MICROSTATE_EPOCHS)
        self.marks = Marks()
        self.cues: dict[str, Counter[str]] = defaultdict(Counter)
        """By name, and by the kind of their marks."""
        self.why_dropped: dict[str, str] = {}
        """By name, the reason of the last cue that was dropped."""
        self._switches: deque[Note] = deque(maxlen=most_entries)
        """The markers that switch the lights."""
        self._reconsidered: tuple[list[str], list[Chances]] | None = None
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Fold in the night's next event."""
        match event["type"]:
            case "stage":
                self._add_stage(event)
            case "marker":
                self._add_marker(event)
            case "command":
                if note := withdrawn_by(event):
                    self._withdraw(note)
            case "alert":
                self._add_alert(event)
            case "status":
                self._add_status(event)
            case "microstates":
                self.microstates.append(event)
            case kind if kind in _RESULTS:
                self.results[kind, event.get("channel", "")] = event
                if self.epochs and round(event["t"] / EPOCH_S) == self.epochs:
                    self.measures[self.epochs - 1].add(event)
            case _:
                self._add_passing(event)
                return
        self.revision += 1

    @property
    def first_epoch(self) -> int:
        """The oldest epoch that is kept."""
        return self.epochs - len(self.stage_events)

    @property
    def live(self) -> list[str]:
        """The stages as they were published."""
        return [event["stage"] for event in self.stage_events]

    @property
    def published(self) -> dict[int, Event]:
        """The stage events by epoch, without those that are missing."""
        events = enumerate(self.stage_events, self.first_epoch)
        return {epoch: event for epoch, event in events if event is not _MISSING}

    @property
    def first_published(self) -> int:
        """The oldest kept epoch whose event is not missing."""
        return next((event["epoch"] for event in self.stage_events if event is not _MISSING), 0)

    @property
    def revised(self) -> list[str]:
        """The stages reconsidered with all of the night so far in view."""
        return self._revision()[0]

    @property
    def confirmed(self) -> dict[int, str]:
        """The stages that the user has set in review, by epoch."""
        stages = self.labels.confirmed
        return {epoch: stages[epoch] for epoch in sorted(stages) if epoch < self.epochs}

    @property
    def reference(self) -> list[str] | None:
        """People's scoring of the staged epochs, if there is one."""
        if not (scored := self.labels.scoring.stages):
            return None
        return [*scored, *[UNKNOWN] * self.epochs][self.first_epoch : self.epochs]

    def counted(self, asked: str | None = None) -> str:
        """The name of the hypnogram that counts: the revised or corrected one, unless `asked`."""
        is_unstaged = all(event["stage"] == UNKNOWN for event in self.stage_events)
        if asked is None and is_unstaged and self.labels.scoring.stages and not self.confirmed:
            return "reference"  # as with a recording of breathing alone
        if asked in (None, "corrected"):
            return "corrected" if self.confirmed else "revised"
        if asked not in HYPNOGRAMS:
            raise InputError(f"There is no hypnogram {asked!r}. Choose {', '.join(HYPNOGRAMS)}.")
        if asked == "reference" and self.reference is None:
            raise InputError(
                "The night holds no reference. Give its scoring with --hypnogram, or drop --stages."
            )
        return asked

    def hypnograms(self) -> list[str]:
        """The names of those of `HYPNOGRAMS` that the night has."""
        has = {"corrected": bool(self.confirmed), "reference": self.reference is not None}
        return [name for name in HYPNOGRAMS if has.get(name, True)]

    def stages(self, asked: str | None = None) -> list[str]:
        """The hypnogram that counts, with a stage for each epoch."""
        match self.counted(asked):
            case "live":
                return self.live
            case "reference":
                return self.reference or []
            case "corrected":
                confirmed = self.confirmed
                return [confirmed.get(*each) for each in enumerate(self.revised, self.first_epoch)]
        return self.revised

    def amended(self, markers: Iterable[Marker]) -> list[Marker]:
        """The night's markers in order, as the user has added, moved and removed them in review.

        A night in which no marker switched the lights gets those of its scoring.
        """
        every, scoring = list(markers), self.labels.scoring
        if not self._switches:
            scored = {"Lights off": scoring.lights_off_s, "Lights on": scoring.lights_on_s}
            every += [Marker("scoring", t, text) for text, t in scored.items() if t is not None]
        notes = [edit for edit in self.labels.edits.values() if edit.kind == "note"]
        for note in notes:
            if note.found_s is not None:
                found = (m for m in every if abs(m.time_s - note.found_s) < 1e-3)
                if old := next((m for m in found if note_text(m.text) == note.text), None):
                    every.remove(old)
        every += [Marker(NOTES_STREAM, n.onset_s, n.text) for n in notes if n.verdict == "accepted"]
        return sorted(every, key=lambda marker: marker.time_s)

    @property
    def lights_s(self) -> tuple[float | None, float | None]:
        """The first `lights off`, and the last `lights on` unless they went off again."""
        markers = self.amended(Marker("", *switch) for switch in self._switches)
        switches = [(m.time_s, how) for m in markers if (how := lights_switched(m.text))]
        first_off_s = next((t for t, how in switches if how == "off"), None)
        last_s, last = switches[-1] if switches else (None, None)
        return first_off_s, last_s if last == "on" else None

    @property
    def in_bed(self) -> range:
        """The places in a hypnogram of the epochs between the lights."""
        return epochs_in_bed(len(self.stage_events), *self._lights_in_hypnogram_s())

    def stages_in_bed(self, asked: str | None = None) -> list[str]:
        """The `stages`, but `unknown` outside the lights, where no stage's measure may count."""
        in_bed = self.in_bed
        return [stage if at in in_bed else UNKNOWN for at, stage in enumerate(self.stages(asked))]

    def statistics(self, asked: str | None = None) -> SleepStatistics:
        """The sleep statistics of the hypnogram that counts, between the lights."""
        return sleep_statistics(self.stages(asked), *self._lights_in_hypnogram_s())

    def doubtful_epochs(self) -> list[int]:
        """Those that a scorer should look at, and has not yet set.

        They are the epochs that may or may not be sleep or REM, those that were published
        with little confidence, and the first of each stretch without a stage.
        """
        doubtful, before = [], None
        epochs = zip(self.stage_events, *self._revision(), strict=True)
        for epoch, (event, stage, chances) in enumerate(epochs, self.first_epoch):
            if event["stage"] == UNKNOWN:
                is_unsure = before != UNKNOWN
            else:
                is_unsure = event.get("confidence", 1) < _DOUBTFUL_BELOW
            if (is_unsure or is_doubtful(stage, chances)) and epoch not in self.labels.confirmed:
                doubtful.append(epoch)
            before = event["stage"]
        return doubtful

    def _revision(self) -> tuple[list[str], list[Chances]]:
        if self._reconsidered is None:
            self._reconsidered = reconsider(standing_probabilities(self.stage_events))
        return self._reconsidered

    def _lights_in_hypnogram_s(self) -> list[float | None]:
        return [None if t is None else t - self.first_epoch * EPOCH_S for t in self.lights_s]

    def _add_stage(self, event: Event) -> None:
        """A stage that comes late fills its gap. One that comes twice counts once."""
        missed = event["epoch"] - self.epochs
        if missed >= 0:
            self.stage_events += [_MISSING] * min(missed, self.stage_events.maxlen or missed)
            self.stage_events.append(event)
            self.epochs = event["epoch"] + 1
            self.results = {}
        elif event["epoch"] >= self.first_epoch and self.stage_events[missed] is _MISSING:
            self.stage_events[missed] = event
        while self.measures and next(iter(self.measures)) < self.first_epoch:
            del self.measures[next(iter(self.measures))]
        self._reconsidered = None

    def _add_passing(self, event: Event) -> None:
        """Take an event that comes oftener than epochs do."""
        if event["type"] == "estimate":
            self.estimate = event
        elif event["type"] == "health":
            self.health = event
        elif mark := mark_of(event, blind=self.blind):
            self.marks.add(mark)
            if event["type"] == "cue":
                self.cues[event["name"]][mark.kind] += 1
            if mark.kind == "dropped":
                self.why_dropped[event["name"]] = event["reason"] or "no reason given"

    def _add_status(self, event: Event) -> None:
        """It tells a screen that has joined late of the alerts that it has missed."""
        self.status, known, self.alerts = event, self.alerts, {}
        for name in event["alerts"]:
            alert = known.get(name) or OpenAlert(name, "", event["t"])
            if told := event.get("raised", {}).get(name):
                is_same = abs(told["t"] - alert.t) < 0.001
                is_seen = told["acknowledged"] or (is_same and alert.acknowledged)
                alert = OpenAlert(name, told["message"], told["t"], is_seen)
            self.alerts[name] = alert

    def _add_marker(self, event: Event) -> None:
        t, text = event["t"], event["text"]
        verb, _, name = text.partition(" ")
        if verb == "acknowledged" and name in self.alerts:
            self.alerts[name].acknowledged = True
        is_note = event.get("stream") == NOTES_STREAM and not text.startswith(_OUR_WORDS)
        self._enter(Entry("note" if is_note else "marker", t, text))
        if lights_switched(text):
            self._switches.append((t, text))

    def _withdraw(self, note: Note) -> None:
        if note in self._switches:
            self._switches.remove(note)
        if (entry := Entry("note", *note)) in self.entries:
            self.entries.remove(entry)
            self.entries_removed += 1

    def _add_alert(self, event: Event) -> None:
        name = event["name"]
        if event["state"] == "raised":
            self.alerts[name] = OpenAlert(name, event["message"] or "", event["t"])
            self._enter(Entry("alert", event["t"], self.alerts[name].words))
        else:
            self.alerts.pop(name, None)
            if event["message"] == WORSE:  # it is raised anew at once
                return
            words = name.replace("_", " ") if _is_default(name) else name
            self._enter(Entry("cleared", event["t"], f"{words} cleared"))

    def _enter(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.entries_made += 1

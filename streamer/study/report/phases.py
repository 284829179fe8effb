"""Where cues and spindles fell on the slow wave, by its true phase in the stored EEG.

Phases are in degrees, and 0 is the slow wave's positive peak.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import signal

from processors.dsp.bins import BIN_HZ, BinMeans
from processors.frontend.leads import Lead
from processors.signals import EPOCH_S, UNKNOWN, Role, Samples
from processors.triggers.amplifier import Amplifier, states_a_highpass
from processors.triggers.phase import true_phase
from streamer.config.cues import CueingSettings
from streamer.events.outcome import outcome
from streamer.study.by_stage import STAGE_ORDER
from streamer.study.stored import StoredNight, Wave

EDGES_DEG = np.arange(-180, 181, 15)
WINDOW_S = np.arange(-2 * BIN_HZ, 3 * BIN_HZ + 1) / BIN_HZ
_BLOCK_S = 60  # each is filtered between its neighbours, so its own edges do not show
_DRIFT = signal.butter(2, 0.2, "highpass", fs=BIN_HZ, output="sos")
_GROUPS = ("delivered", "rehearsed", "sham", "blinded")


@dataclass(frozen=True)
class Phases:
    """The circular mean, spread and histogram of some phases."""

    count: int
    mean_deg: float
    strength: float
    """The length of the mean unit vector: 0 for no preference, 1 for all alike."""
    sd_deg: float
    histogram: list[int]
    """Between `EDGES_DEG`."""


@dataclass(frozen=True)
class PhaseError:
    """How far cues fell from their target phase. `within_45` is a share of the cues."""

    mean_deg: float
    """Above 0 is later than the target."""
    sd_deg: float
    within_45: float


def phases(angles_deg: Sequence[float]) -> Phases | None:
    """The statistics of these phases. None if there are none."""
    if not angles_deg:
        return None
    mean = np.exp(1j * np.radians(angles_deg)).mean()
    strength = float(np.clip(abs(mean), 1e-12, 1))
    return Phases(
        len(angles_deg),
        float(np.angle(mean, deg=True)),
        strength,
        math.degrees(math.sqrt(2 * math.log(1 / strength))),
        np.histogram(angles_deg, EDGES_DEG)[0].tolist(),
    )


def phase_error(errors_deg: Sequence[float]) -> PhaseError | None:
    """The statistics of these differences from a target. None if there are none."""
    wrapped = [math.remainder(error, 360) for error in errors_deg]
    if not (found := phases(wrapped)):
        return None
    near = sum(abs(error) <= 45 for error in wrapped)
    return PhaseError(found.mean_deg, found.sd_deg, near / len(wrapped))


class StoredEeg:
    """A night's EEG as it was at the head: any known polarity and high-pass are undone."""

    def __init__(self, night: StoredNight) -> None:
        self._night = night
        self._stored = night.signal

    def lead(self, label: str | None) -> Lead | None:
        """The EEG lead of this label, or the best one for a label of no EEG channel."""
        leads = self._night.leads(self._stored.sampled) if self._stored else ()
        eeg = [lead for lead in leads if lead.role is Role.EEG]
        if label is None or any(lead.label == label for lead in leads if lead not in eeg):
            return next(iter(eeg), None)
        return next((lead for lead in eeg if lead.label == label), None)

    def amplifier(self, lead: Lead) -> Amplifier:
        """What is known of a lead's amplifier, by the same facts as the cues."""
        config = self._night.config
        return CueingSettings(**config["cueing"]).amplifier(lead, config["preset"])

    def windows(self, lead: Lead, times_s: Sequence[float]) -> Iterator[tuple[int, float, Samples]]:
        """Each moment's index, phase and signal in µV at `WINDOW_S`, unless it is near a gap."""
        blocks, size = self._blocks(lead), _BLOCK_S * BIN_HZ
        # A bin's mean belongs to the middle of its samples.
        places = (np.array(times_s) + 0.5 / lead.active.stream.rate_hz) * BIN_HZ - 0.5
        last = min(places.max(initial=-1), (self._night.duration_s + _BLOCK_S) * BIN_HZ)
        held, grid = np.concatenate([np.full(2 * size, np.nan), next(blocks)]), np.arange(3 * size)
        for number in range(int(last // size) + 1):
            held = np.concatenate([held[size:], next(blocks)])
            due, known = np.flatnonzero(places // size == number), np.isfinite(held)
            if not (len(due) and known.any()):
                continue
            bridged = np.interp(grid, grid[known], held[known])
            analytic = true_phase(bridged, BIN_HZ)
            level = np.where(known, signal.sosfiltfilt(_DRIFT, bridged), np.nan)
            for index in due.tolist():
                at = places[index] - (number - 1) * size
                window = np.interp(at + WINDOW_S * BIN_HZ, grid, level)
                if np.isfinite(window).all():
                    yield index, float(np.angle(np.interp(at, grid, analytic), deg=True)), window

    def _blocks(self, lead: Lead) -> Iterator[Samples]:
        stream = lead.active.stream
        bins, inverse = BinMeans(stream.rate_hz), self.amplifier(lead).inverse()
        assert self._stored  # or there would be no lead
        for block in self._stored.blocks(stream, stream.rate_hz, _BLOCK_S):
            yield inverse.push(bins.push(lead.derive(dict(enumerate(block)))))


@dataclass(frozen=True)
class CueGroup:
    """The cues of one name and one outcome, such as the sham ones."""

    count: int
    by_stage: dict[str, int]
    phase: Phases | None
    """Of the cues that aimed at one."""
    error: PhaseError | None
    """Against the phase that each cue aimed at."""
    mean_uv: list[float] | None
    """At `WINDOW_S`, of the cues that are not near a gap."""


@dataclass(frozen=True)
class CueResults:
    """What became of the cues of one name."""

    trigger: str
    target_deg: float | None
    channels: list[str] = field(default_factory=list)
    """The leads behind the phases and the mean EEG."""
    groups: dict[str, CueGroup] = field(default_factory=dict)
    conditions: dict[str, dict[str, CueGroup]] = field(default_factory=dict)
    """The `groups` of each condition of a cue list."""
    dropped: dict[str, int] = field(default_factory=dict)
    incomplete: dict[str, int] = field(default_factory=dict)
    """Delivered, but not by all of their outputs. Like `dropped`, by reason."""
    unknown: list[str] = field(default_factory=list)
    """What had to be assumed of the amplifier: its `polarity`, its `high-pass`."""
    volume_db: list[tuple[float, float]] = field(default_factory=list)
    """The time in s and the volume of each cue that is not known to be sham or dropped."""

    @classmethod
    def of(cls, cue: Mapping[str, Any]) -> "CueResults":
        """Empty results for a cue's rule or event."""
        return cls(cue["trigger"], cue["phase_deg"] if cue["trigger"] == "slow_wave" else None)


class _Group:
    def __init__(self) -> None:
        self.stages: Counter[str] = Counter()
        self.angles: list[float] = []
        self.errors: list[float] = []
        self.sum_uv = np.zeros(len(WINDOW_S))
        self.summed = 0

    def add(self, window_uv: Samples, angle_deg: float, target_deg: float | None) -> None:
        """Take in the EEG around one cue, and its phase if it aimed at one."""
        self.sum_uv += window_uv
        self.summed += 1
        if target_deg is not None:
            self.angles.append(angle_deg)
            self.errors.append(angle_deg - target_deg)

    def result(self, *, blind: bool) -> CueGroup:
        """A blind one has no mean EEG, in which a sound's response would show."""
        shown = self.summed and not blind
        return CueGroup(
            self.stages.total(),
            {stage: self.stages[stage] for stage in (*STAGE_ORDER, UNKNOWN) if self.stages[stage]},
            phases(self.angles),
            phase_error(self.errors),
            (self.sum_uv / self.summed).round(3).tolist() if shown else None,
        )


def cue_results(night: StoredNight, stages: Sequence[str], eeg: StoredEeg) -> dict[str, CueResults]:
    """The cues' results by name, with those that the config has and the night never gave."""
    found = {rule["name"]: CueResults.of(rule) for rule in night.config["cues"]}
    groups: dict[tuple[str, str, str], _Group] = defaultdict(_Group)
    moments: dict[str | None, list[tuple[float, float | None, str, list[_Group]]]]
    moments = defaultdict(list)
    for cue in night.events("cue"):
        name, became = cue["name"], outcome(cue)
        own = found.setdefault(name, CueResults.of(cue))
        if became == "dropped" or (became == "delivered" and cue["reason"]):
            reasons = own.dropped if became == "dropped" else own.incomplete
            reason = cue["reason"] or "no reason given"
            reasons[reason] = reasons.get(reason, 0) + 1
        if became != "dropped":
            epoch = int(cue["t"] // EPOCH_S)
            # Each cue counts for its condition, and for the whole, whose condition is empty.
            shared = [groups[name, each, became] for each in {"", cue.get("condition") or ""}]
            for group in shared:
                group.stages[stages[epoch] if epoch < len(stages) else UNKNOWN] += 1
            if became != "sham" and cue["volume_db"] is not None:
                own.volume_db.append((cue["t"], cue["volume_db"]))
            moments[cue["channel"]].append((cue["t"], cue["phase_deg"], name, shared))
    for channel, cues in moments.items():
        lead = eeg.lead(channel)
        if not lead:
            continue
        for index, angle, window in eeg.windows(lead, [t for t, *_ in cues]):
            _, target, name, shared = cues[index]
            for group in shared:
                group.add(window, angle, target)
            if lead.label not in found[name].channels:
                found[name].channels.append(lead.label)
                found[name].unknown[:] = eeg.amplifier(lead).unknowns
    for name, condition, kind in sorted(groups, key=lambda key: (key[1], _GROUPS.index(key[2]))):
        own = found[name]
        by_kind = own.conditions.setdefault(condition, {}) if condition else own.groups
        by_kind[kind] = groups[name, condition, kind].result(blind=night.is_blind)
    return found


@dataclass(frozen=True)
class Coupling:
    """How one channel's spindles keep to its slow waves."""

    spindles: int
    coupled: int
    """Those whose middle lies within a slow wave."""
    share: float
    phase: Phases | None
    """At the middles of those. None behind a stated high-pass that cannot be undone."""
    unknown: list[str]
    """What had to be assumed of the amplifier."""


def coupling(night: StoredNight, eeg: StoredEeg) -> dict[str, Coupling]:
    """The coupling by channel, where both kinds of wave were found between the lights."""
    in_bed = night.state.in_bed
    spindles = [wave for wave in night.waves("spindle") if int(wave.onset_s // EPOCH_S) in in_bed]
    slow_waves = list(night.waves("slow_wave"))
    found = {}
    for channel in dict.fromkeys(wave.channel for wave in spindles):
        slow = [wave for wave in slow_waves if wave.channel == channel]
        if not slow:
            continue
        middles_s = [w.onset_s + w.duration_s / 2 for w in spindles if w.channel == channel]
        coupled_s = [t for t in middles_s if _is_within(slow, t)]
        lead = eeg.lead(channel) if coupled_s else None
        unknown = eeg.amplifier(lead).unknowns if lead else []
        if lead and "high-pass" in unknown and states_a_highpass(lead.active.info.prefiltering):
            lead = None  # such a filter can turn the phase right round
        angles = [angle for _, angle, _ in eeg.windows(lead, coupled_s)] if lead else []
        share = len(coupled_s) / len(middles_s)
        found[channel] = Coupling(len(middles_s), len(coupled_s), share, phases(angles), unknown)
    return found


def _is_within(waves: Sequence[Wave], t: float) -> bool:
    begun = bisect_right(waves, t, key=lambda wave: wave.onset_s)
    return begun > 0 and t < waves[begun - 1].onset_s + waves[begun - 1].duration_s

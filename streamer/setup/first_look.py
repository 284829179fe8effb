"""Each channel's quality from a few seconds of signal, where a night takes 30."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from processors.frontend.leads import Lead
from processors.frontend.montage import Montage, choose_montage
from processors.frontend.origin import is_white
from processors.frontend.quality import Faults, Quality
from processors.frontend.sensors import SensorTrack
from processors.frontend.track import Track, without_gaps
from processors.signals import EPOCH_S, LEAD_ROLES, Role
from processors.triggers.amplifier import Amplifier
from streamer.config.bed import Config
from streamer.engine.alerts.obstacles import RuleInputs
from streamer.engine.cues.watch import amplifier_obstacle
from streamer.engine.items import STRAP_LOST_AFTER_S
from streamer.sources.lsl.probe import Probe, Received

_FILTERS_SETTLE_S = 1
_JUDGED_S = (2, 10)  # at least, and at most
_REDRAW_S = 0.5
# R peaks make an ECG's kurtosis 5 or more. That of noise is 3, and that of hum 1.5.
_LEAST_ECG_KURTOSIS = 3.5

_REMEDIES = {
    "missing": "move the device nearer to its receiver, and charge it",
    "bridged": "move the device nearer to its receiver",
    "flat": "put the electrode on. If it is on, the unit is wrong: give --unit LABEL=V or LABEL=mV",
    "railed": "put the electrode and the reference on",
    "too_large": "keep still, and check the electrode and the unit",
    "mains": "wet the electrode or press it on, and move chargers and cables away",
    "noise": "put the electrode on",
    "repeating": "switch the device's test signal off",
    "no_reading": "put the oximeter's probe on",
    "too_coarse": "make its range smaller, so that its steps are under 2 µV",
    "no_heartbeat": "wet the electrodes, and check where they lie",
}


@dataclass(frozen=True)
class LeadCheck:
    """One lead's quality and size over the last few seconds."""

    lead: Lead
    quality: Quality | None = None
    """None while there is too little signal to tell."""
    size: str = ""
    rms_uv: float | None = None
    is_too_short: bool = False
    """Its signal flows, but has not yet lasted long enough for a `quality`."""

    @property
    def is_good(self) -> bool:
        """Whether it was judged, and has no fault."""
        return bool(self.quality and not self.quality.flags)

    @property
    def remedy(self) -> str:
        """What to do about its faults."""
        if self.is_too_short:
            return "listen for longer, as with --look 10"
        flags = self.quality.flags if self.quality else ()
        if self.lead.role not in LEAD_ROLES and {"flat", "railed"} & {*flags}:
            return "put the sensor on, and plug it in"
        flags = ["railed"] if "railed" in flags else flags  # which explains any other
        return "; ".join(_REMEDIES[flag] for flag in flags) or "check that its device is sending"

    @property
    def words(self) -> str:
        """Its quality in a few words."""
        if not self.quality:
            return "too little signal to judge" if self.is_too_short else "no signal yet"
        flags = ", ".join(self.quality.flags).replace("_", " ")
        if not self.quality.is_from_a_sleeper:
            return f"unusable: {flags}"
        return f"usable: {flags}" if flags else "good"


@dataclass(frozen=True)
class FirstLook:
    """What a bed's streams have sent so far, and how good each lead is."""

    received: Sequence[Received]
    montage: Montage
    leads: Sequence[LeadCheck]

    def amplifier(self, config: Config) -> Amplifier | None:
        """The amplifier of the EEG which cues would follow."""
        lead = config.cueing.followed(self.montage.leads)
        return config.cueing.amplifier(lead, config.preset) if lead else None

    def obstacles(self, config: Config) -> dict[str, str]:
        """Why a rule or a cue could never hold with these channels, by its name."""
        channels = {lead.label: lead.role for lead in (*self.montage.leads, *self.montage.sensors)}
        means = RuleInputs(config, channels, [each.info.name for each in self.received], ())
        found = {rule.name: means.obstacle(rule) for rule in config.own_rules()}
        for rule in config.alerts:
            if rule.sets_a_device_off and not found[rule.name]:
                found[f"a part of {rule.name}"] = means.idle_part(rule)
        for cue in config.cues:
            role = Role.EOG if cue.follows_the_eyes else Role.EEG
            if cue.trigger not in ("interval", "command") and role not in channels.values():
                found[cue.name] = f"it needs an {role.upper()}. Name one with --{role}"
            if cue.trigger == "slow_wave" and (amplifier := self.amplifier(config)):
                found[cue.name] = found[cue.name] or amplifier_obstacle(amplifier)
        return {name: obstacle for name, obstacle in found.items() if obstacle}


def look_at(probes: Sequence[Probe], config: Config, *, complete: bool = True) -> FirstLook:
    """Judge the leads now. Unless `complete`, a label may be that of an absent device."""
    received = {each.info.name: each for each in (probe.received() for probe in probes)}
    streams = [each.info for each in received.values()]
    montage = choose_montage(streams, config.channels, complete=complete)
    leads = [lead for lead in montage.leads if not lead.is_fallback]
    leads += [lead for lead in montage.sensors if lead.role is not Role.OTHER]
    checks = [_check(lead, received[lead.active.stream_name], config) for lead in leads]
    return FirstLook(list(received.values()), montage, checks)


def keep_looking(
    probes: Sequence[Probe], config: Config, seconds: float, console: Console, *, complete: bool
) -> FirstLook:
    """Show the channels while they are listened to. Without a terminal, show them at the end."""
    deadline = time.monotonic() + seconds
    if console.is_terminal:
        with Live(console=console, auto_refresh=False, transient=True) as live:
            while (left_s := deadline - time.monotonic()) > 0:
                table = channel_table(look_at(probes, config, complete=complete))
                table.caption = f" {left_s:.0f} s more"
                live.update(table, refresh=True)
                time.sleep(_REDRAW_S)
    time.sleep(max(deadline - time.monotonic(), 0))
    look = look_at(probes, config, complete=complete)
    console.print(channel_table(look))
    return look


def channel_table(look: FirstLook) -> Table:
    """A row for each lead, coloured by its quality."""
    table = Table("channel", "role", "size", "quality", box=None, caption_justify="left")
    for each in look.leads:
        is_unusable = each.quality and not each.quality.is_from_a_sleeper
        style = "green" if each.is_good else "red" if is_unusable else "yellow"
        cells = each.lead.label, each.lead.role.name, each.size
        table.add_row(*map(Text, cells), Text(each.words, style))
    return table


def _check(lead: Lead, received: Received, config: Config) -> LeadCheck:
    if received.silent_s > STRAP_LOST_AFTER_S or not len(received.samples):
        return LeadCheck(lead)
    if lead.holds_intervals:
        quality = Faults({"missing": 0.0}, False, False, None, 0.0, 0.0).quality(
            lead.label, Role.ECG
        )
        return LeadCheck(lead, quality, f"{60_000 / np.median(received.samples[-10:]):.0f} bpm")
    rate_hz = received.info.rate_hz
    seconds = min(int(len(received.samples) / rate_hz) - _FILTERS_SETTLE_S, _JUDGED_S[1])
    if seconds < _JUDGED_S[0]:
        return LeadCheck(lead, is_too_short=True)
    track = (Track if lead.role in LEAD_ROLES else SensorTrack)(lead, config.filters)
    track.push(dict(enumerate(np.ascontiguousarray(received.samples.T))))
    if isinstance(track, SensorTrack):
        percent = track.value() if lead.role is Role.SPO2 else None
        return LeadCheck(lead, track.quality(seconds), f"{percent:.0f}%" if percent else "")
    last = slice(-round(seconds * rate_hz), None)
    faults = track.faults(last)
    quality, signal = faults.quality(lead.label, lead.role), without_gaps(track.filtered()[last])
    if lead.role is Role.EEG and is_white(np.fft.rfft(signal, round(EPOCH_S * rate_hz))):
        quality = quality.spoilt_by("noise")
    if lead.role is Role.ECG and np.mean(signal**4) < _LEAST_ECG_KURTOSIS * np.var(signal) ** 2:
        quality = quality.spoilt_by("no_heartbeat")
    size = f"{round(faults.usual_uv, 8):.3g}" if faults.usual_uv < 100 else f"{faults.usual_uv:.0f}"
    return LeadCheck(lead, quality, size + " µV" * track.calibrated, faults.usual_uv)

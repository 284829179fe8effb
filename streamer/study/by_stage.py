"""A night's stored measures by stage: HRV, power, patterns, microstates and waves."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from statistics import fmean

import numpy as np
import scipy

from processors.detectors.bandpower import SPECTRUM_HZ
from processors.detectors.hrv.settings import HeartSettings
from processors.detectors.hrv.summary import HrvSummary
from processors.detectors.hrv.tracker import summarise_night
from processors.detectors.waves import is_likely_nrem
from processors.heart.beat import Beat
from processors.signals import EPOCH_S, UNKNOWN, Role, Samples
from streamer.events.event import Event
from streamer.night.marks import WAVES
from streamer.study.stored import StoredNight, Wave

STAGE_ORDER = ("W", "N1", "N2", "light", "N3", "NREM", "REM")
MeanByName = dict[str, float | None]

_PATTERN_MEASURES = ("count", "lifetime_s", "energy")
_WHOLE_COVERAGE = 0.9  # a count is not scaled up for the part of an epoch that was not seen
_SMOOTHING_S = 300
_EYES = "EOG"  # an eye movement is of both channels
_BAND_HZ = [0.5, 4.0]
_HOUR_EPOCHS = 3600 // EPOCH_S


@dataclass(frozen=True)
class StagePower:
    """One channel's mean band power in one stage. `absolute` is in µV², the rest in shares."""

    epochs: int
    """Those behind the means."""
    artefact_epochs: int
    """Left out for a sample beyond the amplitude limit."""
    absolute: MeanByName
    relative: MeanByName
    shares: MeanByName


@dataclass(frozen=True)
class StagePatterns:
    """One band's mean wavelet patterns in one stage, and their difference from REM."""

    epochs: int
    means: MeanByName
    minus_rem: MeanByName


def hrv_by_stage(
    night: StoredNight, stages: Sequence[str], *, from_pulse: bool | None = None
) -> HrvSummary | None:
    """The HRV of each stage, and of the time in bed as the whole night. None without beats.

    `from_pulse` takes only the beats from a pulse wave, or only the others.
    """
    if not night.last("hrv"):
        return None
    names = [field.name for field in fields(Beat)]
    beats = [
        Beat(**{name: event[name] for name in names if name in event}) for event in night.beats()
    ]
    beats = [beat for beat in beats if from_pulse in (None, beat.source == "pulse")]
    in_bed = night.state.in_bed
    first_s, end_s = in_bed.start * EPOCH_S, in_bed.stop * EPOCH_S
    beats = [replace(beat, t=beat.t - first_s) for beat in beats if first_s <= beat.t <= end_s]
    stages = stages[in_bed.start : in_bed.stop]
    found = summarise_night(beats, stages, HeartSettings(**night.config["heart"]))
    return replace(found, stages={s: found.stages[s] for s in STAGE_ORDER if s in found.stages})


def power_by_stage(night: StoredNight, stages: Sequence[str]) -> dict[str, dict[str, StagePower]]:
    """Mean band power, by channel and then by stage."""

    def averaged(events: list[Event]) -> StagePower:
        clean = [event for event in events if event["artefact"] is False]
        return StagePower(
            len(clean),
            sum(event["artefact"] is True for event in events),
            *(
                _means([event[key] for event in clean], events[-1][key])
                for key in ("absolute", "relative", "shares")
            ),
        )

    return {
        channel: {stage: averaged(events) for stage, events in by_stage.items()}
        for channel, by_stage in _grouped(night, "bandpower", stages)
    }


def patterns_by_stage(
    night: StoredNight, stages: Sequence[str]
) -> dict[str, dict[str, dict[str, StagePatterns]]]:
    """Mean wavelet patterns, by channel, band and stage."""
    found: dict[str, dict[str, dict[str, StagePatterns]]] = {}
    for channel, by_stage in _grouped(night, "patterns", stages):
        seen: dict[str, dict[str, list[MeanByName]]] = defaultdict(lambda: defaultdict(list))
        for stage, events in by_stage.items():
            for band, values in (each for event in events for each in event["bands"].items()):
                epochs = seen[band]  # made at once, to keep the bands in their order
                if values["count"] is not None and values["coverage"] >= _WHOLE_COVERAGE:
                    epochs[stage].append(values)
        if bands := {band: _against_rem(epochs) for band, epochs in seen.items() if epochs}:
            found[channel] = bands
    return found


@dataclass(frozen=True)
class Microstates:
    """The microstates' mean posterior probabilities: in bed, by stage and by epoch."""

    mean: list[float]
    by_stage: dict[str, list[float]]
    curves: list[list[float] | None]
    """Each epoch's smoothed posteriors."""


def microstates_by_stage(night: StoredNight, stages: Sequence[str]) -> Microstates | None:
    """The night's microstates. None if no epoch in bed has any."""
    posteriors = microstate_posteriors(night)
    if posteriors is None:
        return None
    present = np.isfinite(posteriors[:, 0])
    counted = present & np.isin(np.arange(len(stages)), night.state.in_bed)
    if not counted.any():
        return None
    epochs_of = {stage: present & (np.array(stages) == stage) for stage in STAGE_ORDER}
    curves = smoothed(posteriors).round(4).tolist()
    return Microstates(
        posteriors[counted].mean(axis=0).tolist(),
        {stage: posteriors[own].mean(0).tolist() for stage, own in epochs_of.items() if own.any()},
        [curve if there else None for curve, there in zip(curves, present, strict=True)],
    )


def microstate_posteriors(night: StoredNight) -> Samples | None:
    """Each epoch's mean over its windows, of shape (epochs, microstates); NaN without any."""
    means = {
        epoch: np.mean(windows, axis=0)
        for epoch, event in night.by_epoch("microstates")
        if (windows := [window for window in event["posteriors"] if window])
    }
    if not means:
        return None
    posteriors = np.full((night.state.epochs, len(means[max(means)])), np.nan)
    for epoch, mean in means.items():
        if len(mean) == posteriors.shape[1]:  # a resumed run may have had another model
            posteriors[epoch] = mean
    return posteriors


def smoothed(posteriors: Samples) -> Samples:
    """Gaussian means over the epochs that are there, so the curves still sum to 1. Gaps stay."""
    present = np.isfinite(posteriors)
    sigma = min(_SMOOTHING_S / EPOCH_S, max(1, len(posteriors) / 50))
    sums, weights = (
        scipy.ndimage.gaussian_filter1d(values, sigma, axis=0, mode="constant")
        for values in (np.where(present, posteriors, 0), present.astype(np.float64))
    )
    return np.asarray(sums / np.where(present, weights, np.nan))


def _grouped(
    night: StoredNight, kind: str, stages: Sequence[str]
) -> Iterator[tuple[str, dict[str, list[Event]]]]:
    events: dict[str, dict[str, list[Event]]] = defaultdict(lambda: defaultdict(list))
    for epoch, event in night.by_epoch(kind):
        event.pop("spectrum_db", None)  # most of an event's size
        events[event["channel"]][stages[epoch]].append(event)
    for channel, by_stage in events.items():
        yield channel, {stage: by_stage[stage] for stage in STAGE_ORDER if stage in by_stage}


def _against_rem(epochs: Mapping[str, list[MeanByName]]) -> dict[str, StagePatterns]:
    rem = _means(epochs.get("REM", []), _PATTERN_MEASURES)

    def compared(rows: list[MeanByName]) -> StagePatterns:
        means = _means(rows, _PATTERN_MEASURES)
        minus_rem = {
            name: None if own is None or (theirs := rem[name]) is None else own - theirs
            for name, own in means.items()
        }
        return StagePatterns(len(rows), means, minus_rem)

    return {stage: compared(rows) for stage, rows in epochs.items()}


def _means(rows: Sequence[MeanByName], names: Iterable[str]) -> MeanByName:
    known = {name: [v for row in rows if (v := row.get(name)) is not None] for name in names}
    return {name: fmean(values) if values else None for name, values in known.items()}


@dataclass(frozen=True)
class StageWaves:
    """One channel's spindles, slow waves or eye movements in one stage, with their means."""

    minutes: float
    """Of the epochs with usable signal that were searched. Waves in the others are left out."""
    count: int
    per_min: float | None
    """None where nothing was sought, as spindles and slow waves are not in wake and REM."""
    amplitude_uv: float | None
    duration_s: float | None
    frequency_hz: float | None


def waves_by_stage(
    night: StoredNight, stages: Sequence[str]
) -> dict[str, dict[str, dict[str, StageWaves]]]:
    """Spindles, slow waves and eye movements, by type, channel and stage."""
    found: dict[str, dict[str, dict[str, StageWaves]]] = {}
    for kind in WAVES:
        usable: dict[str, dict[int, list[Wave]]] = defaultdict(dict)
        for epoch, event in night.by_epoch(f"{kind}_density"):
            if event.get("per_min") is not None:
                usable[event.get("channel", _EYES)][epoch] = []
        for wave in night.waves(kind):
            epochs = usable.get(wave.channel or _EYES, {})
            epochs.get(int(wave.onset_s // EPOCH_S), []).append(wave)
        for channel, epochs in usable.items():
            sought_in, sought_at = _where_sought(night, kind, epochs.keys())
            for stage in STAGE_ORDER:
                if own := [epoch for epoch in epochs if stages[epoch] == stage]:
                    # In another stage, only an epoch that follows one of these is searched.
                    searched = [epochs[e] for e in own if stage in sought_in and e in sought_at]
                    found.setdefault(kind, {}).setdefault(channel, {})[stage] = _stage_waves(
                        searched
                    )
    return found


def _where_sought(
    night: StoredNight, kind: str, usable: Collection[int]
) -> tuple[Collection[str], Collection[int]]:
    """The stages and the epochs in which a detector looked. It goes by the live epoch before."""
    staged = night.state.stage_events
    if kind != "eye_movement":
        after_nrem = {e + 1 for e in usable if is_likely_nrem(staged[e]["probabilities"])}
        return ("N1", "N2", "light", "N3", "NREM"), {0, *after_nrem}
    if list(night.roles.values()).count(Role.EOG) > 1:
        return STAGE_ORDER, usable
    return ("REM",), {e + 1 for e in usable if staged[e]["stage"] == "REM"}


def _stage_waves(epochs: list[list[Wave]]) -> StageWaves:
    waves, minutes = [wave for own in epochs for wave in own], len(epochs) * EPOCH_S / 60
    means = _means([asdict(wave) for wave in waves], ("amplitude_uv", "duration_s", "frequency_hz"))
    return StageWaves(minutes, len(waves), len(waves) / minutes if minutes else None, **means)


@dataclass(frozen=True)
class HourOfSleep:
    """The mean slow-wave activity of one hour of sleep."""

    hour: int
    """From sleep onset. The first is 1."""
    minutes: float
    """Of N2 and N3 without artefact."""
    mean_uv2: float


@dataclass(frozen=True)
class SlowWaveActivity:
    """One channel's power at 0.5–4 Hz through the night, in µV²."""

    epochs_uv2: list[float | None]
    """None for bad signal and for an artefact."""
    mean_uv2: float | None
    """Over N2 and N3, like the hours."""
    hours: list[HourOfSleep]


def slow_wave_activity(night: StoredNight, stages: Sequence[str]) -> dict[str, SlowWaveActivity]:
    """Slow-wave activity by channel. `stages` are `unknown` outside the lights."""
    bands = night.config["bandpower"]["bands"]
    band = next((name for name, edges_hz in bands.items() if list(edges_hz) == _BAND_HZ), "")
    powers: dict[str, list[float | None]] = defaultdict(lambda: [None] * len(stages))
    for epoch, event in night.by_epoch("bandpower"):
        if event["artefact"] is False:
            powers[event["channel"]][epoch] = event["absolute"].get(band) or _from_spectrum(event)
    onset = next((epoch for epoch, stage in enumerate(stages) if stage not in ("W", UNKNOWN)), 0)
    deep = [epoch for epoch, stage in enumerate(stages) if stage in ("N2", "N3")]
    return {channel: _by_hour(own, deep, onset) for channel, own in powers.items()}


def _from_spectrum(event: Event) -> float | None:
    """For a night whose own bands lack this one."""
    steps = SPECTRUM_HZ.index(_BAND_HZ[1]) + 1
    density_db = (event.get("spectrum_db") or [None])[:steps]
    if None in density_db:
        return None
    return float(np.trapezoid(10 ** (np.array(density_db) / 10), SPECTRUM_HZ[:steps]))


def _by_hour(powers: list[float | None], deep: Sequence[int], onset: int) -> SlowWaveActivity:
    by_hour: dict[int, list[float]] = defaultdict(list)
    for epoch in deep:
        if (power := powers[epoch]) is not None:
            by_hour[(epoch - onset) // _HOUR_EPOCHS + 1].append(power)
    every = [power for own in by_hour.values() for power in own]
    hours = [
        HourOfSleep(hour, len(own) * EPOCH_S / 60, fmean(own)) for hour, own in by_hour.items()
    ]
    return SlowWaveActivity(powers, fmean(every) if every else None, hours)

"""What is compared: the morning report's measures, as one value for each subject."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from processors.errors import InputError
from processors.frontend import roles
from processors.frontend.labels import bare, read_label
from processors.signals import EPOCH_S, Samples
from processors.staging.statistics import SleepStatistics
from streamer.progress import progress_bar
from streamer.study import by_stage
from streamer.study.compare.design import Design, listed
from streamer.study.indices import night_indices
from streamer.study.pages import names
from streamer.study.report.phases import StoredEeg, coupling
from streamer.study.stored import StoredNight

KIND_NAMES = {
    "sleep": "Sleep architecture",
    "absolute_db": "Absolute band power",
    "density": "Spindles and slow waves",
    "slow_wave_activity": "Slow-wave activity",
    "coupling": "Coupling of spindles to slow waves",
    "relative": "Relative band power",
    "patterns": "Wavelet patterns",
    "indices": "Breathing, oxygen, legs and arousals",
    "hrv": "Heart-rate variability",
}
"""Those of the page, in its order. The band shares repeat relative power, and are in the tables."""
SLEEP_MEASURES = (
    *("tib_min", "tst_min", "efficiency_pct", "sol_min", "lps_min", "rem_latency_min"),
    *("waso_min", "awakenings", "n1_pct", "n2_pct", "n3_pct", "rem_pct"),
)
CURVE_POINTS = 100
# A count says more about how long the stage lasted than about the heart.
HRV_MEASURES = tuple(name for name in names.HRV if name != "nn50")
_LEAST_CURVE_COVERAGE = 0.5
_MOST_UNSCORED = 0.1
_FEWEST_PHASES = 10


class Measure(NamedTuple):
    """What one column of values is of, such as relative delta power of C4 in N3."""

    kind: str
    stage: str
    """Empty for a measure of the whole night, such as sleep architecture."""
    channel: str
    """Empty for sleep architecture, HRV and the sensors' indices."""
    name: str


@dataclass(frozen=True)
class SubjectMeasures:
    """Every subject's value of every measure, as a mean over the subject's nights."""

    measures: list[Measure]
    values: Samples
    """Shape (subjects, measures), NaN where a subject lacks one."""
    median_epochs: dict[Measure, float]
    """Behind a subject's value."""
    curves: Samples | None
    """Shape (subjects, points, microstates), NaN for a subject without any."""
    stages_from: list[str]
    """The names of the hypnograms that were used."""
    cautions: list[str]


@dataclass(frozen=True)
class _Night:
    path: Path
    id: str
    config: dict[str, Any]
    values: dict[Measure, tuple[float, float]]
    """Each with the number of epochs behind it."""
    curves: Samples | None
    stages_from: str
    cautions: list[str]
    from_pulse: bool
    """Whether its HRV is from a pulse wave, as most of its beats are."""

    @property
    def curves_from(self) -> str | None:
        """The EEG channel that is best for staging."""
        channels = (measure.channel for measure in self.values if measure.channel)
        return min(channels, key=roles.staging_rank, default=None)


def measure_subjects(design: Design, stages_from: str | None) -> SubjectMeasures:
    """Read a design's nights, by the hypnogram `stages_from` or else the default."""
    paths = [path for subject in design.subjects for path in subject.nights]
    labels: dict[object, str] = {}
    nights: list[_Night] = []
    with progress_bar("Reading the nights", len(paths)) as show:
        for path in paths:
            nights.append(_read_night(path, stages_from, labels))
            show(len(nights))
    cautions = [*_repeats(nights), *_shared_cautions(nights), *_unlike_settings(nights)]
    cautions += _keep_one_kind_of_hrv(nights)
    remaining = iter(nights)
    by_subject = [[next(remaining) for _ in subject.nights] for subject in design.subjects]
    measures = _in_order([measure for night in nights for measure in night.values])
    means = np.array([[_mean(own, measure) for measure in measures] for own in by_subject])
    values, epochs = means.reshape(len(by_subject), len(measures), 2).transpose(2, 0, 1)
    medians = {m: float(np.nanmedian(own)) for m, own in zip(measures, epochs.T, strict=True)}
    models = {
        (night.config["microstates"]["model"], night.curves.shape)
        for night in nights
        if night.curves is not None
    }
    if len(models) > 1:
        cautions.append("The nights have different microstate models, so no curves are compared.")
    curves = _mean_curves(by_subject, models.pop()[1]) if len(models) == 1 else None
    if curves is not None and len(leads := {n.curves_from for n in nights} - {None}) > 1:
        cautions.append(
            f"The microstate curves come from {len(leads)} different channels, "
            "which can pass for a difference between sleepers."
        )
    used = sorted({night.stages_from for night in nights}, reverse=True)
    return SubjectMeasures(measures, values, medians, curves, used, cautions)


def _read_night(path: Path, stages_from: str | None, labels: dict[object, str]) -> _Night:
    with StoredNight(path) as night:
        if stages_from == "reference" and night.state.reference is None:
            raise InputError(
                f"{path} holds no reference. Replay it with its scoring, or give other --stages."
            )
        stages_from = night.state.counted(stages_from)
        stages, sleep = night.state.stages_in_bed(stages_from), night.state.statistics(stages_from)
        is_pulse = [beat.get("source") == "pulse" for beat in night.beats()]
        from_pulse = 2 * sum(is_pulse) > len(is_pulse)
        found = *_architecture(sleep), *_values(night, stages, labels, from_pulse=from_pulse)
        found += (*_of_waves(night, stages, labels), *_indices(night, stages_from))
        values = {measure: (value, epochs) for measure, value, epochs in found if value is not None}
        concerns = {
            "Simulated, with no person recorded": night.kind == "simulated",
            "Still running, or cut short": not night.runs[-1].ended,
            "Without a usable epoch": not values,
            "More than a tenth unscored, which shortens total sleep": bool(values)
            and sleep.unscored_min > _MOST_UNSCORED * sleep.tib_min,
        }
        cautions = [text for text, applies in concerns.items() if applies]
        curves = _curves(night)
    return _Night(path, night.id, night.config, values, curves, stages_from, cautions, from_pulse)


def _keep_one_kind_of_hrv(nights: Sequence[_Night]) -> list[str]:
    """Drop the HRV of the rarer kind of night, pulse or ECG, and return the cautions.

    A pulse's variability differs from an ECG's, which would pass for a difference between sleepers.
    """
    with_hrv = [night for night in nights if any(m.kind == "hrv" for m in night.values)]
    from_pulse = 2 * sum(night.from_pulse for night in with_hrv) > len(with_hrv)
    cautions = ["The HRV is from pulse waves, and less exact than an ECG's."] * from_pulse
    if others := [night for night in with_hrv if night.from_pulse != from_pulse]:
        cautions.append(
            f"HRV from a pulse and from an ECG is not pooled, so that of {len(others)} of the "
            f"{len(nights)} nights is left out ({listed([n.path.name for n in others], 5)})."
        )
    for night in others:
        for measure in [measure for measure in night.values if measure.kind == "hrv"]:
            del night.values[measure]
    return cautions


def _architecture(sleep: SleepStatistics) -> Iterator[tuple[Measure, float | None, float]]:
    for name in SLEEP_MEASURES if sleep.unscored_min < sleep.tib_min else ():
        yield Measure("sleep", "", "", name), getattr(sleep, name), sleep.tib_min * 60 / EPOCH_S


def _values(
    night: StoredNight, stages: Sequence[str], labels: dict[object, str], *, from_pulse: bool
) -> Iterator[tuple[Measure, float | None, float]]:
    hrv = by_stage.hrv_by_stage(night, stages, from_pulse=from_pulse)
    for stage, period in hrv.stages.items() if hrv else ():
        for name in HRV_MEASURES:
            epochs = period.duration_s / EPOCH_S
            yield Measure("hrv", stage, "", name), getattr(period, name), epochs
    for label, powers in by_stage.power_by_stage(night, stages).items():
        channel = _channel(label, labels)
        for stage, power in powers.items():
            for kind, means in (("relative", power.relative), ("shares", power.shares)):
                for band, mean in means.items():
                    yield Measure(kind, stage, channel, band), mean, power.epochs
            # Power is skewed, and a gain multiplies it: in dB, a difference is a ratio.
            for band, uv2 in power.absolute.items():
                decibels = 10 * math.log10(uv2) if uv2 and uv2 > 0 else None
                yield Measure("absolute_db", stage, channel, band), decibels, power.epochs
    waves = by_stage.waves_by_stage(night, stages)
    for kind in ("spindle", "slow_wave"):
        for label, found in waves.get(kind, {}).items():
            for stage in found.keys() & {"N2", "N3"}:
                measure = Measure("density", stage, _channel(label, labels), kind)
                yield measure, found[stage].per_min, found[stage].minutes * 60 / EPOCH_S


def _of_waves(
    night: StoredNight, stages: Sequence[str], labels: dict[object, str]
) -> Iterator[tuple[Measure, float | None, float]]:
    """The slow-wave activity, the coupling and the wavelet patterns."""
    for label, activity in by_stage.slow_wave_activity(night, stages).items():
        measure = Measure("slow_wave_activity", "", _channel(label, labels), "mean_db")
        epochs = sum(hour.minutes for hour in activity.hours) * 60 / EPOCH_S
        yield measure, 10 * math.log10(activity.mean_uv2) if activity.mean_uv2 else None, epochs
    nrem = sum(stage in ("N2", "N3") for stage in stages) or len(stages)
    for label, own in coupling(night, StoredEeg(night)).items():
        measure = Measure("coupling", "", _channel(label, labels), "coupled_pct")
        yield measure, 100 * own.share, nrem
        if own.phase and own.phase.count >= _FEWEST_PHASES:
            # The mean vector's length is higher the fewer the spindles. The pairwise phase
            # consistency has no such bias.
            consistency = (own.phase.count * own.phase.strength**2 - 1) / (own.phase.count - 1)
            yield measure._replace(name="phase_consistency"), consistency, nrem
    for label, bands in by_stage.patterns_by_stage(night, stages).items():
        for band, found in bands.items():
            for stage, patterns in found.items():
                for name, mean in patterns.means.items():
                    measure = Measure("patterns", stage, _channel(label, labels), f"{band} {name}")
                    yield measure, mean, patterns.epochs


def _indices(night: StoredNight, stages_from: str) -> Iterator[tuple[Measure, float | None, float]]:
    """Only those per hour of sleep, which cannot be pooled with those per hour of recording."""
    indices = night_indices(night, stages_from)
    if indices and indices.per_hour_of == "sleep":
        overall = indices.overall
        for name, index in overall.events.items():
            yield Measure("indices", "", "", name), index.per_hour, index.minutes * 60 / EPOCH_S
        for name in names.LEVELS:
            epochs = overall.minutes * 60 / EPOCH_S
            yield Measure("indices", "", "", name), getattr(overall, name), epochs


def _channel(label: str, labels: dict[object, str]) -> str:
    """`EEG C4-A1`, `C4:M1` and `C4A1` are one derivation. The first spelling stays."""
    parsed = read_label(label)
    return labels.setdefault(parsed if parsed.site else bare(label), label)


def _curves(night: StoredNight) -> Samples | None:
    """The smoothed posteriors at even shares of the time in bed, with gaps bridged."""
    posteriors, in_bed = by_stage.microstate_posteriors(night), night.state.in_bed
    if posteriors is None or not in_bed:
        return None
    curves = by_stage.smoothed(posteriors[in_bed.start : in_bed.stop])
    present = np.flatnonzero(np.isfinite(curves[:, 0]))
    if len(present) < _LEAST_CURVE_COVERAGE * len(curves):
        return None
    epochs = np.linspace(0, len(curves) - 1, CURVE_POINTS)
    return np.column_stack([np.interp(epochs, present, curve) for curve in curves[present].T])


def _mean(nights: Sequence[_Night], measure: Measure) -> tuple[float, float]:
    """With the number of epochs behind it."""
    known = [night.values[measure] for night in nights if measure in night.values]
    epochs = sum(weight for _, weight in known)
    if not known:
        return np.nan, np.nan
    if measure.kind == "sleep":  # weights would favour the long nights
        return sum(value for value, _ in known) / len(known), epochs
    return sum(value * (weight / epochs) for value, weight in known), epochs


def _mean_curves(by_subject: Sequence[Sequence[_Night]], shape: tuple[int, ...]) -> Samples:
    curves = np.full((len(by_subject), *shape), np.nan)
    for subject, nights in enumerate(by_subject):
        if known := [night.curves for night in nights if night.curves is not None]:
            curves[subject] = np.mean(known, axis=0)
    return curves


def _in_order(measures: Sequence[Measure]) -> list[Measure]:
    known = list(
        dict.fromkeys([*SLEEP_MEASURES, *HRV_MEASURES, *(measure.name for measure in measures)])
    )
    return sorted(
        set(measures),
        key=lambda m: (
            [*KIND_NAMES, "shares"].index(m.kind),
            ("", *by_stage.STAGE_ORDER).index(m.stage),
            (roles.staging_rank(m.channel), m.channel),
            known.index(m.name),
        ),
    )


def _repeats(nights: Sequence[_Night]) -> Iterator[str]:
    seen: dict[object, _Night] = {}
    for night in nights:
        first = seen.setdefault(tuple(night.values.items()) or night.id, night)
        if first is night:
            continue
        if first.id == night.id:
            raise InputError(
                f"{first.path} and {night.path} are the same night, which would count twice. "
                "Keep one of their rows."
            )
        yield (
            f"{first.path} and {night.path} have the same values throughout. "
            "If they are one recording, it counts twice, and the p values are too small."
        )


def _shared_cautions(nights: Sequence[_Night]) -> Iterator[str]:
    concerned = defaultdict(list)
    for night in nights:
        for caution in night.cautions:
            concerned[caution].append(night.path.name)
    for caution, found in concerned.items():
        yield f"{caution}: {len(found)} of the {len(nights)} nights ({listed(found, 5)})."


def _unlike_settings(nights: Sequence[_Night]) -> Iterator[str]:
    first = nights[0]
    for key in ("bandpower", "filters", "heart", "staging", "spindles", "slow_waves", "patterns"):
        for night in nights:
            ours, theirs = first.config[key], night.config[key]
            unlike = sorted(name for name in ours if ours[name] != theirs.get(name))
            if key == "bandpower" and {"bands", "total_hz", "shares_lowpass_hz"} & set(unlike):
                raise InputError(
                    f"{first.path} and {night.path} were analysed with different bands. "
                    "Replay all nights with one config: somnostream batch DIR --config F."
                )
            if unlike:
                yield (
                    f"{first.path.name} and {night.path.name} differ in {key}.{unlike[0]}, which "
                    "can pass for a difference between sleepers. `batch` replays them alike."
                )
                break

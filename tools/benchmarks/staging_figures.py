"""Tables on what the report makes of a night: its headline figures, and its rule for artefacts."""

from collections.abc import Iterator, Mapping, Sequence

import edfio
import numpy as np

from processors.detectors.bandpower import LARGE_UV, is_artefact
from processors.dsp.filters import SosFilter
from processors.frontend.track import FilterSettings
from processors.signals import EPOCH_S, STAGES, STAGING_RATE_HZ, Samples
from processors.staging.agreement import limits_of_agreement
from processors.staging.alert_scores import PERIOD_EPOCHS, runs
from processors.staging.statistics import sleep_statistics
from streamer.study.pages.names import SLEEP
from tools.benchmarks.staging_trials import Trial, run_network
from tools.corpora.eeg_nights import REM, Night, Stages, W, read_stages
from tools.environment import data_folder

FIGURES = ("tst_min", "sol_min", "lps_min", "waso_min", "rem_latency_min")
SLACK_MIN = 20
_LOUD_N3_PEAK_UV = 130

Row = tuple[object, ...]
Recorded = tuple[Samples, float, Stages]
"""One channel in µV, its rate, and its scoring."""


def scored_and_ours(trial: Trial, figure: str) -> tuple[float | None, float | None]:
    scored = sleep_statistics([stage or "?" for stage in trial.reference])
    return getattr(scored, figure), getattr(sleep_statistics(trial.revised), figure)


def figure_rows(nights: Sequence[Trial], records: Mapping[str, Trial]) -> Iterator[Row]:
    """The first row is the heading."""
    yield (
        *("revised less scored", "nights", "scorer's mean", "bias", "limits of agreement"),
        *("median error", f"within {SLACK_MIN} min", "nine in ten within", "largest"),
        *(f"`{record}`: ours, scorer's" for record in records),
    )
    for figure in FIGURES:
        pairs = [scored_and_ours(night, figure) for night in nights]
        found = limits_of_agreement(pairs)
        errors = np.abs([b - a for a, b in pairs if a is not None and b is not None])
        yield (
            *(SLEEP[figure], found.nights, f"{found.reference_mean:.0f}", f"{found.bias:+.1f}"),
            *(f"{found.lower:+.0f} to {found.upper:+.0f}", f"{np.median(errors):.1f}"),
            *(
                int((errors <= SLACK_MIN).sum()),
                f"{np.quantile(errors, 0.9):.0f}",
                f"{max(errors):.0f}",
            ),
            *("{1}, {0}".format(*scored_and_ours(trial, figure)) for trial in records.values()),
        )


def shows_sleep_onset_rem(night: Night) -> bool | None:
    """The night's longest REM period is put between its last 20 min of wake and its first sleep."""
    if not (periods := runs(night.stages == REM, PERIOD_EPOCHS)):
        return None
    first, end = max(periods, key=lambda span: span[1] - span[0])
    onset = int(np.argmax(night.stages > W))
    epochs = np.r_[max(onset - 40, 0) : onset, first : min(end, first + 30), onset : onset + 200]
    latency_min = sleep_statistics(run_network(night.part(epochs)).revised).rem_latency_min
    return latency_min is not None and latency_min <= 15


def artefact_rows() -> Iterator[Row]:
    """Wake stands in for artefact, which nobody has marked in these recordings."""
    sleep = data_folder() / "sleep"
    central = [_edf(path.stem, "wake-and-n3") for path in sorted(sleep.glob("wake-and-n3/*.edf"))]
    yield "left out", *(f"{s}: {c}" for s in ("N3", "N2", "W") for c in ("of", "±150", "default"))
    for name, recordings in {
        "twelve central sleepers": [_epochs(*each) for each in central],
        "the same, amplified": [_amplified(*_epochs(*each)) for each in central],
        "Sleep-EDF excerpts": [_epochs(*each) for each in _excerpts()],
        "`dynamo`": [_epochs(*_edf("dynamo"))],
        "`ucddb018`": [_epochs(*_edf("ucddb018"))],
    }.items():
        verdicts = np.array(
            [
                (stage, np.abs(epoch).max() > LARGE_UV, is_artefact(epoch, rate_hz))
                for epochs, rate_hz, stages in recordings
                for epoch, stage in zip(epochs, stages, strict=True)
            ]
        )
        by_stage = (verdicts[verdicts[:, 0] == STAGES.index(s), 1:] for s in ("N3", "N2", "W"))
        yield name, *(cell for own in by_stage for cell in (len(own), *own.sum(axis=0)))


def _edf(record: str, folder: str = "") -> Recorded:
    path = data_folder() / "sleep" / folder / f"{record}.edf"
    channel = edfio.read_edf(path).signals[0]
    return channel.data, channel.sampling_frequency, read_stages(path)


def _excerpts() -> Iterator[Recorded]:
    for path in sorted((data_folder() / "sleep" / "sleepedf-excerpts").glob("*.npz")):
        with np.load(path) as excerpt:
            for label in sorted({"fpz_cz", "pz_oz"} & {*excerpt}):
                if (rows := np.isfinite(excerpt[label]).all(axis=1)).any():
                    samples = excerpt[label][rows].ravel().astype(float)
                    yield samples, STAGING_RATE_HZ, excerpt["y"][rows]


def _epochs(samples: Samples, rate_hz: float, stages: Stages) -> Recorded:
    """Filtered as for band power, one epoch a row, without those of a lead that is off."""
    filtered = SosFilter(FilterSettings().eeg.sections(rate_hz), rate_hz).push(samples)
    epochs = filtered[: round(len(stages) * EPOCH_S * rate_hz)].reshape(len(stages), -1)
    live = epochs.std(axis=1) > 1
    return epochs[live], rate_hz, stages[live]


def _amplified(epochs: Samples, rate_hz: float, stages: Stages) -> Recorded:
    """To the slow waves of a young sleeper, of whom these recordings have few."""
    usual_uv = np.median(np.abs(epochs[stages == STAGES.index("N3")]).max(axis=1))
    return epochs * _LOUD_N3_PEAK_UV / usual_uv, rate_hz, stages

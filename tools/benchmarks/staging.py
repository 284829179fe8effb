"""Prints the figures of docs/accuracy/staging.md, and finer ones, in about twenty minutes.

GSSC is included if it is installed. The heart-only folds need torch.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec

import numpy as np

from processors.signals import STAGES
from processors.staging.agreement import agreement, class_of
from processors.staging.alert_scores import PERIOD_EPOCHS, AlertScore, runs
from processors.staging.heart_only.stager import HeartStager
from tools.benchmarks import rem_score
from tools.benchmarks.staging_figures import Row, artefact_rows, figure_rows, shows_sleep_onset_rem
from tools.benchmarks.staging_trials import (
    Amplifier,
    Change,
    Trial,
    first_epochs,
    from_mid_night,
    minutes_to_spliced_rem,
    pooled,
    run_network,
    scoring,
    stage_excerpts,
    stream_record,
)
from tools.corpora.eeg_nights import REM, Night, W, table_nights
from tools.corpora.heart_nights import TEST_ONLY, read_night
from tools.environment import data_folder

RECORDS = ("ucddb018", "dynamo")
_FRESH_EPOCHS = 120
_SURE = 0.9

CHANGES: dict[str, Change] = {
    "× 0.5": lambda x, _: x / 2,
    "× 2": lambda x, _: x * 2,
    "1 Hz high-pass": Amplifier(high_pass=(1, 2)),
    "30 Hz low-pass": Amplifier(low_pass=(30, 4)),
    "4 µV of white noise": Amplifier(noise_uv=4),
    "50 µV of mains": lambda x, hz: x + 50 * np.sin(2 * np.pi * 59.98 / hz * np.arange(len(x))),
}

AMPLIFIERS = [
    Amplifier(),
    *(Amplifier(high_pass=(hz, order)) for hz in (0.3, 0.5, 1) for order in (1, 2, 4)),
    *(Amplifier(low_pass=design) for design in ((25, 2), (25, 4), (25, 8), (35, 4))),
    Amplifier((1, 2), (25, 4)),
    Amplifier(noise_uv=4),
    *(Amplifier(high_pass=(1, order), noise_uv=4) for order in (1, 2, 4)),
    Amplifier(low_pass=(25, 4), noise_uv=4),
    Amplifier((1, 2), (25, 4), noise_uv=4),
]


def main() -> None:
    parts = {
        "table": _table,
        "records": _records,
        "figures": _figures,
        "artefacts": lambda: _print(artefact_rows()),
        "rem": _rem,
        "changes": _changes,
        "eeg-and-heart": _eeg_and_heart,
        "peers": _stagers,
        "robustness": _robustness,
        "filters": _filters,
        "starts": _starts,
        "montages": _montages,
        "rem-score": lambda: rem_score.accuracy(data_folder() / "sleep"),
        "heart": _heart_only,
    }
    parser = argparse.ArgumentParser(prog="python -m tools.benchmarks.staging", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()


def _row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def _heading(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _print(rows: Iterator[Row]) -> None:
    _heading(*map(str, next(rows)))
    for row in rows:
        _row(*row)


def _details(name: str, trial: Trial) -> None:
    live = trial.live()
    f1 = [live.f1[stage] for stage in STAGES]
    _row(name, live.epochs, trial.kappa(), trial.revised_kappa(), trial.calibration_error(), *f1)


def _details_heading() -> None:
    _heading("", "epochs", "kappa", "revised", "calibration error", *(f"F1 {s}" for s in STAGES))


_as_recorded = cache(stream_record)


@cache
def _test_nights() -> list[Trial]:
    return list(map(run_network, table_nights("test")))


@cache
def _test_hours() -> list[Trial]:
    nights = table_nights("test")
    return [run_network(night.part(hour)) for night in nights for hour in _hours(len(night.stages))]


def _table() -> None:
    _details_heading()
    _details("table `test`, network alone", pooled(_test_nights()))
    _details("the same, started afresh each hour", pooled(_test_hours()))


def _records() -> None:
    _details_heading()
    for record in RECORDS:
        _details(f"`{record}`", _as_recorded(record))


def _figures() -> None:
    _print(figure_rows(_test_nights(), {"ucddb018": _as_recorded("ucddb018")}))
    shown = [
        found for found in map(shows_sleep_onset_rem, table_nights("test")) if found is not None
    ]
    print(f"A spliced sleep-onset REM period shows in {sum(shown)} of {len(shown)} nights")


def _rem() -> None:
    _heading(
        "",
        "REM precision",
        "recall",
        "alerts",
        "right",
        "false a night",
        "periods caught",
        "delay s",
    )
    for name, trials in {
        "table `test`": _test_nights(),
        **{r: [_as_recorded(r)] for r in RECORDS},
    }.items():
        found = sum((trial.rem_alerts() for trial in trials), AlertScore())
        caught = f"{len(found.delays_s)} of {found.periods}"
        _row(
            name,
            *pooled(trials).precision_and_recall("REM"),
            found.alerts,
            found.right,
            found.false_per_night,
            caught,
            found.median_delay_s,
        )
    nights = table_nights("test")
    _heading(
        "REM straight after wake", "table: found within 5 min", *(f"{r}: minutes" for r in RECORDS)
    )
    for expected in (False, True):
        found = [_finds_spliced_rem(night, expected) for night in nights]
        minutes = (minutes_to_spliced_rem(r, expect_sleep_onset_rem=expected) for r in RECORDS)
        _row(
            f"expected: {expected}", f"{np.mean([f for f in found if f is not None]):.0%}", *minutes
        )


def _finds_spliced_rem(night: Night, expected: bool) -> bool | None:
    """The night's longest REM period follows its last 20 min of wake before sleep."""
    if not (periods := runs(night.stages == REM, PERIOD_EPOCHS)):
        return None
    first, onset = max(periods, key=lambda span: span[1] - span[0])[0], np.argmax(night.stages > W)
    epochs = np.r_[max(onset - 40, 0) : onset, first : first + PERIOD_EPOCHS]
    return "REM" in run_network(night.part(epochs), early_rem=expected).stages()[-PERIOD_EPOCHS:]


def _changes() -> None:
    _heading(
        "from mid-night on",
        *(f"{r}: {c}" for r in RECORDS for c in ("kappa lost", "confidence over accuracy")),
    )
    for name, change in CHANGES.items():
        cells = []
        for record in RECORDS:
            later = slice(len(scoring(record)) // 2, None)
            changed = stream_record(record, from_mid_night(change)).part(later)
            cells += [
                _as_recorded(record).part(later).kappa() - changed.kappa(),
                changed.overconfidence(),
            ]
        _row(name, *cells)


def _eeg_and_heart() -> None:
    """The one night that has both: would the heart's opinion of W, NREM and REM help the EEG's?"""
    eeg, night = (
        _as_recorded(TEST_ONLY),
        read_night(data_folder() / "heart" / "ucddb" / f"{TEST_ONLY}.stages.txt"),
    )
    by_heart = list(map(HeartStager().stage, night.windows()))
    alone = agreement(night.stages, [estimate.stage for estimate in by_heart], 3)
    print(f"\nThe heart alone, three classes: kappa {alone.kappa:.3f}")
    _heading("the heart's share", "kappa", "REM precision", "recall", "false REM alerts")
    for share in (0.0, 0.25, 0.5):
        joined = [
            {s: p * heart.probabilities[class_of(s, 3)] ** share for s, p in own.items()}
            if own and heart.probabilities
            else own
            for own, heart in zip(eeg.probabilities, by_heart, strict=False)
        ]
        trial = Trial(eeg.reference, joined, [])
        _row(
            share,
            trial.kappa(),
            *trial.precision_and_recall("REM"),
            trial.rem_alerts().false_per_night,
        )


def _starts() -> None:
    _heading("after a start", "epochs", "right", "mean confidence", "sure", "sure and wrong")
    for first, last in ((1, 1), (2, 10), (11, _FRESH_EPOCHS)):
        trial = pooled([hour.part(slice(first - 1, last)) for hour in _test_hours()])
        _confidence(f"table `test`, network alone, epochs {first} to {last}", trial)
    for record in RECORDS:
        _confidence(f"`{record}`, each epoch as the first", first_epochs(record))


def _confidence(name: str, trial: Trial) -> None:
    confidence, right = trial.answers()
    sure = confidence >= _SURE
    shares = (f"{values.mean():.1%}" for values in (right, confidence))
    _row(name, len(right), *shares, sure.sum(), (sure & ~right).sum())


def _montages() -> None:
    _heading("excerpts' channels", "epochs", "kappa", "calibration error", "kappa of `yasa`")
    for eeg in (["fpz_cz"], ["pz_oz"], ["fpz_cz", "pz_oz"]):
        for labels in (eeg, [*eeg, "eog", "emg"]):
            trial = stage_excerpts(*labels)
            cells = trial.live().epochs, trial.kappa(), trial.calibration_error()
            _row(", ".join(labels), *cells, stage_excerpts(*labels, name="yasa").kappa())


def _heart_only() -> None:
    if not find_spec("torch"):
        print("The heart-only folds are left out. They need: pip install -e '.[train]'")
        return
    from tools.training import heart_stager

    heart_stager.main([])


def _hours(epochs: int) -> list[slice]:
    return [slice(start, start + _FRESH_EPOCHS) for start in range(0, epochs, _FRESH_EPOCHS)]


def _stagers() -> None:
    _heading("stager", *RECORDS)
    for stager in ("default", "network", "yasa", *(["gssc"] if find_spec("gssc") else [])):
        _row(f"`{stager}`, live", *(stream_record(r, stager=stager).kappa() for r in RECORDS))
    _row(
        "`default` without the REM score",
        *(stream_record(r, rem_score_weight=0).kappa() for r in RECORDS),
    )
    _row("YASA, offline", *map(_yasa_offline, RECORDS))


def _yasa_offline(record: str) -> float | None:
    import mne
    import yasa

    with warnings.catch_warnings(action="ignore"):  # its pickles come from an older scikit-learn
        path = data_folder() / "sleep" / f"{record}.edf"
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        stages = yasa.SleepStaging(raw, raw.ch_names[0]).predict().hypno
    reference = scoring(record)
    ours = ["W" if stage == "WAKE" else stage for stage in stages]
    return agreement(reference, ours[: len(reference)]).kappa


def _filters() -> None:
    _heading("amplifier", *(f"{r}: {c}" for r in RECORDS for c in ("kappa", "N3 recall")))
    for amplifier in AMPLIFIERS:
        trials = [stream_record(record, amplifier) for record in RECORDS]
        _row(amplifier, *(c for t in trials for c in (t.kappa(), t.precision_and_recall("N3")[1])))


def _robustness() -> None:
    _heading("signal", *RECORDS)
    for name, change in {**CHANGES, "inverted": lambda x, _: -x}.items():
        _row(name, *(stream_record(record, change).kappa() for record in RECORDS))
    counts = [stream_record(r, lambda x, _: np.round(45 * x + 2**20), unit="") for r in RECORDS]
    _row("ADC counts with an offset and no unit", *(trial.kappa() for trial in counts))
    restarted = [
        pooled([stream_record(record, epochs=hour) for hour in _hours(len(scoring(record)))])
        for record in RECORDS
    ]
    _row("started afresh each hour", *(trial.kappa() for trial in restarted))


if __name__ == "__main__":
    main()

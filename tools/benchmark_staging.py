"""Prints the tables of docs/accuracy/staging.md. GSSC is included if it is installed."""

import time
import warnings
from importlib.util import find_spec

import numpy as np
from scipy import signal

from processors.signals import STAGES, Samples
from processors.staging.agreement import agreement
from tools.recordings import data_folder
from tools.staging_trials import Change, Trial, pooled, run_network, scoring, stream_record
from tools.train_stager.corpus import Night, table_nights

RECORDS = ("ucddb018", "dynamo")
_FRESH_EPOCHS = 120


def _filtered(kind: str, edge_hz: float, order: int) -> Change:
    def change(samples: Samples, rate_hz: float) -> Samples:
        sections = signal.butter(order, edge_hz, kind, fs=rate_hz, output="sos")
        return np.asarray(signal.sosfilt(sections, samples))

    return change


CHANGES: dict[str, Change] = {
    "× 0.5": lambda x, _: x / 2,
    "× 2": lambda x, _: x * 2,
    "inverted": lambda x, _: -x,
    "0.5 Hz high-pass": _filtered("highpass", 0.5, 2),
    "30 Hz low-pass": _filtered("lowpass", 30, 4),
    "3 µV of white noise": lambda x, _: x + np.random.default_rng(0).normal(0, 3, len(x)),
}


def main() -> None:
    _table()
    _stagers()
    _robustness()


def _row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def _heading(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _details(name: str, trial: Trial) -> None:
    live = trial.live()
    f1 = [live.f1[stage] for stage in STAGES]
    _row(name, live.epochs, trial.kappa(), trial.revised_kappa(), trial.calibration_error(), *f1)


def _details_heading() -> None:
    _heading("", "epochs", "kappa", "revised", "calibration error", *(f"F1 {s}" for s in STAGES))


def _table() -> None:
    nights = table_nights("test")
    _details_heading()
    _details("table `test`, network alone", pooled([run_network(night) for night in nights]))
    hours = [
        Night(night.subject, night.descriptions[hour], night.stages[hour])
        for night in nights
        for hour in _hours(len(night.stages))
    ]
    _details("the same, started afresh each hour", pooled([run_network(hour) for hour in hours]))
    for record in RECORDS:
        _details(f"`{record}`", stream_record(record))
        _details(f"`{record}` with `rem_score`", stream_record(record, rem_score_weight=0.5))


def _hours(epochs: int) -> list[slice]:
    return [slice(start, start + _FRESH_EPOCHS) for start in range(0, epochs, _FRESH_EPOCHS)]


def _stagers() -> None:
    _heading("stager", *RECORDS, "CPU ms an epoch")
    for stager in ("default", "network", "yasa", *(["gssc"] if find_spec("gssc") else [])):
        stream_record(RECORDS[0], epochs=slice(0, 2), stager=stager)  # loads its models
        started = time.process_time()
        trials = [stream_record(record, stager=stager) for record in RECORDS]
        _row(f"`{stager}`, live", *(trial.kappa() for trial in trials), _ms_an_epoch(started))
    _yasa_offline(RECORDS[1])
    started = time.process_time()
    _row("YASA, offline", *map(_yasa_offline, RECORDS), _ms_an_epoch(started))


def _ms_an_epoch(started: float) -> str:
    epochs = sum(len(scoring(record)) for record in RECORDS)
    return f"{1000 * (time.process_time() - started) / epochs:.1f}"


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


def _robustness() -> None:
    _heading("signal", *RECORDS)
    for name, change in CHANGES.items():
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

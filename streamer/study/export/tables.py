"""The night's events as CSV tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from datetime import timedelta
from pathlib import Path
from typing import Any

from processors.eeg.bandpower import SHARE_BANDS
from processors.heart.beat import Beat
from processors.heart.hrv import Hrv
from processors.signals import EPOCH_S, STAGES
from streamer.events import iso_time
from streamer.study.output import write_csv
from streamer.study.stored import StoredNight

Row = dict[str, Any]
_EPOCH_COLUMNS = ("epoch", "onset_s", "time", "stage")


def write_hypnogram(night: StoredNight, stages: list[str], path: Path) -> None:
    rows = (
        {
            **event,
            **_prefixed("p", event["probabilities"] or {}),
            **_epoch(night, stages, epoch),
            "live": night.live[epoch],
            "revised": night.revised[epoch],
        }
        for epoch, event in enumerate(night.stage_events)
    )
    chances = [f"p_{stage}" for stage in (*STAGES, "NREM")]
    columns = [*_EPOCH_COLUMNS, "live", "revised", "confidence", *chances, "basis", "reason"]
    write_csv(path, columns, rows)


def write_beats(night: StoredNight, stages: list[str], path: Path) -> None:
    def rows() -> Iterator[Row]:
        for event in night.beats():
            epoch = int(event["t"] // EPOCH_S)
            yield {**event, "stage": stages[epoch] if 0 <= epoch < len(stages) else None}

    write_csv(path, [*_names(Beat), "time", "stage"], rows())


def write_hrv(night: StoredNight, stages: list[str], path: Path) -> None:
    rows = (event | _epoch(night, stages, epoch) for epoch, event in night.by_epoch("hrv"))
    write_csv(path, [*_EPOCH_COLUMNS, *_names(Hrv)], rows)


def write_bandpower(night: StoredNight, stages: list[str], path: Path) -> None:
    rows = (
        {
            **event,
            **_epoch(night, stages, epoch),
            **{f"{band}_uv2": power for band, power in event["absolute"].items()},
            **_prefixed("relative", event["relative"]),
            **_prefixed("share", event["shares"]),
        }
        for epoch, event in night.by_epoch("bandpower")
    )
    bands = dict.fromkeys(band for run in night.runs for band in run.config["bandpower"]["bands"])
    powers = [
        *(f"{band}_uv2" for band in bands),
        *_prefixed("relative", bands),
        *_prefixed("share", SHARE_BANDS),
    ]
    hjorth = ["activity", "mobility", "complexity"]
    write_csv(path, [*_EPOCH_COLUMNS, "channel", "artefact", *powers, *hjorth], rows)


WRITERS = {
    "hypnogram.csv": write_hypnogram,
    "beats.csv": write_beats,
    "hrv.csv": write_hrv,
    "bandpower.csv": write_bandpower,
}


def _epoch(night: StoredNight, stages: list[str], epoch: int) -> Row:
    onset_s = epoch * EPOCH_S
    time = iso_time(night.start + timedelta(seconds=onset_s))
    return {"epoch": epoch, "onset_s": onset_s, "time": time, "stage": stages[epoch]}


def _prefixed(prefix: str, values: Mapping[str, object]) -> Row:
    return {f"{prefix}_{name}": value for name, value in values.items()}


def _names(result: type) -> Iterable[str]:
    return (field.name for field in fields(result))

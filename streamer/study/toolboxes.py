"""A night in the forms of pandas, MNE and YASA. Each is imported only when it is asked for."""

import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from processors.errors import InputError
from processors.frontend.labels import read_label
from processors.frontend.roles import microvolts_per
from processors.signals import EPOCH_S, LEAD_ROLES, UNKNOWN, Role, Samples
from replay.recordings.names import unique
from streamer.events.event import ENVELOPE_FIELDS, Event
from streamer.night.folder import Night, Run
from streamer.night.labels import Labels, published_reference
from streamer.study.export.channels import ExportedStream, exported_streams
from streamer.study.export.edf_plus import Annotation
from streamer.study.export.tables import (
    annotation_table,
    night_tables,
    stages_and_notes,
    waves_and_cues,
)
from streamer.study.stored import StoredNight

if TYPE_CHECKING:
    import mne
    import pandas as pd
    import yasa

log = logging.getLogger(__name__)

Folder = Night | str | os.PathLike[str]
Events = Iterable[Mapping[str, Any]]
_DEPTHS = ("N1", "N2", "N3")
_MNE_TYPES: dict[Role | None, str] = {role: role.value for role in LEAD_ROLES}
_MNE_TYPES |= {Role.AIRFLOW: "resp", Role.EFFORT: "resp", Role.LEG: "emg"}
_MNE_TYPES |= {Role.SPO2: "bio", Role.PULSE: "bio"}


def to_tables(night: Folder | Events, *, stages: str | None = None) -> dict[str, "pd.DataFrame"]:
    """The tables that `export` writes, by name: `hypnogram`, `bandpower`, `spindle` and so on."""
    import pandas as pd

    with _opened(night) as opened:
        hypnogram = opened.state.stages(stages)
        made = night_tables(opened, hypnogram)
        made["annotations"] = annotation_table(_notes(opened, hypnogram))
        frames = {}
        for name, (columns, rows) in made.items():
            frame = pd.DataFrame([[row.get(c) for c in columns] for row in rows], columns=columns)
            frame = frame.astype({c: float for c in columns if frame[c].isna().all()})
            if "time" in frame:
                frame["time"] = pd.to_datetime(frame["time"], utc=True)
            frames[name] = frame
    return frames


def to_annotations(night: Folder | Events, *, stages: str | None = None) -> "mne.Annotations":
    """Stages, alerts, markers, waves and cues, in seconds from the first sample."""
    with _opened(night) as opened:
        hypnogram = opened.state.stages(stages)
        return _for_mne([*_notes(opened, hypnogram), *waves_and_cues(opened)])


def to_hypnogram(night: Folder | Events, *, stages: str | None = None) -> "yasa.Hypnogram":
    """The hypnogram for YASA: five stages, four for a watch's scoring, or three from the heart."""
    import yasa

    with _opened(night) as opened:
        hypnogram = opened.state.stages(stages)
    spelling, shallow = {UNKNOWN: "UNS"}, hypnogram.count("NREM")
    if is_coarse := shallow > sum(map(hypnogram.count, _DEPTHS)):
        spelling |= dict.fromkeys(_DEPTHS, "NREM")
    elif shallow:
        spelling["NREM"] = "UNS"
        log.warning("%d epochs are NREM of unknown depth, which YASA takes as unscored.", shallow)
    # It gets no start: YASA would align it with a Raw by clock time, whose zone MNE does not keep.
    classes = 3 if is_coarse else 4 if "light" in hypnogram else 5
    if classes == 4:
        spelling |= {"light": "LIGHT", "N1": "LIGHT", "N2": "LIGHT", "N3": "DEEP"}
    values = [spelling.get(stage, stage) for stage in hypnogram]
    return yasa.Hypnogram(values, n_stages=classes, freq=f"{EPOCH_S}s")


def to_raw(
    night: Folder, *, channels: Sequence[str] | None = None, stages: str | None = None
) -> "mne.io.RawArray":
    """A night folder's unfiltered signals in volts, at the highest of their rates, annotated."""

    if not isinstance(night, Night | str | os.PathLike):
        raise InputError("Events hold no samples. Give a night folder, as --out writes them.")
    with _opened(night) as opened:
        hypnogram = opened.state.stages(stages)
        raw, gaps = raw_and_gaps(opened, channels)
        annotations = [*_notes(opened, hypnogram), *waves_and_cues(opened), *gaps]
    raw.set_annotations(_for_mne(annotations), emit_warning=False)
    return raw


def _opened(night: Folder | Events) -> StoredNight:
    if isinstance(night, Night):
        return StoredNight(night.path)
    if isinstance(night, str | os.PathLike):
        if os.path.isfile(night):  # noqa: PTH113
            raise InputError(
                f"{night} is a file. Give its events, from analyse(), or the night folder that "
                "`somnostream replay --out` makes of it."
            )
        return StoredNight(os.fspath(night))
    return ListedNight(night)


def _notes(night: StoredNight, stages: Sequence[str]) -> Iterable[Annotation]:
    return stages_and_notes(night, stages, night.markers())


def _for_mne(annotations: Sequence[Annotation]) -> "mne.Annotations":
    import mne

    return mne.Annotations(
        [each.onset_s for each in annotations],
        [each.duration_s for each in annotations],
        [each.text for each in annotations],
    )


class _Listed(Night):
    """Takes the place of the database below `StoredNight`."""

    listed: list[Mapping[str, Any]]

    def __init__(self, path: Path) -> None:
        first = self.listed[0]
        self.path, self.id, self.bed = path, first["night"], first["bed"]
        self.start = datetime.fromisoformat(first["time"]) - timedelta(seconds=first["t"])
        bands = {band: None for event in self.events("bandpower") for band in event["absolute"]}
        self.runs = [Run(1, "", {"bandpower": {"bands": bands}}, [], 0, 0, ended=True)]

    def events(self, *types: str, after_seq: int = -1) -> Iterator[Event]:
        wanted = (event for event in self.listed if not types or event["type"] in types)
        return (Event(event) for event in wanted if event["seq"] > after_seq)

    def types(self) -> list[str]:
        return list(dict.fromkeys(event["type"] for event in self.listed))

    def meta(self, key: str) -> None:
        return None

    def close(self) -> None:
        pass


class ListedNight(StoredNight, _Listed):
    """A list of one night's events, read as if it were a night folder."""

    def __init__(self, events: Iterable[Mapping[str, Any]]) -> None:
        self.listed = []
        for event in events if isinstance(events, Iterable) else [events]:
            if not (isinstance(event, Mapping) and event.keys() >= {*ENVELOPE_FIELDS}):
                raise InputError(
                    f"A {type(events).__name__} like this is no night. Give a night folder, or "
                    "events, such as list(analyse(recording))."
                )
            self.listed.append(event)
        if "stage" not in self.types():
            raise InputError(
                "There is no `stage` event among these. Give all of a night's events, and keep "
                "them in a list to use them twice: list(analyse(recording))."
            )
        if len({event["night"] for event in self.listed}) > 1:
            raise InputError("These events are of several nights. Give one night's at a time.")
        super().__init__(Path(os.devnull))

    def _labels(self, hypnogram: Path | None, coding: str | None) -> Labels:
        """There is no folder, and so there are no corrections."""
        return Labels(published_reference(self.events("stage")))


@dataclass(frozen=True)
class _Channel:
    label: str
    source: ExportedStream
    row: int
    role: Role | None
    to_volts: float | None
    """None for what is no voltage."""


def raw_and_gaps(
    night: StoredNight, labels: Sequence[str] | None
) -> tuple["mne.io.RawArray", list[Annotation]]:
    """The stored channels of these labels, or all, as one `Raw`, and their gaps."""
    import mne

    stored = night.signal
    if not (stored and stored.sampled):
        night.signal_warnings()
        raise InputError(f"{night.path} holds no samples. Open its recording with MNE instead.")
    header, streams = exported_streams(night, stored, bits=24)
    night.signal_warnings()
    channels = _chosen(_channels(night, streams), labels)
    streams = [stream for stream in streams if any(c.source is stream for c in channels)]
    rate_hz = max(stream.rate_hz for stream in streams)
    data = np.empty((len(channels), header.records * round(rate_hz * float(header.record_s))))
    for stream in streams:
        own = {at: channel for at, channel in enumerate(channels) if channel.source is stream}
        rows, filled = [channel.row for channel in own.values()], 0
        for block in stream.filled_blocks():
            data[list(own), filled : filled + block.shape[1]] = block[rows]
            filled += block.shape[1]
        for at, channel in own.items():
            stretch = _held if channel.role is Role.SPO2 else _stretched
            data[at] = stretch(data[at, :filled], data.shape[1]) * (channel.to_volts or 1)
    kinds = [_MNE_TYPES.get(channel.role, "misc") for channel in channels]
    info = mne.create_info([c.label for c in channels], rate_hz, kinds)
    for channel, described in zip(channels, info["chs"], strict=True):
        if not channel.to_volts:
            described["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    raw = mne.io.RawArray(data, info, verbose="error")
    raw.set_meas_date(night.start.astimezone(UTC))
    return raw, [gap for stream in streams for gap in stream.gaps]


def _channels(night: StoredNight, streams: Sequence[ExportedStream]) -> list[_Channel]:
    leads = night.leads([each.stream for each in streams])
    roles = {
        (electrode.stream, electrode.column): lead.role
        for lead in leads
        for electrode in (*lead.references, lead.active)
    }
    labels = iter(unique(info.label for each in streams for info in each.channels))
    found = []
    for each in streams:
        for row, info in enumerate(each.channels):
            role, to_uv = roles.get((each.stream, row)), microvolts_per(info.unit)
            if role in (*LEAD_ROLES, Role.LEG):
                to_uv = to_uv or 1.0  # as the analysis took it
            elif to_uv and not role:
                role = read_label(info.label).role
            found.append(_Channel(next(labels), each, row, role, to_uv and to_uv * 1e-6))
    return found


def _chosen(channels: list[_Channel], labels: Sequence[str] | None) -> list[_Channel]:
    if labels is None:
        return channels
    by_label = {channel.label: channel for channel in channels}
    wanted = dict.fromkeys([labels] if isinstance(labels, str) else labels)
    if not wanted or not wanted.keys() <= by_label.keys():
        raise InputError(f"Choose among the night's channels: {', '.join(by_label)}.")
    return [by_label[label] for label in wanted]


def _held(readings: Samples, count: int) -> Samples:
    """A filter would ring at an oximeter's steps, and show values that it never read."""
    return readings[np.arange(count) * len(readings) // count]


def _stretched(samples: Samples, count: int) -> Samples:
    if len(samples) == count:
        return samples
    common = math.gcd(count, len(samples))
    # With the mean left in, an amplifier's offset would come out as a ripple.
    return np.asarray(
        scipy.signal.resample_poly(samples, count // common, len(samples) // common, padtype="mean")
    )

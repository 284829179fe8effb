"""One stream's channels on their way into the file: their names, scales, gaps and samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from processors.frontend.leads import Lead
from processors.frontend.roles import UNITS, microvolts_per
from processors.signals import LEAD_ROLES, ChannelInfo, Role, Samples, StreamInfo
from streamer.engine.inputs import MAX_SKEW_S
from streamer.night.playback import NightRecording
from streamer.study.export.edf_plus import (
    FIELD_WIDTH,
    LABEL_WIDTH,
    Annotation,
    EdfHeader,
    Signal,
    ValueSurvey,
    header_text,
    record_duration_s,
)
from streamer.study.stored import StoredNight

GAP, MISSING = "BAD_gap", "Missing"
_BLOCK_S = 60
_JOINED_GAPS_S = 0.1


class ExportedStream:
    """A stored stream as EDF signals. It is read once for their scales, and again for samples."""

    def __init__(
        self,
        stored: NightRecording,
        stream: StreamInfo,
        header: EdfHeader,
        leads: Sequence[Lead],
        taken_labels: set[str],
    ) -> None:
        self.stream, self._stored, self._header = stream, stored, header
        self._per_record = max(1, round(stream.rate_hz * float(header.record_s)))
        self.rate_hz = self._per_record / float(header.record_s)
        self.leads = [lead for lead in leads if lead.active.stream == stream]
        self.channels = _as_configured(stream, self.leads)
        labels = [_free_label(channel.label, taken_labels) for channel in self.channels]
        surveys = [ValueSurvey() for _ in labels]
        gaps = _Gaps(f"{GAP} {stream.name}", self.rate_hz)
        holes = [_Gaps(f"{MISSING} {label}", self.rate_hz) for label in labels]
        for block in self._blocks():
            missing = ~np.isfinite(block)
            all_missing = np.asarray(missing.all(axis=0))
            gaps.add(all_missing)
            for row, (survey, own_holes) in enumerate(zip(surveys, holes, strict=True)):
                survey.add(block[row])
                own_holes.add(missing[row] & ~all_missing)
        self.gaps = [gap for each in (gaps, *holes) for gap in each.annotations()]
        self.signals = [
            Signal(
                label,
                _unit(raw),
                self._per_record,
                survey.scale(raw.limits, header.bits),
                header_text(raw.prefiltering, 80),
            )
            for label, raw, survey in zip(labels, self.channels, surveys, strict=True)
        ]

    def filled_blocks(self) -> Iterator[Samples]:
        """The samples without gaps, in blocks of shape (channels, samples).

        The last value is held through a gap: beside a DC offset, zeros would be a cliff.
        """
        held = np.array([(float(s.scale.low) + float(s.scale.high)) / 2 for s in self.signals])
        for block in self._blocks():
            present = np.isfinite(block)
            if not present.all():
                latest = np.maximum.accumulate(present * np.arange(1, block.shape[1] + 1), axis=1)
                block = np.take_along_axis(np.column_stack([held, block]), latest, axis=1)
            held = block[:, -1]
            yield block

    def _blocks(self) -> Iterator[Samples]:
        header = self._header
        step = max(1, int(_BLOCK_S / header.record_s))
        blocks = self._stored.blocks(self.stream, self.rate_hz, float(step * header.record_s))
        for first, block in zip(range(0, header.records, step), blocks, strict=False):
            yield block[:, : (header.records - first) * self._per_record]


def exported_streams(
    night: StoredNight, stored: NightRecording, bits: int
) -> tuple[EdfHeader, list[ExportedStream]]:
    """The header and the streams of an EDF file of the night, with 16 or 24 bits."""
    header, leads, labels = _header_of(night, stored, bits), night.leads(stored.sampled), set[str]()
    return header, [ExportedStream(stored, s, header, leads, labels) for s in stored.sampled]


def _header_of(night: StoredNight, stored: NightRecording, bits: int) -> EdfHeader:
    # Signal is never so far ahead of the stages: such a stamp is a stray one.
    is_stray = stored.duration_s > night.duration_s + MAX_SKEW_S
    duration_s = night.duration_s if is_stray else stored.duration_s
    record_s = record_duration_s([stream.rate_hz for stream in stored.sampled], duration_s)
    records = max(1, math.ceil(duration_s / float(record_s) - 1e-6))
    equipment = "somnostream_simulated" if night.kind == "simulated" else "somnostream"
    return EdfHeader(night.start.astimezone(), record_s, records, bits, equipment)


class _Gaps:
    def __init__(self, text: str, rate_hz: float) -> None:
        self._text, self._rate_hz = text, rate_hz
        self._runs: list[list[int]] = []
        self._seen = 0

    def add(self, missing: NDArray[np.bool_]) -> None:
        edges = self._seen + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        self._seen += len(missing)
        for first, stop in edges.reshape(-1, 2).tolist():
            if self._runs and first - self._runs[-1][1] < _JOINED_GAPS_S * self._rate_hz:
                self._runs[-1][1] = stop
            else:
                self._runs.append([first, stop])

    def annotations(self) -> list[Annotation]:
        return [
            Annotation(first / self._rate_hz, (stop - first) / self._rate_hz, self._text)
            for first, stop in self._runs
        ]


def _as_configured(stream: StreamInfo, leads: Sequence[Lead]) -> list[ChannelInfo]:
    """With the names and units that the config gave to the analysed channels."""
    channels = [
        replace(raw, label=raw.label or f"Ch{number}")
        for number, raw in enumerate(stream.channels, 1)
    ]
    for lead in leads:
        for electrode in (lead.active, *lead.references):
            # The unit for channels that state none is a voltage, which a flow or a pulse is not.
            is_voltage = lead.role in (*LEAD_ROLES, Role.LEG)
            renamed = replace(channels[electrode.column], label=electrode.label)
            channels[electrode.column] = electrode.info if is_voltage else renamed
    return channels


def _free_label(label: str, taken: set[str]) -> str:
    label = free = header_text(label, LABEL_WIDTH) or "Ch"
    number = 1
    while free.casefold() in taken or free.casefold() in ("edf annotations", "bdf annotations"):
        number += 1
        free = f"{label[: LABEL_WIDTH - 1 - len(str(number))]}#{number}"
    taken.add(free.casefold())
    return free


def _unit(channel: ChannelInfo) -> str:
    voltage = UNITS.get(microvolts_per(channel.unit) or 0)
    return voltage or header_text(channel.unit, FIELD_WIDTH)

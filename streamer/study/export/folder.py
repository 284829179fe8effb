"""Everything that `export` writes."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from processors.frontend.roles import microvolts_per
from processors.signals import UNKNOWN
from streamer.study.export.channels import ExportedStream, exported_streams
from streamer.study.export.edf_plus import Annotation, EdfHeader, write_edf_plus
from streamer.study.export.scorings import luna_annot, nsrr_xml
from streamer.study.export.tables import (
    annotation_table,
    night_tables,
    stages_and_notes,
    waves_and_cues,
)
from streamer.study.output import private_file, refuse_to_replace, write_csv, write_file
from streamer.study.stored import StoredNight

log = logging.getLogger(__name__)

_COARSE_UV = 0.5


def export_night(
    night: StoredNight,
    out: Path,
    stages_from: str | None = None,
    *,
    subject: str = "X",
    bdf: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write the night's files into `out`, and return them."""
    signal_file = out / ("night.bdf" if bdf else "night.edf")
    annotation_file, channel_file = out / "annotations.csv", out / "channels.csv"
    stages = night.state.stages(stages_from)
    tables = {out / f"{name}.csv": own for name, own in night_tables(night, stages).items()}
    written = [*tables, annotation_file]
    # Only people's stages are named after night.edf, so that no others pass for its scoring.
    scorings = {
        out / "hypnogram.annot": luna_annot(night, stages_from),
        out / "hypnogram-nsrr.xml": nsrr_xml(night, stages_from),
    }
    if by_people := _by_people(night):
        scorings[out / "night.stages.txt"] = by_people.encode()
    written += scorings
    if not force:
        refuse_to_replace([signal_file, out / "night.bdf", channel_file, *written])
    stored = night.signal
    markers = night.state.amended(stored.markers) if stored else night.markers()
    annotations = list(stages_and_notes(night, stages, markers))
    if stored and stored.sampled:
        header, streams = exported_streams(night, stored, bits=24 if bdf else 16)
        annotations += [gap for stream in streams for gap in stream.gaps]
        every = [*annotations, *waves_and_cues(night)]
        write_signals(signal_file, header, streams, every, subject)
        _write_channels(channel_file, streams)
        written = [signal_file, channel_file, *written]
        if not bdf and (coarse := coarse_channels(streams)):
            log.warning("EDF is too coarse for %s, so use night.bdf.", ", ".join(coarse))
            write_signals(
                out / "night.bdf", *exported_streams(night, stored, bits=24), every, subject
            )
            written.append(out / "night.bdf")
    elif stored:
        log.info("The night has RR intervals and no waveform, so there are only tables.")
    else:
        log.warning("%s holds no samples, so there are only tables.", night.path)
    tell_of(night, stages_from)  # last, when little is left to search for damage
    for file, table in tables.items():
        write_csv(file, *table)
    for file, content in scorings.items():
        write_file(file, content)
    write_csv(annotation_file, *annotation_table(annotations))
    return written


def tell_of(night: StoredNight, stages_from: str | None) -> None:
    """Log which stages are exported, and what is wrong with the night."""
    if not night.runs[-1].ended:
        log.warning("The night is still running, or was cut short. This is what it holds.")
    log.info("The stages are those of the %s hypnogram.", night.state.counted(stages_from))
    night.signal_warnings()


def _by_people(night: StoredNight) -> str:
    """The reference and the corrections as a scoring of the EDF. Empty if there are none."""
    state = night.state
    scored = state.reference or [UNKNOWN] * state.epochs
    stages = [state.labels.confirmed.get(*each) for each in enumerate(scored)]
    if set(stages) <= {UNKNOWN}:
        return ""
    lines = ["# Only what people scored or confirmed. Epoch length: 30 s", *stages, ""]
    return "\n".join(lines).replace(UNKNOWN, "?")


def write_signals(
    path: Path,
    header: EdfHeader,
    streams: Sequence[ExportedStream],
    annotations: list[Annotation],
    subject: str,
) -> None:
    """Write the streams as EDF+ or BDF+, with the subject's code in the header."""
    for each in (s for s in streams if not math.isclose(s.rate_hz, s.stream.rate_hz)):
        rates = each.stream.rate_hz, each.stream.name, each.rate_hz
        log.warning("EDF cannot state the %r Hz of %s, so it is resampled to %r Hz.", *rates)
    signals = [signal for stream in streams for signal in stream.signals]
    abreast = zip(*(stream.filled_blocks() for stream in streams), strict=True)
    blocks = ([values for block in each for values in block] for each in abreast)
    with private_file(path) as draft, draft.open("wb") as file:
        write_edf_plus(file, replace(header, subject=subject), signals, blocks, annotations)


def _write_channels(path: Path, streams: Sequence[ExportedStream]) -> None:
    rows = [
        {
            "label": signal.label,
            "source_label": source.label,
            "stream": each.stream.name,
            "rate_hz": each.rate_hz,
            "unit": signal.unit,
            "resolution": signal.scale.resolution,
            "exact": signal.scale.exact,
        }
        for each in streams
        for signal, source in zip(each.signals, each.stream.channels, strict=True)
    ]
    write_csv(path, list(rows[0]), rows)


def coarse_channels(streams: Sequence[ExportedStream]) -> list[str]:
    """The labels of those whose range is so wide that rounding would show in the EEG."""
    return [
        signal.label
        for each in streams
        for signal in each.signals
        if signal.scale.resolution * (microvolts_per(signal.unit) or 0) > _COARSE_UV
        and not signal.scale.exact
    ]

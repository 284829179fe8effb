"""A night as one session of a BIDS data set, which may hold others already.

What names people or computers stays out: typed notes, alerts, and the names of beds, streams and
files.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from processors.errors import InputError
from processors.frontend.labels import read_label
from processors.frontend.roles import may_be_voltage, typed_role
from processors.signals import BAD, LEAD_ROLES, Role
from processors.text import printable
from replay.hypnograms.stage_names import is_stage
from replay.textfile import read_text
from streamer.events.event import iso_time
from streamer.night.claim import lock_folder
from streamer.night.notes import NOTES_STREAM
from streamer.night.state import lights_switched
from streamer.study.export.channels import GAP, ExportedStream, exported_streams
from streamer.study.export.edf_plus import FIELD_WIDTH, Annotation, header_text
from streamer.study.export.folder import coarse_channels, tell_of, write_signals
from streamer.study.export.scorings import origin
from streamer.study.export.tables import stages_and_markers, waves_and_cues
from streamer.study.output import write_csv, write_file
from streamer.study.stored import StoredNight

log = logging.getLogger(__name__)

_TYPES = {role: role.upper() for role in LEAD_ROLES}
_TYPES |= {Role.LEG: "EMG", Role.AIRFLOW: "RESP", Role.EFFORT: "RESP", Role.PULSE: "PPG"}
_COUNTED = ("EEG", "EOG", "EMG", "ECG")
_ASSUMED = "The source states no unit, and µV is assumed, as in the analysis."
_EVENT_COLUMNS = ("onset", "duration", "trial_type")
_README = """Sleep recordings, exported by somnostream. Each session is one night.

The signals are as they were recorded. Each events.tsv has a sleep stage for every 30 s, the
detected waves and events, the cues and the markers. Its JSON says whose stages they are.
"""


def export_bids(
    night: StoredNight,
    root: Path,
    subject: str,
    session: str | None,
    stages_from: str | None,
    *,
    bdf: bool,
    force: bool,
) -> list[Path]:
    """Add a night to the data set at `root`, and return its files. Other nights stay as they are.

    Without a `session` it gets the subject's next number, or the one that it had before.
    """
    stages, stored = night.state.stages(stages_from), night.signal
    tell_of(night, stages_from)
    if not (stored and stored.sampled):
        raise InputError("BIDS needs a waveform, and the night has none. Export it without --bids.")
    header, streams = exported_streams(night, stored, bits=24 if bdf else 16)
    if not bdf and coarse_channels(streams):
        header, streams = exported_streams(night, stored, bits=24)
    events = list(_events(night, stages, streams))
    unit = night.config["channels"]["unit"]
    channels = [row for stream in streams for row in _channels(stream, unit)]
    if assumed := [str(row["name"]) for row in channels if row["description"] == _ASSUMED]:
        log.warning("%s: %s If that is wrong, replay with --unit.", ", ".join(assumed), _ASSUMED)
    start = iso_time(night.start) if night.start_known else None
    first_minute = next(streams[0].filled_blocks()).tobytes()
    digest = hashlib.sha256(str(start).encode() + first_minute).hexdigest()[:16]
    mains_hz = night.config["filters"]["mains_hz"]
    sidecar = {
        "TaskName": "sleep",
        "SamplingFrequency": max(stream.rate_hz for stream in streams),
        "EEGReference": "As recorded. A derivation's name ends in its reference.",
        "PowerLineFrequency": mains_hz if isinstance(mains_hz, int) else "n/a",
        "SoftwareFilters": "n/a",
        "RecordingType": "continuous",
        "RecordingDuration": float(header.records * header.record_s),
        **{f"{kind}ChannelCount": [c["type"] for c in channels].count(kind) for kind in _COUNTED},
        "Simulated": night.kind == "simulated",
        "NightDigest": digest,
    }
    home = root / f"sub-{subject}"
    try:
        with ExitStack() as stack:
            stack.callback(lock_folder(home).release)
            folder = home / (f"ses-{session}" if session else _session_of(home, digest))
            prefix = f"{home.name}_{folder.name}"
            ending = "edf" if header.bits == 16 else "bdf"
            endings = f"eeg.{ending}", "eeg.json", "channels.tsv", "events.tsv", "events.json"
            files = [folder / "eeg" / f"{prefix}_task-sleep_{each}" for each in endings]
            if others := set(folder.glob(f"eeg/{prefix}_task-sleep_eeg.*")) - set(files):
                raise InputError(f"{min(others)} is in the way. Remove it, or change --session.")
            if files[1].exists() and digest not in read_text(files[1]):
                raise InputError(f"{folder} holds another night. Remove it, or change --session.")
            if any(map(os.path.lexists, files)) and not force:
                raise InputError(f"{folder} holds this night already. Replace it with --force.")
            write_signals(files[0], header, streams, events, subject)
            _write_json(files[1], sidecar)
            write_csv(files[2], list(channels[0]), channels)
            rows = [
                dict(zip(_EVENT_COLUMNS, vars(e).values(), strict=True)) for e in sorted(events)
            ]
            write_csv(files[3], _EVENT_COLUMNS, rows)
            _write_json(files[4], {"trial_type": {"Description": origin(night, stages_from)}})
            scan = {"filename": f"eeg/{files[0].name}", "acq_time": start}
            _enter(folder / f"{prefix}_scans.tsv", scan)
            if (sessions := home / f"{home.name}_sessions.tsv").exists():
                _enter(sessions, {"session_id": folder.name})
            _describe(root)
    except OSError as error:
        raise InputError(f"{root} cannot be written ({error.strerror}). Change --bids.") from None
    return files


def bids_label(text: str, entity: str) -> str:
    """A subject's or session's label, without its `sub-` or `ses-`."""
    label = text.removeprefix(f"{entity}-")
    if not re.fullmatch(r"[A-Za-z0-9]{1,60}", label):
        raise InputError(f"'{printable(text, 60)}' is no BIDS label. Use only letters and digits.")
    return label


def _session_of(home: Path, digest: str) -> str:
    for sidecar in sorted(home.glob("ses-*/eeg/*_eeg.json")):
        if digest in read_text(sidecar):
            return sidecar.parents[1].name
    numbers = [int(each.name[4:]) for each in home.glob("ses-*") if each.name[4:].isdecimal()]
    return f"ses-{max(numbers, default=0) + 1:02}"


def _events(
    night: StoredNight, stages: Sequence[str], streams: Sequence[ExportedStream]
) -> Iterator[Annotation]:
    assert night.signal
    markers = []
    for marker in night.state.amended(night.signal.markers):
        if switched := lights_switched(marker.text):
            markers.append(replace(marker, text=f"Lights {switched}"))
        elif marker.stream != NOTES_STREAM:
            # A trigger such as `R` or `2` would be read as a stage.
            is_ambiguous = is_stage(marker.text) or not marker.text.strip()
            text = marker.text.replace('"', "'")  # readers of TSV differ on quotes
            markers.append(replace(marker, text="Marker: " * is_ambiguous + text))
    yield from stages_and_markers(night, stages, markers)
    yield from waves_and_cues(night)
    for stream in streams:
        unnamed = f"{GAP} {stream.signals[0].label}"
        yield from (replace(g, text=unnamed) if g.text.startswith(GAP) else g for g in stream.gaps)


def _channels(exported: ExportedStream, unit: str | None) -> Iterator[dict[str, object]]:
    """A channel's type is its role in the night, or else what its label or its source says.

    Readers take a voltage without a unit for volts, so its signal gets the config's `unit`, or µV.
    """
    roles = {lead.active.column: lead.role for lead in reversed(exported.leads)}
    for column, (channel, signal) in enumerate(
        zip(exported.channels, exported.signals, strict=True)
    ):
        meaning = read_label(channel.label)
        role = roles.get(column) or meaning.role
        if not (role or meaning.is_other) and may_be_voltage(channel.unit):
            role = typed_role(channel, exported.stream)
        kind = _TYPES.get(role or Role.OTHER, "MISC")
        is_bare = kind in _COUNTED and not signal.unit
        if is_bare:
            exported.signals[column] = replace(signal, unit=header_text(unit or "uV", FIELD_WIDTH))
        yield {
            "name": signal.label,
            "type": kind,
            "units": exported.signals[column].unit or "n/a",
            "sampling_frequency": exported.rate_hz,
            "status": "bad" if channel.kind == BAD else "good",
            "description": _ASSUMED if is_bare and not unit else "n/a",
        }


def _describe(root: Path) -> None:
    """Give the data set what it lacks of its own files. Those that it has are the user's."""
    if not (description := root / "dataset_description.json").exists():
        made_by = [{"Name": "somnostream", "Version": version("somnostream")}]
        about = {"Name": "Sleep recordings", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        _write_json(description, about | {"GeneratedBy": made_by})
    if not any(root.glob("README*")):
        write_file(root / "README", _README.encode())
    for home in sorted(root.glob("sub-*/")):
        _enter(root / "participants.tsv", {"participant_id": home.name})


def _enter(table: Path, row: Mapping[str, str | None]) -> None:
    """Append a row to a TSV file, unless its first cell is there. The other rows stay untouched."""
    text = read_text(table) if table.exists() else ""
    if next(iter(row.values())) in re.split(r"[\t\r\n]", text):
        return
    columns = text.splitlines()[0].split("\t") if text else list(row)
    lines = ["\t".join(columns)] if not text else [""] * (not text.endswith("\n"))
    lines.append("\t".join(row.get(column) or "n/a" for column in columns))
    table.touch(0o600)
    with table.open("a", encoding="utf-8", newline="") as file:
        file.write("\n".join(lines) + "\n")


def _write_json(path: Path, content: Mapping[str, object]) -> None:
    write_file(path, json.dumps(content, indent=2).encode())

"""The table of a batch: a row for each recording. What the user added to it stays."""

from collections import UserString
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from processors.errors import InputError
from processors.text import printable
from replay.recordings.names import unique
from replay.textfile import column_key, parse_number, read_table
from streamer.study.batch.job import Job
from streamer.study.batch.receipt import (
    AGREEMENT,
    INDEX_COLUMNS,
    LEVEL_COLUMNS,
    OWN_COLUMNS,
    Figures,
    Receipt,
)
from streamer.study.indices import NightIndices, night_indices, reviewed_events
from streamer.study.output import write_csv
from streamer.study.report.summary import scoring_of, sleep_cautions
from streamer.study.scored import subjects_of
from streamer.study.stored import StoredNight, date_of_night

Cells = dict[str, Any]


@dataclass
class BatchEntry:
    """One recording of a batch, and how far its night has come."""

    name: Path
    """The recording, from the archive's folder."""
    night: Path
    """From the output folder."""
    size: int = 0
    job: Job | None = None
    receipt: Receipt | None = None
    """Once the night is there, and up to date."""
    figures: Figures = field(default_factory=dict)
    """Of the hypnogram that counts."""
    problem: str | None = None
    outdated: str | None = None
    """Why its night is made again."""


def users_cells(path: Path) -> dict[str, Cells]:
    """What the user typed into a table, by recording: the subject, the date and added columns."""
    if not path.exists():
        return {}
    table = read_table(path, is_header=lambda cells: "recording" in map(column_key, cells))
    recording, subject = table.column("recording"), table.column("subject")
    if recording is None:
        raise InputError(f"{path} is not a batch's table. Move it, or choose another --out.")
    own = set(map(column_key, OWN_COLUMNS))
    date = table.column("date")
    # A column of the user's may have no name, or one that is taken.
    cells = (i for row in table.rows for i, cell in enumerate(row.cells) if cell)
    header = unique([*table.header, *[""] * (max(cells, default=0) + 1 - len(table.header))])
    kept = {name: i for i, name in enumerate(header) if column_key(name) not in own}
    kept |= {"recording": recording} | ({} if subject is None else {"subject": subject})
    kept |= {} if date is None else {"date": date}
    return {
        _key(row.cell(recording)): {name: _as_typed(row.cell(i)) for name, i in kept.items()}
        for row in table.rows
    }


def write_table(path: Path, entries: Sequence[BatchEntry]) -> None:
    """Write a row for each entry, with the user's cells from the table that is there."""
    earlier = users_cells(path)
    added = [name for name in next(iter(earlier.values()), ()) if name not in OWN_COLUMNS]
    rows = []
    for entry in entries:
        typed = earlier.pop(_key(entry.name.as_posix()), {})
        rows.append(_row(entry) | {name: c for name, c in typed.items() if c})
    rows += [c | {"status": "gone"} for c in earlier.values() if any(c[name] for name in added)]
    write_csv(path, [*OWN_COLUMNS[:3], *added, *OWN_COLUMNS[3:]], rows)


def _row(entry: BatchEntry) -> Cells:
    (subject,) = subjects_of([entry.name], None)
    row: Cells = {"recording": entry.name.as_posix(), "subject": subject}
    if not (receipt := entry.receipt):
        problem = _prose([entry.problem or ""])
        return row | {"status": "failed" if entry.problem else "waiting", "message": problem}
    remarks = [*receipt.warnings, *receipt.cautions, str(entry.figures["message"])]
    if entry.figures["stages_from"] != "reference":
        remarks += receipt.stager_cautions
    cells = entry.figures | receipt.hrv
    return {
        **row,
        **receipt.channels,
        **{name: round(c, 4) if isinstance(c, float) else c for name, c in cells.items()},
        "night": entry.night.as_posix(),
        "status": "done",
        "message": _prose(list(dict.fromkeys(filter(None, remarks)))),
    }


def _prose(texts: Sequence[str]) -> str:
    """A flag after a semicolon would be quoted as a formula."""
    return " ".join(texts).replace("; -", ", -")


def _key(recording: str) -> str:
    """The same before and after a name was made safe for spreadsheets."""
    return printable(recording, 4000).replace("'", "")


def _as_typed(cell: str) -> object:
    """A negative number is no formula, and must not be quoted like one."""
    return UserString(cell) if cell == "-" or parse_number(cell) is not None else cell


def figures_of(path: Path, stages_from: str | None) -> Figures:
    """A night's cells that come from the hypnogram that counts.

    Read from the night each time, since the user may have reviewed it after it was made.
    """
    with StoredNight(path) as night:
        state = night.state
        date = date_of_night(night.start) if night.start_known else None
        if stages_from == "reference" and state.reference is None:
            return {"date": date, "stages_from": stages_from, "message": "It has no scoring."}
        indices = night_indices(night, stages_from)
        reviewed = sum(reviewed_events(night).values())
    name = state.counted(stages_from)
    scoring = scoring_of(state, name)
    return {
        "date": date,
        "stages_from": name,
        "confirmed_epochs": len(state.confirmed) if name == "corrected" else 0,
        "reviewed_events": reviewed,
        **asdict(scoring.sleep),
        **{key: getattr(scoring.agreement, key, None) for key in AGREEMENT},
        "message": " ".join(sleep_cautions(state.epochs, scoring.sleep)),
        **(_index_cells(indices) if indices else {}),
    }


def _index_cells(indices: NightIndices) -> Figures:
    overall = indices.overall
    return {
        "sensors_per_hour_of": indices.per_hour_of,
        **{column: overall.events[name].per_hour for name, column in INDEX_COLUMNS.items()},
        **{column: getattr(overall, name) for name, column in LEVEL_COLUMNS.items()},
    }

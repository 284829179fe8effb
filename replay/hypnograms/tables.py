"""Scorings as text: plain lists, CSV, BIDS, RemLogic, Domino and Noxturnal."""

import json
import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from processors.errors import InputError
from processors.signals import EPOCH_S
from processors.text import printable
from replay.hypnograms import clock, labels
from replay.hypnograms.columns import Layout, find_layout
from replay.hypnograms.scoring import Entry, Scoring
from replay.limits import MAX_MARKERS, check_duration
from replay.textfile import Row, may_be_grouped, parse_number, read_text, split_rows

# A spreadsheet's errors, like #N/A and #DIV/0!, and a column headed # are no comments.
_COMMENT = re.compile(r'^[ \t"]*(?:#(?!N/A|[A-Z/0]{3,9}[!?]|[,;\t])|%|//).*', re.MULTILINE)
_LONGEST_USUAL_S = 72 * 3600
_EPOCH_LENGTH = re.compile(
    r"(?:value per|rate:|epoch[ _]?(?:length|duration)\W{0,3})\s?(\d{1,3})\b(?! ?hz)", re.IGNORECASE
)


def read_tabular(text: str, path: Path, recording_start: datetime | None) -> Scoring:
    if text.count("\n") > MAX_MARKERS:
        raise InputError(f"{path} has more than {MAX_MARKERS:,} lines. Export only the stages.")
    rows = _split_on_spaces(split_rows(_COMMENT.sub("", text), path))
    if not rows:
        raise InputError(f"{path} is empty. A hypnogram has a stage for each 30 s.")
    layout = find_layout(rows, path)
    notes = _COMMENT.findall(text)[:200] + [", ".join(row.cells) for row in layout.preamble]
    warnings: list[str] = []
    if layout.onset is not None:
        entries = _by_onset(layout, layout.onset, path)
    elif layout.clock is not None:
        entries = _by_clock(layout, layout.clock, path, recording_start, warnings)
    else:
        stated = _EPOCH_LENGTH.search("\n".join(notes))
        entries = _by_position(layout, path, int(stated[1]) if stated else EPOCH_S, warnings)
    coding = labels.legend(notes) or _sidecar_coding(path, layout.name(layout.stage))
    if not coding and labels.plain(layout.name(layout.stage)) == "stagehum":
        # The Bitbrain sleep data set, whose column this is, states its codes only in its README.
        coding = labels.CODINGS["aasm"]
        warnings.append("`stage_hum` is read as 0 W, 1–3 N1–N3, 4 REM, unless --coding is given.")
    return Scoring(entries, layout.only_stages, coding, warnings)


def _split_on_spaces(rows: list[Row]) -> list[Row]:
    """Columns that only spaces separate, and a whole night on one line."""
    spaced = sum(
        len(row.cells) == 1 and len(words := row.cells[0].split()) > 1 and _begins_data(words[0])
        for row in rows
    )
    if 2 * spaced > len(rows) and not labels.is_stage(rows[-1].cells[0]):
        rows = [Row(row.line, tuple(" ".join(row.cells).split())) for row in rows]
    if len(rows) == 1 and len(rows[0].cells) > 3:
        return [Row(rows[0].line, (cell,)) for cell in rows[0].cells if cell]
    return rows


def _begins_data(word: str) -> bool:
    return (
        parse_number(word) is not None or clock.clock_s(word) is not None or labels.is_stage(word)
    )


def _unreadable(layout: Layout, row: Row, column: int, path: Path, wanted: str) -> InputError:
    name = f" under '{printable(layout.name(column), 40)}'" if layout.name(column) else ""
    return InputError(
        f"{path}, line {row.line}: '{printable(row.cell(column), 40)}'{name} is not {wanted}. "
        "Correct it and save the file again."
    )


def _seconds(layout: Layout, row: Row, column: int | None, path: Path) -> float:
    """A number in its column's unit, or h:mm:ss. 0 where it is left out."""
    if column is None or labels.plain(row.cell(column)) in {"", "na", "nan"}:
        return 0.0
    number = parse_number(row.cell(column))
    seconds = clock.clock_s(row.cell(column)) if number is None else number * layout.unit_s(column)
    if seconds is None:
        raise _unreadable(layout, row, column, path, "a number like 1234.5")
    return seconds


def _is_aside(layout: Layout, row: Row) -> bool:
    """Whether a row without a usable time is a footer or a note, and can be passed over."""
    return not labels.is_stage(row.cell(layout.stage)) or labels.plain(row.cells[0]) == "total"


def _by_onset(layout: Layout, column: int, path: Path) -> list[Entry]:
    entries: list[Entry] = []
    for row in layout.rows:
        if parse_number(row.cell(column)) is None:
            if _is_aside(layout, row):
                continue
            raise _unreadable(layout, row, column, path, "a number like 1234.5")
        onset_s = _seconds(layout, row, column, path)
        if may_be_grouped(row.cell(column)) and entries and entries[-1].onset_s > 20 * onset_s:
            raise _unreadable(layout, row, column, path, "free of thousands separators")
        duration_s = _seconds(layout, row, layout.duration, path)
        if not duration_s and layout.end is not None:
            duration_s = _seconds(layout, row, layout.end, path) - onset_s
        entries.append(Entry(onset_s, duration_s, row.cell(layout.stage), row.line))
    if len(entries) > 2 and not any(entry.duration_s for entry in entries):
        steps_s = sorted(abs(b.onset_s - a.onset_s) for a, b in pairwise(entries))
        if layout.only_stages and not 1 <= steps_s[len(steps_s) // 2] <= 3600:
            raise InputError(
                f"{path}: the times in column {column + 1} do not look like seconds. "
                "Head it `onset_s`, `onset_ms` or `onset_min`."
            )
    return entries


def _by_clock(
    layout: Layout, column: int, path: Path, recording_start: datetime | None, warnings: list[str]
) -> list[Entry]:
    rows, times_s = [], []
    for row in layout.rows:
        time_s = clock.clock_s(row.cell(column))
        if time_s is not None:
            rows.append(row)
            times_s.append(time_s)
        elif not _is_aside(layout, row):
            raise _unreadable(layout, row, column, path, "a time like 23:00:30")
    elapsed_s = clock.elapsed_s(times_s, warnings)
    offset_s = clock.offset_s(rows[elapsed_s.index(0)].cell(column), recording_start, warnings)
    entries = []
    for row, time_s, onset_s in zip(rows, times_s, elapsed_s, strict=True):
        end_s = None if layout.end is None else clock.clock_s(row.cell(layout.end))
        duration_s = 0.0 if end_s is None else clock.between_s(time_s, end_s)
        duration_s = duration_s or _seconds(layout, row, layout.duration, path)
        entries.append(Entry(offset_s + onset_s, duration_s, row.cell(layout.stage), row.line))
    return entries


def _by_position(layout: Layout, path: Path, epoch_s: float, warnings: list[str]) -> list[Entry]:
    rows = layout.rows
    durations_s = {_seconds(layout, row, layout.duration, path) for row in rows} - {0}
    if len(durations_s) > 1:
        raise InputError(f"{path} has durations but no onsets. Add a column `onset`, in seconds.")
    epoch_s = durations_s.pop() if durations_s else epoch_s
    check_duration(len(rows) * epoch_s, str(path))
    if len(rows) * epoch_s > _LONGEST_USUAL_S:
        warnings.append(
            f"At {epoch_s:g} s each, the stages fill {len(rows) * epoch_s / 3600:.0f} h. If they "
            "are shorter, say so in a first line like `# 1 value per 1 second`."
        )
    numbers = list(range(len(rows)))
    if layout.epoch is not None:
        numbered = [(row, labels.stage_code(row.cell(layout.epoch))) for row in rows]
        for row, number in numbered:
            if number is None and not _is_aside(layout, row):
                raise _unreadable(layout, row, layout.epoch, path, "an epoch's number")
        rows = [row for row, number in numbered if number is not None]
        numbers = [number for _, number in numbered if number is not None]
        if (lowest := min(numbers, default=0)) > 0:
            numbers = [number - 1 for number in numbers]
        if lowest > 1:
            warnings.append(
                f"The epochs begin at {lowest}; the recording's first is taken to be 1."
            )
    elif layout.preamble and not layout.header:
        warnings.append(f"All up to line {layout.preamble[-1].line} is read as a title.")
    if layout.epoch is None and any(b.line - a.line > 1 for a, b in pairwise(rows)):
        warnings.append("Empty lines between the stages were passed over, not read as epochs.")
    return [
        Entry(number * epoch_s, epoch_s, row.cell(layout.stage), row.line)
        for row, number in zip(rows, numbers, strict=True)
    ]


def _sidecar_coding(path: Path, column: str) -> labels.Coding | None:
    """The levels that a BIDS sidecar gives for a column: beside the file, or inherited."""
    entities = set(path.stem.split("_"))
    for folder in path.resolve().parents[:4] if path.stem.endswith("events") else ():
        for sidecar in sorted(folder.glob("*events.json"), key=lambda found: -len(found.name)):
            if set(sidecar.stem.split("_")) <= entities:
                try:
                    described = json.loads(read_text(sidecar))[column]
                    notes = [
                        f"{code}: {name}" for code, name in described.get("Levels", {}).items()
                    ]
                    notes.append(str(described.get("Description", "")))
                except (
                    InputError,
                    ValueError,
                    LookupError,
                    TypeError,
                    AttributeError,
                    RecursionError,
                ):
                    continue
                if coding := labels.legend(notes):
                    return coding
    return None

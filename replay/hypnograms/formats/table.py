"""A plain table or list of stages, as BIDS, Domino, Elan, Luna, Noxturnal and RemLogic write."""

import re
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

from processors.errors import InputError
from processors.signals import EPOCH_S
from processors.text import printable
from replay.hypnograms import stage_names
from replay.hypnograms.clock import clock_s
from replay.hypnograms.clock_rows import TimedLabel, by_clock
from replay.hypnograms.formats.columns import Columns, find_columns, known_names, unit_s
from replay.hypnograms.formats.sidecars import notes_beside
from replay.hypnograms.hints import Hints
from replay.hypnograms.scoring import OWN_STAGES, Entry, Scoring, listed, only_changes
from replay.hypnograms.stage_names import is_stage
from replay.limits import MAX_MARKERS
from replay.textfile import Row, Table, parse_number, split_table, with_header

# Comments, but not a spreadsheet's errors like #N/A, or a column headed #. Then the lines that
# Visbrain, Domino and Elan put above their stages.
_NOTE = re.compile(
    r'(?m)^[ \t"]*(?:#(?!N/A|[A-Z/0]{3,9}[!?]|[,;\t])|%|//|\*[A-Za-z]'
    r"|(?:Signal ID|Start Time|Unit|Signal Type|Events list|Rate):"
    r"|time_base|sampling_period|epoch_nb|epoch_list).*"
)
_EPOCH_LENGTH = re.compile(
    r"(?i)(?:value per|rate:|(?:epoch[ _]?(?:length|duration)|time_base)\W{0,3})\s?"
    r"([1-9]\d{0,2}(?:\.\d+)?|0\.\d*[1-9])\b(?![.\d]* ?hz)"
)
_MOST_TITLES = 200
_WAYS = "--coding times=starts, times=ends or times=durations"


def read(text: str, path: Path, hints: Hints) -> Scoring:
    """The scoring in a table whose rows go by a clock, seconds, epochs' numbers or order."""
    if text.count("\n") > MAX_MARKERS:
        raise InputError(f"{path} has more than {MAX_MARKERS:,} lines. Export only the stages.")
    table = _table(_NOTE.sub("", text), path)
    titles = list(table.titles)
    columns = find_columns(table)
    name = table.name(columns.stage)
    notes = _NOTE.findall(text)[:_MOST_TITLES] + [", ".join(row.cells) for row in titles]
    notes += notes_beside(path, name)
    if not hints.epoch_s and (stated := _EPOCH_LENGTH.search("\n".join(notes))):
        hints = replace(hints, epoch_s=float(stated[1]))
    scoring = _timed(table, columns, hints) or _counted(table, titles, columns, hints)
    scoring.epoch_s = hints.epoch_s or EPOCH_S
    scoring.coding = stage_names.legend(notes)
    if not scoring.coding and stage_names.plain(name) == "stagehum":
        # The Bitbrain sleep data set, whose column this is, states its codes only in its README.
        scoring.coding = stage_names.CODINGS["aasm"]
        scoring.warnings.append(
            "`stage_hum` is read as 0 W, 1–3 N1–N3, 4 REM, unless --coding is given."
        )
    if {"live", "revised", "basis"} <= set(table.header) or OWN_STAGES in "".join(notes):
        scoring.warnings.append(OWN_STAGES)
    return scoring


def _table(text: str, path: Path) -> Table:
    table = split_table(text, path, is_spaced=_is_spaced)
    rows = table.rows
    if not rows:
        raise InputError(f"{path} is empty. A hypnogram has a stage for each 30 s.")
    if len(rows) == 1 and len(rows[0].cells) > 3:  # a whole night on one line
        rows = tuple(Row(rows[0].line, (cell,)) for cell in rows[0].cells if cell)
    return with_header(
        replace(table, rows=rows), known_names, lambda row: any(map(is_stage, row.cells[:64]))
    )


def _is_spaced(line: str) -> bool:
    """Whether a line is a stage or a time, and more, with only spaces between them."""
    if re.search(r"[\t;,|]", line) or is_stage(line):
        return False
    first = line.split()[0]
    return is_stage(first) or clock_s(first) is not None or "." in first


def _rows_with(table: Table, column: int, stage: int) -> list[Row]:
    """The rows with a time in `column`. Only footers and notes may lack it."""
    rows = []
    for row in table.rows:
        cell = row.cell(column)
        if stage_names.plain(row.cells[0]) == "total":
            continue
        if parse_number(cell) is not None or clock_s(cell) is not None:
            rows.append(row)
        elif is_stage(row.cell(stage)):
            raise InputError(
                f"{table.path}, line {row.line}: '{printable(cell, 40)}' is neither a number like "
                "1234.5 nor a time like 23:00:30. Correct it and save the file again."
            )
    return rows


def _seconds(table: Table, row: Row, column: int | None) -> float:
    """A number in its column's unit, or h:mm:ss. 0 where it is left out."""
    if column is None:
        return 0.0
    if (time_s := clock_s(row.cell(column))) is not None:
        return time_s
    return (table.number(row, column) or 0) * unit_s(table.name(column))


def _timed(table: Table, columns: Columns, hints: Hints) -> Scoring | None:
    """None where the rows have no times."""
    kinds = [
        kind for kind in ("onset", "time", "end", "duration", "number") if kind in columns.times
    ]
    if not kinds or ("epoch" in columns.times and kinds[0] not in ("onset", "time")):
        return None
    kind, column = kinds[0], columns.times[kinds[0]]
    end = columns.times.get("end") if kind != "end" else None
    duration = columns.times.get("duration") if kind != "duration" else None
    rows = _rows_with(table, column, columns.stage)
    short = [row for row in rows if duration and re.fullmatch(r"\d+:\d\d", row.cell(duration))]
    if sum(_seconds(table, row, duration) for row in short) > 2 * (hints.recording_s or 43_200):
        raise InputError(
            f"{table.path}, line {short[0].line}: its durations are too long for hours and "
            "minutes. If they are minutes and seconds, write them like 0:02:30, or in seconds."
        )
    are_ends = kind == "end" or (hints.times == "ends" and end is None)
    is_clock = bool(rows) and clock_s(rows[0].cell(column)) is not None
    if is_clock and len(kinds) == 1:  # durations may be written as h:mm:ss
        times_s = [_seconds(table, row, column) for row in rows]
        add_up = times_s != sorted(times_s) and hints.is_the_end(sum(times_s))
        kind = "duration" if add_up or hints.times == "durations" else kind
    if is_clock and kind != "duration":
        timed = [
            TimedLabel(
                row.cell(columns.stage),
                row.cell(column),
                "" if end is None else row.cell(end),
                _seconds(table, row, duration),
                row.line,
            )
            for row in rows
        ]
        return by_clock(timed, hints, table.path, only_stages=not columns.has_events, ends=are_ends)
    times_s = [_seconds(table, row, column) for row in rows]
    if end is not None or duration is not None:
        lengths_s = [
            _seconds(table, row, duration) or max(0, _seconds(table, row, end) - time_s)
            for row, time_s in zip(rows, times_s, strict=True)
        ]
        onsets_s = [t - length_s * are_ends for t, length_s in zip(times_s, lengths_s, strict=True)]
    elif (meaning := hints.times or _meaning(times_s, kind, hints, table.path)) is None:
        return None
    elif meaning == "starts":
        onsets_s, lengths_s = times_s, [0.0] * len(rows)
    else:
        edges_s = [0.0, *(times_s if meaning == "ends" else accumulate(times_s))]
        onsets_s, lengths_s = edges_s[:-1], [b - a for a, b in pairwise(edges_s)]
        if min(lengths_s, default=1) <= 0:
            raise InputError(
                f"{table.path}: with its numbers read as {meaning}, a stage lasts no time. Check "
                f"them, or say what they are: {_WAYS}."
            )
    entries = [
        Entry(onset_s, length_s, row.cell(columns.stage), row.line)
        for row, onset_s, length_s in zip(rows, onsets_s, lengths_s, strict=True)
    ]
    return Scoring(entries, only_stages=not columns.has_events)


def _meaning(times_s: list[float], kind: str, hints: Hints, path: Path) -> str | None:
    """Whether the one number beside each stage is its start, its end, its duration, or no time."""
    if kind in ("onset", "end") or not times_s:
        return "ends" if kind == "end" else "starts"
    rises = all(earlier < later for earlier, later in pairwise(times_s))
    if rises and times_s[0] > 0 and hints.is_the_end(times_s[-1]):
        return "ends"
    if kind == "time" or (min(times_s) <= 0 and times_s[-1] == max(times_s) > len(times_s)):
        return "starts"
    if not rises and (kind == "duration" or hints.is_the_end(sum(times_s))):
        return "durations"
    if not rises and (min(times_s) < 1 or hints.is_the_end(len(times_s) * EPOCH_S, 2 * EPOCH_S)):
        return None  # a confidence or a flag
    raise InputError(
        f"{path} has a number for each stage but no onsets under that name, and no reading of the "
        f"numbers spans the recording. If they are seconds, say what they are: {_WAYS}. If they "
        "number the epochs, head them `epoch`."
    )


def _counted(table: Table, titles: list[Row], columns: Columns, hints: Hints) -> Scoring:
    """A scoring whose rows are epochs."""
    path, warnings = table.path, list[str]()
    if (column := columns.times.get("epoch")) is None:
        rows = list(table.rows)
        numbers = _places(table, [] if table.header else titles, hints, warnings)
    else:
        rows = _rows_with(table, column, columns.stage)
        numbers = [int(table.number(row, column) or 0) for row in rows]
        if (lowest := min(numbers, default=0)) > 1:
            warnings.append(
                f"The epochs begin at {lowest}; the recording's first is taken to be 1. If they "
                "count from 0, add one epoch's length, like --coding start=30."
            )
        numbers = [number - (lowest > 0) for number in numbers]
    labels = [row.cell(columns.stage) for row in rows]
    epoch_s = hints.epoch_s or EPOCH_S
    if column is not None and max(numbers, default=0) > len(rows) and only_changes(labels):
        edges_s = [(number + (hints.times == "ends")) * epoch_s for number in numbers]
        if not hints.times and hints.is_the_end(edges_s[-1] + epoch_s):
            raise InputError(
                f"{path}: each number may be the first or the last epoch of its stage. Say which: "
                "--coding times=starts or --coding times=ends."
            )
        spans = (
            pairwise([0, *edges_s]) if hints.times == "ends" else zip(edges_s, edges_s, strict=True)
        )
        entries = [Entry(a, b - a, label) for (a, b), label in zip(spans, labels, strict=True)]
        return Scoring(entries, only_stages=True, warnings=warnings)
    if (
        len(rows) > 8
        and 3 * len(rows) * epoch_s < (hints.recording_s or 0)
        and only_changes(labels)
    ):
        raise InputError(
            f"{path} lists changes of stage, but not when they came. Add a column `onset`, in "
            "seconds, or give a row for each epoch."
        )
    stated_s = _seconds(table, rows[0], columns.times.get("duration")) if rows else 0
    scoring = listed(
        list(zip(numbers, labels, [row.line for row in rows], strict=True)), stated_s, hints, path
    )
    scoring.warnings += warnings
    return scoring


def _places(table: Table, titles: list[Row], hints: Hints, warnings: list[str]) -> list[int]:
    """Each row's epoch. A line that is wrongly passed over would shift the rest of the night."""
    lines, epoch_s = [row.line for row in table.rows], hints.epoch_s or EPOCH_S
    fits = hints.is_the_end(len(lines) * epoch_s, epoch_s)
    words = [row.cells[0] for row in titles]
    fits_with_titles = hints.is_the_end((len(lines) + len(words) + 0.499) * epoch_s, epoch_s / 2)
    repeats = len(set(words)) < len(words) and any(map(str.isalnum, words))
    if repeats or (words and fits_with_titles and not fits and " " not in "".join(words)):
        raise InputError(
            f"{table.path}, line {titles[0].line}: '{printable(words[0], 40)}' is not a sleep "
            "stage. Write ? if it is an unscored epoch, or put # before it if it is a title."
        )
    if words and not fits:
        warnings.append(f"All up to line {titles[-1].line} is read as a title.")
    if lines and not fits and lines[-1] - lines[0] >= len(lines):
        if hints.is_the_end((lines[-1] - lines[0] + 1) * epoch_s, epoch_s):
            warnings.append("Its empty lines are read as unscored epochs, since then it fits.")
            return [line - lines[0] for line in lines]
        warnings.append("Empty lines between the stages were passed over, not read as epochs.")
    return list(range(len(lines)))

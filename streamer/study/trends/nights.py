"""The nights and naps under a folder, and each sleeper's typical figures: the JSON of `trends`."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean, median
from typing import Any

from scipy.stats import circmean, circstd

from processors.errors import InputError
from processors.signals import EPOCH_S, UNKNOWN
from processors.staging.statistics import sleep_statistics
from processors.text import printable
from replay.textfile import read_table
from streamer.night.folder import DATABASE
from streamer.progress import progress_bar
from streamer.study.stored import date_of_night
from streamer.study.trends.folders import TimeInBed, renew_report, time_in_bed

log = logging.getLogger(__name__)

MEDIANS = ("tst_min", "efficiency_pct", "waso_min", "n3_pct", "rem_pct", "hr_bpm", "rmssd_ms")
TIMES = ("onset", "midpoint", "wake")
_EPOCH = timedelta(seconds=EPOCH_S)
_LONGEST_BREAK = timedelta(hours=2)
_SHORTEST_NIGHT_MIN = 180
_NAP_HOURS = range(9, 19)
_MOST_UNSCORED = 0.1
_FEWEST_NIGHTS = 3  # for a standard deviation

Row = dict[str, Any]


@dataclass
class _Sleep:
    """A night or a nap: folders that follow each other closely, with the breaks unscored."""

    start: datetime | None
    parts: dict[str, TimeInBed] = field(default_factory=dict)
    stages: list[str] = field(default_factory=list)
    poor: list[str] = field(default_factory=list)


def trends_of(folder: Path, *, reports: bool) -> Row:
    """The `nights` under a folder in order, its `sleepers`, and the folders that are `unreadable`.

    With `reports`, each night's own is brought up to date.
    """
    files = {*folder.rglob(DATABASE), *folder.glob(f"*/{DATABASE}")}  # the first follows no links
    names = [file.parent.relative_to(folder) for file in sorted(files)]
    names = [name for name in names if not any(part.startswith(".") for part in name.parts)]
    if not names:
        raise InputError(f"{folder} holds no night folders. Make them with `run` or `batch`.")
    subjects = _subjects(folder / "nights.csv")
    by_sleeper: dict[str, dict[str, TimeInBed]] = defaultdict(dict)
    unreadable = {}
    with progress_bar("Reading the nights", len(names)) as show:
        for done, name in enumerate(map(Path.as_posix, names), 1):
            try:
                part = time_in_bed(folder / name)
            except Exception as error:  # whatever is wrong with one night, the others go on
                unreadable[name] = printable(str(error), 600)
                log.warning("%s is left out: %s", name, unreadable[name])
                continue
            sleeper = subjects.get(name, part.bed) + " (simulated)" * (part.kind == "simulated")
            by_sleeper[sleeper][name] = part
            if reports:
                renew_report(folder / name)
            show(done)
    rows = {sleeper: _rows(sleeper, by_sleeper[sleeper]) for sleeper in sorted(by_sleeper)}
    return {
        "nights": [row for own in rows.values() for row in own],
        "sleepers": {sleeper: _typical(own) for sleeper, own in rows.items()},
        "unreadable": unreadable,
    }


def counts(row: Row) -> bool:
    """Whether a row is behind its sleeper's typical figures."""
    return not (row["poor"] or row["nap"])


def hour_of(time: str) -> float:
    """The hours since midnight that the local clock shows at an ISO time."""
    clock = datetime.fromisoformat(time)
    return clock.hour + clock.minute / 60 + clock.second / 3600


def _subjects(table_file: Path) -> dict[str, str]:
    """A batch's subjects by night folder. A recording's own name there names nobody."""
    if not table_file.is_file():
        return {}
    table = read_table(table_file)
    rows = [dict(zip(table.header, row.cells, strict=False)) for row in table.rows]
    named = [row for row in rows if row.get("subject") not in (None, "", row.get("recording"))]
    if len(named) < len(rows):
        log.warning(
            "Nights with no subject in %s, other than their recording's name, are taken for one "
            "sleeper's.",
            table_file,
        )
    return {row.get("night", ""): row["subject"] for row in named}


def _joined(parts: dict[str, TimeInBed]) -> Iterator[_Sleep]:
    """Of two folders of the same hours, the earlier counts, or the one that was recorded live."""
    dated = [(p.start, p.kind != "live", name) for name, p in parts.items() if p.start]
    last, end = _Sleep(None), None
    for start, _, name in sorted(dated):
        part = parts[name]
        if end and start < end - _EPOCH:
            reason = f"it overlaps {next(reversed(last.parts))}"
            yield _Sleep(start, {name: part}, part.stages, [reason])
            continue
        has_slept = bool({*last.stages} - {"W", UNKNOWN})  # or it was a false start
        if end and has_slept and start - end <= _LONGEST_BREAK:
            last.stages += [UNKNOWN] * round((start - end) / _EPOCH)
        else:
            last = _Sleep(start)
            yield last
        last.parts[name] = part
        last.stages += part.stages
        end = start + len(part.stages) * _EPOCH
    for name, part in parts.items():
        if not part.start:
            yield _Sleep(None, {name: part}, part.stages, ["the recording states no start"])


def _rows(sleeper: str, parts: dict[str, TimeInBed]) -> list[Row]:
    sleeps = list(_joined(parts))  # a sleep grows after it is yielded
    rows = [{"sleeper": sleeper, **_row(sleep)} for sleep in sleeps]
    dates = set()
    for row in sorted(filter(counts, rows), key=lambda row: -row["tst_min"]):
        row["nap"] = row["date"] in dates  # a date's night is its longest sleep
        dates.add(row["date"])
    return rows


def _row(sleep: _Sleep) -> Row:
    start, parts = sleep.start, list(sleep.parts.values())
    figures = sleep_statistics(sleep.stages)
    is_short = figures.tib_min < _SHORTEST_NIGHT_MIN
    is_nap = is_short and start is not None and start.astimezone().hour in _NAP_HOURS
    concerns = {
        "it is still running, or was cut short": not parts[-1].finished,
        "it is shorter than 3 h": is_short and not is_nap,
        "more than a tenth is unscored": figures.unscored_min > _MOST_UNSCORED * figures.tib_min,
        "no sleep was scored": not figures.tst_min,
    }

    def local(after_min: float | None) -> str | None:
        if start is None or after_min is None:
            return None
        return (start + timedelta(minutes=after_min)).astimezone().isoformat(timespec="seconds")

    def of_heart(name: str) -> float | None:
        """The parts' mean, by their sleep."""
        known = [part for part in parts if getattr(part, name) is not None]
        weights = [sum(s not in ("W", UNKNOWN) for s in part.stages) for part in known]
        return fmean([getattr(part, name) for part in known], weights) if known else None

    onset_min, period_min = figures.sol_min, figures.spt_min or 0
    return {
        "date": start and date_of_night(start),
        "folders": list(sleep.parts),
        "nap": is_nap,
        "poor": sleep.poor + [text for text, applies in concerns.items() if applies],
        "start": local(0),
        **{
            name: local(None if onset_min is None else onset_min + share * period_min)
            for name, share in zip(TIMES, (0, 0.5, 1), strict=True)
        },
        **asdict(figures),
        "hr_bpm": of_heart("hr_bpm"),
        "rmssd_ms": of_heart("rmssd_ms"),
        "from_pulse": any(part.from_pulse for part in parts),
        "from_heart": any(part.from_heart for part in parts),
        "stages": sleep.stages,
    }


def _typical(rows: Sequence[Row]) -> Row:
    """The medians of the nights that count, and the circular mean and SD of their clock times."""
    good = list(filter(counts, rows))
    pulses = [row["from_pulse"] for row in good if row["rmssd_ms"] is not None]
    from_pulse = 2 * sum(pulses) > len(pulses)
    typical: Row = {"nights": len(good), "from_pulse": from_pulse}
    for name in MEDIANS:
        # A pulse's variability differs from an ECG's, so only the commoner kind counts.
        alike = [row for row in good if name != "rmssd_ms" or row["from_pulse"] == from_pulse]
        values = [row[name] for row in alike if row[name] is not None]
        typical[name] = median(values) if values else None
    for name in TIMES:
        minutes = [60 * hour_of(row[name]) for row in good]
        mean = round(circmean(minutes, 1440)) % 1440 if good else None
        typical[name] = None if mean is None else f"{mean // 60:02}:{mean % 60:02}"
        has_spread = len(good) >= _FEWEST_NIGHTS
        typical[f"{name}_sd_min"] = float(circstd(minutes, 1440)) if has_spread else None
    return typical

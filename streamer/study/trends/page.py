"""The trends as one HTML file: for each sleeper, the stacked hypnograms and the figures by date."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from processors.signals import EPOCH_S
from streamer.study.pages import rendering
from streamer.study.pages.rendering import INK, MUTED, STAGE_COLOURS
from streamer.study.trends.folders import REPORT
from streamer.study.trends.nights import Row, counts

_LEVELS = {"W": 0, "REM": 1, "N1": 2, "N2": 2, "light": 2, "NREM": 2, "N3": 3}
_CHARTS = {
    "Total sleep, h": {"tst_min": INK},
    "Falling asleep (blue) and waking (orange)": {
        "onset": STAGE_COLOURS["N3"],
        "wake": STAGE_COLOURS["W"],
    },
    "N3 (blue) and REM (pink), % of sleep": {
        "n3_pct": STAGE_COLOURS["N3"],
        "rem_pct": STAGE_COLOURS["REM"],
    },
    "Sleep efficiency, %": {"efficiency_pct": INK},
    "Resting heart rate, bpm": {"hr_bpm": INK},
    "HRV in sleep: RMSSD, ms": {"rmssd_ms": INK},
}


def trends_page(trends: Row, folder: Path, page: Path) -> bytes:
    """The trends of the nights under `folder`, as HTML in UTF-8 that is to be saved at `page`."""

    def link(name: str) -> str | None:
        report = (folder / name / REPORT).resolve()
        if not report.is_file():
            return None
        if report.anchor != page.resolve().anchor:  # another drive
            return report.as_uri()
        return quote(os.fsencode(Path(os.path.relpath(report, page.resolve().parent)).as_posix()))

    sections = []
    for sleeper, typical in trends["sleepers"].items():
        rows = [row for row in trends["nights"] if row["sleeper"] == sleeper]
        dated = [row for row in rows if row["date"]]
        starts = [_hours(row, datetime.fromisoformat(row["start"])) for row in dated]
        ends = [at + row["tib_min"] / 60 for at, row in zip(starts, dated, strict=True)]
        hours = range(math.floor(min(starts, default=22)), math.ceil(max(ends, default=30)) + 1)
        with rendering.page_style():
            charts = {title: _chart(dated, title, series) for title, series in _CHARTS.items()}
        sections.append((sleeper, typical, rows, hours, charts))
    values = {"unreadable": trends["unreadable"], "link": link, "hypnogram": _hypnogram}
    return rendering.render("trends.html", sections=sections, **values)


def _hours(row: Row, time: datetime) -> float:
    """What the local clock shows, in hours from the midnight that begins the row's date."""
    clock = time.astimezone().replace(tzinfo=None)
    return (clock - datetime.fromisoformat(row["date"])) / timedelta(hours=1)


def _hypnogram(row: Row) -> dict[str, str]:
    """An SVG path for each stage, with x in the clock's hours and y in levels from the top."""
    paths: dict[str, str] = defaultdict(str)
    time = datetime.fromisoformat(row["start"])
    for stage, run in groupby(row["stages"]):
        lasting = timedelta(seconds=len(list(run)) * EPOCH_S)
        top, height = (_LEVELS[stage], 1) if stage in _LEVELS else (0, 4)
        width = f"{lasting / timedelta(hours=1):.3f}"
        paths[stage] += f"M{_hours(row, time):.3f} {top}h{width}v{height}h-{width}z"
        time += lasting
    return paths


def _chart(rows: Sequence[Row], title: str, series: dict[str, str]) -> str | None:
    """Poor nights are hollow, and naps are left out. None if no night has such a figure."""
    rows = [row for row in rows if not row["nap"] and any(row[n] is not None for n in series)]
    if not rows:
        return None
    figure = rendering.new_figure(1.45)
    figure.set_figwidth(3.5)
    axes = figure.subplots()
    dates = np.array([row["date"] for row in rows], "datetime64[D]")
    for name, colour in series.items():
        values = [row[name] for row in rows]
        if name in ("onset", "wake"):
            values = [_hours(row, datetime.fromisoformat(row[name])) for row in rows]
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.yaxis.set_major_formatter(lambda at, _: f"{int(at) % 24:02}:{at % 1 * 60:02.0f}")
            axes.yaxis.set_inverted(True)
        shown = np.array(values, float) / (60 if name == "tst_min" else 1)
        faces = [colour if counts(row) else "none" for row in rows]
        edges = [colour if counts(row) else MUTED for row in rows]
        axes.scatter(dates, shown, 12 if len(rows) < 90 else 4, faces, ec=edges, linewidths=0.5)
    axes.set_xlim(dates.min() - 2, dates.max() + 2)
    axes.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    axes.grid(axis="y")
    axes.set_title(title, fontweight="bold")
    return rendering.embedded(figure)

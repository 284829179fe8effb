"""The beds as a table: with lanes where there is room, and in columns where there is not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from rich.cells import cell_len

from processors.signals import EPOCH_S
from streamer.screen import hypnogram
from streamer.screen.lines import NOTHING, Line, age, duration, fitted, number, spread, wrapped
from streamer.screen.look import Look
from streamer.screen.ward.ward import Glance

_NARROWEST, _ROOMY = 38, 72
_GAP = 2
_MOST_EPOCHS_A_COLUMN = 10
_LANE_LABEL = 5
_LOUD = ("OFFLINE", "STALE", "no link")


@dataclass(frozen=True)
class Table:
    """The widths of a row's cells, and how the rows fill the window."""

    columns: int
    rows: int
    row_height: int
    width: int
    name: int
    stage: int
    history: int
    remarks: int
    epochs_a_column: int

    @classmethod
    def fitting(cls, beds: Sequence[Glance], width: int, height: int) -> Self:
        room = max(height - 1, 1)
        columns = max(min(math.ceil(len(beds) / room), (width + _GAP) // (_NARROWEST + _GAP)), 1)
        rows = max(min(math.ceil(len(beds) / columns), room), 1)
        width = (width + _GAP) // columns - _GAP
        roomy = width >= _ROOMY
        row_height = 6 if roomy and rows * 6 <= room + 1 else 2 if rows * 2 <= room else 1
        longest = max((cell_len(bed.bed) for bed in beds), default=0)
        name = min(max(longest, 4), 20 if roomy else 9)
        stage = 12 if roomy else 7 if all(bed.live for bed in beds) else 10
        remarks = min(width // 4, 40) if roomy else 0
        history = max(width - name - stage - remarks - (26 if roomy else 15), 0)
        epochs = max((max(b.stages) - min(b.stages) + 1 for b in beds if b.stages), default=1)
        shown = max(history - _LANE_LABEL * (row_height == 6), 1)
        each = min(math.ceil(epochs / shown), _MOST_EPOCHS_A_COLUMN)
        return cls(columns, rows, row_height, width, name, stage, history, remarks, each)

    @property
    def capacity(self) -> int:
        return self.columns * self.rows

    def lines(self, beds: Sequence[Glance], look: Look, chosen: str | None) -> list[Line]:
        lines: list[Line] = [[] for _ in range(1 + self.rows * self.row_height)]
        for first in range(0, min(len(beds), self.capacity), self.rows):
            column = [self._titles()]
            for bed in beds[first : first + self.rows]:
                column += self._bed(bed, look, chosen=bed.bed == chosen)
            for line, more in zip(lines, column, strict=False):
                line += [*[(" " * _GAP, "text")] * bool(first), *fitted(more, self.width)]
        return lines

    @property
    def _columns_of_time(self) -> int:
        return self.history - _LANE_LABEL * (self.row_height == 6)

    def _titles(self) -> Line:
        span = duration(self._columns_of_time * self.epochs_a_column * EPOCH_S / 60)
        span = f"last {span}" if self.history >= 12 else span * (len(span) <= self.history)
        titles = ("bed", "stage", span, "bpm", "quality" if self.remarks else "q", "age", "alerts")
        bed, stage, history, heart, quality, since, remarks = ([(t, "title")] for t in titles)
        return self._row([], bed, stage, history, heart, quality, since, remarks)

    def _row(self, *cells: Line) -> Line:
        sign, name, stage, history, heart, quality, since, remarks = cells
        gap: Line = [(" " * (2 if self.remarks else 1), "text")]
        return [
            *fitted(sign, 2 if self.remarks else 1),
            *[*fitted(name, self.name), *gap, *fitted(stage, self.stage), (" ", "text")],
            *spread([], history or [("", "text")], self.history + 1)[1:],
            *spread([], heart or [("", "text")], 5 if self.remarks else 4),
            *[*gap, *fitted(quality, 7 if self.remarks else 1)],
            *spread([], since or [("", "text")], 5),
            *([*gap, *fitted(remarks, self.remarks)] if self.remarks else []),
        ]

    def _bed(self, bed: Glance, look: Look, *, chosen: bool) -> list[Line]:
        count = self._columns_of_time
        span = count * self.epochs_a_column
        last = math.ceil(bed.epochs / self.epochs_a_column) * self.epochs_a_column
        stages = hypnogram.columns(list(map(bed.stages.get, range(last - span, last))), span, count)
        history = [hypnogram.strip(stages, look)]
        remarks = [(alert.words, "warn" if alert.acknowledged else "bad") for alert in bed.alerts]
        remarks += [(remark, "dim") for remark in bed.remarks]
        remark_lines = [[(words + "  ", style) for words, style in remarks]]
        if self.row_height == 6:
            lanes = zip(hypnogram.LANES, hypnogram.lanes(stages, look), strict=True)
            history = [[(f"{lane:>3} ", "dim"), ("│", "faint"), *line] for lane, line in lanes]
            remark_lines = [
                line for text, how in remarks for line in wrapped(text, self.remarks, how)
            ]
        elif len(bed.alerts) > 1:
            remark_lines[0].insert(0, (f"{len(bed.alerts)}: ", "bad"))
        history += [[]] * self.row_height
        remark_lines += [[]] * self.row_height
        first = self._row(
            [("▲", "bad")] if bed.alerts or bed.outage else [],
            [(bed.bed, "badge" if chosen else "strong")],
            self._stage(bed),
            history[0],
            [(number(bed.heart_rate_bpm), "text")],
            self._quality(bed),
            [(age(bed.age_s) if bed.stages else NOTHING, "warn" if bed.absence else "dim")],
            remark_lines[0],
        )
        rest = range(1, self.row_height)
        return [
            first,
            *(self._row([], [], [], history[y], [], [], [], remark_lines[y]) for y in rest),
        ]

    def _stage(self, bed: Glance) -> Line:
        if bed.stage is None:
            return [(bed.absence, "alarm" if bed.absence in _LOUD and bed.live else "dim")]
        if not bed.live:
            return [(f"{bed.stage.replace('unknown', '?'):<3} ", bed.stage), ("REPLAY", "notice")]
        if bed.stage == "unknown":
            return [(bed.stage, "warn")]
        sure = [(f"{number(bed.confidence, '.0%'):>5}", "dim")] if self.remarks else []
        return [(f"{bed.stage:<4}", bed.stage), *sure]

    def _quality(self, bed: Glance) -> Line:
        good, total = sum(bed.channels_ok.values()), len(bed.channels_ok)
        if not total:
            return [(NOTHING, "dim")]
        sign, style = ("✓", "good") if good == total else ("!", "warn") if good else ("✗", "bad")
        return [(sign + f" {good}/{total}" * bool(self.remarks), style)]

"""The ward screen: many beds, with lanes where there is room, and in columns where there is not."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence

from rich.console import Console, Group, RenderableType
from rich.layout import Layout
from rich.text import Text

from processors.signals import EPOCH_S, UNKNOWN
from streamer.config.screen import ScreenSettings
from streamer.runtime.ages import age
from streamer.runtime.bedside import Alarm, Check
from streamer.runtime.ward.ward import MOST_BEDS, BedSummary, Ward
from streamer.screen import hypnogram
from streamer.screen.messages import Messages
from streamer.screen.screen import Band, Screen, alarm_bands, glossary, message_rows
from streamer.screen.widgets import (
    NOTHING,
    CachedPanel,
    Rows,
    checked,
    counted,
    duration,
    grid,
    heading,
    joined,
    labelled,
    number,
    paragraph,
    split,
)

_NARROWEST, _ROOMY, _WITH_REMARKS = 38, 72, 120
_GAP = 2
_PATIENCE_S = 3.0
_MOST_EPOCHS_A_COLUMN = 10
_WITH_LANES = len(hypnogram.LANES) + 1
_KEYS = (("q", "quit"), ("a", "acknowledge"), ("i", "info"), ("← →", "page"))
_OWN_KEYS = (("↑ ↓", "choose"), ("Enter", "open"))
_WORDS = (
    ("STALE", "no stage for 45 s"),
    ("OFFLINE", "the bed has vanished or failed"),
    ("stopped", "it was stopped, or its recording has ended"),
    ("waiting", "it has not sent its first stage"),
    ("unsure", "the age of its last stage cannot be told yet"),
    ("no link", "the broker cannot be reached"),
    ("REPLAY", "a recording or a simulation, and no sleeper"),
    ("▲", "an open alert, or a live bed that has gone silent"),
    ("✓ ! ✗", "all, some or none of its channels are usable"),
)


class WardScreen(Screen):
    """A row for each bed. Enter opens the screen of a bed that runs in this process."""

    def __init__(
        self,
        ward: Ward,
        console: Console,
        messages: Messages,
        stop: Callable[[], object],
        *,
        own: ScreenSettings | None = None,
    ) -> None:
        """`own` is given if this program runs the beds, and says how their screens look."""
        is_own = own is not None
        super().__init__(console, messages, lambda: ward.now().wall_s)
        self._ward, self._stop, self._is_own = ward, stop, is_own
        self.pages = {"?": self._help, "h": self._help, "i": self._details}
        self._keys = (*_OWN_KEYS, *_KEYS) if is_own else _KEYS
        if is_own:
            self.stop_question = f"Stop monitoring all {len(ward.summaries())} beds?"
        self._is_night = bool(own and own.theme == "night")
        self._typed: list[str] = []
        """The keys that the open bed has not had yet."""
        self._frame: list[Band] = []
        self._opened = ""
        self._chosen = ""
        """A bed on the page that is shown. It goes by name, since an alarm changes the order."""
        self._table = CachedPanel(console, self._draw_table, self.moment)
        self._capacity = 1

    def alarms(self) -> list[Alarm]:
        """The alarms of all beds."""
        return self._ward.alarms()

    def press(self, key: str) -> None:
        """Take a key, or pass it on to the bed that is open."""
        if self._opened:
            self._typed.append(key)
        else:
            super().press(key)

    async def prepare(self) -> None:
        """Fetch the open bed's screen from its process, which gives back the ward's own keys."""
        if not self._opened:
            return
        console, keys, self._typed = self.console, self._typed, []
        look = {"color_system": console.color_system, "no_color": console.no_color}
        look |= {"night": self._is_night, "ascii_only": console.options.ascii_only}
        size = console.width - 2, console.height - 1
        try:
            async with asyncio.timeout(_PATIENCE_S):
                link = self._ward.own[self._opened]
                self._frame, keys = await link.ask("frame", self._opened, keys, size, look)
        except (ConnectionError, TimeoutError):  # its last frame must not stay, looking current
            keys = ["escape"]
        for key in keys:
            if key == "a" or not self._opened:
                super().press(key)
            else:
                self._opened = ""

    def obey(self, key: str) -> None:
        """Do what a key stands for in the table of beds."""
        names = [bed.bed for bed in self._ward.summaries()]
        row = 1 if self._is_own else self._capacity
        steps = {"up": -row, "down": row, "left": -self._capacity, "right": self._capacity}
        place = max(min(self._place_among(names) + steps.get(key, 0), len(names) - 1), 0)
        if names and key in steps:
            self._chosen = names[place]
        if key == "a":
            self._ward.acknowledge({alarm.key for alarm in self.alarms()}, "terminal")
        elif key == "stop":
            self._stop()
        elif key == "enter" and names and self._is_own:
            self._opened, self._frame = names[place], []

    def bands(self, width: int, height: int) -> list[Band]:
        """The window's bands: the ward's own, or the open bed's below the others' alarms."""
        if not self._opened:
            return super().bands(width, height)
        others = alarm_bands(self._ward.alarms(beside=self._opened), width, 1)
        top = others or [Band(labelled("Esc", "back to the ward"))]
        return [*top, *self._frame]

    def header(self, width: int) -> RenderableType:
        """The row that counts the beds, and those that are current."""
        ward, beds = self._ward, self._ward.summaries()
        current = sum(bed.is_current for bed in beds)
        counts = [Text(f"{current} of {counted(len(beds), 'bed')} current")]
        if ward.overfull:
            counts.append(Text(f"only {MOST_BEDS} beds are kept", "warn"))
        if ward.ignored:
            counts.append(Text(f"{counted(ward.ignored, 'message')} ignored", "dim"))
        left = Text.assemble(
            (" WARD ", "badge"), " ", joined([*counts, Text(ward.title, "dim")], " · ")
        )
        return grid([left, Text(time.strftime("%H:%M:%S") if width >= 50 else "", "strong")])

    def body(self, width: int, height: int) -> RenderableType:
        """The table of beds, and the ward's own health below it."""
        own = self._own_health()
        return split("column", [Layout(self._table), Layout(own, size=1, visible=bool(own))])

    def hints(self) -> list[Text]:
        """The keys with their meanings, and the legend of the stages."""
        legend = [labelled(hypnogram.strip([s], self.console).plain, s, s) for s in hypnogram.LANES]
        return [*(labelled(*each) for each in self._keys), joined(legend, " ")]

    def _own_health(self) -> Text:
        """The first start, the nights that are not being stored, and the output that does worst."""
        if not self._ward.upkeep:
            return Text()
        share = self._ward.compiled_share
        if share is not None:
            return Text(
                f"First start: compiling, {share:.0%}. The signal is kept meanwhile.", "warn"
            )
        own = self._ward.upkeep.items()
        unstored = ", ".join(name for name, (recording, _) in own if recording.level == "bad")
        worst = min((c for _, (_, outputs) in own for c in outputs), key=lambda c: c.is_well)
        checks = [Check("bad", f"cannot record {unstored}"), worst] if unstored else [worst]
        return joined(map(checked, checks))

    def _draw_table(self, width: int, height: int) -> Rows:
        beds = self._ward.summaries()
        if not beds:
            return ["", paragraph("No bed has been heard yet.", "dim")]
        room = max(height - 2, 1)  # without the titles and the row for the page's number
        columns = max(min(math.ceil(len(beds) / room), (width + _GAP) // (_NARROWEST + _GAP)), 1)
        rows = min(math.ceil(len(beds) / columns), room)
        table = BedTable(beds, self.console, (width + _GAP) // columns - _GAP, room // rows)
        self._capacity = columns * rows
        place = self._place_among([bed.bed for bed in beds])
        page, pages = place // self._capacity, math.ceil(len(beds) / self._capacity)
        chosen = beds[place] if self._is_own else None
        firsts = range(page * self._capacity, (page + 1) * self._capacity, rows)
        drawn = [table.column(beds[first : first + rows], chosen) for first in firsts]
        paging = Text(f"page {page + 1} of {pages}" if pages > 1 else "", "warn")
        return [paging, split("row", drawn, _GAP)]

    def _place_among(self, names: list[str]) -> int:
        return names.index(self._chosen) if self._chosen in names else 0

    def _help(self, width: int) -> Rows:
        yield from glossary("Keys", width, [*self._keys, ("Ctrl-C", "stop at once")])
        yield ""
        yield from glossary("Words", width, _WORDS)

    def _details(self, width: int) -> Rows:
        yield heading("Alerts and remarks", width)
        yield from (paragraph(alarm.words, "bad") for alarm in self.alarms())
        for bed in self._ward.summaries():
            yield from (paragraph(f"{bed.bed}: {remark}") for remark in bed.remarks)
        yield ""
        yield heading("Messages", width)
        yield from message_rows(self.messages.recent())


class BedTable:
    """Draws beds in columns that are `width` cells wide, with up to `most_rows` for each bed."""

    def __init__(
        self, beds: Sequence[BedSummary], console: Console, width: int, most_rows: int
    ) -> None:
        self._console = console
        self._roomy = roomy = width >= _ROOMY
        self._has_lanes = roomy and most_rows >= _WITH_LANES
        self._rows = _WITH_LANES if self._has_lanes else min(most_rows, 2)
        name = min(max(4, *(len(bed.bed) for bed in beds)), 20 if roomy else 9)
        stage = 7 if all(bed.live for bed in beds) else 10
        self._widths = (1, name + 1, 10, 4, 4, 9) if roomy else (1, name, stage, 3, 3, 1)
        self._figures_width = sum(self._widths) + len(self._widths)
        remarks = 40 if width >= _WITH_REMARKS and self._rows == 1 else 0
        self._gutter = hypnogram.GUTTER if self._has_lanes else 0
        self._cells = max(width - self._figures_width - self._gutter - remarks, 1)
        longest = max(bed.epochs - bed.night.first_published for bed in beds)
        self._epochs_a_cell = min(math.ceil(max(longest, 1) / self._cells), _MOST_EPOCHS_A_COLUMN)

    def column(self, beds: Sequence[BedSummary], chosen: BedSummary | None) -> Layout:
        """The titles, and these beds under them."""
        titles = "", "bed", "stage", "age", "bpm", " quality" if self._roomy else "q"
        span = duration(self._cells * self._epochs_a_cell * EPOCH_S / 60)
        span = f"last {span}" if self._cells >= 12 else span
        title = self._figures(*(Text(title, "title") for title in titles))
        title.append(span.rjust(self._gutter + self._cells), "title")
        rows = [Layout(self._bed(bed, bed is chosen), size=self._rows) for bed in beds]
        return split("column", [Layout(title, size=1), *rows], visible=bool(beds))

    def _figures(self, *cells: Text) -> Text:
        for cell, width, side in zip(cells, self._widths, "lllrrl", strict=True):
            cell.truncate(width, overflow="ellipsis")
            (cell.pad_left if side == "r" else cell.pad_right)(width - cell.cell_len)
        return Text(" ").join([*cells, Text()])

    def _bed(self, bed: BedSummary, is_chosen: bool) -> RenderableType:
        figures = self._figures(
            Text("▲" if bed.alarms else "", "bad"),
            Text(bed.bed, "badge" if is_chosen else "strong"),
            self._stage(bed),
            Text(age(bed.age_s) if bed.epochs else NOTHING, "warn" if bed.absence else "dim"),
            Text(number(bed.heart_rate_bpm)),
            self._quality(bed),
        )
        span = self._cells * self._epochs_a_cell
        last = math.ceil(bed.epochs / self._epochs_a_cell) * self._epochs_a_cell
        heard = bed.night.published
        stages = [heard[at]["stage"] if at in heard else None for at in range(last - span, last)]
        stages = hypnogram.columns(stages, span, self._cells)
        remarks = [Text(words, "warn" if a.acknowledged else "bad") for _, words, a in bed.alarms]
        said = joined([*remarks, *(Text(remark, "dim") for remark in bed.remarks)], " · ")
        if not self._has_lanes:
            gap = "\n  " if self._rows == 2 else "  "
            return Text.assemble(
                figures, hypnogram.strip(stages, self._console), gap, said, overflow="crop"
            )
        said.no_wrap = False
        left = Layout(Group(figures, grid([" ", said, ""], wide=1)), size=self._figures_width)
        return split("row", [left, Layout(Group(*hypnogram.lanes(stages, self._console)))])

    def _stage(self, bed: BedSummary) -> Text:
        if bed.stage is None:
            return Text.assemble((bed.absence, "alarm" if bed.is_out and bed.live else "dim"))
        if not bed.live:
            return Text.assemble(
                (f"{bed.stage.replace(UNKNOWN, '?'):<4}", bed.stage), ("REPLAY", "notice")
            )
        if bed.stage == UNKNOWN:
            return Text(UNKNOWN, "warn")
        sure = f"{number(bed.confidence, '.0%'):>5}" if self._roomy else ""
        return Text.assemble((f"{bed.stage:<4}", bed.stage), (sure, "dim"))

    def _quality(self, bed: BedSummary) -> Text:
        good, total = sum(bed.channels_ok.values()), len(bed.channels_ok)
        sign, style = ("✓", "good") if good == total else ("!", "warn") if good else ("✗", "bad")
        if not total:
            return Text(f" {NOTHING}" if self._roomy else NOTHING, "dim")
        return Text(f" {sign} {good}/{total}" if self._roomy else sign, style)

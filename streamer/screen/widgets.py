"""The pieces that both screens are built from, as Rich renderables, and figures in words."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, TypeAlias

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.layout import Layout
from rich.progress_bar import ProgressBar
from rich.segment import SegmentLines
from rich.style import StyleType
from rich.table import Table
from rich.text import Text

from processors.text import printable
from streamer.runtime.bedside import Check

Rows: TypeAlias = Iterable[RenderableType]
"""What a panel shows, from top to bottom."""
Cell: TypeAlias = tuple[str, StyleType]

NOTHING = "–"
"""Stands for a value that is not known."""
_SIGNS = {"good": "✓ ", "dim": "· ", "warn": "! ", "bad": "✗ "}


class CachedPanel:
    """What `draw` gives for a width and a height. It is drawn again when `key` gives another value.

    Drawing all of a screen's panels takes Rich five times as long as showing them.
    """

    def __init__(
        self, console: Console, draw: Callable[[int, int], Rows], key: Callable[[], object]
    ) -> None:
        self._console, self._draw, self._key = console, draw, key
        self._options: ConsoleOptions | None = None
        self._drawn_for: object = None

    def refresh(self) -> bool:
        """Draw it again in its last size if it is out of date, and tell whether it was."""
        if self._options is None:
            return False
        size = self._options.max_width, self._options.height or 0
        key = self._key(), size
        is_old = key != self._drawn_for
        if is_old:
            self._lines = self._console.render_lines(Group(*self._draw(*size)), self._options)
            self._drawn_for = key
        return is_old

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        self._options = options
        self.refresh()
        yield SegmentLines(self._lines, new_lines=True)


def split(splitter: str, parts: Iterable[Layout], gap: int = 0, **options: Any) -> Layout:
    """The parts as a `row` or a `column`, with `gap` empty cells between them."""
    spaced = [each for part in parts for each in (blank(gap), part)]
    layout = Layout(Group(), **options)
    layout.split(*spaced[1:], splitter=splitter)
    return layout


def blank(size: int) -> Layout:
    """So many empty rows or columns."""
    return Layout(Group(), size=size, visible=size > 0)


def grid(*rows: Sequence[RenderableType], wide: int = 0) -> Table:
    """A table whose column `wide` takes the spare width. Those after it are right-aligned."""
    table = Table.grid(padding=(0, 1), expand=True)
    for at in range(max(map(len, rows), default=0)):
        ratio = 1 if at == wide else None
        table.add_column(no_wrap=True, ratio=ratio, justify="right" if at > wide else "left")
    for row in rows:
        table.add_row(*row)
    return table


def heading(title: str, width: int, *notes: Text) -> Text:
    """A title and a rule, with those of the notes that fit at its right end."""
    note = joined(notes, " · ", width - len(title) - 3)
    rule = "─" * (width - len(title) - 1 - (note.cell_len + 1 if note else 0))
    return Text.assemble((title, "title"), " ", (rule, "faint"), " " if note else "", note)


def joined(parts: Iterable[Text], gap: str = "  ", width: int = 10**6) -> Text:
    """The parts in a row, but for those that are empty or do not fit whole."""
    line = Text()
    for part in filter(None, parts):
        longer = Text.assemble(line, (gap if line else "", "faint"), part)
        if longer.cell_len <= width:
            line = longer
    return line


def labelled(label: str, words: str, style: str = "key") -> Text:
    """A key or a sign, and what it means."""
    return Text.assemble((label, style), " ", (words, "dim"))


def paragraph(text: str, style: str = "text") -> Text:
    """Text that is wrapped, where all other text is cut at its panel's edge."""
    return Text(printable(text, 600), style, no_wrap=False, overflow="fold")


def checked(check: Check) -> Text:
    """A check's sign and words."""
    words = printable(check.words, 400), "dim" if check.is_well else check.level
    return Text.assemble((_SIGNS[check.level], check.level), words)


def runs(cells: Iterable[Cell]) -> Text:
    """A row of cells, with one span for all neighbours of one style."""
    by_style = groupby(cells, key=lambda cell: cell[1])
    return Text.assemble(*(("".join(char for char, _ in run), style) for style, run in by_style))


def bar(share: float | None, style: str) -> ProgressBar:
    """A bar that is filled to a share of 1."""
    return ProgressBar(1, share or 0, style="faint", complete_style=style, finished_style=style)


def number(value: float | None, spec: str = ".0f", unit: str = "") -> str:
    """A figure with its unit, or a dash."""
    return NOTHING if value is None else f"{value:{spec}}{unit}"


def counted(count: int, noun: str) -> str:
    """Such as `1 bed` or `2 beds`."""
    return f"{count} {noun}{'s' * (count != 1)}"


def duration(minutes: float | None) -> str:
    """Such as `45 min` or `7 h 05`, or a dash."""
    if minutes is None:
        return NOTHING
    hours, rest = divmod(int(minutes), 60)
    return f"{hours} h {rest:02}" if hours else f"{rest} min"

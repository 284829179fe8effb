"""What both screens share: a header, alarms, a body or a page of text, a footer, and some keys."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.padding import Padding
from rich.segment import SegmentLines
from rich.text import Text

from streamer.runtime.bedside import Alarm
from streamer.screen.messages import Message, Messages
from streamer.screen.widgets import (
    CachedPanel,
    Rows,
    counted,
    grid,
    heading,
    joined,
    labelled,
    paragraph,
)

_SHOWN_S = {False: 6.0, True: 30.0}  # a message in the footer, by whether it is a warning
_SCROLLS = {"up": -1, "down": 1, "left": -10, "right": 10}


class Band(NamedTuple):
    """Some rows across the whole window, on the ground of a style."""

    content: RenderableType
    rows: int = 1
    style: str = "text"


class Screen(ABC):
    """A Rich renderable that fills the window, and takes keys.

    `pages` are text that takes the place of the body until it is closed. They go by their keys.
    """

    has_keys = True
    pages: dict[str, Callable[[int], Rows]]
    stop_question = ""
    """What is asked before `q` stops it, if anything."""

    def __init__(self, console: Console, messages: Messages, clock: Callable[[], float]) -> None:
        self.console, self.messages, self.clock = console, messages, clock
        self.page = ""
        self.is_asking = False
        self._presses = self._scrolled = 0
        self._page_panel = CachedPanel(console, self._scrolled_page, self.moment)

    @abstractmethod
    def header(self, width: int) -> RenderableType:
        """The top row."""

    @abstractmethod
    def body(self, width: int, height: int) -> RenderableType:
        """What lies between the alarms and the footer."""

    @abstractmethod
    def hints(self) -> list[Text]:
        """The keys for the footer, the most wanted first."""

    @abstractmethod
    def alarms(self) -> list[Alarm]:
        """The open alarms."""

    @abstractmethod
    def obey(self, key: str) -> None:
        """Act on a key that neither scrolls nor opens a page. `stop` is a `q` that is meant."""

    def summary(self, width: int) -> Rows:
        """What stays in the terminal afterwards."""
        return []

    async def prepare(self) -> None:  # noqa: B027
        """Do the slow part of the next frame."""

    @property
    def alarmed(self) -> bool:
        """Whether something waits to be acknowledged."""
        return not all(alarm.alert.acknowledged for alarm in self.alarms())

    def moment(self) -> object:
        """A key for a `CachedPanel` that changes each second, and with each key press."""
        return int(self.clock()), self._presses

    def press(self, key: str) -> None:
        """Act on a key, as `KeyParser` names it. Alarms and cues can be reached from any page."""
        self._presses += 1
        if self.is_asking:
            self.is_asking = False
            if key in ("y", "Y"):
                self.obey("stop")
        elif self.page and key in _SCROLLS:
            self._scrolled += _SCROLLS[key]
        elif self.page and key not in ("a", "x"):
            self.page = ""
        elif key in self.pages:
            self.page, self._scrolled = key, 0
        elif key == "q" and self.stop_question:
            self.is_asking = True
        else:
            self.obey("stop" if key == "q" else key)

    def footer(self, width: int) -> RenderableType:
        """The keys, or in their place a question, or the newest message while it is news."""
        if self.is_asking:
            return Text(f" {self.stop_question} y stops, any other key carries on ", "notice")
        if self.page:
            return joined([labelled("↑ ↓", "scroll"), labelled("Esc", "back")])
        right = labelled("?", "help") if self.has_keys else labelled("Ctrl-C", "stops")
        if self.messages.warnings:
            warnings = counted(self.messages.warnings, "warning") + " (i)" * self.has_keys
            right = joined([Text(warnings, "warn"), right])
        for time_s, text, is_warning in self.messages.recent():
            if time.time() - time_s < _SHOWN_S[is_warning] and (is_warning or not self.has_keys):
                return grid([Text(text, "warn" if is_warning else "dim"), right])
        return grid([joined(self.hints() * self.has_keys, "  ", width - len(right) - 2), right])

    def bands(self, width: int, height: int) -> list[Band]:
        """The window from top to bottom. `width` is without the margins."""
        banner = alarm_bands(self.alarms(), width, max((height + 1) // 7, 1))
        room = max(height - 2 - sum(band.rows for band in banner), 0)
        body = self._page_panel if self.page else self.body(width, room)
        return [Band(self.header(width)), *banner, Band(body, room), Band(self.footer(width))]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for content, rows, style in self.bands(options.max_width - 2, console.height):
            own = options.update(height=rows, no_wrap=True, overflow="ellipsis")
            yield from console.render(Padding(content, (0, 1), style=style), own)

    def _scrolled_page(self, width: int, height: int) -> Rows:
        options = self.console.options.update(width=width, no_wrap=True, overflow="ellipsis")
        lines = self.console.render_lines(Group(*self.pages[self.page](width)), options)
        self._scrolled = max(min(self._scrolled, len(lines) - height), 0)
        yield SegmentLines(lines[self._scrolled :], new_lines=True)


def alarm_bands(alarms: Sequence[Alarm], width: int, most_rows: int) -> list[Band]:
    """A row for each alarm, the unacknowledged first. A lone one is three rows high."""
    shown = sorted(alarms, key=lambda alarm: alarm.alert.acknowledged)[:most_rows]
    bands: list[Band] = []
    for _, words, alert in shown:
        notes = ["acknowledged"] if alert.acknowledged else ["a acknowledges"] * (not bands)
        if len(bands) + 1 == len(shown) < len(alarms):
            notes.insert(0, f"+{len(alarms) - len(shown)} more")
        note = ", ".join(notes) if width >= 58 else ""
        if len(alarms) == 1 and not alert.acknowledged and most_rows >= 3:
            return [Band(Group("", grid([paragraph(f"▲ ALERT {words}", ""), note])), 3, "alarm")]
        style = "warn" if alert.acknowledged else "alarm"
        bands.append(Band(grid([Text(f"▲ ALERT {words}", style), Text(note, style)]), 1, style))
    return bands


def glossary(title: str, width: int, entries: Iterable[tuple[str, str]]) -> Rows:
    """A heading, and keys or words with their meanings."""
    yield heading(title, width)
    yield grid(*((Text(f"{name:<11}", "key"), meaning) for name, meaning in entries), wide=1)


def message_rows(messages: Iterable[Message]) -> Rows:
    """The log's lines in full, each with its time of day."""
    for time_s, text, is_warning in messages:
        clock = time.strftime("%H:%M", time.localtime(time_s))
        yield paragraph(f"{clock} {'! ' * is_warning}{text}", "warn" if is_warning else "dim")

"""What both screens put at their top and bottom edges, and their pages of text."""

import time
from collections.abc import Sequence

from processors.text import printable
from streamer.screen.lines import (
    Line,
    counted,
    fitted,
    heading,
    hints,
    joined,
    spread,
    width_of,
    wrapped,
)
from streamer.screen.messages import Message, Messages

_SHOWN_S = {False: 6.0, True: 30.0}  # by whether it is a warning
_ALERT, _HOW_TO_ACKNOWLEDGE = " ▲ ALERT ", "a acknowledges"


def alert_banner(alerts: Sequence[tuple[str, bool]], width: int, most_rows: int) -> list[Line]:
    """From each open alert's words, and whether it is acknowledged. New ones fill the width."""
    if not alerts:
        return []
    alerts = sorted(alerts, key=lambda alert: alert[1])
    if len(alerts) == 1 and not alerts[0][1] and most_rows >= 3:
        return _lone_alert(alerts[0][0], width)
    shown, lines = alerts[: max(most_rows, 1)], []
    for row, (words, acknowledged) in enumerate(shown):
        style = "warn" if acknowledged else "alarm"
        notes = [f"+{len(alerts) - len(shown)} more"] * (row + 1 == len(shown) < len(alerts))
        notes += ["acknowledged"] if acknowledged else [_HOW_TO_ACKNOWLEDGE] * (row == 0)
        right = [(", ".join(notes) + " ", style)] if notes and width >= 60 else []
        lines.append(spread([(_ALERT + words, style)], right, width, style))
    return lines


def _lone_alert(words: str, width: int) -> list[Line]:
    """Three rows high, which leaves room for the whole of a long message."""
    first, *rest = wrapped(words, width - len(_ALERT) - 1, "alarm") or [[]]
    more = " ".join(text.strip() for line in rest for text, _ in line)
    how = [(_HOW_TO_ACKNOWLEDGE + " ", "alarm")] * (width >= 60 or not more)
    return [
        fitted([], width, "alarm"),
        fitted([(_ALERT, "alarm"), *first], width, "alarm"),
        spread([(" " * len(_ALERT) + more, "alarm")], how, width, "alarm"),
    ]


def checked(well: bool, words: str) -> Line:
    words = printable(words, 400)
    return [("✓ ", "good"), (words, "dim")] if well else [("✗ ", "bad"), (words, "bad")]


def footer(
    keys: Sequence[tuple[str, str]], messages: Messages, width: int, legend: Line | None = None
) -> Line:
    """The keys, or in their place the newest message while it is news."""
    right = hints([("?", "help")] if keys else [("Ctrl-C", "stops")], width)
    if count := messages.warnings:
        right = [(f"{counted(count, 'warning')}{' (i)' * bool(keys)}  ", "warn"), *right]
    now_s = time.time()
    news = [each for each in messages.recent() if now_s - each.time_s < _SHOWN_S[each.is_warning]]
    if warnings := [each for each in news if each.is_warning]:
        return spread([(warnings[-1].text, "warn")], right, width)
    if news and not keys:
        return spread([(news[-1].text, "dim")], right, width)
    room = width - width_of(right) - 2
    return spread(joined([hints(keys, room), legend or []], "    ", room), right, width)


def question(words: str, width: int) -> Line:
    return fitted([(f" {words} y stops, any other key carries on", "notice")], width, "notice")


def message_lines(messages: Sequence[Message], width: int) -> list[Line]:
    """The newest first."""
    lines = []
    for message in reversed(messages):
        clock = time.strftime("%H:%M", time.localtime(message.time_s))
        text = f"{clock} {'! ' * message.is_warning}{message.text}"
        lines += wrapped(text, width, "warn" if message.is_warning else "dim")
    return lines


def help_lines(keys: Sequence[tuple[str, str]], width: int) -> list[Line]:
    return [
        heading("Keys", width),
        *([(f"{key:<12}", "key"), (does, "text")] for key, does in keys),
    ]


class Page:
    """Text that takes the place of the panels until it is closed."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._top = 0

    def scroll(self, key: str) -> bool:
        """Whether the key was one that scrolls."""
        step = {"up": -1, "down": 1, "left": -10, "right": 10}.get(key, 0)
        self._top += step
        return bool(step)

    def window(self, lines: list[Line], height: int) -> list[Line]:
        self._top = max(min(self._top, len(lines) - height), 0)
        return lines[self._top :]

    def footer(self, width: int) -> Line:
        return hints([("↑ ↓", "scroll"), ("Esc", "back")], width)

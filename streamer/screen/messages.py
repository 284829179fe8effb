"""The log, kept for a screen to show, and held back from the terminal while one is up."""

import logging
import sys
from collections import deque
from dataclasses import dataclass
from typing import Any

from processors.text import printable

_MOST_MESSAGES = 200
_MOST_HELD = 1000


@dataclass(frozen=True)
class Message:
    time_s: float
    """Seconds since 1970."""
    text: str
    is_warning: bool


class Messages(logging.Handler):
    """Add one to the root logger early, and a screen also shows what came before it."""

    def __init__(self) -> None:
        super().__init__()
        self.count = self.warnings = 0
        self._recent: deque[Message] = deque(maxlen=_MOST_MESSAGES)
        self._muted: list[logging.StreamHandler[Any]] = []
        self._held: deque[str] = deque(maxlen=_MOST_HELD)
        self._dropped = 0

    @classmethod
    def installed(cls) -> "Messages":
        root = logging.getLogger()
        found = next((each for each in root.handlers if isinstance(each, cls)), None) or cls()
        root.addHandler(found)
        return found

    def emit(self, record: logging.LogRecord) -> None:
        try:
            text = printable(record.getMessage(), 500)
            if self._muted:
                self._dropped += len(self._held) == _MOST_HELD
                self._held.append(self._muted[0].format(record))
        except (TypeError, ValueError):
            text = printable(str(record.msg), 500)
        is_warning = record.levelno >= logging.WARNING
        self._recent.append(Message(record.created, text, is_warning))
        self.count += 1
        self.warnings += is_warning

    def recent(self) -> list[Message]:
        return list(self._recent.copy())  # other threads log too

    def hold(self) -> None:
        """Keep the log off the terminal. One that goes to a file carries on."""
        if not (sys.stderr and sys.stderr.isatty()):
            return
        root = logging.getLogger()
        for handler in list(root.handlers):
            if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
                self._muted.append(handler)
                root.removeHandler(handler)
        logging.captureWarnings(True)

    def take_held(self) -> list[str]:
        held = [f"({self._dropped} earlier messages are left out.)"] * bool(self._dropped)
        held += [self._held.popleft() for _ in range(len(self._held))]
        self._dropped = 0
        return held

    def let_go(self) -> None:
        """Log to the terminal again, starting with whatever is still held."""
        for text in self.take_held():
            print(text, file=sys.stderr)
        while self._muted:
            logging.getLogger().addHandler(self._muted.pop())
        logging.captureWarnings(False)

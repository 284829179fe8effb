"""Keeping a screen or a progress line on the terminal, with Rich's `Live`.

The terminal may stall or vanish at any moment, and then costs only itself.
"""

import asyncio
import codecs
import contextlib
import io
import locale
import math
import os
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.padding import Padding

from streamer.config.screen import ScreenSettings
from streamer.engine.guard import Guard
from streamer.screen.keyboard import keyboard
from streamer.screen.messages import HeldStderr
from streamer.screen.screen import Screen
from streamer.screen.theme import in_ascii, themed_console
from streamer.screen.widgets import paragraph
from streamer.sinks.stdout import LineSink

ENTER, LEAVE = "\x1b[?7l\x1b[?2004h", "\x1b[?2004l\x1b[?7h"  # no wrapping, and marked pastes
_HOME = "\x1b[H"
_AT_ONCE = "\x1b[?2026h{}\x1b[?2026l"  # a terminal that knows this shows no half-drawn frame
_USUAL_SIZE, _LARGEST_SIZE = (80, 24), (500, 200)
_RING_EVERY_S = 5.0
_REPAINT_EVERY_S = 15.0  # mends whatever another program has written over the screen
_SHORTEST_FRAME_S = 0.02
_Draw = Callable[[Live], Awaitable[None]]
_FAILED = "The screen cannot be drawn. Everything else carries on; Ctrl-C stops it and shows why."


def is_screen(stream: TextIO | None) -> bool:
    """Whether it is a terminal that can place its cursor."""
    if not (stream and stream.isatty()):
        return False
    console = Console(file=stream, force_terminal=True)
    return not (console.is_dumb_terminal or console.legacy_windows)


class ConsoleFile(io.StringIO):
    """What Rich writes to. It hands `send` bytes, and of a frame only the rows that changed."""

    encoding = "utf-8"

    def __init__(self, send: Callable[[bytes], None], *, ascii_only: bool) -> None:
        super().__init__()
        self._send = send
        if ascii_only:
            self.encoding = "ascii"
        self._shown: list[str] = []
        self.repaint_at_s = -math.inf
        """When the next whole frame is due, by `time.monotonic`."""

    def flush(self) -> None:
        """Send what was written to the terminal. Of a frame, only the changed rows go."""
        text = self.getvalue()
        self.seek(0)
        self.truncate()
        if text.startswith(_HOME):
            text = _AT_ONCE.format(_HOME + self._changes(text.removeprefix(_HOME).split("\n")))
        if self.encoding == "ascii":
            text = "".join(map(in_ascii, text))
        self._send(text.encode(errors="replace"))

    def _changes(self, rows: list[str]) -> str:
        """A newline alone moves down, and leaves a row as it is."""
        before, self._shown = self._shown, rows
        if len(before) != len(rows) or time.monotonic() > self.repaint_at_s:
            self.repaint_at_s = time.monotonic() + _REPAINT_EVERY_S
            return "\n".join(rows)
        return "\n".join("" if row == old else row for row, old in zip(rows, before, strict=True))


class Terminal:
    """A console on a stream, which is written from a thread. `on_gone` is called if it vanishes.

    While it is entered, standard error is held back.
    """

    def __init__(
        self, stream: TextIO, settings: ScreenSettings, on_gone: Callable[[], None]
    ) -> None:
        self._settings = settings
        self._descriptor = os.dup(stream.fileno())
        self._output = LineSink(on_gone, descriptor=self._descriptor)
        ascii_only = settings.ascii or not _speaks_unicode(stream)
        self._file = ConsoleFile(self._output.write, ascii_only=ascii_only)
        self.console = themed_console(self._file, night=settings.theme == "night")
        self._guard, self._pressed = Guard(), asyncio.Event()
        self._rung_s = -math.inf

    @contextlib.asynccontextmanager
    async def showing(self, screen: Screen) -> AsyncIterator[None]:
        """Show a screen and give it the keys. Its summary and the log are left behind."""

        def press(key: str) -> None:
            if key == "redraw":
                self._file.repaint_at_s = -math.inf
            else:
                self._guard.call("keyboard", screen.press, key)
            self._pressed.set()

        async def draw(live: Live) -> None:
            self.console.size = self._size()
            await screen.prepare()
            live.update(screen, refresh=True)
            is_due = time.monotonic() - self._rung_s > _RING_EVERY_S
            if self._settings.bell and is_due and screen.alarmed:
                self._rung_s = time.monotonic()
                self.console.bell()

        async with self._opened():
            self._output.write(ENTER.encode())
            try:
                with keyboard(press) as screen.has_keys:
                    async with self._live(draw, screen=True):
                        yield
            finally:
                self._output.write(LEAVE.encode())
                self._guard.call("summary", self._leave_summary, screen)

    @contextlib.asynccontextmanager
    async def showing_line(self, line: Callable[[int], RenderableType]) -> AsyncIterator[None]:
        """Show one line, which is drawn for a width. The log goes above it."""

        async def draw(live: Live) -> None:
            self.console.size = self._size()
            self.console.out(held.take(), end="")
            live.update(line(self.console.width), refresh=True)

        async with self._opened() as held, self._live(draw, screen=False) as live:
            try:
                yield
            finally:
                await draw(live)

    @contextlib.asynccontextmanager
    async def _opened(self) -> AsyncIterator[HeldStderr]:
        held = HeldStderr()
        try:
            async with self._output:
                yield held
        finally:
            # Logging to a terminal that has stalled would hold up the night's last writes.
            if self._output.is_flushed:
                held.release()
                os.close(self._descriptor)
            held.close()

    @contextlib.asynccontextmanager
    async def _live(self, draw: _Draw, *, screen: bool) -> AsyncIterator[Live]:
        with Live(
            console=self.console,
            screen=screen,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as live:
            drawing = asyncio.create_task(self._keep_drawing(draw, live))
            try:
                await asyncio.sleep(0)  # the first frame goes out before the analysis loads
                yield live
            finally:
                drawing.cancel()

    async def _keep_drawing(self, draw: _Draw, live: Live) -> None:
        while True:
            self._pressed.clear()
            try:
                await draw(live)
            except Exception:  # the last frame must not stay, looking current
                self._guard.fail("screen")
                live.update(paragraph(_FAILED, "bad"), refresh=True)
            await asyncio.sleep(_SHORTEST_FRAME_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1 / self._settings.frames_per_s - _SHORTEST_FRAME_S):
                    await self._pressed.wait()
            if not await self._output.flushed():
                return

    def _leave_summary(self, screen: Screen) -> None:
        width = min(self.console.width, 120)
        summary = Padding(Group(*screen.summary(width)), 0, style="text")
        self.console.print(summary, width=width, no_wrap=True)

    def _size(self) -> tuple[int, int]:
        """Rich would go by `COLUMNS` and `LINES`, which do not follow the window."""
        with contextlib.suppress(OSError):
            width, height = os.get_terminal_size(self._descriptor)
            if width and height:  # a serial line does not know
                return min(width, _LARGEST_SIZE[0]), min(height, _LARGEST_SIZE[1])
        return _USUAL_SIZE


def _speaks_unicode(stream: TextIO) -> bool:
    # In the C locale Python writes UTF-8 all the same, which such a terminal may not read.
    names = [stream.encoding, *([] if sys.platform == "win32" else [locale.getencoding()])]
    return all(codecs.lookup(name).name == "utf-8" for name in names)

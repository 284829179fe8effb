"""What the terminal shows while a bed runs."""

import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from streamer.runtime.bed import Bed
from streamer.runtime.bedside import Bedside
from streamer.screen.bedside.health import header
from streamer.screen.bedside.screen import BedsideScreen
from streamer.screen.first_start import compile_before_replay
from streamer.screen.messages import Messages
from streamer.screen.terminal import Terminal, is_screen
from streamer.sinks.stdout import LineSink, json_line, plain_line


@asynccontextmanager
async def display(bed: Bed, *, jsonl: bool) -> AsyncIterator[None]:
    """Add a screen, JSON lines, or a plain line for each epoch, to a bed's sinks."""
    settings = bed.config.screen
    reader_gone = (lambda: None) if bed.live else bed.stop  # a live night outlasts its reader
    if is_screen(sys.stdout) and not jsonl:
        terminal = Terminal(sys.stdout, settings, reader_gone)
        screen = BedsideScreen(await Bedside.of(bed), terminal.console, Messages.installed())
        async with terminal.showing(screen):
            await compile_before_replay(bed)
            yield
        return
    async with AsyncExitStack() as stack:
        # Lines on the same terminal would tear the bar, and show the progress themselves.
        if not bed.live and is_screen(sys.stderr) and not sys.stdout.isatty():
            own_colours = settings.model_copy(update={"theme": "terminal"})
            terminal = Terminal(sys.stderr, own_colours, lambda: None)
            await stack.enter_async_context(terminal.showing_line(partial(header, bed)))
        lines = LineSink(reader_gone, json_line if jsonl else plain_line)
        bed.sinks.append(await stack.enter_async_context(lines))
        await compile_before_replay(bed)
        yield
        if not (bed.live or bed.interrupted):
            await lines.flushed()

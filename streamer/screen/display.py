"""What the terminal shows while beds run."""

import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from streamer.runtime.bed import Bed, stop_all
from streamer.runtime.bedside import Bedside
from streamer.runtime.ward.ward import Ward
from streamer.screen.bedside.health import header
from streamer.screen.bedside.screen import BedsideScreen
from streamer.screen.first_start import compile_before_replay, progress_in_the_log
from streamer.screen.messages import Messages
from streamer.screen.screen import Screen
from streamer.screen.terminal import Terminal, is_screen
from streamer.screen.ward import WardScreen
from streamer.sinks.stdout import LineSink, json_line, plain_line


@asynccontextmanager
async def display(beds: Sequence[Bed], *, jsonl: bool) -> AsyncIterator[None]:
    """Add a screen, JSON lines, or a plain line for each epoch, to the beds' sinks."""
    settings = beds[0].config.screen
    # A live night is worth more than its reader.
    reader_gone = partial(stop_all, [bed for bed in beds if not bed.live])
    if is_screen(sys.stdout) and not jsonl:
        bedsides = [await Bedside.of(bed) for bed in beds]
        terminal = Terminal(sys.stdout, settings, reader_gone)
        async with terminal.showing(_screen(bedsides, terminal)):
            await compile_before_replay(beds)
            yield
        return
    async with AsyncExitStack() as stack:
        # Lines on the same terminal would tear the bar, and show the progress themselves.
        if not beds[0].live and is_screen(sys.stderr) and not sys.stdout.isatty():
            own_colours = settings.model_copy(update={"theme": "terminal"})
            terminal = Terminal(sys.stderr, own_colours, lambda: None)
            await stack.enter_async_context(terminal.showing_line(partial(header, beds[0])))
        lines = LineSink(reader_gone, json_line if jsonl else plain_line)
        await stack.enter_async_context(lines)
        for bed in beds:
            bed.sinks.append(lines)
        await stack.enter_async_context(progress_in_the_log())
        await compile_before_replay(beds)
        yield
        if not any(bed.live or bed.interrupted for bed in beds):
            await lines.flushed()


def _screen(bedsides: Sequence[Bedside], terminal: Terminal) -> Screen:
    if len(bedsides) == 1:
        return BedsideScreen(bedsides[0], terminal.console, Messages.installed())

    def stop() -> None:
        for bedside in bedsides:
            bedside.bed.commands.obey({"command": "stop"}, "terminal")

    return WardScreen(Ward("this computer", bedsides), terminal.console, Messages.installed(), stop)

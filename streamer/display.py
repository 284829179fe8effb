"""What standard output shows while beds run."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from streamer.bed import Bed
from streamer.screen.terminal import has_screen
from streamer.sinks.lines import LineSink, json_line, plain_line


@asynccontextmanager
async def display(beds: Sequence[Bed], *, jsonl: bool) -> AsyncIterator[None]:
    """Add the dashboard, JSON lines, or a plain line for each epoch, to the beds' sinks."""

    def reader_gone() -> None:
        for bed in beds:
            if not bed.live:  # a live night is worth more than its reader
                bed.stop()

    if has_screen() and not jsonl:
        async with _dashboard(beds, reader_gone):
            yield
        return
    async with LineSink(json_line if jsonl else plain_line, reader_gone) as lines:
        for bed in beds:
            bed.sinks.append(lines)
        yield
        if not any(bed.live or bed.interrupted for bed in beds):
            await lines.flushed()


@asynccontextmanager
async def _dashboard(beds: Sequence[Bed], on_gone: Callable[[], None]) -> AsyncIterator[None]:
    from streamer.screen.bedside.view import Bedside
    from streamer.screen.messages import Messages
    from streamer.screen.screen import showing, terminal_look

    settings = beds[0].config.screen
    view = Bedside(beds[0], terminal_look(settings), Messages.installed())
    beds[0].sinks.append(view)
    async with showing(view, settings, on_gone):
        yield

"""What standard output shows while beds run."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from streamer.bed import Bed
from streamer.sinks.lines import LineSink, json_line, plain_line


@asynccontextmanager
async def display(beds: Sequence[Bed], *, jsonl: bool) -> AsyncIterator[None]:
    """Add the dashboard, JSON lines, or a plain line for each epoch, to the beds' sinks."""

    def reader_gone() -> None:
        for bed in beds:
            if not bed.live:  # a live night is worth more than its reader
                bed.stop()

    async with LineSink(json_line if jsonl else plain_line, reader_gone) as lines:
        for bed in beds:
            bed.sinks.append(lines)
        yield
        if not any(bed.live or bed.interrupted for bed in beds):
            await lines.flushed()

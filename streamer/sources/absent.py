"""The source of a bed that cannot start, so that the ward hears of it."""

from collections.abc import AsyncGenerator, Callable

from processors.signals import StreamInfo
from streamer.engine.items import Item
from streamer.sources.source import Source


class AbsentSource(Source):
    """A live source with no stream, which ends at once."""

    kind, title, awaited = "live", "", ("its devices",)
    streams: tuple[StreamInfo, ...] = ()

    def begin(self, tap: Callable[[Item], None]) -> None:
        """There is nothing to acquire."""

    def stop(self) -> None:
        """There is nothing to stop."""

    async def items(self) -> AsyncGenerator[Item, None]:
        """None."""
        for item in self.streams:
            yield item

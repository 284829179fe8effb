"""Where a bed's events go beyond this process."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from streamer.bed import Bed


@asynccontextmanager
async def network_outputs(beds: Sequence[Bed]) -> AsyncIterator[None]:
    """Start the embedded broker if a bed uses it, and add each bed's entered sinks to it."""
    yield

"""The first start on a computer, which compiles: saying so, and how far it is."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module

from processors.dsp.compiled import compilation
from streamer.runtime.bed import Bed
from streamer.runtime.warmup import compiled_share, warm_up
from streamer.screen.widgets import Rows, bar, grid, heading, paragraph

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 4.0
_LINE_EVERY = 0.25  # of the work, so that a slow computer logs no more lines than a quick one


async def compile_before_replay(bed: Bed) -> None:
    """Load and compile on a thread, or the screen would freeze. A live bed warms up by itself."""
    if bed.live:
        return
    await asyncio.to_thread(import_module, "scipy.signal")
    if compilation.is_cold:
        with compilation.given_up_if(lambda: bed.interrupted):
            await asyncio.to_thread(warm_up, bed.config, in_haste=False)


def compiling_panel(bed: Bed, share: float, width: int) -> Rows:
    """What takes the place of the bedside's panels meanwhile."""
    meanwhile = "The signal is kept meanwhile, and is staged afterwards." * bed.live
    yield from ("", heading("First start", width), grid([bar(share, "good"), f"{share:4.0%}"]))
    yield paragraph(f"The analysis is being compiled for this computer, once. {meanwhile}")


@asynccontextmanager
async def progress_in_the_log() -> AsyncIterator[None]:
    """Log how far the compiling is, for as long as the block lasts."""

    async def keep_telling() -> None:
        told = 0.0
        await asyncio.sleep(_LOOK_EVERY_S)
        while (share := compiled_share()) is not None:
            if share >= told + _LINE_EVERY:
                log.info("Compiling: %.0f%%", 100 * share)
                told = share
            await asyncio.sleep(_LOOK_EVERY_S)

    telling = asyncio.create_task(keep_telling())
    try:
        yield
    finally:
        telling.cancel()

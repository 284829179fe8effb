"""The first start on a computer, which compiles: saying so, and how far it is."""

import asyncio
from importlib import import_module

from processors.dsp.compiled import compilation
from streamer.runtime.bed import Bed
from streamer.runtime.warmup import warm_up
from streamer.screen.widgets import Rows, bar, grid, heading, paragraph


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

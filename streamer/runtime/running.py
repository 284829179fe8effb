"""Running beds until they end or the user stops them."""

import asyncio
import logging
import sys
from collections.abc import Awaitable, Callable, Collection, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from processors.errors import InputError
from processors.text import printable
from streamer.config.bed import Config
from streamer.config.mqtt import MqttSettings
from streamer.engine.session import PastRuns
from streamer.night.claim import Claim, unfinished_night
from streamer.runtime.awake import kept_awake
from streamer.runtime.bed import Bed
from streamer.runtime.outputs import Resources, network_outputs
from streamer.runtime.presence import announced, running_beds
from streamer.runtime.stopping import on_stop_signals, outlive_the_terminal
from streamer.runtime.switching_off import switch_off_left_devices
from streamer.sources.absent import AbsentSource

if TYPE_CHECKING:
    from streamer.sources.lsl.directory import Directory

log = logging.getLogger(__name__)

Result = TypeVar("Result")
BedMaker = Callable[[Resources], Awaitable[Sequence[Bed]]]
Display = Callable[[Bed], AbstractAsyncContextManager[None]]
NIGHTS = Path("nights")
"""Where a night goes that was given no folder."""
_PULL_S_A_BED, _SLOWEST_PULL_S = 0.005, 0.2
_TURN_S_A_BED = 0.015
_SWITCH_INTERVAL_S = 0.0002


def run_loop(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine to its end, on a loop of its own."""
    # The MQTT client needs the selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


def new_night(parent: Path, bed: str) -> Path:
    """A free path for a night that begins now."""
    name = f"{bed}-{datetime.now():%Y%m%d-%H%M%S}"
    # A clock that was set back may give a name twice, and that night must not be resumed.
    names = (parent / (f"{name}-{number}" if number > 1 else name) for number in count(1))
    return next(each for each in names if not each.exists())


def claim_folder(config: Config, stack: AsyncExitStack, *, live: bool) -> Claim | None:
    """The night folder: on by default when live, else only where one is named."""
    if not config.record or not (live or config.out):
        return None
    claim = Claim(config.out or new_night(NIGHTS, config.bed), config.bed, live=live)
    stack.callback(claim.release)
    return claim


async def announce_beds(
    configs: Sequence[Config], stack: Resources, stop: Callable[[str], object]
) -> set[str]:
    """See to what earlier nights have left, and mark the beds as running until `stack` closes.

    `stop` is for `somnostream stop`. Returns those of them that another program is running already.
    """
    unnamed = [config.bed for config in configs if not (config.lsl or config.device)]
    if len(configs) > 1 and unnamed:
        raise InputError(
            f"With several beds, each names its streams. Give {unnamed[0]} an `lsl` key."
        )
    namesakes = running_beds().keys() & {config.bed for config in configs}
    stack.enter_context(announced({config.bed for config in configs} - namesakes, stop))
    for config in configs:
        if config.bed in namesakes:
            told = "%s already has a night running on this computer. `somnostream stop` ends it."
            log.warning(told, config.bed)
        await switch_off_left_devices(config, stack)
        # It is never resumed unasked: tonight's sleeper may be another.
        if not config.out and (path := unfinished_night(NIGHTS, config.bed)):
            log.warning(
                "The last night of %s was not finished, and this is a new one. To resume that "
                "one instead, stop and run again with --out %s",
                *(config.bed, path),
            )
    return namesakes


async def live_beds(
    configs: Sequence[Config],
    stack: Resources,
    directory: "Directory | None" = None,
    ward: Sequence[Config] = (),
    namesakes: Collection[str] = (),
    **options: Any,
) -> list[Bed]:
    """A bed for each config. In a `ward`, one that cannot start only says why, and ends."""
    from streamer.sources.brainflow.board import Board
    from streamer.sources.lsl.directory import Directory
    from streamer.sources.lsl.source import QUICKEST_PULL_S, find_streams

    streams = directory or Directory()

    async def prepare(config: Config) -> Bed:
        claim = None
        try:
            claim = claim_folder(config, stack, live=True)
            earlier = claim.earlier if claim else PastRuns()
            # A chunk costs the same whatever its size, so a ward takes fewer. A cue cannot wait.
            period_s = 0 if config.cues else min(_PULL_S_A_BED * len(configs), _SLOWEST_PULL_S)
            source = await find_streams(
                config.lsl,
                streams,
                config.wait_s,
                earlier,
                neighbours=[name for each in ward if each.bed != config.bed for name in each.lsl],
                commanding=config.commands.lsl,
                board=stack.enter_context(Board(config.device)) if config.device else None,
                pull_period_s=max(period_s, QUICKEST_PULL_S),
            )
            bed = Bed(config, source, claim, **options)
            bed.turn_s = period_s and min(_TURN_S_A_BED * len(ward), 1.0)
            return bed
        except InputError:
            if claim:
                claim.release()
            raise

    if not ward:
        made = asyncio.Future[Bed]()  # a request to stop may come while the devices are sought
        await announce_beds(
            configs, stack, lambda _: made.add_done_callback(lambda m: m.result().stop())
        )
        made.set_result(await prepare(configs[0]))
        return [made.result()]
    outcomes = await asyncio.gather(*map(prepare, configs), return_exceptions=True)
    beds = []
    for config, outcome in zip(configs, outcomes, strict=True):
        if isinstance(outcome, BaseException):
            cause = None if isinstance(outcome, InputError) else outcome
            log.error("The bed %s is not monitored. %s", config.bed, outcome, exc_info=cause)
            # The status of a namesake that does run must stay as it is.
            mqtt = MqttSettings(url="off") if config.bed in namesakes else config.mqtt
            plain = Config(bed=config.bed, mqtt=mqtt, screen=config.screen, default_alerts=False)
            beds.append(Bed(plain, AbsentSource()))
            beds[-1].fault = printable(f"it cannot start. {outcome}", 300)
        else:
            beds.append(outcome)
    return beds


async def start_beds(beds: Sequence[Bed], stack: Resources) -> None:
    """Connect the beds' outputs, and start acquiring and recording, until `stack` closes."""
    for bed in beds:
        for note in bed.monitor.inputs.montage.notes:
            log.info("%s%s", f"{bed.config.bed}: " if bed.turn_s or len(beds) > 1 else "", note)
    if any(bed.live for bed in beds):
        stack.enter_context(kept_awake())
        # A thread that computes, such as a plug-in's, would keep a cue waiting 5 ms at a time.
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # The recorders close last, so that they learn what the broker received at the very end.
    recorders = await stack.enter_async_context(AsyncExitStack())
    await stack.enter_async_context(network_outputs(beds, stack))
    for bed in beds:
        await recorders.enter_async_context(bed)


async def monitor_bed(make_bed: BedMaker, *displays: Display) -> Bed | None:
    """Run a bed to its end, and return it. None if it was stopped before it had begun."""
    async with Resources() as stack:
        preparing = asyncio.ensure_future(make_bed(stack))
        on_stop_signals(preparing.cancel)
        try:
            (bed,) = await preparing
        except asyncio.CancelledError:
            return None
        on_stop_signals(bed.stop)
        if bed.live:
            outlive_the_terminal(bed.stop, bed.blame)
        await start_beds([bed], stack)
        for display in displays:
            await stack.enter_async_context(display(bed))
        await run_alone(bed)
    return bed


async def run_alone(bed: Bed) -> None:
    """Run a bed, whose failure is logged and touches no other."""
    try:
        await bed.run()
    except Exception as error:
        if isinstance(error, InputError) and not bed.live:  # a recording that proves unreadable
            raise
        log.exception("The bed %s has failed.", bed.config.bed)

"""`doctor`: all the checks, in the order of a sample's way."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from processors.errors import InputError
from processors.signals import StreamInfo
from streamer.config.bed import Config
from streamer.setup.checks.broker import check_broker
from streamer.setup.checks.computer import (
    check_disk,
    check_liblsl,
    check_sleep,
    check_sound,
    check_triggers,
)
from streamer.setup.checks.finding import Finding

Streams = dict[str, list[StreamInfo]]
"""By bed."""


def examine(configs: Sequence[Config], *, wait_s: float, look_s: float) -> Iterator[Finding]:
    """The findings of `doctor`. Streams have `wait_s` to appear, and are heard for `look_s`."""
    yield (liblsl := check_liblsl())
    streams: Streams = {}
    if liblsl.state == "ok":
        streams = yield from _listen(configs, wait_s, look_s)
    # Beds mostly share their broker and their speaker.
    for config in {(each.mqtt, each.topics()): each for each in configs}.values():
        yield from check_broker(config)
    yield from dict.fromkeys(map(check_sound, configs))
    yield from check_triggers(configs)
    yield from check_disk([(config, streams.get(config.bed, [])) for config in configs])
    yield from check_sleep()


def _listen(
    configs: Sequence[Config], wait_s: float, look_s: float
) -> Generator[Finding, None, Streams]:
    """To all beds at once."""
    from streamer.setup.checks.signals import STREAMS, check_signals, find_streams
    from streamer.setup.devices import look_around
    from streamer.sources.brainflow.board import Board
    from streamer.sources.lsl.directory import Directory
    from streamer.sources.lsl.probe import probing

    names = [name for each in configs for name in each.lsl]
    is_lsl_needed = names or not configs[0].device
    listings = look_around(Directory(), names, wait_s if is_lsl_needed else 0)
    found = [find_streams(config, listings) for config in configs]
    with ExitStack() as stack:
        probes = []
        for config, (streams, findings) in zip(configs, found, strict=True):
            board = stack.enter_context(Board(config.device)) if config.device else None
            if board and (trouble := board.wait(wait_s)):
                findings.append(STREAMS.refused(InputError(trouble)))
            probes.append(stack.enter_context(probing(streams, board)))
        time.sleep(look_s if any(probes) else 0)
        for config, (_, findings), own in zip(configs, found, probes, strict=True):
            if own:
                findings += check_signals(own, config, complete=not findings)
            elif not findings:
                text = "Its streams do not answer, or hold only markers."
                findings.append(
                    STREAMS.failed(text, "Restart the LSL app, or name another device.")
                )
    for config, (_, findings) in zip(configs, found, strict=True):
        bed = f"{config.bed}: " * (len(configs) > 1)
        yield from (replace(each, text=bed + each.text) for each in findings)
    return {c.bed: [p.received().info for p in own] for c, own in zip(configs, probes, strict=True)}

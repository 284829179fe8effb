"""Listening to streams for a few seconds, outside a night."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.frontend.rate import arrival_rate_hz, stamped_rate_hz
from processors.signals import EPOCH_S, Samples, StreamInfo
from streamer.sources.brainflow.board import Board
from streamer.sources.lsl.directory import LSL_ERRORS, Listing

_PULL_S = 0.02
_KEPT_S = EPOCH_S + 5
Pull = Callable[[], tuple[Samples, Samples]]
"""Gives a stream's next samples and their stamps, if any come soon."""


@dataclass(frozen=True)
class Received:
    """What a stream has sent so far."""

    stated: StreamInfo
    """With the name, type and rate that the device gives it."""
    info: StreamInfo
    """With the rate that a monitor would go by."""
    samples: Samples
    """A row for each sample, or for each RR interval in ms."""
    arriving_hz: float | None
    """By this computer's clock. None until it can be told."""
    silent_s: float


class Probe(threading.Thread):
    """A thread that keeps a stream's last 35 s, so that the caller's work delays no arrival."""

    def __init__(
        self, stated: StreamInfo, info: StreamInfo, pull: Pull, stopping: threading.Event
    ) -> None:
        super().__init__(name="probe", daemon=True)
        self._stated, self.info, self._pull, self._stopping = stated, info, pull, stopping
        self._chunks: deque[tuple[float, Samples, Samples]] = deque()
        """The arrival, the samples and the stamps of each."""
        self._heard_at = time.monotonic()

    @property
    def silent_s(self) -> float:
        """The seconds since its last chunk, or since it began."""
        return time.monotonic() - self._heard_at

    def received(self) -> Received:
        """What it has kept so far."""
        chunks, info = self._chunks.copy(), self.info
        if not chunks:
            nothing = np.empty((0, len(info.channels)))
            return Received(self._stated, info, nothing, None, self.silent_s)
        arrivals, samples, stamps_s = zip(*chunks, strict=True)
        arriving_hz, stated_hz = None, self._stated.rate_hz
        if not info.holds_intervals:
            arriving_hz = arrival_rate_hz(arrivals, [len(each) for each in stamps_s])
            rate_hz = stamped_rate_hz(np.concatenate(stamps_s), stated_hz)
            info = replace(info, rate_hz=rate_hz or stated_hz or arriving_hz or info.rate_hz)
        return Received(self._stated, info, np.concatenate(samples), arriving_hz, self.silent_s)

    def run(self) -> None:
        """Pull until it is stopped, or the outlet has gone."""
        with contextlib.suppress(*LSL_ERRORS):
            while not self._stopping.is_set():
                samples, stamps_s = self._pull()
                if len(stamps_s):
                    now = self._heard_at = time.monotonic()
                    self._chunks.append((now, np.array(samples, float), np.array(stamps_s)))
                    while self._chunks[0][0] < now - _KEPT_S:
                        self._chunks.popleft()


def _puller(listing: Listing) -> Pull:
    inlet, intervals = listing.inlet(EPOCH_S), listing.interval_reader()

    def pull() -> tuple[Samples, Samples]:
        samples, stamps_s = inlet.pull_chunk(timeout=_PULL_S, max_samples=8192)
        return (
            intervals.read(samples, stamps_s)
            if intervals and len(stamps_s)
            else (samples, stamps_s)
        )

    return pull


@contextlib.contextmanager
def probing(listings: Sequence[Listing], board: Board | None = None) -> Iterator[list[Probe]]:
    """A running probe for each stream of signal that answers, named as a night would name it."""
    stopping = threading.Event()
    probes: list[Probe] = []
    try:
        for stream in board.streams if board else ():
            probes.append(Probe(stream.info, stream.info, stream.pull, stopping))
            probes[-1].start()
        for listing in listings:
            if not listing.is_markers and (info := listing.describe()):
                it = listing.identity
                stated = StreamInfo(it.name, it.rate_hz, info.channels, it.kind)
                name = it.unused_name([probe.info.name for probe in probes])
                probes.append(Probe(stated, replace(info, name=name), _puller(listing), stopping))
                probes[-1].start()
        yield probes
    finally:
        stopping.set()
        for probe in probes:
            probe.join()

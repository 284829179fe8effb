"""A bed's live streams as one source."""

import asyncio
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import replace
from functools import partial

import pylsl

from processors.errors import InputError
from processors.signals import Chunk, Silence, StreamInfo
from streamer.engine.items import LOST_AFTER_S, Found, Item
from streamer.engine.session import PastRuns
from streamer.sources.brainflow.board import Board, BoardStream
from streamer.sources.lsl.choice import (
    bullets,
    has_a_lead,
    has_several_sleepers,
    matching,
    plausible,
    strangers,
)
from streamer.sources.lsl.directory import Directory, Identity, Listing
from streamer.sources.lsl.follower import Follower
from streamer.sources.night_clock import NightClock
from streamer.sources.source import Source

log = logging.getLogger(__name__)

QUICKEST_PULL_S = 0.01
_POLL_S = 0.1
_SETTLE_S = 0.7  # one more round of the resolver, for the device's other outlets to answer
_LOOK_FOR_MORE_S = 1.0
_OPEN_TO_DEVICES_S = 60.0
_MOST_WAITING_BYTES = 512 << 20
_OTHER_DEVICES = (
    "The night that --out names was recorded with other devices, so these are never added to it. "
    "Choose another --out for them:"
)
_ANY_DEVICE = "EEG or ECG"
"""What is awaited when no stream was named."""


async def find_streams(
    names: Sequence[str],
    directory: Directory,
    wait_s: float,
    earlier: PastRuns,
    *,
    neighbours: Sequence[str] = (),
    pull_period_s: float = QUICKEST_PULL_S,
    commanding: str | None = None,
    board: Board | None = None,
) -> "LslSource":
    """Wait for the first of the named devices, or with no name for the one plausible set.

    `neighbours` are the devices of a ward's other beds. With any, it starts without late devices.
    `commanding` is the name of the stream of commands, which is followed whenever it appears.
    A `board` is one more named device.
    """
    new_source = partial(
        LslSource, names, directory, earlier, pull_period_s, neighbours, commanding, board
    )
    # After a power cut the devices are likely to be away, and the night goes on.
    required = not (neighbours or earlier.start)
    started = time.monotonic()
    sought = [*names, board.name] if board else names
    log.info("Looking for %s", ", ".join(sought) or "EEG and ECG streams")
    if board:
        trouble = await asyncio.to_thread(board.wait, wait_s if required else 0)
        if trouble and required and not names:
            raise InputError(trouble)
    settle_s = min(_SETTLE_S, directory.opened_at + 2 * _SETTLE_S - started)
    while True:
        if board or directory.listings():
            await asyncio.sleep(settle_s)
            source = new_source()
            await asyncio.to_thread(source.discover)
            if source.streams or not required:
                return source
        if not required and time.monotonic() > started + _SETTLE_S:
            return new_source()
        if time.monotonic() > started + wait_s:
            break
        settle_s = _SETTLE_S
        await asyncio.sleep(_POLL_S)
    wanted = (
        f"called {' or '.join(map(repr, names))}" if names else "with a channel that has a role"
    )
    others = directory.listings()
    raise InputError(
        f"No LSL stream {wanted} appeared within {wait_s:g} s. Start the device's LSL app, or "
        "`somnostream play FILE`; --wait S waits longer."
        + (f" These are there, for --lsl NAME:{bullets(others)}" if others else "")
    )


class LslSource(Source):
    """One bed's LSL streams, each pulled by a `Follower`, and its board's, in one order."""

    kind = "live"

    def __init__(
        self,
        names: Sequence[str],
        directory: Directory,
        earlier: PastRuns,
        pull_period_s: float,
        neighbours: Sequence[str],
        commanding: str | None = None,
        board: Board | None = None,
    ) -> None:
        self._commanding, self._board = commanding, board
        self._board_streams: list[BoardStream] = []
        self._pull_period_s, self._neighbours = pull_period_s, neighbours
        self._earlier_devices = earlier.devices
        self._names, self._directory = tuple(dict.fromkeys(names)), directory
        self._chosen = (*self._names, board.name) if board else self._names
        self.streams, self.awaited, self.start = (), self._chosen or (_ANY_DEVICE,), earlier.start
        self.title = ", ".join(self._chosen)
        self._clock = NightClock(earlier.start, earlier.clock_state, self._put)
        self._followers: list[Follower] = []
        self._left_out: set[Identity] = set()
        self._passed_over: set[str] = set()
        self._open_until = time.monotonic() + _OPEN_TO_DEVICES_S
        self._lock = self._clock.lock  # keeps one order of items for the recorder and the monitor
        self._waiting: deque[tuple[float, Item]] = deque()
        self._waiting_bytes = 0
        self._overflowing = False
        self._stopping = threading.Event()
        self._arrived = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._tap: Callable[[Item], None] | None = None

    def discover(self) -> None:
        """Take on the bed's streams that are listed and not yet followed."""
        if self._board:
            self._take_board(self._board)
        for listing in self._fresh():
            if listing.identity.name == self._commanding and listing.identity.is_text:
                self._follow(listing)
        fresh = self._fresh()
        if self.awaited == (_ANY_DEVICE,):
            self._take({_ANY_DEVICE: plausible(fresh)})
            self._open_until = time.monotonic() + _OPEN_TO_DEVICES_S
            return
        self._take({name: matching(name, fresh) for name in self.awaited if name in self._names})
        if self.streams:
            self._take({"": self._latecomers(self._fresh())})

    def devices(self) -> list[tuple[str, ...]]:
        """The name, type and id of each signal that this night has followed."""
        own = (each.fingerprint for each in self._followed() if not each.is_markers)
        boards = [_fingerprint(self._board)] if self._board and self._board_streams else []
        return sorted({*self._earlier_devices, *own, *boards})

    def _followed(self) -> list[Listing]:
        return [follower.listing for follower in self._followers]

    def _fresh(self) -> list[Listing]:
        return [each for each in self._directory.listings() if self._is_new(each.identity)]

    def _take(self, found: dict[str, list[Listing]]) -> None:
        """Follow streams, given by the name that each was awaited under."""
        offered = [each for chosen in found.values() for each in chosen]
        foreign = strangers([*self._followed(), *offered], self._earlier_devices)
        foreign = [each for each in offered if each in foreign]
        for name, chosen in found.items():
            if any(each in foreign for each in chosen):
                continue
            if sum(self._follow(listing) for listing in chosen) and name:
                self._have_found(name)
        if foreign:
            raise InputError(_OTHER_DEVICES + bullets(foreign))

    def _take_board(self, board: Board) -> None:
        for stream in board.streams[len(self._board_streams) :]:
            if self._earlier_devices and _fingerprint(board) not in self._earlier_devices:
                raise InputError(f"{_OTHER_DEVICES} {board.device}")
            self._board_streams.append(stream)
            self._take_on(stream.info, stream.info.rate_hz)
            if self._tap:
                self._start_pulling(stream)
            if board.name in self.awaited:
                self._have_found(board.name)

    def _start_pulling(self, stream: BoardStream) -> None:
        def pull() -> None:
            while not self._stopping.is_set():
                samples, stamps_s = stream.pull()
                if len(stamps_s):
                    self._clock.samples(stream.info.name, samples, stamps_s)
                else:
                    self._clock.idle(stream.info.name)

        threading.Thread(target=pull, name=stream.info.name, daemon=True).start()

    def _have_found(self, name: str) -> None:
        self.awaited = tuple(other for other in self.awaited if other != name)
        if self._tap:
            with self._lock:
                self._put(Found(name))

    def _is_new(self, identity: Identity) -> bool:
        followed = (follower.listing.identity for follower in self._followers)
        return identity not in self._left_out and identity not in followed

    def _latecomers(self, fresh: Sequence[Listing]) -> list[Listing]:
        """Our devices' further streams, and the others that can only be this bed's."""
        ours = self._followed()
        kinds = {(each.identity.device, each.identity.kind) for each in ours}
        devices = {device for device, _ in kinds}
        # Another stream of the same device and type is a look-alike, and not ours.
        fresh = [
            each
            for each in fresh
            if not each.is_our_output
            and {*each.names}.isdisjoint([*self._neighbours, *self.awaited])
            if each.is_markers or (each.identity.device, each.identity.kind) not in kinds
        ]
        taken = [each for each in fresh if each.identity.device in devices]
        # Markers are taken from anyone, and that makes none of their sender's signals ours.
        sending = {each.identity.device for each in ours if not (each.is_markers or self._chosen)}
        named = [each for name in self._names for each in matching(name, taken)]
        taken = [e for e in taken if e.is_markers or e in named or e.identity.device in sending]
        others = [each for each in fresh if each not in taken and each.uid not in self._passed_over]
        self._passed_over = {each.uid for each in fresh}
        markers = [each for each in others if each.is_markers]
        # A night that an oximeter has begun still waits for its amplifier.
        if (
            others
            and not self._chosen
            and (time.monotonic() < self._open_until or not any(map(has_a_lead, ours)))
        ):
            taken = [each for each in plausible([*ours, *taken, *others]) if each in fresh]
        elif markers and not (self._neighbours or has_several_sleepers(self._directory.listings())):
            taken += markers
        self._passed_over -= {each.uid for each in taken}  # one that does not answer is asked again
        for each in others:
            if each not in taken:
                self._tell_of_left_out(each)
        return taken

    def _tell_of_left_out(self, listing: Listing) -> None:
        if listing.identity not in self._directory.told_of:
            self._directory.told_of.add(listing.identity)
            log.warning("%s is not recorded. If it is this bed's, name it with --lsl.", listing)

    def begin(self, tap: Callable[[Item], None]) -> None:
        """Start the clock and the streams' threads. `tap` gets each item as it arrives."""
        self._tap = tap
        for name in self.awaited:
            log.warning("%s is not there yet. It joins when it appears.", name)
        self._clock.begin()
        for follower in self._followers:
            if not follower.listing.is_markers:
                self._clock.add(follower.info, follower.listing.identity.rate_hz)
        for stream in self._board_streams:
            self._clock.add(stream.info, stream.info.rate_hz)
        for stream in self._board_streams:
            self._start_pulling(stream)
        for follower in self._followers:
            follower.start()
        threading.Thread(target=self._look_for_more, name="lsl discovery", daemon=True).start()

    def stop(self) -> None:
        """End the acquisition. What has arrived is still given out."""
        with self._lock:
            self._clock.end()
            self._stopping.set()
        self._arrived.set()

    async def items(self) -> AsyncGenerator[Item, None]:
        """The items as they arrive, until the source is stopped."""
        while self._waiting or not self._stopping.is_set():
            if not self._waiting:
                self.lag_s = 0.0
                self._arrived.clear()
                await self._arrived.wait()
                continue
            with self._lock:
                arrived_at, item = self._waiting.popleft()
                self._waiting_bytes -= _size(item)
            self.lag_s = time.monotonic() - arrived_at
            yield item
            if self._waiting:
                await asyncio.sleep(0)  # a backlog must not starve the sinks or the other beds

    def rate_error(self) -> float | None:
        """The worst stream's share of samples too few or too many. None until it is known."""
        return self._clock.rate_error()

    def lsl_time(self, t: float) -> float:
        """The time on this computer's LSL clock of `t` seconds of the night."""
        return self._clock.on_clock(t, pylsl.local_clock())

    def ahead_s(self, t: float, stream: str = "") -> float:
        """The seconds from now until a stream's signal reaches `t` seconds of the night."""
        with self._lock:
            clock = self._clock.streams.get(stream)
            behind_s = clock.drift.behind_s if clock else 0.0
        return self.lsl_time(t) + behind_s - float(pylsl.local_clock())

    def clock_state(self) -> dict[str, float]:
        """What a resumed night needs to carry the clock on."""
        return self._clock.state()

    def now_s(self) -> float:
        """The present moment, in seconds of the night."""
        return self._clock.now_s()

    def heard(self) -> set[str]:
        """The names of the streams that have sent samples."""
        with self._lock:
            return set(self._clock.heard)

    def _look_for_more(self) -> None:
        said = ""
        while not self._stopping.wait(_LOOK_FOR_MORE_S):
            self._clock.pass_time()
            try:
                self.discover()
            except InputError as error:
                if str(error) != said:
                    log.warning("%s", said := str(error))

    def _is_chosen_by_id(self, listing: Listing) -> bool:
        return listing.source_id in self._names and listing.source_id != listing.identity.name

    def _follow(self, listing: Listing) -> bool:
        identity = listing.identity
        if listing.is_irregular_data and identity.name not in self._names:
            self._tell_of_left_out(listing)
            self._left_out.add(identity)
        if not self._is_new(identity) or (info := listing.describe()) is None:
            return False
        info = replace(info, name=identity.unused_name([f.info.name for f in self._followers]))
        follower = Follower(
            listing,
            info,
            self._directory,
            self._clock,
            on_change=self._take_on,
            is_free=self._is_new,
            stopping=self._stopping,
            period_s=QUICKEST_PULL_S if listing.is_markers else self._pull_period_s,
            only_id=listing.source_id if self._is_chosen_by_id(listing) else None,
        )
        self._followers.append(follower)
        if not listing.is_markers:
            self._take_on(info, identity.rate_hz)
        if self._tap:
            log.info("Found %s", listing)
            follower.start()
        return True

    def _take_on(self, info: StreamInfo, stated_hz: float) -> None:
        """A new stream, or a known one with another rate or other channels."""
        with self._lock:
            streams = {stream.name: stream for stream in (*self.streams, info)}
            self.streams, self.title = tuple(streams.values()), ", ".join(streams)
            if self._tap:
                self._clock.add(info, stated_hz)
                self._put(info)
                self._put(Silence(info.name, self._clock.now_s() - LOST_AFTER_S))

    def _put(self, item: Item) -> None:
        if self._stopping.is_set():
            return
        assert self._tap
        if isinstance(item, Chunk) and len(item.times_s):
            drift = self._clock.streams[item.stream].drift
            drift.arrived(pylsl.local_clock(), self.lsl_time(item.times_s[-1]))
        self._tap(item)
        if _size(item) and self._waiting_bytes > _MOST_WAITING_BYTES:
            if not self._overflowing:
                log.error("The analysis cannot keep up: samples are recorded but not analysed.")
            self._overflowing = True
            return
        self._waiting.append((time.monotonic(), item))
        self._waiting_bytes += _size(item)
        if len(self._waiting) == 1:
            with contextlib.suppress(RuntimeError):  # the loop has ended
                self._loop.call_soon_threadsafe(self._arrived.set)


def _fingerprint(board: Board) -> tuple[str, str, str]:
    return board.name, "brainflow", ""


def _size(item: Item) -> int:
    return item.samples.nbytes + item.times_s.nbytes if isinstance(item, Chunk) else 0

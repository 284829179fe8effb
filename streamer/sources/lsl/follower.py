"""Following one stream all night, through stalls and restarts of its device."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl
from numpy.typing import NDArray

from processors.errors import InputError
from processors.signals import Samples, StreamInfo
from streamer.sources.lsl.directory import ANSWER_S, LSL_ERRORS, Directory, Listing

log = logging.getLogger(__name__)

_LEAST_BUFFER_S = 360
_BUFFER_SAMPLES = 1 << 19  # liblsl takes 16 bytes for each at once
_PULL_S = 0.5
_GATHER_S = 0.0005
_LEAST_PERIOD_S = 0.01
_RETRY_S = 0.2
_LOOK_AROUND_S = 3.0
_FRESH_INLET_S = 20.0
_SUCCESSOR_OVERLAP_S = 10.0
_MOST_PULLED_VALUES = 1 << 16
_ON_LSL_CLOCK_S = 600.0


class Follower(threading.Thread):
    """Pulls chunks on a thread of its own, which sleeps inside liblsl until there is one."""

    def __init__(
        self,
        listing: Listing,
        info: StreamInfo,
        directory: Directory,
        *,
        on_chunk: Callable[[NDArray[Any], Samples], None],
        on_idle: Callable[[], None],
        stopping: threading.Event,
    ) -> None:
        super().__init__(name=f"lsl {info.name}", daemon=True)
        self.listing, self.info, self._directory = listing, info, directory
        self._on_chunk, self._on_idle, self._stopping = on_chunk, on_idle, stopping
        self._heard_at = time.monotonic()
        self._strangers: set[str] = set()
        self._beside_since: dict[str, float] = {}
        self._tried: list[str] = []

    def run(self) -> None:
        listing: Listing | None = self.listing
        self._note_neighbours(time.monotonic())
        while not self._stopping.is_set():
            try:
                if listing:
                    self._pull_from(listing)
            except LSL_ERRORS:
                pass
            except Exception:
                log.exception("Reading %s failed. Trying again.", self.info.name)
                self._stopping.wait(_LOOK_AROUND_S)
            self._stopping.wait(_RETRY_S)
            self._on_idle()
            listing = self._successor()

    def _pull_from(self, listing: Listing) -> None:
        inlet = listing.inlet(
            max(_LEAST_BUFFER_S, int(_BUFFER_SAMPLES / max(self.info.rate_hz, 100)))
        )
        inlet.open_stream(ANSWER_S)
        if listing.source_id != self.listing.source_id:
            log.warning("%s came back with another id: %s", self.info.name, listing)
        self.listing = listing
        remote = listing.identity.host != socket.gethostname()
        most = 64 if listing.identity.is_markers else _MOST_PULLED_VALUES // len(self.info.channels)
        opened_at = looked_at = time.monotonic()
        on_lsl_clock: bool | None = None if remote else False
        while not self._stopping.is_set():
            samples, stamps = self._pull(inlet, most)
            now = time.monotonic()
            if len(stamps):
                if on_lsl_clock is not False:
                    offset_s = inlet.time_correction(ANSWER_S)
                    if on_lsl_clock is None:  # Unix stamps have nothing to do with that clock
                        on_lsl_clock = (
                            abs(stamps[-1] + offset_s - pylsl.local_clock()) < _ON_LSL_CLOCK_S
                        )
                    stamps = stamps + offset_s * on_lsl_clock
                self._heard_at = now
                self._on_chunk(samples, stamps)
            else:
                self._on_idle()
            if now - looked_at < _LOOK_AROUND_S:
                continue
            looked_at, silent_s = now, now - max(self._heard_at, opened_at)
            if silent_s < _LOOK_AROUND_S:
                self._note_neighbours(now)
            elif self._is_replaced(silent_s):
                return

    def _pull(self, inlet: Any, most: int) -> tuple[NDArray[Any], Samples]:
        """liblsl wakes us at a chunk's first sample, and some senders push each sample alone.
        A moment's wait makes one pull of what would be many."""
        samples, stamps = inlet.pull_chunk(timeout=_PULL_S, max_samples=1)
        if not len(stamps):
            return samples, stamps
        if inlet.samples_available() < most // 2:
            time.sleep(max(_GATHER_S, self._heard_at + _LEAST_PERIOD_S - time.monotonic()))
        rest, later = inlet.pull_chunk(max_samples=most)
        if not len(later):
            return samples, stamps
        return np.concatenate([samples, rest]), np.concatenate([stamps, later])

    def _is_replaced(self, silent_s: float) -> bool:
        uids = {each.uid for each in self._candidates()}
        if self.listing.identity.is_markers:  # silence is normal there
            return bool(uids) and self.listing.uid not in uids
        return bool(uids - {self.listing.uid}) or (bool(uids) and silent_s > _FRESH_INLET_S)

    def _candidates(self) -> list[Listing]:
        return [
            each
            for each in self._directory.listings()
            if each.identity == self.listing.identity and not self._is_stranger(each)
        ]

    def _is_stranger(self, listing: Listing) -> bool:
        return listing.uid in self._strangers or f"id {listing.source_id}" in self._strangers

    def _note_neighbours(self, now: float) -> None:
        """A look-alike that is there while ours is sending is another bed's device."""
        others = [each for each in self._candidates() if each.uid != self.listing.uid]
        self._beside_since = {each.uid: self._beside_since.get(each.uid, now) for each in others}
        for other in others:
            if other.source_id != self.listing.source_id:
                self._strangers.add(f"id {other.source_id}")
            elif now - self._beside_since[other.uid] > _SUCCESSOR_OVERLAP_S:
                self._strangers.add(other.uid)

    def _successor(self) -> Listing | None:
        """The outlet to try next. They take turns, so that a dead one cannot hide a live one."""
        candidates = self._candidates()
        same_id = [each for each in candidates if each.source_id == self.listing.source_id]
        if not same_id and len({each.source_id for each in candidates}) > 1:
            return None  # any choice might be the wrong sleeper
        self._tried = [uid for uid in self._tried if any(uid == each.uid for each in candidates)]
        if self.listing.uid not in self._tried:
            self._tried.append(self.listing.uid)
        untried = [each for each in same_id or candidates if each.uid not in self._tried]
        choice = next(
            iter(untried or sorted(same_id, key=lambda e: self._tried.index(e.uid))), None
        )
        if choice is None:
            return None
        self._tried = [*(uid for uid in self._tried if uid != choice.uid), choice.uid]
        return choice if self._has_same_channels(choice) else None

    def _has_same_channels(self, listing: Listing) -> bool:
        try:
            info = listing.describe()
        except InputError:
            return False
        if info and replace(info, name=self.info.name) != self.info:
            log.warning("%s is back with other channels, and is not used. Restore them.", listing)
            self._strangers.add(listing.uid)
            return False
        return info is not None

"""A board that is connected again whenever it has dropped out."""

import contextlib
import threading
import time
from collections import deque
from typing import Self

import numpy as np

from processors.errors import InputError
from processors.signals import Samples, StreamInfo
from streamer.child import messages, send, start_child

_RETRY_S, _PULL_S, _POLL_S = 1.0, 0.5, 0.05
_SETTLE_S = 0.5  # for the board's slower streams to send too
_MOST_CHUNKS = 30_000  # 5 min


class BoardStream:
    """One of a board's streams, which keeps its chunks until they are pulled."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self._chunks: deque[tuple[Samples, Samples]] = deque(maxlen=_MOST_CHUNKS)
        self._arrived = threading.Event()

    def put(self, samples: Samples, stamps_s: Samples) -> None:
        """Keep a chunk, with a row and a Unix time for each sample."""
        self._chunks.append((samples, stamps_s))
        self._arrived.set()

    def pull(self) -> tuple[Samples, Samples]:
        """All that has come, as one chunk. It is empty after half a second without any."""
        self._arrived.wait(_PULL_S)
        self._arrived.clear()
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        if not chunks:
            return np.empty(0), np.empty(0)
        samples, stamps_s = zip(*chunks, strict=True)
        return np.concatenate(samples), np.concatenate(stamps_s)


class Board:
    """The config's `device`. Enter it to connect, with a new `driver` process for each attempt."""

    def __init__(self, device: str) -> None:
        self.device, self.name = device, device.partition(",")[0].strip()
        self.streams: list[BoardStream] = []
        """Those that have sent something. BrainFlow also describes some that never do."""
        self._trouble: str | InputError = ""
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._connect, name="brainflow", daemon=True)

    def __enter__(self) -> Self:
        self._driver = start_child(f"{__package__}.driver")
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock, contextlib.suppress(OSError):
            self._closing.set()
            assert self._driver.stdin
            self._driver.stdin.close()
        self._thread.join()  # the board is then free for the next night

    def wait(self, wait_s: float) -> str:
        """Wait for samples for so long, and for one whole attempt. Returns what is wrong, if any.

        Raises InputError for a device that can never work.
        """
        deadline = time.monotonic() + wait_s
        while not (self.streams or self._closing.wait(_POLL_S)):
            if isinstance(self._trouble, InputError):
                raise self._trouble
            if self._trouble and time.monotonic() > deadline:
                return (
                    f"The device {self.name} gives no signal ({self._trouble}). Switch it on, and "
                    "close other programs that use it. A dongle needs its port, as in "
                    "cyton,serial_port=COM3"
                )
        self._closing.wait(_SETTLE_S)
        return ""

    def _connect(self) -> None:
        while True:
            with contextlib.suppress(OSError), self._driver as driver:
                assert driver.stdin
                assert driver.stdout
                with self._lock:
                    if not self._closing.is_set():
                        send(driver.stdin, self.device)
                trouble: str | InputError = "its driver has crashed"
                for message in messages(driver.stdout):
                    if isinstance(message, str | InputError):
                        trouble = message
                    else:
                        self._take(message)
                self._trouble = trouble
            self._closing.wait(_RETRY_S)
            with self._lock:
                if self._closing.is_set():
                    return
                self._driver = start_child(f"{__package__}.driver")

    def _take(self, message: StreamInfo | tuple[str, Samples, Samples]) -> None:
        known = {stream.info.name: stream for stream in self.streams}
        if not isinstance(message, StreamInfo):
            known[message[0]].put(*message[1:])
        elif message.name not in known:
            self.streams.append(BoardStream(message))

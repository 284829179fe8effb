"""A sound device that starts each sound at a given moment, by way of a process of its own."""

import contextlib
import itertools
import math
import subprocess
import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import IO, Any

from processors.errors import InputError
from streamer.child import messages, send, start_child
from streamer.sinks.sound.player import Block, Voice, Wave

_SILENT_S = 0.5
_STARTING_S = 30.0
_PATIENCE_S = 5.0


class Speaker:
    """A sound device that mixes scheduled sounds. Moments are seconds by `time.perf_counter`."""

    def __init__(self, device: str | None, max_volume_db: float) -> None:
        """Finds the device, or raises InputError."""
        self._cap = 10 ** (max_volume_db / 20)
        self._lock = threading.Lock()
        self._numbers = itertools.count()
        self._voices: dict[int, str] = {}
        self._on_start: dict[int, Callable[[float], object]] = {}
        self._block: Block | None = None
        self._player: subprocess.Popen[bytes] | None = None
        self.waves: dict[tuple[str, str], Wave] = {}
        """What it can play once it is opened, by the name of a rule and of the sound."""
        self.skipped = 0
        """Sounds that were taken, and whose moment then fell into a dropout of the device."""
        try:
            self._start()
            self._device, self._devices = self._ask(device, _STARTING_S)
        finally:
            self.close()
        self.name = str(self._device["name"])
        self.rate_hz: int = round(self._device["default_samplerate"])

    @property
    def filled_until(self) -> float:
        """The earliest moment at which a sound can still start."""
        block = self._block  # it may not be the device's newest
        return max(block.ends, time.perf_counter() + block.notice_s) if block else -math.inf

    @property
    def works(self) -> bool:
        """Whether the device has lately taken samples."""
        block = self._block
        return block is not None and time.perf_counter() < block.ends + _SILENT_S

    @property
    def busy(self) -> bool:
        """Whether a sound is playing or waiting to."""
        return bool(self._voices) and self.works

    def open(self) -> None:
        """Start the device, also after a failure, and block until it runs steadily."""
        self.close()
        try:
            self._start()
            self._ask((self._device, self._devices), _STARTING_S)
            self._ask((self.waves, self.rate_hz, self._cap), _PATIENCE_S)
        except InputError as error:
            self.close()
            raise InputError(
                f"The sound device {self.name} cannot play ({str(error).partition('. ')[0]}). "
                "Close what else uses it, or choose another sound_device under [cueing]."
            ) from None

    def close(self) -> None:
        """Stop the device, and drop all sounds."""
        with self._lock:
            player, self._player = self._player, None
            self._voices, self._on_start = {}, {}
        if player:
            with contextlib.suppress(OSError), player:  # of what was left in its pipe
                player.kill()
                self._listener.join()

    def play(
        self,
        name: str,
        sound: str,
        volume_db: float,
        due: float | None,
        on_start: Callable[[float], object] | None = None,
    ) -> bool:
        """Schedule one of `waves`, whose start ends others of that `name`. False if it is late.

        `on_start` is told the moment of its first sample, once the device has that.
        """
        if due is not None and due < self.filled_until:
            return False
        voice = Voice(next(self._numbers), (name, sound), 10 ** (volume_db / 20), due)
        with self._lock:
            self._voices[voice.number] = name
            if on_start:
                self._on_start[voice.number] = on_start
            self._tell(voice)
        return True

    def fade(self, name: str | None = None) -> None:
        """End the sounds of that name, or all. No `on_start` of theirs is called after this."""
        with self._lock:
            for number in self._fade(name):
                self._on_start.pop(number, None)

    def _fade(self, name: str | None) -> list[int]:
        numbers = [number for number, own in self._voices.items() if name in (None, own)]
        for number in numbers:
            self._tell(number)
        return numbers

    def _start(self) -> None:
        self._player = start_child("streamer.sinks.sound.player")
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._listener = threading.Thread(
            target=self._listen, args=(self._player.stdout,), name="sound", daemon=True
        )
        self._listener.start()

    def _tell(self, message: object) -> None:
        if self._player and self._player.stdin:
            with contextlib.suppress(OSError):  # the listener notices that it has gone
                send(self._player.stdin, message)

    def _ask(self, message: object, patience_s: float) -> Any:
        self._tell(message)
        try:
            answer = self._answers.get(timeout=patience_s)
        except Empty:
            raise InputError("The driver does not answer. Plug the device in again.") from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _listen(self, pipe: IO[bytes]) -> None:
        for message in messages(pipe):
            is_answer = self._block is None  # up to the first block
            if isinstance(message, Block):
                self._note(message)
            if is_answer:
                self._answers.put(message)
        self._block = None
        self._answers.put(InputError("The driver has crashed. Plug the device in again."))

    def _note(self, block: Block) -> None:
        with self._lock:
            self._block = block
            self.skipped += block.skipped
            for number in block.begun.keys() & self._on_start.keys():
                self._on_start[number](block.begun[number])
            for number in block.over:
                self._voices.pop(number, None)
                self._on_start.pop(number, None)

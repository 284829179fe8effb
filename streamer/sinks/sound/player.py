"""The process that holds a sound device and mixes its sounds, for a `Speaker`.

PortAudio lists the devices once, as it starts, and WASAPI works only from the thread that
started it. A new process has a fresh list, opens the device from that thread, disturbs no other
bed's sound, and does not wait for a bed's computing. If a driver crashes it, the night goes on.
"""

import os
import pickle
import sys
import threading
import time
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import IO, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from processors.errors import InputError
from streamer.child import become_child, send
from streamer.sinks.sound.devices import (
    WASAPI,
    Device,
    DeviceClock,
    find_again,
    find_device,
    load_sounddevice,
)

Wave = NDArray[np.float32]
"""Of shape (frames, 1 or 2), where 1 is the loudest that a device can play."""

FADE_S = 0.01  # with the buffer, a sound is over within 50 ms
_BUFFER_S = 0.02
_SETTLING_S = 0.4  # a new stream's times are a few milliseconds off
_TOLERANCE_S = 0.03


@dataclass
class Voice:
    """One playing of a sound. Moments are by `time.perf_counter`, which all processes share."""

    number: int
    sound: tuple[str, str]
    """The name of its rule, and its own."""
    gain: float
    due: float | None
    played: int = 0
    fading: int | None = None
    """The frames left of a fade."""


@dataclass
class Block:
    """What has come of one block of samples, which the device has just been given."""

    notice_s: float
    """How long until its first sample is heard."""
    ends: float
    begun: dict[int, float] = field(default_factory=dict)
    """The moment of each voice's first sample, by its number."""
    over: list[int] = field(default_factory=list)
    skipped: int = 0
    """Voices whose moment fell into a dropout of the device."""


class Mixer:
    """Fills a device's blocks with the voices that are due."""

    def __init__(self, waves: dict[tuple[str, str], Wave], rate_hz: int, cap: float) -> None:
        self._waves, self._rate_hz, self._cap = waves, rate_hz, cap
        self._fade_frames = round(FADE_S * rate_hz)
        self._voices: dict[int, Voice] = {}
        self._clock = DeviceClock()
        self._frames = 0
        self.latency_s = _BUFFER_S
        self.orders: SimpleQueue[Voice | int] = SimpleQueue()
        """A voice to play, or the number of one to fade."""
        self.blocks: SimpleQueue[Block] = SimpleQueue()

    def fill(self, out: Wave, frames: int, times: Any, _: object) -> None:
        """PortAudio's callback, which must wait for nothing."""
        begins = self._clock.moment(times.outputBufferDacTime, times.currentTime, self.latency_s)
        out.fill(0)
        self._frames += frames
        if self._frames < _SETTLING_S * self._rate_hz:
            return
        while not self.orders.empty():
            order = self.orders.get()
            if isinstance(order, Voice):
                self._voices[order.number] = order
            elif (voice := self._voices.get(order)) and voice.fading is None:
                voice.fading = self._fade_frames if voice.played else 0
        block = Block(begins - time.perf_counter(), begins + frames / self._rate_hz)
        for voice in list(self._voices.values()):
            if voice.fading == 0 or not self._mix(voice, out, begins, block):
                block.over.append(self._voices.pop(voice.number).number)
        out.clip(-self._cap, self._cap, out=out)  # two sounds at once are no louder
        self.blocks.put(block)

    def _mix(self, voice: Voice, out: Wave, begins: float, block: Block) -> bool:
        """Add its share of this block, and tell whether any of it is left."""
        if not voice.played:
            wait_s = 0.0 if voice.due is None else voice.due - begins
            if wait_s < -_TOLERANCE_S:
                block.skipped += 1
                return False
            first = max(0, round(wait_s * self._rate_hz))
            if first >= len(out):
                return True
            out = out[first:]
            block.begun[voice.number] = begins + first / self._rate_hz
            for other in self._voices.values() if voice.gain else ():  # a sham ends no real sound
                if other.played and other.sound[0] == voice.sound[0] and other.fading is None:
                    other.fading = self._fade_frames
        wave = self._waves[voice.sound]
        part = wave[voice.played : voice.played + len(out)] * min(voice.gain, self._cap)
        if part.shape[1] > out.shape[1]:
            part = part.mean(axis=1, keepdims=True)
        if voice.fading is not None:
            part *= (voice.fading - np.arange(len(part)))[:, None].clip(0) / self._fade_frames
            voice.fading = max(0, voice.fading - len(part))
        out[: len(part)] += part
        voice.played += len(part)
        return voice.played < len(wave)


def main() -> None:
    """Tell which device a name means, or play on one that was found before."""
    answers = become_child()
    try:
        request = pickle.load(sys.stdin.buffer)
        present = list(load_sounddevice().query_devices())
        if not isinstance(request, tuple):
            send(answers, (find_device(request, "output", "sound_device under [cueing]"), present))
        elif device := find_again(request[0], request[1], present):
            send(answers, device)
            _play(device, answers)
        else:
            send(answers, InputError("it is unplugged, or in use"))
    except InputError as error:
        send(answers, error)


def _play(device: Device, answers: IO[bytes]) -> NoReturn:
    sounddevice = load_sounddevice()
    waves, rate_hz, cap = pickle.load(sys.stdin.buffer)
    mixer = Mixer(waves, rate_hz, cap)
    is_wasapi = sounddevice.query_hostapis(device["hostapi"])["name"] == WASAPI
    try:
        stream = sounddevice.OutputStream(
            rate_hz,
            device=device["index"],
            channels=min(2, device["max_output_channels"]),
            dtype="float32",
            latency=_BUFFER_S,
            # WASAPI otherwise takes only the system's rate, which may have changed since.
            extra_settings=sounddevice.WasapiSettings(auto_convert=True) if is_wasapi else None,
            callback=mixer.fill,
        )
        mixer.latency_s = stream.latency
        stream.start()
    except sounddevice.PortAudioError as error:
        raise InputError(error.args[0]) from None
    threading.Thread(target=_take_orders, args=(mixer,), daemon=True).start()
    while True:
        send(answers, mixer.blocks.get())


def _take_orders(mixer: Mixer) -> None:
    try:
        while True:
            mixer.orders.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # closing a device that is gone can hang

"""Measuring the sound's latency with an input that hears the output."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from processors.errors import InputError
from streamer.sinks.sound.devices import DeviceClock, find_device, load_sounddevice
from streamer.sinks.sound.player import Wave
from streamer.sinks.sound.speaker import Speaker
from streamer.sinks.sound.waves import ramped

_PROBE_S = 0.05
_EARLIEST_S, _LATEST_S = 0.05, 0.45  # around its schedule, where a probe is looked for
_NOTICE_S = 0.02
_CLEARLY = 12  # times the median of the match, which noise alone does not reach


@dataclass(frozen=True)
class Latency:
    """The timing of a sound device, as an input heard it."""

    notice_s: float
    """How long before its start the device must have a sound."""
    delays_s: list[float]
    """How long after its schedule each probe was heard."""


def measure(speaker: Speaker, input_name: str | None, volume_db: float, count: int) -> Latency:
    """Play `count` sweeps, and time them at the input. Raises InputError if it hears too few."""
    sounddevice, found = load_sounddevice(), find_device(input_name, "input", "--input")
    rate_hz, clock = round(found["default_samplerate"]), DeviceClock()
    blocks: list[tuple[float, Wave]] = []

    def hear(block: Wave, frames: int, times: Any, _: object) -> None:
        # PortAudio's WASAPI adds the input's delay to the present, where it should subtract it.
        taken_s = times.inputBufferAdcTime if times.inputBufferAdcTime < times.currentTime else 0
        begins = clock.moment(taken_s, times.currentTime, -frames / rate_hz)
        blocks.append((begins, block[:, 0].copy()))

    dues, notices_s = [], []
    speaker.waves["probe", "sweep"] = _probe(speaker.rate_hz)
    try:
        with sounddevice.InputStream(
            rate_hz, device=found["index"], channels=1, latency=0.02, callback=hear
        ):
            speaker.open()
            for _ in range(count):
                due = speaker.filled_until + _NOTICE_S
                dues += [due] if speaker.play("probe", "sweep", volume_db, due) else []
                while speaker.works and time.perf_counter() < due + _LATEST_S + _PROBE_S:
                    notices_s.append(speaker.filled_until - time.perf_counter())
                    time.sleep(0.003)
    except sounddevice.PortAudioError as error:
        raise InputError(
            f"The sound input {found['name']} cannot record ({error.args[0]}). "
            "Choose another with --input."
        ) from None
    finally:
        speaker.close()
    delays_s = [delay for due in dues if (delay := _delay_s(blocks, due, rate_hz)) is not None]
    if 2 * len(delays_s) <= count:
        raise InputError(
            f"The input {found['name']} heard {len(delays_s)} of {count} sounds. Connect the "
            "output to it, or hold the microphone to the speaker, or raise --volume."
        )
    return Latency(float(np.percentile(notices_s, 99)), delays_s)


def _probe(rate_hz: int) -> Wave:
    """A sweep matches itself at one delay only."""
    times_s = np.arange(round(_PROBE_S * rate_hz)) / rate_hz
    return ramped(signal.chirp(times_s, 500, _PROBE_S, 3500)[:, None], rate_hz)


def _delay_s(blocks: list[tuple[float, Wave]], due: float, rate_hz: int) -> float | None:
    near = [each for each in blocks if -_EARLIEST_S <= each[0] - due <= _LATEST_S + _PROBE_S]
    probe = _probe(rate_hz)[:, 0]
    if sum(len(block) for _, block in near) < 4 * len(probe):
        return None
    heard = np.concatenate([block for _, block in near])
    match = np.abs(signal.correlate(heard, probe, "valid"))
    if match.max() <= _CLEARLY * np.median(match) + 1e-4:
        return None
    times = np.concatenate([begins + np.arange(len(block)) / rate_hz for begins, block in near])
    return float(times[match.argmax()] - due)

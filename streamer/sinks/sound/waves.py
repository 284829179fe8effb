"""A rule's sounds as samples: made, or read from WAV files."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.io import wavfile

from processors.errors import InputError
from streamer.config.rules import Rule
from streamer.sinks.sound.player import Wave

RAMP_S = 0.005
_LOWEST_HZ = 20.0
_LONGEST_S = 600
_RATES_HZ = range(1000, 768_001)


def waves_of(rule: Rule, rate_hz: int) -> dict[str, Wave]:
    """A rule's sounds, by the names that its events give them."""
    if not rule.sound:
        return {str(path): ramped(read_wav(path, rate_hz), rate_hz) for path in rule.files}
    if rule.sound == "tone" and rule.tone_hz >= rate_hz / 2:
        raise InputError(
            f"The sound device plays nothing above {rate_hz / 2:g} Hz. "
            f"Lower the tone_hz of {rule.name}."
        )
    seconds = rule.sound_ms / 1000
    made = pink(seconds, rate_hz) if rule.sound == "pink" else tone(seconds, rule.tone_hz, rate_hz)
    return {rule.sound: made}


def tone(seconds: float, tone_hz: float, rate_hz: int) -> Wave:
    """A sine wave at full level."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return ramped(np.sin(2 * np.pi * tone_hz * times_s)[:, None], rate_hz)


def pink(seconds: float, rate_hz: int) -> Wave:
    """Pink noise. It is the same every time, so that all cues are equally loud."""
    frames = round(seconds * rate_hz)
    hz = np.fft.rfftfreq(frames, 1 / rate_hz)
    sizes = (hz >= _LOWEST_HZ) / np.sqrt(np.maximum(hz, _LOWEST_HZ))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(hz)))
    noise = ramped(np.fft.irfft(sizes * phases, frames)[:, None], rate_hz)
    noise /= np.abs(noise).max()
    return noise


def ramped(samples: NDArray[np.floating], rate_hz: int) -> Wave:
    """A sound that fades in and out over 5 ms, since it would click otherwise."""
    wave = samples.astype(np.float32)
    frames = min(round(RAMP_S * rate_hz), len(wave) // 2)
    ramp = np.sin(np.linspace(0, np.pi / 2, frames))[:, None] ** 2
    wave[:frames] *= ramp
    wave[len(wave) - frames :] *= ramp[::-1]
    return wave


def read_wav(path: Path, rate_hz: int) -> NDArray[np.floating]:
    """A WAV file at `rate_hz`. It keeps its own level, so that a set keeps its balance."""
    fix = "Save it as a WAV file of PCM or float samples, in mono or stereo."
    try:
        with warnings.catch_warnings(action="ignore"):  # of the tags that editors add
            own_hz, stored = wavfile.read(path)
    except OSError as error:
        raise InputError(
            f"The sound file {path} cannot be read: {error.strerror}. "
            "Correct it: paths count from the config's folder, or in a cue list from the list's."
        ) from None
    except Exception:  # scipy meets a damaged header with errors of many kinds
        raise InputError(f"The sound file {path} is no WAV file that can be read. {fix}") from None
    if own_hz not in _RATES_HZ or not 0 < len(stored) <= _LONGEST_S * own_hz:
        raise InputError(f"The sound file {path} is empty, or over {_LONGEST_S} s. Give another.")
    samples = stored.reshape(len(stored), -1).astype(np.float32)
    if samples.shape[1] > 2 or not np.isfinite(samples).all():
        raise InputError(f"The sound file {path} has over two channels, or is damaged. {fix}")
    if stored.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * stored.itemsize - 1) - (stored.dtype.kind == "u")
    return np.asarray(signal.resample_poly(samples, rate_hz, own_hz).clip(-1, 1))

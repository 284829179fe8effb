"""The sounds that cues are made of."""

import wave
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from processors.errors import InputError
from streamer import load_config
from streamer.config.cues import CueRule
from streamer.sinks.sound.devices import DeviceClock
from streamer.sinks.sound.player import Mixer, Voice
from streamer.sinks.sound.waves import pink, read_wav, waves_of


def write_pcm(path, samples, rate_hz, width):
    whole = np.round(samples * 2 ** (8 * width - 1)).astype("<i8") + 128 * (width == 1)
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1], width, rate_hz, 0, "NONE", ""))
        file.writeframes(whole.reshape(-1, 1).view("u1")[:, :width].tobytes())


@pytest.mark.parametrize("form", [1, 2, 3, 4, "float32", "float64"])
@pytest.mark.parametrize(("rate_hz", "sides"), [(8000, [0.5]), (44_100, [0.5, -0.25])])
def test_each_kind_of_wav_keeps_its_pitch_level_and_sides(form, rate_hz, sides, tmp_path):
    def made(hz):
        return np.sin(2 * np.pi * 440 * np.arange(hz // 10) / hz)[:, None] * sides

    if isinstance(form, int):
        write_pcm(tmp_path / "a.wav", made(rate_hz), rate_hz, form)
    else:
        wavfile.write(tmp_path / "a.wav", rate_hz, made(rate_hz).astype(form))

    read = read_wav(tmp_path / "a.wav", 48_000)

    assert read[200:-200] == pytest.approx(made(48_000)[200:-200], abs=0.01)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "count from the config's folder"),
        (b"", "no WAV file"),
        (b"ID3 an mp3 under another name", "no WAV file"),
        (b"RIFF\x04\0\0\0WAVE", "no WAV file"),
        (np.zeros(0, "i2"), "is empty"),
        (np.zeros((9, 6), "i2"), "over two channels"),
        (np.full(9, np.nan, "f4"), "damaged"),
    ],
)
def test_an_unusable_file_is_named(content, words, tmp_path):
    if isinstance(content, bytes):
        (tmp_path / "a.wav").write_bytes(content)
    elif content is not None:
        wavfile.write(tmp_path / "a.wav", 8000, content)
    with pytest.raises(InputError, match=rf"a\.wav.*{words}"):
        read_wav(tmp_path / "a.wav", 48_000)


def test_pink_noise_has_equal_power_in_each_octave():
    hz, power = signal.periodogram(pink(2, 48_000)[:, 0], 48_000)
    octaves = [power[(hz >= low) & (hz < 2 * low)].sum() for low in (100, 800, 6400)]
    assert octaves == pytest.approx([octaves[0]] * 3, rel=0.1)


@pytest.mark.parametrize("sound", ["pink", "tone"])
def test_a_made_sound_peaks_at_1_between_ramps(sound):
    made = waves_of(CueRule(name="a", trigger="interval", sound=sound), 48_000)[sound]
    assert made.shape == (2400, 1)
    assert np.abs(made).max() == pytest.approx(1)
    assert np.abs([made[:24], made[-24:]]).max() < 0.03


def test_a_tone_that_the_device_cannot_play_is_refused():
    with pytest.raises(InputError, match="Lower the tone_hz of a"):
        waves_of(CueRule(name="a", trigger="interval", sound="tone", tone_hz=9000), 16_000)


@pytest.mark.parametrize("files", ['"a.wav"', '["a.wav"]'])
def test_paths_count_from_the_config(files, tmp_path):
    text = f'[[cues]]\nname = "a"\ntrigger = "interval"\nsound_files = {files}'
    (tmp_path / "bed.toml").write_text(text)
    assert load_config(tmp_path / "bed.toml").cues[0].sound_files == (tmp_path / "a.wav",)


def test_a_sound_plays_until_the_next_one_begins(monkeypatch):
    mixer = Mixer({("a", "tone"): np.ones((3000, 1), np.float32)}, 1000, cap=1.0)
    heard = np.zeros((600, 10, 1), np.float32)
    mixer.orders.put(Voice(0, ("a", "tone"), 0.25, due=1.0))
    for number, block in enumerate(heard):
        if number == 200:
            mixer.orders.put(Voice(1, ("a", "tone"), 0.5, due=2.5))
        monkeypatch.setattr(DeviceClock, "moment", lambda *_, at=number / 100: at)
        mixer.fill(block, 10, Mock(), None)
    assert set(heard.ravel()[1000:2500]) == {0.25}
    assert set(heard.ravel()[2520:5500]) == {0.5}

"""How promptly a live bed's cues reach an MQTT subscriber, and how punctual they are.

Run as `python -m tools.benchmarks.cue_timing [embedded mosquitto sound trigger pause]`, about two
minutes each.
It needs Linux, Mosquitto, PulseAudio and the test extra.
"""

import asyncio
import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support.needs import ROOT

os.environ.setdefault("LSLAPICFG", str(ROOT / "configs" / "lsl-loopback.cfg"))

from streamer import load_config
from streamer.events.event import Event
from streamer.sinks.sound.sink import SoundSink
from tests.support.devices import device_for, unique
from tests.support.mosquitto import Mosquitto, Subscriber, free_port
from tests.support.nights import simulated
from tests.support.program import Program
from tests.support.pulse import RATE_HZ as SOUND_HZ
from tests.support.pulse import Ear, Pulse
from tests.support.trigger_box import TriggerBox

SIGNAL_S = 125
HELD_S = 2  # a stream's first samples wait until its clock is known
RATE_HZ, CHUNK = 256, 5
CONFIG = """
[cueing]
arousal_ratio = 1000
resume_after_s = 0
{cueing}
[[cues]]
name = "tick"
trigger = "interval"
"""
MESSAGES = 'interval_s = 0.1\njitter_s = 0.03\nlatency_ms = 350\ntopic = "lamp"'
SOUNDS = 'interval_s = 0.5\njitter_s = 0.1\nlatency_ms = 70\nsound = "tone"'
TRIGGERS = "interval_s = 0.1\njitter_s = 0.03\nlatency_ms = 90\ncode = 7"


def live_night(folder, keys, url, joined=lambda: None, cueing="", **options):
    """Its cues, the moment of its first sample, and when each chunk was pushed.

    On Linux, LSL's clock, `monotonic` and `perf_counter` are one clock.
    """
    (config := folder / "bed.toml").write_text(CONFIG.format(cueing=cueing) + keys)
    streams, signals = simulated(SIGNAL_S)
    device, samples = device_for(streams[0], unique("amp")), signals["EEG"][0]
    arguments = "--lsl", device.name, "--config", config, "--mqtt", url, "--out", folder / "night"
    with Program("run", *arguments, "--wait", 60, "--jsonl", **options) as bed:
        bed.wait_for("health")  # it has warmed up
        joined()
        origin, pushed = time.monotonic(), []
        for first in range(0, len(samples) - CHUNK, CHUNK):
            stamps = origin + np.arange(first, first + CHUNK) / RATE_HZ
            time.sleep(max(0, stamps[-1] - time.monotonic()))
            pushed.append(time.monotonic())
            device.send(samples[first : first + CHUNK], stamps)
        time.sleep(1)
    cues = [event for event in bed.events if event["type"] == "cue"]
    print(f"  {len(cues)} cues, dropped: {dict(Counter(c['reason'] for c in cues if c['reason']))}")
    return [cue for cue in cues if cue["delivered"]], origin, np.array(pushed)


def messages(folder, *, embedded):
    with ExitStack() as stack:
        port = free_port() if embedded else stack.enter_context(Mosquitto(folder)).port
        url = f"embedded:{port}" if embedded else f"mqtt://127.0.0.1:{port}"
        lamp = Subscriber(port, "lamp")
        cues, _, pushed = live_night(folder, MESSAGES, url, lambda: stack.enter_context(lamp))
    # `decided_t` is the end of the newest sample used.
    newest = np.ceil(np.array([cue["decided_t"] for cue in cues]) * RATE_HZ - 0.01).astype(int) - 1
    delays_ms = 1000 * (np.array([each.at for each in lamp.messages]) - pushed[newest // CHUNK])
    delays_ms = delays_ms[newest > HELD_S * RATE_HZ]
    median, p99 = np.percentile(delays_ms, [50, 99])
    print(
        f"  chunk to subscriber: median {median:.1f}, p99 {p99:.1f}, most {delays_ms.max():.1f} ms"
    )


def sounds(folder):
    with Pulse() as pulse, Ear(pulse) as ear:
        cues, origin, _ = live_night(folder, SOUNDS, "embedded:0", env=pulse.environment)
    onsets, dues = ear.onsets(), origin + np.array([cue["t"] for cue in cues])
    errors_ms = 1000 * np.array([onsets[np.abs(onsets - due).argmin()] - due for due in dues])
    heard = errors_ms[np.abs(errors_ms) < 200]
    print(
        f"  {len(heard)} of {len(dues)} heard, after their schedule by: mean {heard.mean():.2f}, "
        f"SD {heard.std():.2f}, from {heard.min():.1f} to {heard.max():.1f} ms"
    )


def triggers(folder):
    """Without a sound, and then with one, whose first sample sets the trigger's moment."""
    for name, keys in ("alone", TRIGGERS), ("with a sound", SOUNDS + "\ncode = 7"):
        (own := folder / name).mkdir()
        with Pulse() as pulse, TriggerBox() as box:
            port = f'trigger_port = "{box.port}"'
            cues, origin, _ = live_night(own, keys, "off", cueing=port, env=pulse.environment)
        sent = np.array([at for at, level in box.heard if level])
        dues = origin + np.array([cue["t"] for cue in cues])
        errors_ms = 1000 * np.array([sent[np.abs(sent - due).argmin()] - due for due in dues])
        median, p99, most = np.percentile(np.abs(errors_ms), [50, 99, 100])
        print(
            f"  {name}: {len(sent)} triggers of {len(dues)} cues, "
            f"{np.mean(np.abs(errors_ms) <= 2):.1%} within 2 ms of the planned moment: "
            f"median {median:.2f}, p99 {p99:.2f}, most {most:.1f} ms"
        )


def pauses(_):
    """From the status that tells of a pause, to the last sample of the sound that it ends."""

    async def play():
        async with SoundSink(config) as sink:
            for _ in range(100):
                sink.offer([Event(type="status", cues={"a": "ready"})])
                sink.cue(Event(sound="tone", volume_db=-30), config.cues[0], None)
                await asyncio.sleep(0.2)
                paused.append(time.perf_counter())
                sink.offer([Event(type="status", cues={"a": "paused"})])
                await asyncio.sleep(0.3)

    cue = {"name": "a", "trigger": "interval", "sound": "tone", "sound_ms": 5000}
    config, paused = load_config(cues=[cue]), []
    with Pulse() as pulse, Ear(pulse) as ear:
        os.environ.update(pulse.variables)
        asyncio.run(play())
    ends = ear.onsets() + np.array([len(sound) for sound in ear.sounds()]) / SOUND_HZ
    delays_ms = 1000 * np.array([ends[np.abs(ends - each).argmin()] - each for each in paused])
    print(f"  silent after: median {np.median(delays_ms):.0f}, most {delays_ms.max():.0f} ms")


PARTS = {
    "embedded": lambda folder: messages(folder, embedded=True),
    "mosquitto": lambda folder: messages(folder, embedded=False),
    "sound": sounds,
    "trigger": triggers,
    "pause": pauses,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(part)
        with tempfile.TemporaryDirectory() as name:
            PARTS[part](Path(name))
        print(f"  load {os.getloadavg()[0]:.1f}")

"""The whole loop in real time: `play` over LSL, `run`, and the sound as parec records it.

Run as `python -m tools.benchmarks.cue_loop [SECONDS]`. It needs Linux, PulseAudio, the test extra
and $SOMNOSTREAM_DATA.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support.needs import ROOT, data_folder

os.environ.setdefault("LSLAPICFG", str(ROOT / "configs" / "lsl-loopback.cfg"))

import mne
import pylsl

from processors.triggers.phase import true_phase
from tests.support.devices import unique
from tests.support.program import Program
from tests.support.pulse import Ear, Pulse

START_S = 8400  # ten minutes into an hour of scored N3
TARGET_DEG = -45
CONFIG = f"""
[cueing]
inverted = false  # the true phase is taken from the file as it is
amplifier_highpass_hz = 0
[[cues]]
name = "up"
trigger = "slow_wave"
stage = "N3"
phase_deg = {TARGET_DEG}
latency_ms = 90
sound = "pink"
"""


def main(duration_s: float) -> None:
    path, name = data_folder() / "sleep" / "ucddb018.edf", unique("sleeper")
    with tempfile.TemporaryDirectory() as folder, Pulse() as pulse, Ear(pulse) as ear:
        (config := Path(folder) / "bed.toml").write_text(CONFIG)
        arguments = "--lsl", name, "--config", config, "--duration", duration_s, "--wait", 60
        arguments += "--mqtt", "embedded:0", "--out", Path(folder) / "night", "--jsonl"
        with (
            Program("play", path, "--name", name, "--start", START_S),
            Program("run", *arguments, env=pulse.environment) as bed,
        ):
            bed.wait_for("health")
            # A reader of our own ties the clock to the recording, apart from the monitor.
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=10)[0])
            pulled = [inlet.pull_sample(10) for _ in range(256)]
            inlet.close_stream()
            assert bed.process.wait() == 0, bed.err
    raw = mne.io.read_raw_edf(path, verbose="error")
    lead, rate_hz = raw.get_data(units="uV")[0], raw.info["sfreq"]
    first = round(START_S * rate_hz)
    windows = np.lib.stride_tricks.sliding_window_view(lead[first : first + 20_000], len(pulled))
    place = first + np.abs(windows - [each[0] for each, _ in pulled]).sum(axis=1).argmin()
    heard_s = ear.onsets() - pulled[0][1] + place / rate_hz

    analytic = np.interp(heard_s * rate_hz, np.arange(len(lead)), true_phase(lead, rate_hz))
    errors = np.angle(analytic * np.exp(-1j * np.radians(TARGET_DEG)))
    mean = np.exp(1j * errors).mean()
    cues = [event for event in bed.events if event["type"] == "cue"]
    dues_s = START_S + np.array([cue["t"] for cue in cues])
    lags_ms = 1000 * np.array([t - dues_s[np.abs(dues_s - t).argmin()] for t in heard_s])
    print(f"{len(cues)} cues, dropped: {dict(Counter(c['reason'] for c in cues if c['reason']))}")
    print(f"{len(heard_s)} heard, {lags_ms.mean():.1f} ms after `t`, SD {lags_ms.std():.1f} ms")
    print(
        f"phase {TARGET_DEG + np.degrees(np.angle(mean)):.0f}° for a target of {TARGET_DEG}°, "
        f"circular SD {np.degrees(np.sqrt(-2 * np.log(np.abs(mean)))):.0f}°, "
        f"{np.mean(np.abs(errors) <= np.pi / 4):.0%} within 45°; load {os.getloadavg()[0]:.1f}"
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 360)

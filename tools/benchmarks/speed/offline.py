"""CPU and memory of replays, beside YASA."""

import os
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

import edfio
import numpy as np

from processors.signals import EPOCH_S
from streamer import ChannelInfo, Monitor, StreamInfo, load_config
from tests.support.program import COMMAND
from tools.environment import data_folder

_ROUNDS = 5


def least_cpu_s(jobs: dict[str, Callable[[], object]], rounds: int = _ROUNDS) -> dict[str, float]:
    """The jobs take turns. The first round loads and compiles, and does not count."""
    spent: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = _cpu_s()
            job()
            spent[name].append(_cpu_s() - began)
    return {name: min(seconds[1:]) for name, seconds in spent.items()}


def epoch() -> None:
    """Equal work: stages, spindles and slow waves in N2 and N3, and each epoch's band power."""
    import mne
    import yasa

    path = data_folder() / "sleep" / "ucddb018.edf"

    def peer() -> None:
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        eeg, rate_hz = raw.get_data(units="uV")[0], raw.info["sfreq"]
        with warnings.catch_warnings(action="ignore"):
            stages = yasa.SleepStaging(raw, raw.ch_names[0]).predict().as_int().to_numpy()
            by_sample = yasa.hypno_upsample_to_data(stages, 1 / EPOCH_S, eeg, rate_hz, "error")
            yasa.spindles_detect(eeg, rate_hz, hypno=by_sample, include=(2, 3)).summary()
            yasa.sw_detect(eeg, rate_hz, hypno=by_sample, include=(2, 3)).summary()
            yasa.bandpower(yasa.sliding_window(eeg, rate_hz, EPOCH_S)[1], rate_hz)

    def replay(*flags: str) -> None:
        command = [*COMMAND, "replay", str(path), "--speed", "max", "--mqtt", "off", "--jsonl"]
        subprocess.run([*command, *flags], check=True, stdout=DEVNULL, stderr=DEVNULL)

    with tempfile.TemporaryDirectory() as folder:
        lean = Path(folder, "lean.toml")
        lean.write_text("patterns.enabled = false\nmicrostates.enabled = false\n")
        cpu_s = least_cpu_s(
            {
                "YASA": peer,
                "replay, the same work": partial(replay, "--hop", "30", "--config", str(lean)),
                "replay, every detector": partial(replay, "--hop", "30"),
                "replay, and rolling estimates": replay,
                "start": partial(replay, "--duration", "35"),
            }
        )
    start_s = cpu_s.pop("start")
    cpu_s |= {name: cpu_s[name] - start_s for name in cpu_s if name.startswith("replay")}
    epochs = edfio.read_edf(path).duration // EPOCH_S
    for name, seconds in cpu_s.items():
        ratio = seconds / cpu_s["YASA"]
        print(f"  {name:32}{1000 * seconds / epochs:6.2f} ms an epoch, {ratio:.2f}× YASA")


def scaling() -> None:
    night = edfio.read_edf(data_folder() / "sleep" / "ucddb018.edf").signals[0]
    epochs = night.data.reshape(-1, round(EPOCH_S * night.sampling_frequency))

    def monitor(count: int, channels: int) -> None:
        labels = tuple(ChannelInfo(f"EEG {number}", "uV") for number in range(channels))
        stream = StreamInfo("EEG", night.sampling_frequency, labels)
        running = Monitor([stream], load_config(hop_s=30))
        for index in range(count):
            running.push("EEG", epochs[(index + 7 * np.arange(channels)) % len(epochs)].T)
        running.finish()

    sizes = {"1 h, 1 channel": (120, 1), "10 h": (1200, 1), "10 channels": (120, 10)}
    cpu_s = least_cpu_s({name: partial(monitor, *size) for name, size in sizes.items()}, rounds=3)
    for name, size in sizes.items():
        tracemalloc.start()
        monitor(*size)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio = cpu_s[name] / cpu_s["1 h, 1 channel"]
        print(f"  {name:16}{cpu_s[name]:6.2f} s, {ratio:4.1f}×; at most {peak_mb:.1f} MB allocated")


def _cpu_s() -> float:
    """Of this process, and of those that it has waited for."""
    return time.process_time() + os.times().children_user + os.times().children_system

"""Loading and compiling before the first epoch needs it."""

import ctypes
import subprocess
import sys
import threading

import numpy as np

from processors.compiled import compilation
from processors.eeg.patterns import PatternDetector, PatternSettings
from processors.heart.heart import Heart, HeartSettings
from processors.montage import ChannelSettings
from replay.simulator import SimulatedSleeper
from streamer.config import Config
from streamer.monitor import Monitor

_lock = threading.Lock()
_warmed: set[str] = set()


def warm_up(config: Config) -> None:
    """Run an epoch of simulated signal through the detectors that `config` switches on."""
    sections = config.model_dump_json(include={"staging", "heart", "bandpower", "patterns"})
    with _lock:
        if sections in _warmed:
            return
        if compilation.has_compiled:
            # The cache is cold. One process compiles one kernel at a time, and would still be at
            # it when the first epoch ends, so another one fills the cache with about half.
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__]
            with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet):
                _run_epoch(config, ChannelSettings(ecg=()), PatternSettings(enabled=False))
        _run_epoch(config, ChannelSettings(), config.patterns)
        _warmed.add(sections)
    # glibc would keep all night the 30 MB that loading has freed.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _run_epoch(config: Config, channels: ChannelSettings, patterns: PatternSettings) -> None:
    sleeper = SimulatedSleeper(duration_s=35)
    plain = config.model_copy(
        update={"channels": channels, "patterns": patterns, "duration_s": None}
    )
    monitor = Monitor(sleeper.streams, plain)
    for item in sleeper.read(chunk_s=35):
        monitor.feed(item)


if __name__ == "__main__":
    Heart(256, HeartSettings()).push(np.zeros(256))
    (patterns := PatternDetector(256, PatternSettings())).push(np.zeros(30 * 256))
    patterns.epoch()

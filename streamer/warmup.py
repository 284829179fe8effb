"""Loading and compiling before the first epoch needs it."""

import ctypes
import sys
import threading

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
        plain = config.model_copy(update={"channels": ChannelSettings(), "duration_s": None})
        sleeper = SimulatedSleeper(duration_s=35)
        monitor = Monitor(sleeper.streams, plain)
        for item in sleeper.read(chunk_s=35):
            monitor.feed(item)
        _warmed.add(sections)
    # glibc would keep all night the 30 MB that loading has freed.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

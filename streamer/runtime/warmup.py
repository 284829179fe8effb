"""Loading and compiling before the first epoch needs it."""

import ctypes
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np

from processors.detectors.interface import LeadInfo
from processors.dsp.compiled import compilation
from processors.frontend.montage import ChannelSettings
from processors.signals import LEAD_ROLES
from replay.simulator import SimulatedSleeper
from streamer.config.bed import Config, analysis_keys
from streamer.engine.monitor import Monitor
from streamer.engine.session import Session

_SIGNAL_S = 35  # an epoch, and a rolling estimate after it
_RATE_HZ = 256

_lock = threading.Lock()
_warmed: set[str] = set()


def warm_up(config: Config, *, in_haste: bool = True) -> None:
    """Run an epoch of simulated signal through the detectors that `config` switches on.

    `in_haste` spends a second core, and more CPU in all, on being ready for a live first epoch.
    """
    sections = config.as_json({*analysis_keys()} - {"channels", "filters"})
    with _lock:
        if sections in _warmed:
            return
        if in_haste and (compilation.has_compiled or compilation.is_cold):
            # The cache is cold. One process compiles one kernel at a time, and would still be at
            # it when the first epoch ends, so another one fills the cache with about half.
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__]
            with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
                try:
                    _run_epoch(config, ChannelSettings(ecg=()), **_without_prompt_detectors(config))
                except BaseException:
                    helper.kill()
                    raise
        _run_epoch(config, ChannelSettings())
        _warmed.add(sections)
    # glibc would keep all night the 30 MB that loading has freed.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def compiled_share() -> float | None:
    """How far a first start has come, from 0 to 1. None unless one is being waited for."""
    return min(compilation.share, 0.99) if _lock.locked() and compilation.has_compiled else None


def _run_epoch(config: Config, channels: ChannelSettings, **sections: object) -> None:
    sleeper = SimulatedSleeper(duration_s=_SIGNAL_S)
    # The user's rules are about the user's channels, and would warn that these are not there.
    keys = {"channels": channels, "duration_s": None, "alerts": (), "cues": (), **sections}
    monitor = Monitor(
        sleeper.streams, config.model_copy(update=keys), session=Session(is_warm_up=True)
    )
    for item in sleeper.read(chunk_s=_SIGNAL_S):
        monitor.feed(item)


def _without_prompt_detectors(config: Config) -> dict[str, object]:
    return {
        declared.name: replace(settings, enabled=False)
        for declared, settings in config.detectors()
        if declared.takes_pushes and hasattr(settings, "enabled")
    }


def _warm_prompt_detectors() -> None:
    for declared, settings in Config().detectors():
        if declared.built_in and declared.takes_pushes:
            detector = declared.create(settings)
            for lead in (LeadInfo(role, role, _RATE_HZ, 0.0) for role in LEAD_ROLES):
                if detector.wants(lead):
                    list(detector.push(lead, np.zeros(_SIGNAL_S * _RATE_HZ)))


if __name__ == "__main__":
    _warm_prompt_detectors()

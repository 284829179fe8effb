"""The somnostream application. The names in `__all__` are its Python API; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from processors.errors import InputError
    from processors.signals import ChannelInfo, StreamInfo
    from streamer.analysis import analyse
    from streamer.config import load_config
    from streamer.detectors import Epoch
    from streamer.feed import open_events
    from streamer.monitor import Monitor
    from streamer.night.folder import Night

__all__ = [
    "ChannelInfo",
    "Epoch",
    "InputError",
    "Monitor",
    "Night",
    "StreamInfo",
    "analyse",
    "load_config",
    "open_events",
]

_HOMES = {
    "ChannelInfo": "processors.signals",
    "Epoch": "streamer.detectors",
    "InputError": "processors.errors",
    "Monitor": "streamer.monitor",
    "Night": "streamer.night.folder",
    "StreamInfo": "processors.signals",
    "analyse": "streamer.analysis",
    "load_config": "streamer.config",
    "open_events": "streamer.feed",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without numpy.
    if name not in _HOMES:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)

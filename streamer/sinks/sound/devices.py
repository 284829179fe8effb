"""Sound devices: finding one, finding it again after it was unplugged, and reading its clock."""

import contextlib
import re
import time
from collections import deque
from typing import Any, Literal

from processors.errors import InputError

Device = dict[str, Any]
"""As sounddevice describes it."""

WASAPI = "Windows WASAPI"
_CLOCK_READINGS = 32
_ALSA_CARD = re.compile(r"(?<=\(hw:)\d+")


def load_sounddevice() -> Any:
    """The module sounddevice. Raises InputError if it or PortAudio is missing."""
    try:
        import sounddevice
    except ImportError:
        raise InputError('Sound needs an extra: pip install "somnostream[sound]".') from None
    except OSError:
        raise InputError(
            "Sound needs the PortAudio library. On Debian or Ubuntu: apt install libportaudio2."
        ) from None
    return sounddevice


def find_device(name: str | None, kind: Literal["input", "output"], key: str) -> Device:
    """A sound device by its number or part of its name, or the default. `key` names the setting.

    Windows lists a device once for each of its interfaces. WASAPI's entry is preferred, since
    the default, MME, adds 90 ms.
    """
    sounddevice = load_sounddevice()
    hosts = sounddevice.query_hostapis()
    queries: list[int | str | None]
    if name and name.isdecimal():
        queries = [int(name)]
    elif name:
        queries = [f"{name}, {WASAPI}", f"{name} {WASAPI}", name]
    else:
        queries = [host[f"default_{kind}_device"] for host in hosts if host["name"] == WASAPI]
        queries.append(None)
    for query in queries:
        with contextlib.suppress(ValueError, OverflowError, sounddevice.PortAudioError):
            return dict(sounddevice.query_devices(query, kind))
    usable = [each for each in sounddevice.query_devices() if each[f"max_{kind}_channels"]]
    if not usable:
        raise InputError(f"This computer has no sound {kind}. Connect one, and start again.")
    what = f"No single sound {kind} is called {name!r}" if name else f"No sound {kind} is default"
    choices = "".join(
        f"\n  {each['index']}: {each['name']}, {hosts[each['hostapi']]['name']}" for each in usable
    )
    raise InputError(f"{what}. Give {key} one of these names or numbers:{choices}")


def find_again(device: Device, earlier: list[Device], present: list[Device]) -> Device | None:
    """The output `device` of an `earlier` list, whose numbers mean nothing in the `present` one.

    No other device stands in for it, not even its twin, which may be in another bedroom.
    """
    namesakes, found = _alike(device, earlier, "name"), _alike(device, present, "name")
    if not found and len(_alike(device, earlier, "model")) == 1:
        found = _alike(device, present, "model")
    return found[namesakes.index(device)] if len(found) == len(namesakes) else None


def _alike(device: Device, devices: list[Device], by: Literal["name", "model"]) -> list[Device]:
    def identity(each: Device) -> tuple[int, str]:
        # ALSA's names hold the card's number, which may change when it is plugged in again.
        return each["hostapi"], each["name"] if by == "name" else _ALSA_CARD.sub("", each["name"])

    outputs = (each for each in devices if each["max_output_channels"])
    return [each for each in outputs if identity(each) == identity(device)]


class DeviceClock:
    """A sound device's clock, as its callbacks are told it, against `time.perf_counter`."""

    def __init__(self) -> None:
        self._offsets_s: deque[float] = deque(maxlen=_CLOCK_READINGS)

    def moment(self, device_s: float, device_now_s: float, otherwise_in_s: float) -> float:
        """A time of the device by `time.perf_counter`, or else `otherwise_in_s` from now."""
        now = time.perf_counter()
        if not (device_s and device_now_s):  # some drivers tell no times
            return now + otherwise_in_s
        # A callback may have waited for another thread, so the promptest reading is the true one.
        self._offsets_s.append(now - device_now_s)
        return device_s + min(self._offsets_s)

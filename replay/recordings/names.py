"""Names for streams and channels that a user can tell apart and type."""

import re
from collections.abc import Iterable
from dataclasses import replace

from processors.frontend.labels import read_label
from processors.signals import ChannelInfo, Role, StreamInfo

_BRACKETED = re.compile(r"(.*?)[ _]*[\[(\uff08]([^\[\]()]*)[\])\uff09]")
_SUFFIXED = re.compile(
    r"(?i)(.+?)(?:[ _/]|[ _]in[ _])"
    r"([munµμ]?(?:v|s|secs?)|(?:milli|micro|nano)?(?:seconds|volts)|min)"
)


def unique(names: Iterable[str]) -> list[str]:
    """Repeats become `name#2`, `name#3`. A hyphen would read as a derivation."""
    wanted = list(names)
    taken, seen, result = set(wanted), set(), []
    for name in wanted:
        candidate, number = name, 1
        while name in seen and candidate in taken:
            number += 1
            candidate = f"{name}#{number}"
        seen.add(name)
        taken.add(candidate)
        result.append(candidate)
    return result


def rate_name(rate_hz: float) -> str:
    """The name of a file's stream: its sampling rate, which sets it apart."""
    return f"{rate_hz:g}Hz"


def label_and_unit(name: str) -> tuple[str, str]:
    """The label and the unit in a column's name.

    `C3 (uV)`, `C3 [uV]` and `C3_uV` are alike. `EEG (C3)` is all label.
    """
    parts = _BRACKETED.fullmatch(name) or _SUFFIXED.fullmatch(name)
    if not parts or not parts[1] or re.search(r"\d|^[LR]$|(?i:left|right|e.g|z$)", parts[2]):
        return name, ""
    return parts[1], parts[2].strip()


def as_typed(streams: tuple[StreamInfo, ...]) -> tuple[StreamInfo, ...]:
    """The streams, with the channel types that a person has set.

    Each such type stands before a label that contradicts it.

    A device's types are often wrong, so labels outrank them. A device calls everything EEG.
    """
    if not any(c.kind in ("EOG", "EMG", "ECG") for stream in streams for c in stream.channels):
        return streams
    return tuple(replace(each, channels=tuple(map(_as_typed, each.channels))) for each in streams)


def _as_typed(channel: ChannelInfo) -> ChannelInfo:
    by_label = read_label(channel.label).role
    if (by_label, channel.kind) == (Role.LEG, "EMG"):  # BIDS has no other type for a leg
        return channel
    if channel.kind.lower() in tuple(Role) and by_label and by_label != channel.kind.lower():
        role = Role(channel.kind.lower())
        return replace(channel, label=f"{channel.kind} {channel.label}", role=role)
    return channel

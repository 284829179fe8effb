"""Devices and cohorts that are known by their streams or labels, so that they need no preset."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from processors.frontend.labels import read_label
from processors.signals import StreamInfo


@dataclass(frozen=True)
class Device:
    """What holds for a kind of device, where neither its stream nor the config says otherwise."""

    eeg: tuple[str, ...] = ()
    """The leads to derive from its electrodes."""
    rail_uv: float | None = None
    highpass_hz: float | None = None
    may_invert: bool = False
    """Whether its polarity depends on the wiring, whatever its channels are called."""


DEVICES = {
    # Only the Muse of 2014 has a published high-pass.
    "muse": Device(eeg=("AF8-TP9", "AF7-TP10")),
    # The boards are DC-coupled. Their usual wiring has the reference on the positive input.
    "openbci": Device(rail_uv=187_500, highpass_hz=0.0, may_invert=True),
    "polar-h10": Device(),
}
"""By the name of their preset. All of them send µV."""

_MUSE_SITES = {("tp9", ""), ("af7", ""), ("af8", ""), ("tp10", "")}


def recognised(stream: StreamInfo) -> str | None:
    """The device's key in `DEVICES`. A cap has a Muse's four sites too, but others beside them."""
    meanings = [read_label(channel.label) for channel in stream.channels]
    if {(each.site, each.reference) for each in meanings if each.is_scalp} == _MUSE_SITES:
        return "muse"
    if stream.name.startswith(("obci_eeg", "Cyton")):
        return "openbci"
    return "polar-h10" if stream.name.startswith("Polarband") else None


@dataclass(frozen=True)
class KnownMontage:
    """The labels of a cohort or a device."""

    name: str
    channels: Mapping[str, str]
    """What each label stands for."""
    beside: tuple[str, ...]
    """Other labels that it always has."""

    def stands_for(self, label: str) -> str | None:
        """The derivation that a label means here, if it is one of these."""
        return {_key(own): meant for own, meant in self.channels.items()}.get(_key(label))


_KNOWN = (
    KnownMontage("MESA", {"EEG1": "Fz-Cz", "EEG2": "Cz-Oz", "EEG3": "C4-M1"}, ("EOG-L", "EOG-R")),
    KnownMontage("SHHS", {"EEG": "C4-A1"}, ("EOG(L)", "EOG(R)", "THOR RES")),
    KnownMontage("ISRUC", {"X1": "Chin", "X2": "ECG"}, ("X3", "X4", "X5", "LOC-A2", "ROC-A1")),
    KnownMontage("Bitbrain's headband", {"HB_1": "AF7", "HB_2": "AF8"}, ()),
    KnownMontage(
        "Nox A1", {"1-F": "Chin1-ChinZ", "2-F": "Chin2-ChinZ", "1-2": "Chin1-Chin2"}, ("E1", "E2")
    ),
)


def known_montage(labels: Iterable[str]) -> KnownMontage | None:
    """The montage whose labels are all among these, if there is one."""
    present = set(map(_key, labels))
    fits = (each for each in _KNOWN if present >= {*map(_key, (*each.channels, *each.beside))})
    return next(fits, None)


def _key(label: str) -> str:
    return re.sub(r"[\W_]", "", label.casefold())

"""BrainVision, FIF and EEGLAB files, through MNE."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from processors.errors import InputError
from processors.signals import ChannelInfo, Marker, Samples, StreamInfo
from processors.text import printable
from replay import limits
from replay.grid import GridRecording
from replay.names import rate_name, unique
from replay.textfile import read_text

_READERS = {
    "BrainVision": "read_raw_brainvision",
    "FIF": "read_raw_fif",
    "EEGLAB": "read_raw_eeglab",
}
_FIF_FILE_ID = bytes.fromhex("000000640000001f")
_FIF_VOLT = 107
_BREAKS = ("boundary", "New Segment", "EDGE boundary")


def mne_format(path: Path, head: bytes) -> str | None:
    if re.match(rb"\W{0,8}Brain ?Vision[^\n]*Header File", head):
        return "BrainVision"
    if head.startswith(_FIF_FILE_ID) or (head[:2] == b"\x1f\x8b" and path.name.endswith(".fif.gz")):
        return "FIF"
    return "EEGLAB" if head.startswith(b"MATLAB ") else None


class MneRecording(GridRecording):
    def __init__(self, path: Path, format_name: str) -> None:
        self._path, self._format_name = path, format_name
        if format_name == "BrainVision":
            _check_brainvision_header(path)
        import mne

        with self._reading():
            self._raw = raw = getattr(mne.io, _READERS[format_name])(path, verbose="error")
        rate_hz, count = float(raw.info["sfreq"]), int(raw.n_times)
        limits.check_channel_count(len(raw.ch_names), str(path))
        limits.check_rate(rate_hz, str(path))
        if not count or not rate_hz:
            raise InputError(f"{path} has a header but no samples: nothing was recorded.")
        self.duration_s = count / rate_hz
        limits.check_duration(self.duration_s, str(path))
        self.start = raw.info["meas_date"]
        if self.start and format_name == "BrainVision":
            self.start = self.start.replace(tzinfo=None)  # MNE calls its local time UTC.

        channels = []
        labels = unique(printable(label) for label in raw.ch_names)
        for label, kind, channel in zip(
            labels, raw.get_channel_types(), raw.info["chs"], strict=True
        ):
            # Outside FIF, MNE calls every channel EEG that it knows nothing about.
            stated = kind != "eeg" or format_name == "FIF"
            unit = "uV" if channel["unit"] == _FIF_VOLT and kind != "stim" else ""
            channels.append(ChannelInfo(label, unit, kind.upper() if stated else ""))
        self._scales = np.array([1e6 if channel.unit else 1.0 for channel in channels])
        self.streams = (StreamInfo(rate_name(rate_hz), rate_hz, tuple(channels)),)

        notes = raw.annotations
        limits.check_marker_count(len(notes), str(path))
        self.markers = tuple(
            Marker("annotations", float(onset_s - raw.first_time), str(text), float(duration_s))
            for onset_s, duration_s, text in zip(
                notes.onset, notes.duration, notes.description, strict=True
            )
        )
        if any(marker.time_s > 1 and marker.text.startswith(_BREAKS) for marker in self.markers):
            self.warnings += (
                "The recording was paused or cut. It is read without those gaps, so later times "
                "are earlier than the clock's.",
            )
        # A data file that is shorter than its header says should fail now, not hours in.
        self._fetch(0, count - 1, count)

    def _fetch(self, stream: int, first: int, stop: int) -> Samples:
        with self._reading():
            channels = self._raw.get_data(start=first, stop=stop, verbose="error")
        return np.ascontiguousarray(channels.T * self._scales, dtype=np.float64)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except FileNotFoundError as error:
            raise InputError(
                f"{self._path} needs a file that is missing ({printable(str(error))}). "
                "Keep a recording's files together, under their original names."
            ) from None
        except Exception as error:  # MNE's readers raise whatever a damaged file leads to.
            raise InputError(
                f"{self._path} cannot be read as {self._format_name}: "
                f"{printable(str(error)).rstrip('.') or 'it is damaged'}. "
                "Export it again, or as EDF."
            ) from None


def _check_brainvision_header(path: Path) -> None:
    """MNE allocates for every channel that the header claims."""
    text = read_text(path, max_bytes=limits.MAX_HEADER_BYTES)
    for count in re.findall(r"(?im)^[ \t]*NumberOfChannels[ \t]*[=:][ \t]*\+?0*(\d{1,18})", text):
        limits.check_channel_count(int(count), str(path))

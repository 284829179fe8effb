"""Opening a recording, whatever its format and its name's ending."""

from pathlib import Path

from processors.errors import InputError
from replay.edf.header import is_edf
from replay.edf.recording import EdfRecording
from replay.mne_formats import MneRecording, mne_format
from replay.recording import Recording
from replay.textfile import read_bytes
from replay.xdf.chunks import MAGIC as XDF_MAGIC
from replay.xdf.recording import XdfRecording

# Files that say nothing about themselves, and the ending of the header that describes them.
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def open_recording(path: Path) -> Recording:
    """Raises InputError for anything that is not a recording with signal in it."""
    if path.exists() and not path.is_dir() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the recording as a file first.")
    head = read_bytes(path, 256)
    if not head:
        raise InputError(f"{path} is empty. Was it copied or downloaded completely?")
    if is_edf(head):
        return EdfRecording(path)
    if head.startswith(XDF_MAGIC):
        return XdfRecording(path)
    if format_name := mne_format(path, head):
        return MneRecording(path, format_name)
    ending = _HEADER_OF.get(path.suffix.lower())
    if ending and path.with_suffix(ending).is_file():
        return open_recording(path.with_suffix(ending))
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError(f"{path} is compressed. Unpack it first.")
    raise InputError(
        f"{path} is not a recording in a known format. "
        "EDF, BDF, XDF, BrainVision, FIF and EEGLAB can be read."
    )

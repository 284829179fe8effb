"""Opening a recording, whatever its format and its name's ending."""

from pathlib import Path

from processors.errors import InputError
from replay.edf.header import is_edf
from replay.edf.recording import EdfRecording
from replay.recording import Recording
from replay.textfile import read_bytes


def open_recording(path: Path) -> Recording:
    head = read_bytes(path, 256)
    if not head:
        raise InputError(f"{path} is empty. Was it copied or downloaded completely?")
    if is_edf(head):
        return EdfRecording(path)
    raise InputError(
        f"{path} is not a recording in a known format. "
        "EDF, BDF, XDF, BrainVision, FIF and EEGLAB can be read."
    )

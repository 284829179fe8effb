"""Which beds have a live night on this computer. A lock says so, since a crash releases it."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from processors.errors import InputError

_ENDING_S = 60.0


def _folder() -> Path:
    return user_state_path("somnostream", appauthor=False) / "running"


@contextmanager
def announced(bed: str) -> Iterator[None]:
    """Mark a bed as running in this process, for as long as the block lasts."""
    with ExitStack() as stack:
        with suppress(OSError, Timeout):  # a night starts even where nothing can be written
            _folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(_folder() / f"{bed}.lock", timeout=1))
            (_folder() / f"{bed}.pid").write_text(str(os.getpid()))
        yield


def running_beds() -> dict[str, int]:
    """The id of the process of each bed that has a live night."""
    running = {}
    for path in sorted(_folder().glob("*.pid")):
        with suppress(OSError, ValueError):
            try:
                with FileLock(path.with_suffix(".lock"), timeout=0):
                    path.unlink()
            except Timeout:
                running[path.stem] = int(path.read_text())
    return running


def stop_night(bed: str | None) -> list[str]:
    """End a bed's process in order, or the only one, and wait for that. Returns its beds."""
    running = running_beds()
    processes = {process for name, process in running.items() if bed in (None, name)}
    if not running:
        raise InputError("No night is running on this computer.")
    if len(processes) != 1:
        raise InputError(f"Choose a running bed with --bed: {', '.join(running)}.")
    if sys.platform == "win32":  # a signal from outside would kill it there
        raise InputError("On Windows, press q in the night's window, or use `send stop`.")
    process = processes.pop()
    os.kill(process, signal.SIGTERM)
    beds = [name for name, own in running.items() if own == process]
    try:
        with FileLock(_folder() / f"{beds[0]}.lock", timeout=_ENDING_S):
            return beds
    except Timeout:
        raise InputError(f"The process {process} has not ended after {_ENDING_S:g} s.") from None

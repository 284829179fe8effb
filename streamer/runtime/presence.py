"""Which beds have a live night on this computer, and asking one of them to stop.

A lock says that a bed runs, since a crash releases it. A request is a file, since Windows has no
signal that ends a program in order, and a ward's beds share their processes.
"""

import asyncio
import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_state_path

from processors.errors import InputError

_LOOK_EVERY_S, _ENDING_S = 0.5, 60.0


def _folder() -> Path:
    return user_state_path("somnostream", appauthor=False) / "running"


@contextmanager
def announced(beds: Collection[str], stop: Callable[[str], object]) -> Iterator[None]:
    """Mark beds as running while the block lasts. `stop` gets the name of each that is to end."""
    folder = _folder()

    def requested() -> list[str]:
        asked = [path.stem for path in folder.glob("*.stop") if path.stem in beds]
        for path in (folder / f"{bed}.{kind}" for bed in asked for kind in ("pid", "stop")):
            path.unlink(missing_ok=True)
        return asked

    async def watch() -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            for bed in await asyncio.to_thread(requested):
                stop(bed)

    with ExitStack() as stack:
        with suppress(OSError, Timeout):  # a night starts even where nothing can be written
            folder.mkdir(parents=True, exist_ok=True)
            requested()  # those of an earlier night
            for bed in beds:
                stack.enter_context(FileLock(folder / f"{bed}.lock", timeout=1))
                (folder / f"{bed}.pid").write_text(str(os.getpid()))
        stack.callback(asyncio.create_task(watch()).cancel)
        yield


def running_beds() -> dict[str, int]:
    """The id of the program of each bed that has a live night."""
    running = {}
    for path in sorted(_folder().glob("*.pid")):
        with suppress(OSError, ValueError):
            try:
                with FileLock(path.with_suffix(".lock"), timeout=0):
                    path.unlink()
            except Timeout:
                running[path.stem] = int(path.read_text())
    return running


def stop_nights(bed: str | None) -> list[str]:
    """End one bed's night in order, or all of the only program that runs. Returns their beds."""
    running = running_beds()
    beds = [name for name in running if bed in (None, name)]
    if not running:
        raise InputError("No night is running on this computer.")
    if len({running[name] for name in beds}) != 1:
        raise InputError(f"Choose a running bed with --bed: {', '.join(running)}.")
    requests = [_folder() / f"{name}.stop" for name in beds]
    for request in requests:
        request.touch()
    deadline = time.monotonic() + _ENDING_S
    while any(request.exists() for request in requests):
        if time.monotonic() > deadline:
            raise InputError(f"The process {running[beds[0]]} does not answer.")
        time.sleep(_LOOK_EVERY_S / 10)
    if running[beds[0]] not in running_beds().values():  # so that the night is whole on return
        with suppress(Timeout), FileLock(_folder() / f"{beds[0]}.lock", timeout=_ENDING_S):
            pass
    return beds

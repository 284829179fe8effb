"""Which beds have a live night on this computer. A lock says so, since a crash releases it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock, Timeout
from platformdirs import user_state_path


@contextmanager
def announced(bed: str) -> Iterator[bool]:
    """Mark a bed as running while the block lasts. Yields whether another process has done so."""
    is_running = False
    with ExitStack() as stack:
        with suppress(OSError):  # a night starts even where nothing can be written
            folder = user_state_path("somnostream", appauthor=False, ensure_exists=True)
            try:
                stack.enter_context(FileLock(folder / f"{bed}.running", timeout=0))
            except Timeout:
                is_running = True
        yield is_running

"""A child process that holds a device, so that a driver's crash or hang cannot end a night.

It speaks in pickles on its standard input and output, and ends with its input.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import IO, Any


def start_child(module: str) -> "subprocess.Popen[bytes]":
    """Run a module's `main`. multiprocessing would run a user's script a second time."""
    return subprocess.Popen(
        (sys.executable, "-P", "-c", f"from {module} import main; main()"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a driver would write over the screen
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    )


def become_child() -> IO[bytes]:
    """The pipe to the parent. What a driver prints from here on stays out of it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the night, which ends us in order
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return answers


def send(pipe: IO[bytes], message: object) -> None:
    """Write one message for the other process."""
    pickle.dump(message, pipe)
    pipe.flush()


def messages(pipe: IO[bytes]) -> Iterator[Any]:
    """What the other process sends, until it has gone."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)

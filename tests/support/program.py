"""The real command line, in a process of its own."""

import json
import os
import subprocess
import sys
import threading
import time
import uuid

from tests.support.needs import ROOT

PATIENCE_S = 150
COMMAND = [sys.executable, "-m", "streamer"]


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        threading.Event().wait(0.02)
    return result


def own_lsl_session(folder):
    """An environment whose processes see no other test's streams."""
    text = (ROOT / "configs" / "lsl-loopback.cfg").read_text()
    (path := folder / "lsl.cfg").write_text(
        text.replace("[lab]", f"[lab]\nSessionID = {uuid.uuid4()}")
    )
    return {**os.environ, "LSLAPICFG": str(path)}


class Program:
    """Collects the JSON lines of standard output in `events`, and the rest in `out` and `err`."""

    def __init__(self, *arguments, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], text=True, **pipes, **options
        )
        self.events, self.out, self.err = [], "", ""
        self._readers = [threading.Thread(target=read) for read in (self._read_out, self._read_err)]
        for reader in self._readers:
            reader.start()

    def _read_out(self):
        with self.process.stdout as lines:
            for line in lines:
                if line.startswith('{"v":') and line.endswith("\n"):
                    self.events.append(json.loads(line))
                else:
                    self.out += line

    def _read_err(self):
        with self.process.stderr as lines:
            for line in lines:
                self.err += line

    def wait_for(self, kind, **fields):
        def found():
            ended = not self._readers[0].is_alive()
            wanted = {"type": kind, **fields}.items()
            event = next((e for e in list(self.events) if wanted <= e.items()), None)
            assert event or not ended, f"it ended without {kind} {fields}:\n{self.err}"
            return event

        return wait_until(found, f"{kind} {fields}")

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join()
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()


def finished(*arguments, status=0, **options):
    with Program(*arguments, **options) as program:
        assert program.wait() == status, program.err
    return program

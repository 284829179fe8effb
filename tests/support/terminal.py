"""The real command line on a pseudo-terminal, and what that terminal would show."""

import codecs
import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import termios
import threading
import time

from tests.support.program import COMMAND, PATIENCE_S

STYLE = re.compile(r"\x1b\[[\d;]*m")
FRAME = re.compile(r"\x1b\[\?2026h(.*?)\x1b\[\?2026l", re.DOTALL)


class OnTerminal:
    """`written` is all that the terminal was sent. `stdout` takes the terminal's place there."""

    def __init__(self, *arguments, size=(80, 24), env=None, cwd=None, stdout=None):
        self._master, self._slave = pty.openpty()
        self.resize(*size)
        self.first_mode, self._is_open = self.mode, True
        self.written, self._unread, self._rows = "", "", {}
        usual = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "FORCE_COLOR")}
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            stdin=self._slave,
            stdout=stdout or self._slave,
            stderr=self._slave,
            env={**usual, "TERM": "xterm-256color", "LC_ALL": "C.UTF-8", **(env or {})},
            cwd=cwd,
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # so that Ctrl-C is a signal
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    @property
    def mode(self):
        return termios.tcgetattr(self._slave)

    @property
    def rows(self):
        rows = dict(self._rows)
        return [rows.get(y + 1, "") for y in range(self._height)]

    @property
    def text(self):
        return "\n".join(self.rows)

    def resize(self, width, height):
        self._height = height
        fcntl.ioctl(self._master, termios.TIOCSWINSZ, struct.pack("4H", height, width, 0, 0))

    def type(self, keys):
        os.write(self._master, keys.encode())

    def stall(self):
        """From here on every write to the terminal waits, as over a dead SSH link."""
        termios.tcflow(self._slave, termios.TCOOFF)

    def hang_up(self):
        """Close the terminal, as a lost SSH link does."""
        self._is_open = False
        self._reader.join()
        os.close(self._master)
        os.close(self._slave)
        self._slave = None

    def wait_for(self, pattern):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := re.search(pattern, self.text)):
            running = self.process.poll() is None and time.monotonic() < deadline
            assert running, f"never saw {pattern!r} in:\n{self.text}\n{self.written[-1000:]!r}"
            threading.Event().wait(0.02)
        return found

    def wait(self):
        """The exit status. `last_mode` is then the terminal's mode as the program left it."""
        status = self.process.wait(PATIENCE_S)
        if self._slave is not None:
            self.last_mode = self.mode
            os.close(self._slave)
            self._slave = None
            self._reader.join()
            os.close(self._master)
        return status

    def _read(self):
        decoder = codecs.getincrementaldecoder("utf-8")()
        with contextlib.suppress(OSError):  # how Linux says that the other end is closed
            while self._is_open and (data := os.read(self._master, 1 << 16)):
                text = decoder.decode(data)
                self.written += text
                *frames, self._unread = FRAME.split(self._unread + text)
                for frame in frames[1::2]:
                    rows = STYLE.sub("", frame).removeprefix("\x1b[H").split("\r\n")
                    self._rows.update((y, row) for y, row in enumerate(rows, 1) if row)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()

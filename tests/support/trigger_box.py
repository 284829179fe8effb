"""A pseudo-terminal in the place of an amplifier's trigger box."""

import os
import select
import tempfile
import threading
import time
import tty
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamer.events.event import Event
from tests.support.program import wait_until


class TriggerBox:
    """While it is entered, `heard` gains each byte on its `port`, with its `time.perf_counter`."""

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.port = str(Path(self._folder.name) / "box")
        self.heard = []
        self.plug_in()
        return self

    def plug_in(self):
        self._own, self._other = os.openpty()
        tty.setraw(self._other)
        Path(self.port).symlink_to(os.ttyname(self._other))
        self._is_plugged_in = True
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        while self._is_plugged_in:
            if select.select([self._own], [], [], 0.05)[0]:
                at = time.perf_counter()
                self.heard += [(at, level) for level in os.read(self._own, 1000)]

    def unplug(self):
        self._is_plugged_in = False
        self._reader.join()
        Path(self.port).unlink()
        os.close(self._own)
        os.close(self._other)

    def expect(self, *levels):
        """Assert that these bytes have come, and no others."""
        wait_until(lambda: len(self.heard) >= len(levels), "the triggers")
        assert [level for _, level in self.heard] == list(levels)

    def __exit__(self, *_):
        self.unplug()
        self._folder.cleanup()


def alert(name, state="raised", age_s=0):
    """A live alert's event, which expires after 60 s."""
    then = datetime.now(UTC) - timedelta(seconds=age_s)
    times = {"time": then.isoformat(), "expires": (then + timedelta(seconds=60)).isoformat()}
    return Event(type="alert", name=name, state=state, live=True, **times)

"""A real PulseAudio of its own, whose only device plays to nowhere, and what is played on it."""

import os
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from tests.support.needs import program
from tests.support.program import wait_until

RATE_HZ = 48_000


class Pulse:
    """Entering starts it. A process with `variables` in its environment plays on it."""

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()  # a socket's path must be short
        home = self._folder.name
        self._socket = Path(home) / "socket"
        self.variables = {"PULSE_SERVER": f"unix:{self._socket}", "PULSE_COOKIE": f"{home}/cookie"}
        self.environment = os.environ | self.variables
        self.start()
        return self

    def start(self, *devices):
        """With devices of these names, if not with the one."""
        home = self._folder.name
        self._socket.unlink(missing_ok=True)
        self._process = subprocess.Popen(
            [
                *(program("pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no"),
                *("--realtime=no", "--high-priority=no", "--disable-shm=yes"),
                # Without norewinds it wakes every 2 s, and a new stream waits for that.
                *(
                    f"--load=module-null-sink sink_name={name} rate={RATE_HZ} "
                    "format=float32le norewinds=1"
                    for name in devices or ["null"]
                ),
                *("-L", f"module-native-protocol-unix auth-anonymous=1 socket={self._socket}"),
            ],
            env={
                **dict.fromkeys(("HOME", "XDG_RUNTIME_DIR"), home),
                "DBUS_SESSION_BUS_ADDRESS": f"unix:path={home}/no-bus",
                "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={home}/no-bus",
            },
            stderr=subprocess.DEVNULL,
        )
        wait_until(self._socket.exists, "PulseAudio")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()


class Ear:
    """Records with parec while it is entered."""

    def __init__(self, pulse, device="null"):
        self._source = f"{device}.monitor"
        self._environment, self._blocks, self._arrivals = pulse.environment, [], []

    def __enter__(self):
        command = [program("parec"), "-d", self._source, "--format=float32le", "--channels=1"]
        command += [f"--rate={RATE_HZ}", "--latency-msec=5"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, env=self._environment)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()
        wait_until(lambda: self._blocks, "parec")
        return self

    def _read(self):
        with self._process.stdout as pipe:
            while block := pipe.read1():
                self._arrivals.append(time.perf_counter())
                self._blocks.append(block)

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._reader.join()

    @property
    def samples(self):
        heard = b"".join(list(self._blocks))
        return np.frombuffer(heard, "<f4", len(heard) // 4)

    def spans(self, gap_s=0.1):
        """The first and last sample of each sound that is over."""
        samples, gap = self.samples, gap_s * RATE_HZ
        loud = np.flatnonzero(np.abs(samples) > 1e-6)
        parts = np.split(loud, np.flatnonzero(np.diff(loud) > gap) + 1)
        return [(p[0], p[-1]) for p in parts if len(p) and p[-1] + gap < len(samples)]

    def sounds(self):
        spans, samples = self.spans(), self.samples
        return [samples[first : last + 1] for first, last in spans]

    def onsets(self):
        """By `time.perf_counter`, from the promptest block of the second around each."""
        ends_s = np.cumsum([len(block) for block in self._blocks]) / 4 / RATE_HZ
        origins = np.array(self._arrivals) - ends_s
        firsts_s = [first / RATE_HZ for first, _ in self.spans()]
        return np.array([t + origins[np.abs(ends_s - t) < 0.5].min() for t in firsts_s])

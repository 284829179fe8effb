"""A real bed whose events a test makes by hand, and certificates for a broker."""

import asyncio
import subprocess
import time
from datetime import UTC, datetime

from processors.signals import ChannelInfo, StreamInfo
from processors.staging.interface import StageEstimate
from streamer.config.loading import load_config
from streamer.events.event import iso_time
from streamer.events.results import Alert
from streamer.runtime.bed import Bed
from streamer.sources.source import Source
from tests.support.needs import ROOT, program

LSL_ORIGIN_S = 1000.0


class _Idle(Source):
    title = "idle"

    def __init__(self, live, label):
        self.kind = "live" if live else "replay"
        self.start = datetime.now(UTC) if live else datetime(2001, 1, 1, tzinfo=UTC)
        channels = (ChannelInfo(label, "uV", "EEG"), ChannelInfo("ECG", "uV", "ECG"))
        self.streams = (StreamInfo("amp", 128.0, channels, "EEG"),)

    def begin(self, tap):
        pass

    def stop(self):
        pass

    def items(self):
        raise NotImplementedError

    def lsl_time(self, t):
        return LSL_ORIGIN_S + t if self.kind == "live" else None


class ScriptedBed(Bed):
    def __init__(self, mqtt, *, live=True, act=False, label="C3", **keys):
        super().__init__(load_config(mqtt=mqtt, **keys), _Idle(live, label), act=act)
        self.delivered_seq = -1
        self._epoch = 0

    def mark_delivered(self, seq):
        self.delivered_seq = seq

    def say(self, kind, t=0.0, **fields):
        self.send([event := self.monitor.envelope.wrap(kind, t, fields)])
        return event

    def stage(self, stage="N2"):
        estimate = StageEstimate(stage, None, None, ["C3"])
        self._epoch += 1
        return self.say("stage", 30.0 * self._epoch, epoch=self._epoch - 1, **vars(estimate))

    def alert(self, name="rem", lifetime_s=600, late_s=0, topic="rooms/bed1/lamp", marker=None):
        envelope = self.monitor.envelope
        t = (time.time() - envelope.start.timestamp() if self.live else 0) - late_s
        expires = iso_time(envelope.moment(t + lifetime_s))
        return self.say(
            "alert", t, **vars(Alert(name, "raised", expires, name, topic, topic and name, marker))
        )

    def switch(self, state, name="lamp"):
        """Raise or clear one of the config's rules."""
        (rule,) = (each for each in self.config.alerts if each.name == name)
        envelope = self.monitor.envelope
        t = time.time() - envelope.start.timestamp() if self.live else 0
        payload = rule.payload if state == "raised" else rule.clear_payload
        alert = Alert(name, state, iso_time(envelope.moment(t + 600)), name, rule.topic, payload)
        return self.say("alert", t, **vars(alert))

    def end(self):
        self.send([self.monitor.status("offline", "stopped")])

    def is_connected(self):
        well, words = self.sinks[-1].state()
        return well and not words.startswith("connecting")

    def is_down(self):
        return not self.sinks[-1].state()[0]


async def until(condition):
    async with asyncio.timeout(60):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return value


def make_certificates(folder):
    """ca, a broker for 127.0.0.1 and a client that it signed, and a stranger: NAME.crt and .key."""
    program("openssl")
    recipe = ["sh", ROOT / "configs" / "mosquitto" / "make-certificates.sh", "127.0.0.1", "client"]
    (other := folder / "other").mkdir()
    for place in (folder, other):
        subprocess.run(recipe, cwd=place, check=True, capture_output=True)
    for suffix in ("crt", "key"):
        (other / f"ca.{suffix}").rename(folder / f"stranger.{suffix}")
    return folder


def make_passwords(path, passwords):
    path.touch(0o600)
    for user, password in passwords.items():
        subprocess.run([program("mosquitto_passwd"), "-b", path, user, password], check=True)
    return path

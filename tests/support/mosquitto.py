"""A real Mosquitto on a free loopback port, and a subscriber that collects what it gets."""

import contextlib
import getpass
import json
import signal
import socket
import subprocess
import threading
import time
from dataclasses import dataclass

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.needs import program

HOST = "127.0.0.1"
PATIENCE_S = 60


def free_port():
    with socket.create_server((HOST, 0)) as sock:
        return sock.getsockname()[1]


class Mosquitto:
    """`config` is lines that follow the listener's. Entering starts it; `port` is known before."""

    def __init__(self, folder, config="allow_anonymous true", *, persistence=False):
        self._program = program("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self._process = None
        lines = [
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            "max_queued_messages 1000000",
            f"persistence {str(persistence).lower()}",
            f"persistence_location {self.folder}/",
            f"listener {self.port} {HOST}",
            config,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("w") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + PATIENCE_S
        while " running" not in self.log:
            assert self._process.poll() is None, self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(0.01)

    def stop(self, *, kill=False):
        """Only an orderly stop saves the persistent sessions."""
        if process := self._process:
            self._process = None
            # Mosquitto forgets a SIGTERM that comes just after it has logged that it runs.
            for _ in range(PATIENCE_S):
                process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
                process.send_signal(signal.SIGCONT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                    return
            raise AssertionError(f"Mosquitto did not stop:\n{self.log}")

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    @contextlib.contextmanager
    def frozen(self):
        """It hangs: connections stay open, and nothing is answered."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            if self._process:
                self._process.send_signal(signal.SIGCONT)

    def publish(self, topic, payload, *, retain=False):
        with Subscriber(self.port, ()) as client:
            client.publish(topic, payload, retain=retain)


@dataclass(frozen=True)
class Received:
    topic: str
    payload: bytes
    qos: int
    retain: bool
    at: float
    """By `time.monotonic`."""


class Subscriber:
    """Subscribed once entered, and again after a restart. `session` names a persistent session."""

    def __init__(
        self, port, topics="somnostream/#", *, session=None, login=None, tls=None, mqtt5=False
    ):
        self.messages = []
        self._port, self._session, self._mqtt5 = port, session, mqtt5
        self._topics = [topics] if isinstance(topics, str) else list(topics)
        self._changed = threading.Condition()
        self._answer = None
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            client_id=session or "",
            clean_session=None if mqtt5 else not session,
            protocol=paho.MQTTv5 if mqtt5 else paho.MQTTv311,
        )
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)

    def __enter__(self):
        client, options = self._client, {}
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = lambda *_: self._note("ready")
        if self._mqtt5 and self._session:
            options = {"clean_start": False, "properties": Properties(PacketTypes.CONNECT)}
            options["properties"].SessionExpiryInterval = 86_400
        self._answer = None
        client.connect(HOST, self._port, **options)
        client.loop_start()
        self.wait_for(lambda: self._answer)
        if (answer := self._answer) != "ready":
            self.__exit__()
            raise ConnectionRefusedError(answer)
        return self

    def __exit__(self, *_):
        client = self._client
        client.disconnect()
        client.loop_stop()
        client.on_connect = client.on_message = client.on_subscribe = None
        client._reset_sockets()  # paho leaves this to the garbage collector, which warns

    def events(self, kind=None):
        """The events so far, of one type or of all."""
        ours = [m for m in list(self.messages) if m.topic.startswith("somnostream/")]
        return [json.loads(m.payload) for m in ours if kind in (None, m.topic.split("/")[-1])]

    def payloads(self, topic):
        return [message.payload for message in list(self.messages) if message.topic == topic]

    def wait_for(self, condition, timeout_s=PATIENCE_S):
        """Wait until `condition()` holds, and return its value."""
        deadline = time.monotonic() + timeout_s
        while True:
            seen = len(self.messages)
            if value := condition():
                return value
            assert time.monotonic() < deadline, f"gave up after {seen} messages"
            with self._changed:
                if len(self.messages) == seen:
                    self._changed.wait(0.05)

    def wait_for_offline(self):
        def offline():
            return [event for event in self.events("status")[-1:] if event["state"] == "offline"]

        return self.wait_for(offline)[0]

    def publish(self, topic, payload, *, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def _on_connect(self, client, userdata, flags, reason, properties):
        if reason.is_failure:
            self._note(str(reason))
        elif self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._note("ready")

    def _on_message(self, client, userdata, got):
        with self._changed:
            self.messages.append(
                Received(got.topic, got.payload, got.qos, bool(got.retain), time.monotonic())
            )
            self._changed.notify_all()

    def _note(self, answer):
        with self._changed:
            self._answer = answer
            self._changed.notify_all()

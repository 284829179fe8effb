"""The embedded broker: a server for MQTT 3.1.1, with a bound on what a client can cost.

It keeps no session beyond its connection. So nothing piles up for an absent subscriber, no alert
reaches one late, and no message is ever sent again: TCP delivers it, or the session ends.
"""

import asyncio
import contextlib
import hmac
import io
import ipaddress
import logging
import math
import socket
import struct
from collections.abc import Callable, Iterable
from dataclasses import astuple
from functools import lru_cache
from typing import Any, Self

from paho.mqtt import client as mqtt

from processors.errors import InputError
from streamer.config.mqtt import WHERE_THE_LOGIN_GOES, MqttSettings
from streamer.sinks.mqtt.messages import MAX_PAYLOAD_BYTES, ROOT, Message
from streamer.sinks.mqtt.secrets import Login, read_login

log = logging.getLogger(__name__)

LOSSY_BYTES = 1 << 20
"""A subscriber that is this far behind gets nothing of QoS 0."""
MOST_BYTES = 8 << 20
"""One that is this far behind is disconnected."""

_PATIENCE_S, _GREETING_S, _SUBSCRIBING_S = 3.0, 30.0, 0.25
_MOST_SESSIONS = 500
_HAS_WILL, _RETAINS_WILL, _HAS_PASSWORD, _HAS_USERNAME = 0x04, 0x20, 0x40, 0x80

_matches = lru_cache(maxsize=4096)(mqtt.topic_matches_sub)


def embedded_login(settings: MqttSettings) -> Login | None:
    """The login that clients must give. Only on loopback can there be none."""
    login = read_login(settings)
    if login and login.password:
        return login
    if not ipaddress.ip_address(settings.listen).is_loopback:
        raise InputError(
            f"The embedded broker will not listen on {settings.listen} without a password, since "
            f"anyone there could read the night and set devices off. {WHERE_THE_LOGIN_GOES}. "
            "`somnostream init --home-network` makes one."
        )
    return None


def bound_socket(settings: MqttSettings) -> socket.socket:
    """The broker's listening socket. Unless the URL names a port, a free one may stand in."""
    host, port = settings.address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if settings.url == "embedded":
            return bound_socket(settings.model_copy(update={"url": "embedded:0"}))
        raise InputError(
            f"The embedded broker cannot listen on {host}, port {port} ({error.strerror}). "
            "Choose a free port, set `listen` to an address of this computer, or use --mqtt off."
        ) from None


class _Body(io.BytesIO):
    """What follows a packet's length. Reading past its end raises struct.error."""

    def unpack(self, layout: str) -> Any:
        return struct.unpack(layout, self.read(struct.calcsize(layout)))[0]

    def field(self) -> bytes:
        return bytes(self.unpack(f"{self.unpack('!H')}s"))

    def topic(self) -> str:
        topic = self.field().decode()
        if not topic or {*topic} & {*"+#\0"}:
            raise ValueError("no topic")
        return topic

    def has_more(self) -> bool:
        return self.tell() < len(self.getbuffer())


class _Session:
    """One client's connection."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self.writer = reader, writer
        sock = writer.get_extra_info("socket")
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.abort = writer.transport.abort
        self.backlog_bytes = writer.transport.get_write_buffer_size
        self.client_id: bytes | None = None
        """The id that it gave, once it has logged in."""
        self.will: Message | None = None
        self.longest_silence_s = _GREETING_S
        self.filters: dict[str, int] = {}
        """Its subscriptions, with their QoS."""
        self.has_subscribed = asyncio.Event()
        """Also set once it has had the time to."""
        self._packet_id = 0
        self._is_finished = self._is_stalled = False

    async def next_packet(self) -> tuple[int, _Body]:
        """A packet's first byte and its body. A client silent past its keep-alive is dropped."""
        # The verdict waits a turn, so that a packet counts which came during a stall of our own.
        loop = asyncio.get_running_loop()
        timer: asyncio.TimerHandle = loop.call_later(
            self.longest_silence_s, loop.call_soon, lambda: timer.cancelled() or self.abort()
        )
        try:
            (header,), length = await self._reader.readexactly(1), 0
            for shift in (0, 7, 14):
                (digit,) = await self._reader.readexactly(1)
                length |= (digit & 0x7F) << shift
                if digit < 0x80 and length <= MAX_PAYLOAD_BYTES:
                    return header, _Body(await self._reader.readexactly(length))
            raise ValueError("the packet is too large")
        finally:
            timer.cancel()

    def write(self, header: int, body: bytes) -> None:
        """Send a packet, or end a session that is too far behind."""
        if self._is_finished or self.writer.is_closing():
            return
        if self.backlog_bytes() > MOST_BYTES:
            log.warning("An MQTT subscriber has stopped reading, and is disconnected.")
            self.abort()
            return
        start, length = [header], len(body)
        while length >= 0x80:
            start.append(length & 0x7F | 0x80)
            length >>= 7
        self.writer.write(bytes([*start, length]) + body)

    def offer(self, message: Message, filters: dict[str, int], *, retain: bool = False) -> None:
        """Send a message if one of the `filters` matches it."""
        granted = [qos for each, qos in filters.items() if _matches(each, message.topic)]
        qos = min(message.qos, max(granted, default=0))
        if granted and (qos or retain or self.backlog_bytes() < LOSSY_BYTES):
            topic = message.topic.encode()
            self._packet_id = self._packet_id % 65535 + 1
            body = len(topic).to_bytes(2) + topic + self._packet_id.to_bytes(2) * qos
            self.write(mqtt.PUBLISH | qos << 1 | retain, body + message.payload)

    async def caught_up(self) -> None:
        """Let a newcomer subscribe and a reader read, but wait for neither twice in vain."""
        if not self.has_subscribed.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.has_subscribed.wait(), _SUBSCRIBING_S)
            self.has_subscribed.set()
        if not self.backlog_bytes():
            self._is_stalled = False
        elif not self._is_stalled:
            try:
                await asyncio.wait_for(self.writer.drain(), _PATIENCE_S)
            except TimeoutError:
                log.warning("An MQTT subscriber is not keeping up, and may miss messages.")
                self._is_stalled = True
            except OSError:
                self.abort()

    def finish(self) -> None:
        """Send the rest. The client closes, since our closing could cut off what it is reading."""
        self._is_finished = True
        with contextlib.suppress(OSError):
            self.writer.write_eof()
        if self.client_id is None:
            self.abort()


class EmbeddedBroker:
    """The broker, which serves while it is entered. This process's beds `publish` directly."""

    def __init__(self, settings: MqttSettings) -> None:
        self.settings, self._login = settings, embedded_login(settings)
        self.listeners: list[Callable[[str, bytes, bool], None]] = []
        """Each is told the topic, payload and retain flag of what clients publish."""
        self.sessions: dict[_Session, asyncio.Task[None]] = {}
        self._subscribed = asyncio.Event()
        self._retained: dict[str, Message] = {}
        self._offs: dict[str, Message] = {}
        """For devices that subscribe later. Only our own next ON takes one back, since a device
        may publish on its topic as it connects: a Tasmota does."""

    async def __aenter__(self) -> Self:
        sock = bound_socket(self.settings)
        host, wanted = self.settings.address
        self.port: int = sock.getsockname()[1]
        if wanted not in (0, self.port):
            log.warning("Port %d is taken, so the embedded MQTT broker uses %d.", wanted, self.port)
        self._server = await asyncio.start_server(self._accept, sock=sock)
        url = MqttSettings(url=f"embedded:{self.port}", listen=host).for_a_client().url
        theirs = "" if host in ("127.0.0.1", "0.0.0.0") else f" -h {host}"
        theirs += f" -p {self.port}" + (" -u USER -P PASSWORD" if self._login else "")
        ours = "" if url == MqttSettings().for_a_client().url else f" --mqtt {url}"
        ours += " --config FILE" if self._login else ""
        self.commands = f"mosquitto_sub{theirs} -t '{ROOT}/#'", f"somnostream listen{ours}"
        """Two ways to subscribe to it."""
        told = "The embedded MQTT broker is up. Subscribe with: %s\nOr, without Mosquitto: %s"
        log.info(told, *self.commands)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for session in self.sessions:
            session.finish()
        if self.sessions:
            await asyncio.wait(self.sessions.values(), timeout=_PATIENCE_S)
        for session in self.sessions:
            if session.backlog_bytes():
                log.warning("An MQTT subscriber is not reading: its last messages are lost.")
            session.abort()
        await asyncio.gather(*self.sessions.values())

    def publish(self, messages: Iterable[Message]) -> None:
        """Send messages to their subscribers, and keep what later ones are to get."""
        for message in messages:
            if message.is_off:
                self._offs[message.topic] = message
            elif message.off_payload is not None:
                self._offs.pop(message.topic, None)
            elif message.retain and message.payload:
                self._retained[message.topic] = message
            elif message.retain:
                self._retained.pop(message.topic, None)
            # A ward's beds are its clients, and must know a retained command even when it is new.
            is_kept_command = message.retain and _matches(f"{ROOT}/+/command", message.topic)
            for session in self.sessions:
                session.offer(message, session.filters, retain=is_kept_command)

    async def deliver(self, message: Message) -> None:
        """Publish one message, as `Connection.deliver` does on another broker."""
        self.publish([message])

    def has_subscriber(self, topic: str | None) -> bool:
        """Whether a client would get a message to `topic`, or with None, any message."""
        filters = (each for session in self.sessions for each in session.filters)
        return any(topic is None or _matches(each, topic) for each in filters)

    async def wait_for_subscriber(self, topic: str | None, wait_s: float) -> bool:
        """Whether `has_subscriber` comes true within `wait_s`."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while not self.has_subscriber(topic):
                    self._subscribed.clear()
                    await self._subscribed.wait()
        return self.has_subscriber(topic)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self.sessions) >= _MOST_SESSIONS:
            writer.transport.abort()
            return
        session = _Session(reader, writer)
        self.sessions[session] = asyncio.create_task(self._serve(session))

    async def _serve(self, session: _Session) -> None:
        try:
            self._greet(session, *await session.next_packet())
            while True:
                header, body = await session.next_packet()
                if header != mqtt.PUBACK:  # a fast replay earns many, and they need no answer
                    self._obey(session, header, body)
                    await asyncio.sleep(0)  # a client that floods holds up no bed
        except (OSError, EOFError, ValueError, RecursionError, struct.error) as error:
            log.debug("A client of the embedded broker is gone: %r", error)
        finally:
            session.abort()
            session.has_subscribed.set()
            del self.sessions[session]
        if session.will:
            self._pass_on(session.will)

    def _greet(self, session: _Session, header: int, body: _Body) -> None:
        if header != mqtt.CONNECT:
            raise ValueError("no CONNECT")
        if (body.field(), body.unpack("B")) != (b"MQTT", mqtt.MQTTv311):
            session.write(mqtt.CONNACK, bytes([0, mqtt.CONNACK_REFUSED_PROTOCOL_VERSION]))
            raise ValueError("not MQTT 3.1.1")
        flags, keepalive_s, client_id = body.unpack("B"), body.unpack("!H"), body.field()
        will = None
        if flags & _HAS_WILL:
            will = Message(body.topic(), body.field(), flags >> 3 & 3, bool(flags & _RETAINS_WILL))
        given = [body.field() if flags & has else b"" for has in (_HAS_USERNAME, _HAS_PASSWORD)]
        right = [(each or "").encode() for each in astuple(self._login)] if self._login else given
        if not all(map(hmac.compare_digest, given, right)):
            session.write(mqtt.CONNACK, bytes([0, mqtt.CONNACK_REFUSED_NOT_AUTHORIZED]))
            raise ValueError("a wrong login")
        for other in self.sessions:
            if client_id and other.client_id == client_id:
                other.abort()
        session.client_id, session.will = client_id, will
        session.longest_silence_s = 1.5 * keepalive_s or math.inf
        session.write(mqtt.CONNACK, bytes([0, mqtt.CONNACK_ACCEPTED]))

    def _obey(self, session: _Session, header: int, body: _Body) -> None:
        match header & 0xF0:
            case mqtt.PUBLISH:
                topic, qos = body.topic(), header >> 1 & 3
                if qos:
                    session.write(mqtt.PUBACK if qos == 1 else mqtt.PUBREC, body.unpack("2s"))
                self._pass_on(Message(topic, body.read(), qos, retain=bool(header & 1)))
            case mqtt.PUBREL:
                session.write(mqtt.PUBCOMP, body.unpack("2s"))
            case mqtt.SUBSCRIBE:
                self._subscribe(session, body)
            case mqtt.UNSUBSCRIBE:
                session.write(mqtt.UNSUBACK, body.unpack("2s"))
                while body.has_more():
                    session.filters.pop(body.field().decode(), None)
            case mqtt.PINGREQ:
                session.write(mqtt.PINGRESP, b"")
            case mqtt.DISCONNECT:
                session.will = None
                raise EOFError
            case _:
                raise ValueError("no packet of a client")

    def _subscribe(self, session: _Session, body: _Body) -> None:
        packet_id, asked = body.unpack("2s"), []
        while body.has_more():
            asked.append((body.field().decode(), min(body.unpack("B"), 1)))
        session.write(mqtt.SUBACK, packet_id + bytes(qos for _, qos in asked))
        filters = dict(asked)
        session.filters |= filters
        for message in self._retained.values():
            session.offer(message, filters, retain=True)
        for off in self._offs.values():
            if not off.expired:
                session.offer(off, filters)
        session.has_subscribed.set()
        self._subscribed.set()

    def _pass_on(self, message: Message) -> None:
        self.publish([message])
        for listener in self.listeners:
            listener(message.topic, message.payload, message.retain)

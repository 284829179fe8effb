"""The MQTT client: paho on asyncio's loop, for a broker that may be down, restart or hang."""

import asyncio
import concurrent.futures
import contextlib
import socket
import ssl
import threading
import uuid
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from processors.errors import InputError
from processors.text import printable
from streamer.config.mqtt import WHERE_THE_LOGIN_GOES, MqttSettings
from streamer.sinks.mqtt.messages import ROOT, Message
from streamer.sinks.mqtt.secrets import read_login, tls_context

PATIENCE_S = 4.0
"""A broker that leaves us this long without an answer counts as gone."""
RETRY_S = 1.0
NEWEST_VERSION = paho.MQTTv5

_HANGS_AFTER_S, _STEP_S = 0.5, 0.05
_KEEPALIVE_S, _ASK_EVERY_S = 15, 5.0
_MOST_UNANSWERED = 20
_PUBLISH_OVERHEAD_BYTES = 16
_GREETING = 0  # stands for the id of the CONNECT packet, which has none
_STRICT_REFUSALS = range(78, 95)  # OpenSSL's codes for a certificate's missing extensions

Hearer = Callable[[str, bytes, bool], None]
"""Takes a message's topic and payload, and whether it was retained."""


class BrokerError(InputError):
    """Trouble with a broker, as a sentence for the user."""


class LoginRefused(BrokerError):
    """The broker does not let this login in, or does not let it read."""


class _VersionRefused(BrokerError):
    """The broker said so, or hung up without a word."""


class _Silence(BrokerError):
    """The broker does not answer."""


class Connection:
    """One connection with a clean session. It never reconnects, and never sends anything twice."""

    def __init__(self, settings: MqttSettings, version: MQTTProtocolVersion, name: str) -> None:
        self._settings = settings
        self.has_expiry = version == paho.MQTTv5
        """Whether the broker can be told when to drop a message that it holds."""
        self.hangs = False
        """Whether a request has been waiting for half a second."""
        self.hear: Hearer = lambda *_: None
        self.on_progress: Callable[[], None] = lambda: None
        """Called when the broker may have answered, or the socket has room again."""
        self._loop = asyncio.get_running_loop()
        self._socket: Any = None
        self.ended = asyncio.Future[BrokerError]()
        """Done once it is closed, with the error that requests raise from then on."""
        wish = "a client certificate: see cert_file" if settings.uses_tls else "TLS: try mqtts://"
        self._loss: BrokerError
        self._loss = _VersionRefused(f"The broker {settings.url} hung up. It may want {wish}.")
        self._answers: dict[int | None, asyncio.Future[Any]] = {}
        self._paho = paho.Client(
            CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False
        )
        self._paho.connect_timeout = PATIENCE_S
        self._paho.on_socket_register_write = lambda *_: None  # so that only `flush` writes
        self._paho.on_socket_close = lambda *_: self.close()
        self._paho.on_connect = lambda *told: self._answers.pop(_GREETING).set_result(told[3:])
        self._paho.on_subscribe = self._paho.on_unsubscribe = self._on_answer
        self._paho.on_message = self._on_message

    async def open(self, will: Message | None, patience_s: float) -> None:
        """Connect and log in. Raises InputError for an unusable login or certificate file."""
        url, login = self._settings.url, read_login(self._settings)
        if login:
            self._paho.username_pw_set(login.username, login.password)
        if self._settings.uses_tls:
            self._paho.tls_set_context(tls_context(self._settings))
        if will:
            expiry = self._expiry(will, PacketTypes.WILLMESSAGE)
            self._paho.will_set(will.topic, will.payload, will.qos, will.retain, expiry)
        self._socket = await _dial(self._paho, self._settings)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket, self._read)
        self._keep_alive()
        reason, limits = await self._answer_to(_GREETING, patience_s)
        if str(reason) in ("Bad user name or password", "Not authorized"):
            fix = "Check the user name and password" if login else WHERE_THE_LOGIN_GOES
            raise LoginRefused(f"The broker {url} refused the login. {fix}.")
        if reason.is_failure:
            kind = _VersionRefused if reason == "Unsupported protocol version" else BrokerError
            raise kind(f"The broker {url} refused us: {reason}.")
        self._loss = BrokerError(f"The connection to the broker {url} is lost.")
        self.most_unanswered = min(getattr(limits, "ReceiveMaximum", 65535), _MOST_UNANSWERED)
        self._most_packet_bytes = getattr(limits, "MaximumPacketSize", float("inf"))

    @property
    def has_room(self) -> bool:
        """Whether it is open, and the socket has taken all that was sent."""
        return not (self.ended.done() or self._paho.want_write())

    def fits(self, message: Message) -> bool:
        """Whether the broker allows its size. It would end the connection over a larger one."""
        size = len(message.payload) + len(message.topic.encode()) + _PUBLISH_OVERHEAD_BYTES
        return size <= self._most_packet_bytes

    def send(self, message: Message) -> int:
        """Queue a message for the next `flush`, and return its id."""
        topic, expiry = message.topic, self._expiry(message, PacketTypes.PUBLISH)
        return self._paho.publish(topic, message.payload, message.qos, message.retain, expiry).mid

    def answer(self, request: int | None) -> asyncio.Future[Any]:
        """The broker's coming answer, such as the reason code for a message of QoS 1."""
        return self._answers.setdefault(request, asyncio.Future())

    def flush(self) -> None:
        """Write now, since the loop's next turn may lie behind other beds' epochs."""
        if not self.ended.done():
            self._paho.on_publish = None  # or paho makes up an answer to each message of QoS 0
            self._paho.loop_write()
        if not self.ended.done() and self._paho.want_write():
            self._loop.add_writer(self._socket, self._write_rest)

    async def deliver(self, message: Message) -> None:
        """Send a message of QoS 1, and raise BrokerError unless the broker takes it."""
        reason = await self._answer_to(self.send(message))
        if reason.is_failure:
            raise BrokerError(refusal(message.topic, str(reason)))

    async def subscribe(self, *topics: str, keep_flag: bool = False) -> bool:
        """Subscribe at QoS 1, and tell whether the broker allows them all.

        With `keep_flag`, a broker of MQTT 5 marks a retained message as such even when it is new.
        """
        how: Any = SubscribeOptions(1, retainAsPublished=keep_flag) if self.has_expiry else 1
        _, request = self._paho.subscribe([(topic, how) for topic in topics])
        return not any(reason.is_failure for reason in await self._answer_to(request))

    async def round_trip(self) -> None:
        """Return when the broker has answered a request that changes nothing."""
        _, request = self._paho.unsubscribe(f"{ROOT}/nothing")
        await self._answer_to(request)

    def say_goodbye(self, why: str = "The connection is closed.") -> None:
        """End it so that the broker drops the will. Later requests fail with `why`."""
        self._loss = BrokerError(why)
        self._paho.disconnect()
        self.flush()

    def close(self) -> None:
        """Hang up. Without a goodbye before, the broker publishes the will."""
        if self._socket and not self.ended.done():
            self.ended.set_result(self._loss)
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket.close()

    async def _answer_to(self, request: int | None, patience_s: float = PATIENCE_S) -> Any:
        outcomes = answer, ended = self.answer(request), self.ended
        self.flush()
        # In steps, so that no stall of ours is blamed on the broker.
        for step in range(round(patience_s / _STEP_S)):
            await asyncio.wait(outcomes, timeout=_STEP_S, return_when=asyncio.FIRST_COMPLETED)
            self.hangs = not answer.done() and step * _STEP_S >= _HANGS_AFTER_S
            if answer.done():
                return answer.result()
            if ended.done():
                raise ended.result()
        raise _Silence(f"The broker {self._settings.url} does not answer.")

    def _keep_alive(self) -> None:
        if not self.ended.done():
            self._paho.loop_misc()
            self.flush()
            self._loop.call_later(1, self._keep_alive)

    def _read(self) -> None:
        self._paho.on_publish = self._on_answer
        try:
            self._paho.loop_read()
            while self._settings.uses_tls and not self.ended.done() and self._socket.pending():
                self._paho.loop_read()
        except Exception:  # whatever paho makes of a packet that is no MQTT
            self.close()
        self.flush()
        self.on_progress()

    def _write_rest(self) -> None:
        self._loop.remove_writer(self._socket)
        self.flush()
        self.on_progress()

    def _on_answer(self, _client: Any, _data: Any, request: int, reason: Any, _more: Any) -> None:
        self._answers.pop(request).set_result(reason)

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        # Outside paho's callback, so that the hearer may use the connection.
        self._loop.call_soon(self.hear, message.topic, bytes(message.payload), bool(message.retain))

    def _expiry(self, message: Message, packet_type: int) -> Properties | None:
        if not (message.deadline and self.has_expiry):
            return None
        properties = Properties(packet_type)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = max(1, int(message.left_s))
        return properties


class Client:
    """Opens connections to one broker: with MQTT 5, which lets alerts expire, or else 3.1.1."""

    def __init__(self, settings: MqttSettings) -> None:
        """Raises InputError for an unusable login or certificate file, before a night of tries."""
        read_login(settings)
        tls_context(settings)
        self.settings = settings
        self._version: MQTTProtocolVersion | None = None
        """The one that the broker has accepted."""

    @contextlib.asynccontextmanager
    async def connect(
        self, name: str | None = None, will: Message | None = None
    ) -> AsyncIterator[Connection]:
        """A connection with the client id `name`. Leaving by an exception sets the will off."""

        async def opened(version: MQTTProtocolVersion, patience_s: float) -> Connection:
            connection = Connection(self.settings, version, name or uuid.uuid4().hex[:23])
            stack.callback(connection.close)
            await connection.open(will, patience_s)
            self._version = version
            return connection

        with contextlib.ExitStack() as stack:
            try:
                connection = await opened(self._version or NEWEST_VERSION, PATIENCE_S)
            except (_VersionRefused, _Silence) as error:
                # Some brokers meet MQTT 5 with silence. Unlike one that hangs, they have never
                # spoken it, and answer 3.1.1 at once.
                is_silent = isinstance(error, _Silence)
                if is_silent and self._version:
                    raise
                stack.close()
                connection = await opened(paho.MQTTv311, RETRY_S if is_silent else PATIENCE_S)
            yield connection
            connection.say_goodbye()

    async def log_in_once(self) -> None:
        """Raise InputError unless the broker lets us in. Nothing is published."""
        async with self.connect():
            pass

    async def stay_subscribed(
        self, topics: Sequence[str], hear: Hearer, note_link: Callable[[str | None], None]
    ) -> None:
        """Listen for ever, unless the login never works. `note_link` gets the trouble, or None."""
        has_worked = False
        while True:
            try:
                async with self.connect() as connection:
                    connection.hear = hear
                    if not await connection.subscribe(*topics):
                        url = self.settings.url
                        raise LoginRefused(f"The broker {url} does not let this login read there.")
                    has_worked = True
                    note_link(None)
                    while True:  # a broker that hangs closes nothing, so it has to be asked
                        await asyncio.wait([connection.ended], timeout=_ASK_EVERY_S)
                        await connection.round_trip()
            except InputError as error:
                if isinstance(error, LoginRefused) and not has_worked:
                    raise
                note_link(printable(str(error)))
            await asyncio.sleep(RETRY_S)


def refusal(topic: str, reason: str) -> str:
    """The sentence for a message that a broker has not taken."""
    return f"The broker refuses messages to {topic} ({reason.lower()}). Check its access rules."


async def _dial(client: paho.Client, settings: MqttSettings) -> Any:
    """On a daemon thread: a name lookup or a handshake that hangs must not hold up the exit."""
    dialled = concurrent.futures.Future[Any]()
    dialled.set_running_or_notify_cancel()

    def dial() -> None:
        try:
            client.connect(*settings.address, _KEEPALIVE_S)
            dialled.set_result(client.socket())
        except (OSError, ValueError) as error:
            dialled.set_exception(BrokerError(_unreachable(settings.url, error)))

    threading.Thread(target=dial, name="mqtt dial", daemon=True).start()
    try:
        return await asyncio.wrap_future(dialled)
    except asyncio.CancelledError:
        dialled.add_done_callback(lambda _: dialled.exception() or dialled.result().close())
        raise


def _unreachable(url: str, error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        fix = "Check ca_file and the host name"
        if error.verify_code in _STRICT_REFUSALS:
            fix = "Python 3.13 and later are stricter: make new ones with make-certificates.sh"
        return f"The certificate of {url} is not trusted: {cause}. {fix}."
    if isinstance(error, ssl.SSLError):
        return f"TLS with {url} failed ({error.reason}). Check the port, cert_file and key_file."
    return f"The broker {url} cannot be reached: {getattr(error, 'strerror', None) or error}."

"""One connection to a broker."""

import asyncio
import concurrent.futures
import contextlib
import logging
import socket
import ssl
import threading
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamer.mqtt.messages import Message
from streamer.mqtt.secrets import read_login, tls_context
from streamer.mqtt.settings import WHERE_THE_LOGIN_GOES, MqttSettings

PATIENCE_S = 4.0
"""A broker that leaves us this long without an answer counts as gone."""

_KEEPALIVE_S = 15
_MOST_UNREAD_MESSAGES = 50_000
_MOST_UNANSWERED = 20
_PATIENCE_STEPS = 8
_PUBLISH_OVERHEAD_BYTES = 16
_LOGIN_REFUSALS = (134, 135)
_VERSION_REFUSAL = 132

# The libraries' own lines would only repeat what our errors say.
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)

Result = TypeVar("Result")


class LoginRefused(aiomqtt.MqttError):
    pass


class VersionRefused(aiomqtt.MqttError):
    pass


class NoGreeting(aiomqtt.MqttError):
    """Something took the connection, and did not answer as an MQTT broker does."""


@contextlib.asynccontextmanager
async def connect(
    settings: MqttSettings,
    *,
    identifier: str | None = None,
    will: Message | None = None,
    mqtt5: bool = False,
) -> AsyncIterator["Connection"]:
    """A connected client with a clean session, which never sends anything twice by itself.

    Raises InputError for an unusable login or certificate file, and otherwise an MqttError whose
    text is a sentence for the user. Leaving with an exception makes the broker publish the will.
    """
    login, tls = read_login(settings), tls_context(settings)
    sock = await _dial(settings, tls)
    connection = Connection(
        *settings.address,
        username=login.username if login else None,
        password=login.password if login else None,
        identifier=identifier,
        will=aiomqtt.Will(will.topic, will.payload, will.qos, will.retain) if will else None,
        protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
        keepalive=_KEEPALIVE_S,
        timeout=PATIENCE_S,
        max_queued_incoming_messages=_MOST_UNREAD_MESSAGES,
        max_inflight_messages=0,
        logger=_SILENT,
    )
    try:
        await connection.greet(sock, settings)
        yield connection
        connection.say_goodbye()
    finally:
        connection.close()


class Connection(aiomqtt.Client):
    """aiomqtt's client, with what an unattended night needs and it does not offer: publishing
    without a task for each message, the broker's refusals, and leaving a hung broker at once.

    All use of aiomqtt's and paho's private names is in this class.
    """

    most_unanswered = _MOST_UNANSWERED
    on_answer: Callable[[int, str | None], None] | None = None
    """Told the id of each message that `send` gave one, and the broker's refusal if any."""
    on_drained: Callable[[], None] | None = None

    async def greet(self, sock: socket.socket, settings: MqttSettings) -> None:
        self._settings = settings
        self._unanswered: set[int] = set()
        self._most_packet_bytes = float("inf")
        self._client._create_socket = lambda: sock  # type: ignore[method-assign]
        self._client_connect()
        if not await in_time(self._connected):
            raise NoGreeting(f"The broker {settings.url} does not answer.")
        self._connected.result()

    @property
    def congested(self) -> bool:
        """Whether the socket has not yet taken all that was sent."""
        return self._client.want_write()

    def fits(self, message: Message) -> bool:
        """A broker ends the connection over a packet that is larger than it has allowed."""
        size = len(message.payload) + len(message.topic.encode()) + _PUBLISH_OVERHEAD_BYTES
        return size <= self._most_packet_bytes

    def send(self, message: Message) -> int:
        """Queue a message for the next `flush`, and return its id."""
        properties = None
        if message.deadline and self._client.protocol == aiomqtt.ProtocolVersion.V5.value:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = max(1, int(message.deadline - time.time()))
        sent = self._client.publish(
            message.topic, message.payload, message.qos, message.retain, properties
        )
        if message.qos:
            self._unanswered.add(sent.mid)
        return sent.mid

    def flush(self) -> None:
        """Write now: the loop's next turn may lie behind other beds' epochs."""
        self._client.loop_write()

    async def round_trip(self) -> None:
        """Return when the broker has answered a request that changes nothing."""
        await self.unsubscribe("somnostream/nothing", timeout=float("inf"))

    def say_goodbye(self) -> None:
        self._client.disconnect()
        self.flush()

    def close(self) -> None:
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if not outcome.cancel() and not outcome.cancelled():
                outcome.exception()  # or asyncio would log that nobody has looked

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason: ReasonCode, limits: Any = None
    ) -> None:
        url = self._settings.url
        if self._connected.done():
            return
        if not reason.is_failure:
            allowed = getattr(limits, "ReceiveMaximum", _MOST_UNANSWERED)
            self.most_unanswered = min(allowed, _MOST_UNANSWERED)
            self._most_packet_bytes = getattr(limits, "MaximumPacketSize", float("inf"))
            self._connected.set_result(None)
        elif reason.value in _LOGIN_REFUSALS:
            given = self._client.username is not None
            fix = "Check the user name and password" if given else WHERE_THE_LOGIN_GOES
            refusal = LoginRefused(f"The broker {url} refused the login. {fix}.")
            self._connected.set_exception(refusal)
        else:
            kind = VersionRefused if reason.value == _VERSION_REFUSAL else aiomqtt.MqttError
            self._connected.set_exception(kind(f"The broker {url} refused us: {reason}."))

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():
            tls = self._settings.uses_tls
            wish = "a client certificate: see cert_file" if tls else "TLS: try mqtts://"
            self._connected.set_exception(
                NoGreeting(f"The broker {self._settings.url} hung up. It may want {wish}.")
            )
        super()._on_disconnect(*arguments, **keywords)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason: ReasonCode, properties: Any
    ) -> None:
        if mid not in self._unanswered:
            super()._on_publish(client, userdata, mid, reason, properties)
            return
        self._unanswered.remove(mid)
        if self.on_answer:
            self.on_answer(mid, str(reason) if reason.is_failure else None)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_writer(sock.fileno(), self._write_rest)

    def _write_rest(self) -> None:
        self.flush()
        if self.on_drained and not self.congested:
            self.on_drained()


async def in_time(outcome: "asyncio.Future[Result]") -> bool:
    """Whether it ends within our patience. Waiting in steps blames no stall of ours on a broker."""
    for _ in range(_PATIENCE_STEPS):
        await asyncio.wait([outcome], timeout=PATIENCE_S / _PATIENCE_STEPS)
        if outcome.done():
            return True
    return False


async def _dial(settings: MqttSettings, tls: ssl.SSLContext | None) -> socket.socket:
    """On a daemon thread: a name lookup or a handshake that hangs must not hold up the exit."""
    dialled = concurrent.futures.Future[socket.socket]()
    dialled.set_running_or_notify_cancel()

    def dial() -> None:
        try:
            sock = socket.create_connection(settings.address, PATIENCE_S)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            host = settings.address[0]
            dialled.set_result(tls.wrap_socket(sock, server_hostname=host) if tls else sock)
        except (OSError, ValueError) as error:
            dialled.set_exception(aiomqtt.MqttError(_unreachable(settings.url, error)))

    threading.Thread(target=dial, name="mqtt dial", daemon=True).start()
    try:
        return await asyncio.wrap_future(dialled)
    except asyncio.CancelledError:
        dialled.add_done_callback(_hang_up)
        raise


def _hang_up(dialled: concurrent.futures.Future[socket.socket]) -> None:
    if not dialled.exception():
        dialled.result().close()


def _unreachable(url: str, error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return f"The certificate of {url} is not trusted: {cause}. Check ca_file and the host name."
    if isinstance(error, ssl.SSLError):
        return f"TLS with {url} failed ({error.reason}). Check the port, cert_file and key_file."
    if isinstance(error, TimeoutError):
        return f"The broker {url} does not answer."
    return f"The broker {url} cannot be reached: {getattr(error, 'strerror', None) or error}."

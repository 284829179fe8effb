"""The pages, the socket that feeds each, and the guards in front of both."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler
from pydantic import ValidationError
from pydantic_core import to_json

from processors.errors import InputError
from streamer.web.access import Access
from streamer.web.feed import MOST_BYTES, Change, Feed, Message, read_command

log = logging.getLogger(__name__)

MOST_VIEWERS = 16
MOST_CONNECTIONS = 160  # a browser opens six; many more could leave the recorder without a file
_STATIC = Path(__file__).parent / "static"
# Windows takes these from its registry, where a script may well be `text/plain`.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types ticker"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TICKET_S = 30 * 86400
_WRONG_SECRET_S = 1.0
_COMMAND_S = 0.005  # a flood of commands must leave the bed its turn
_PATIENCE_S = 30.0
_CLOSING_S = 1.0


@dataclass(frozen=True)
class Page:
    """An HTML file under static/, and what makes the feed for each browser that opens it."""

    file: str
    new_feed: Callable[[], Feed]


class Server:
    """The web server of some pages, for those whom `access` admits."""

    def __init__(self, access: Access, pages: Mapping[str, Page]) -> None:
        """`pages` go by the `bed` in their address; that of the front page is empty."""
        self._access, self._pages = access, pages
        self._files = {p.name: p.read_bytes() for p in _STATIC.iterdir() if p.suffix in _TYPES}
        self._cookie = f"somnostream-{access.port}"
        self._one_login = asyncio.Lock()
        self._viewers: dict[asyncio.Event, asyncio.BaseProtocol] = {}
        """For each, what wakes its feed, and its connection."""
        self._closing = False

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Serve for as long as the block lasts."""
        app = web.Application(middlewares=[self._guard], client_max_size=MOST_BYTES)
        app.router.add_get("/", self._front)
        app.router.add_post("/", self._log_in)
        app.router.add_get("/socket", self._socket)
        app.router.add_get("/static/{name}", self._static)
        app.on_response_prepare.append(_add_headers)
        # A stranger's broken request is no news of the night.
        (unheard := logging.getLogger(f"{__name__}.requests")).disabled = True
        runner = web.AppRunner(
            app, access_log=None, logger=unheard, keepalive_timeout=15, shutdown_timeout=_CLOSING_S
        )
        await runner.setup()

        def accept() -> asyncio.BaseProtocol:
            assert runner.server
            # The oldest give way, so that idle ones lock nobody out. A viewer's stays.
            viewing = self._viewers.values()
            for each in runner.server.connections[: 1 - MOST_CONNECTIONS]:
                if each.transport and each not in viewing:
                    each.transport.abort()
            return runner.server()

        listener = await asyncio.get_running_loop().create_server(
            accept, sock=self._access.socket, ssl=self._access.tls
        )
        log.info("Open %s in a browser.", self._access.url)
        if self._access.is_exposed:
            log.warning("The pages are not encrypted. Give --web-cert and --web-key for TLS.")
        try:
            yield
        finally:
            listener.close()
            self._closing = True
            for wake in self._viewers:
                wake.set()
            with contextlib.suppress(TimeoutError):  # each is told how the night has ended
                async with asyncio.timeout(_CLOSING_S):
                    while self._viewers:  # noqa: ASYNC110
                        await asyncio.sleep(0.02)
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self._access.is_own_host(host):
            raise web.HTTPForbidden(text="This name is not the monitor's. --web-name allows it.")
        if origin is not None and not self._access.is_own_origin(origin, host):
            raise web.HTTPForbidden(text="Another site may not use this page.")
        return await handler(request)

    def _is_admitted(self, request: web.Request) -> bool:
        return self._access.admits(request.cookies.get(self._cookie, ""))

    def _page(self, request: web.Request) -> Page:
        if page := self._pages.get(request.query.get("bed", "")):
            return page
        raise web.HTTPNotFound(text="There is no such bed.")

    def _file(self, name: str, status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(
            body=self._files[name], status=status, content_type=kind, charset="utf-8"
        )

    async def _static(self, request: web.Request) -> web.Response:
        return self._file(request.match_info["name"])

    async def _front(self, request: web.Request) -> web.Response:
        if not self._is_admitted(request):
            return self._file("login.html", 401)
        return self._file(self._page(request).file)

    async def _log_in(self, request: web.Request) -> web.Response:
        attempt = (await request.post()).get("secret")
        here = str(request.rel_url.with_path("/").with_query(request.query))
        async with self._one_login:  # so that guessing is slow, however many guess
            if not (isinstance(attempt, str) and self._access.is_secret(attempt)):
                await asyncio.sleep(_WRONG_SECRET_S)
                return web.Response(status=303, headers={"Location": f"{here}#wrong"})
        response = web.Response(status=303, headers={"Location": f"{here}#"})
        response.set_cookie(
            self._cookie,
            self._access.ticket,
            max_age=_TICKET_S,
            httponly=True,
            samesite="Strict",
            secure=request.secure,
        )
        return response

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        if not self._is_admitted(request):
            raise web.HTTPUnauthorized(text="The secret is needed.")
        page = self._page(request)
        if len(self._viewers) >= MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MOST_VIEWERS} pages are open. Close one.")
        socket = web.WebSocketResponse(
            timeout=_CLOSING_S, heartbeat=_PATIENCE_S, compress=False, max_msg_size=MOST_BYTES
        )
        if not socket.can_prepare(request):  # a page asks why it cannot connect
            return web.Response(status=204)
        wake = asyncio.Event()
        self._viewers[wake] = request.protocol
        try:
            await socket.prepare(request)
            await self._converse(socket, page.new_feed(), wake)
        finally:
            del self._viewers[wake]
            if request.transport and request.transport.get_write_buffer_size():
                request.transport.abort()  # closing would wait for a browser that does not read
        return socket

    async def _converse(
        self, socket: web.WebSocketResponse, feed: Feed, wake: asyncio.Event
    ) -> None:
        sides = [
            asyncio.create_task(side(socket, feed, wake)) for side in (self._tell, self._listen)
        ]
        try:
            done, _ = await asyncio.wait(sides, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except (ConnectionError, TimeoutError):
            pass
        except Exception:
            log.exception("A browser's page has failed. Everything else carries on.")
        finally:
            feed.close()
            for side in sides:
                side.cancel()
            await asyncio.gather(*sides, return_exceptions=True)

    async def _tell(self, socket: web.WebSocketResponse, feed: Feed, wake: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()
        while True:
            wake.clear()
            is_last = self._closing
            if news := await feed.news():
                await _send(socket, news)
            if is_last:
                return
            timer = loop.call_later(feed.period_s, wake.set)
            await wake.wait()
            timer.cancel()

    async def _listen(self, socket: web.WebSocketResponse, feed: Feed, wake: asyncio.Event) -> None:
        async for message in socket:
            if message.type is not WSMsgType.TEXT:
                return
            try:
                command = read_command(message.data)
            except ValidationError:
                await socket.close(code=WSCloseCode.POLICY_VIOLATION)
                return
            refusal = None
            try:
                await feed.take(command)
            except InputError as error:
                refusal = str(error)
            if isinstance(command, Change):
                await _send(socket, [{"type": "answer", "id": command.id, "refusal": refusal}])
            elif refusal:
                await _send(socket, [{"type": "refusal", "text": refusal}])
            wake.set()
            await asyncio.sleep(_COMMAND_S)


async def _send(socket: web.WebSocketResponse, news: list[Message]) -> None:
    async with asyncio.timeout(_PATIENCE_S):
        await socket.send_frame(to_json(news, inf_nan_mode="null"), WSMsgType.TEXT)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers["Server"] = "somnostream"

"""Who is let in, and what one browser can cost."""

import asyncio
import json
import socket
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack, suppress

import aiohttp
import pytest

from processors.errors import InputError
from streamer.web.access import SECRET_VARIABLE, Access
from streamer.web.server import MOST_CONNECTIONS, MOST_VIEWERS
from tests.support.needs import program
from tests.support.publishing import until
from tests.support.served import Served

SECRET = "correct horse battery"


@pytest.fixture(scope="module")
def served():
    with Served() as served:
        served.feed(40)
        yield served


def with_session(work):
    sockets = []

    def new_socket(address):
        sockets.append(socket.socket(*address[:3]))
        return sockets[-1]

    async def run():
        connector, jar = aiohttp.TCPConnector(socket_factory=new_socket), aiohttp.DummyCookieJar()
        async with aiohttp.ClientSession(connector=connector, cookie_jar=jar) as session:
            result = await work(session)
        # Closing TLS waits for the server's answer, and a loop that ends first leaves it open.
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        await until(lambda: all(each.fileno() == -1 for each in sockets))
        return result

    return asyncio.run(run())


def answer(url, method="GET", **options):
    async def ask(session):
        async with session.request(method, url, allow_redirects=False, **options) as response:
            return response

    return with_session(ask)


def socket_status(url, **options):
    async def connect(session):
        try:
            async with session.ws_connect(f"{url}socket", **options) as opened:
                assert await opened.receive_json()
                return 101
        except aiohttp.WSServerHandshakeError as error:
            return error.status

    return with_session(connect)


@pytest.mark.parametrize("host", ["evil.example", "127.0.0.1.evil.example", "10.0.0.1", "a@b", ""])
def test_a_name_that_is_not_ours_gets_nothing(served, host):
    assert answer(served.url, headers={"Host": host}).status == 403
    assert socket_status(served.url, headers={"Host": host}) == 403


@pytest.mark.parametrize("host", ["localhost:9000", "LOCALHOST", "[::1]:9000"])
def test_a_tunnel_to_another_port_is_let_in(served, host):
    assert socket_status(served.url, headers={"Host": host}, origin=f"http://{host}") == 101


@pytest.mark.parametrize("origin", ["http://evil.example", "null", "http://127.0.0.1:1", ""])
def test_another_site_can_neither_read_nor_post(served, origin):
    assert socket_status(served.url, headers={"Origin": origin}) == 403
    assert answer(served.url, "POST", headers={"Origin": origin}).status == 403


@pytest.mark.parametrize(
    ("path", "status"),
    [("", 200), ("static/night.js", 200), ("static/..%2Fserver.py", 404), ("?bed=other", 404)],
)
def test_only_our_files_are_served_and_each_answer_has_the_policy(served, path, status):
    response = answer(served.url + path)
    assert response.status == status
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy


@pytest.mark.parametrize(
    "message",
    [
        "x" * 300_000,
        "not JSON",
        '{"do": "stop"}',
        '{"do":"show","number":1,"start_s":0,"span_s":36000,"columns":100,"lanes":[]}',
        '{"do":"show","number":1,"start_s":NaN,"span_s":30,"columns":100,"lanes":[]}',
    ],
    ids=["huge", "garbage", "unknown", "too long a page", "no time"],
)
def test_a_wrong_message_ends_only_its_own_socket(served, message):
    async def offend(session):
        async with session.ws_connect(f"{served.url}socket") as opened:
            await opened.send_str(message)
            async for _ in opened:
                pass
            return opened.closed

    assert with_session(offend)
    assert socket_status(served.url) == 101


def test_viewers_are_limited_and_a_place_is_free_again_when_one_leaves():
    async def crowd(session):
        async with AsyncExitStack() as stack:
            for _ in range(MOST_VIEWERS):
                last = await stack.enter_async_context(session.ws_connect(f"{served.url}socket"))
            with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
                await session.ws_connect(f"{served.url}socket")
            await last.close()
            while await asyncio.to_thread(socket_status, served.url) != 101:
                pass

    with Served() as served:
        with_session(crowd)


def test_idle_connections_give_way_and_lock_nobody_out():
    def connected():
        return stack.enter_context(socket.create_connection(("127.0.0.1", served.port)))

    async def crowd(session):
        async with session.ws_connect(f"{served.url}socket") as viewer:
            idle = [connected() for _ in range(2 * MOST_CONNECTIONS)]
            assert await asyncio.to_thread(socket_status, served.url) == 101
            assert idle[0].recv(1) == b""
            await viewer.send_json({"do": "acknowledge", "alerts": []})
            served.feed(35)
            async for message in viewer:
                if '"epoch":0' in message.data:
                    break
            return not viewer.closed

    with Served() as served, ExitStack() as stack:
        assert with_session(crowd)


def test_a_browser_that_reads_nothing_holds_up_neither_the_bed_nor_another():
    lanes = [{"label": label, "signal": label} for label in ("C4-M1", "ECG")]
    look = {"do": "show", "start_s": 0, "span_s": 10, "columns": 4096, "lanes": lanes}

    async def stall(session):
        async with session.ws_connect(f"{served.url}socket", timeout=quick) as stalled:
            for number in range(200):  # 17 MB, were each answered
                await stalled.send_json({**look, "number": number})
            await asyncio.to_thread(served.feed, 95)
            async with session.ws_connect(f"{served.url}socket") as other:
                return json.loads(await other.receive_str())

    quick = aiohttp.ClientWSTimeout(ws_close=0.1)
    with Served() as served:
        served.feed(40)
        chart = next(news for news in with_session(stall) if news["type"] == "chart")
    assert [row["epoch"] for row in chart["rows"]] == [0, 1, 2]


@pytest.mark.parametrize(
    ("address", "options", "secret", "words"),
    [
        ("0.0.0.0:0", {}, "", SECRET_VARIABLE),
        ("[::]:0", {}, "", SECRET_VARIABLE),
        ("0", {"names": ["bed.example"]}, "", SECRET_VARIABLE),
        ("0.0.0.0:0", {}, "short", "too short"),
        ("http://localhost:80", {}, "", "PORT or HOST:PORT"),
        ("70000", {}, "", "PORT or HOST:PORT"),
        ("0", {"key": __file__}, "", "--web-cert"),
        ("0", {"certificate": __file__}, "", "PEM"),
    ],
)
def test_it_refuses_to_start(address, options, secret, words, monkeypatch):
    monkeypatch.setenv(SECRET_VARIABLE, secret)
    with pytest.raises(InputError, match=words):
        Access(address, **options)


def test_it_listens_on_loopback_and_says_when_its_port_is_taken():
    with Access("0") as first:
        assert first.socket.getsockname()[0] == "127.0.0.1"
        with pytest.raises(InputError, match="in use"):
            Access(str(first.port))


def test_the_secret_over_tls_opens_the_night_and_nothing_else_does(tmp_path, monkeypatch):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bed"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *more], check=True, capture_output=True)
    trusting = {"ssl": ssl.create_default_context(cafile=certificate)}
    monkeypatch.setenv(SECRET_VARIABLE, SECRET)

    with Served(certificate=certificate, key=key, names=["bed.example"]) as served:
        name = f"somnostream-{served.port}"
        assert served.url.startswith("https://")
        assert answer(served.url, **trusting).status == 401
        for ticket in ("", SECRET):
            cookie = {"Cookie": f"{name}={ticket}"}
            assert socket_status(served.url, headers=cookie, **trusting) == 401
        given = answer(served.url, "POST", data={"secret": SECRET}, **trusting).cookies[name]
        assert (given["httponly"], given["secure"], given["samesite"]) == (True, True, "Strict")
        headers = {"Cookie": f"{name}={given.value}", "Host": "bed.example"}
        assert socket_status(served.url, headers=headers, **trusting) == 101


def test_without_web_nothing_of_the_server_is_imported():
    code = "import sys, streamer.cli, streamer.cli.options as o; o.WebOptions().access()\n"
    code += "sys.exit(any(name.startswith(('aiohttp', 'streamer.web')) for name in sys.modules))"
    subprocess.run([sys.executable, "-c", code], check=True)

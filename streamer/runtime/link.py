"""Calls between two of our processes, over a pipe. Neither loop ever waits for the other."""

import asyncio
import contextlib
import inspect
import itertools
import pickle
import threading
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from streamer.engine.worker import Worker


class Link:
    """One end of the pipe. The other end calls the methods of `served`."""

    def __init__(self, pipe: Connection, served: object) -> None:
        self._pipe, self._served, self._writer = pipe, served, Worker("link")
        self._loop, self._numbers = asyncio.get_running_loop(), itertools.count(1)
        self._asked: dict[int, asyncio.Future[Any]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self.closed = asyncio.Event()
        """Set once the other end is gone, and all that it sent has been taken."""
        threading.Thread(target=self._read, name="link", daemon=True).start()

    def tell(self, method: str, *arguments: object) -> None:
        """Call a method there, and forget it. Safe from any thread."""
        self._send(0, method, arguments)

    async def ask(self, method: str, *arguments: object) -> Any:
        """A method's result there. Raises what it raises, or ConnectionError if that end dies."""
        if self.closed.is_set():
            raise ConnectionError
        number = next(self._numbers)
        self._asked[number] = answer = asyncio.Future[Any]()
        self._send(number, method, arguments)
        return await answer

    async def flushed(self) -> None:
        """Return when all that was told has left."""
        await asyncio.wrap_future(self._writer.submit(lambda: None))

    def _send(self, number: int, method: str | None, content: object) -> None:
        self._writer.submit(partial(self._pipe.send_bytes, pickle.dumps((number, method, content))))

    def _read(self) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has ended
            with contextlib.suppress(EOFError, OSError), self._pipe:
                while True:
                    self._loop.call_soon_threadsafe(self._take, *self._pipe.recv())
            self._loop.call_soon_threadsafe(self._close)

    def _take(self, number: int, method: str | None, content: Any) -> None:
        if method and number:
            self._answering.add(task := asyncio.create_task(self._answer(number, method, content)))
            task.add_done_callback(self._answering.discard)
        elif method:
            getattr(self._served, method)(*content)
        elif not (answer := self._asked.pop(number)).cancelled():
            (answer.set_exception if isinstance(content, Exception) else answer.set_result)(content)

    async def _answer(self, number: int, method: str, arguments: tuple[object, ...]) -> None:
        try:
            result = getattr(self._served, method)(*arguments)
            self._send(number, None, await result if inspect.isawaitable(result) else result)
        except Exception as error:
            self._send(number, None, error)

    def _close(self) -> None:
        self.closed.set()
        for number in list(self._asked):
            self._take(number, None, ConnectionError())

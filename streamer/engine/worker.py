"""A thread for work that may be slow or hang, such as a plug-in's or the disk's."""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]


class Worker:
    """Does jobs in their order. Unlike the standard pool, it holds up no exit when one hangs."""

    def __init__(self, name: str) -> None:
        self._jobs = jobs = _Jobs()
        threading.Thread(target=_work, args=[jobs], name=name, daemon=True).start()
        weakref.finalize(self, jobs.put, None)

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        """The coming result of a job, or its exception."""
        future = Future[Result]()
        self._jobs.put((job, future))
        return future


def _work(jobs: _Jobs) -> None:
    for job, future in iter(jobs.get, None):
        try:
            future.set_result(job())
        except BaseException as error:  # a plug-in may even call sys.exit
            future.set_exception(error)
        del job, future

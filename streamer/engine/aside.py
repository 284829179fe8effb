"""A user's detector in a live night. It runs beside the bed, and may be late."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from processors.signals import EPOCH_S, Context
from streamer.engine.worker import Worker

Results = list[tuple[float, str, object]]
"""Each with its time and its type."""
_FURTHEST_BEHIND_S = 10 * EPOCH_S


class _Job(NamedTuple):
    t: float
    is_epoch: bool
    results: Results
    done: Future[None]


class Aside:
    """One detector's thread and its backlog. `wake` is called there when it has something."""

    def __init__(self, detector: Any, title: str, wake: Callable[[], object]) -> None:
        self._detector, self._wake, self._worker = detector, wake, Worker(title)
        self._jobs: deque[_Job] = deque()
        self._context: Context = {}

    def submit(self, work: Callable[[Results], None], t: float, *, is_epoch: bool) -> bool:
        """Have `work` add its results for the signal up to `t`. Returns whether it keeps up."""
        behind_s = t - self._jobs[0].t if self._jobs else 0.0
        if behind_s < _FURTHEST_BEHIND_S:
            results: Results = []

            def job() -> None:
                work(results)
                if is_epoch and hasattr(self._detector, "context"):
                    self._context = dict(self._detector.context() or {})

            done = self._worker.submit(job)
            self._jobs.append(_Job(t, is_epoch, results, done))
            done.add_done_callback(lambda _: (results or is_epoch) and self._wake())
        return behind_s < EPOCH_S

    @property
    def owes_an_epoch(self) -> bool:
        """Whether an epoch's results are still to come."""
        return any(job.is_epoch for job in self._jobs)

    def finished(self) -> Iterator[tuple[Results, Future[None]]]:
        """Take out the jobs that are done, each with what it gave before any failure."""
        while self._jobs and self._jobs[0].done.done():
            job = self._jobs.popleft()
            yield job.results, job.done

    def wait(self, patience_s: float) -> None:
        """Block until its backlog is done, or for so long."""
        wait([job.done for job in list(self._jobs)], patience_s)

    def context(self) -> Context:
        """The detector's own, as of the last epoch that it has finished."""
        return self._context

    def restore(self, context: Context) -> None:
        """Hand the detector an earlier run's context, before its first job."""
        self._context = context
        self._detector.restore(context)

"""Running jobs on a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from processors.errors import InputError
from streamer.study.batch.job import Job, Outcome, WorkersLostError
from streamer.study.batch.processes import Submit, run_alone

log = logging.getLogger(__name__)

_CONNECT_S = 10


@contextmanager
def dask_cluster(address: str) -> Iterator[Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'somnostream[cluster]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs tracebacks
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, like tcp://HOST:8786."
        ) from None
    running = set()  # Dask calls off a task whose future is dropped

    def submit(job: Job) -> Future[Outcome]:
        outcome: Future[Outcome] = Future()

        def settle(task: Any) -> None:
            try:
                outcome.set_result(task.result())
            except CancelledError:
                outcome.set_exception(WorkersLostError(f"The scheduler at {address} is gone."))
            except Exception as error:
                outcome.set_result(Outcome(problem=f"The cluster gave up on it: {error!r}"))
            running.discard(task)

        running.add(task := client.submit(run_alone, job, pure=False, priority=-job.number))
        task.add_done_callback(settle)
        return outcome

    with client:
        if not client.nthreads():
            log.warning("The scheduler has no workers yet. Start some: dask worker %s", address)
        yield submit

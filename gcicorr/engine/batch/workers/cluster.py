"""Running tasks on a Dask cluster."""

import logging
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any
from uuid import uuid4

from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.workers.base import DIED_TWICE, Outcome, Task, Value, Workers
from gcicorr.engine.batch.workers.parcel import Parcel, attempt_on_worker

CONNECT_SECONDS = 15
_REMINDER_SECONDS = 60

log = logging.getLogger("gcicorr")


class Cluster(Workers):
    """The workers of a Dask scheduler. What a lost worker was running is run again, by itself."""

    def __init__(self, address: str) -> None:
        self._client = _connect(address)
        if not self._client.nthreads():
            log.warning("the scheduler at %s has no workers yet; waiting for one", address)

    def map(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value]]]:
        suspects: list[Task] = []
        for task, outcome in self._run(function, tasks):
            if outcome is None:
                suspects.append(task)
            else:
                yield task, outcome
        if suspects:
            log.warning("a worker died; its tasks are run again")
        for task in suspects:
            yield task, next(self._run(function, [task]))[1] or Outcome(error=DIED_TWICE)

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _run(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value] | None]]:
        """Yield each task with its outcome, or with None if a worker died while running it."""
        from distributed import KilledWorker

        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        completed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            window = 2 * sum(self._client.nthreads().values()) + 2
            for task in islice(waiting, max(window - len(running), 0)):
                future = self._client.submit(_attempt_once, Parcel.of(function, task), uuid4().hex)
                running[future] = task
                future.add_done_callback(completed.put)
            if not running:
                return
            future = self._next_of(completed)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = None
            except Exception as error:
                outcome = Outcome(error=f"the cluster could not run it: {type(error).__name__}: {error}")
            yield running.pop(future), outcome

    def _next_of(self, completed: queue.SimpleQueue[Any]) -> Any:
        """Wait for a task to end, and meanwhile say so now and then if there is no worker to run it."""
        while True:
            try:
                return completed.get(timeout=_REMINDER_SECONDS)
            except queue.Empty:
                if not self._client.nthreads():
                    log.warning("the cluster has no workers; waiting for one")


def _connect(address: str) -> Any:
    """Return a client. Dask would wait for ever on a port that is open and is no scheduler's."""
    from distributed import Client

    def reach() -> None:
        try:
            answer.set_result(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            answer.set_exception(error)

    answer: futures.Future[Any] = futures.Future()
    threading.Thread(target=reach, daemon=True).start()
    try:
        return answer.result(2 * CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"cannot reach the Dask scheduler at {address}: {str(error) or 'no answer'}"
        ) from error


def _attempt_once(parcel: Parcel, token: str) -> Outcome[Any] | None:
    """Run a task on a cluster, or return None if it was begun before and did not end.

    Left to itself, Dask lets one task kill four workers, and then also fails those queued behind it.
    """
    from distributed import Event

    begun = Event(f"gcicorr-{token}")
    try:
        if begun.is_set():
            return None
        begun.set()
        return attempt_on_worker(parcel)
    finally:
        begun.clear()

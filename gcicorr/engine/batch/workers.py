"""Running tasks here, in local processes, or on a Dask cluster, with the same results."""

import errno
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from multiprocessing.context import BaseContext
from pathlib import Path
from typing import Any, Generic, Self, TypeVar
from uuid import uuid4

from threadpoolctl import threadpool_limits

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, collect_warnings, describe
from gcicorr.engine.plugins.registry import registry

Task = TypeVar("Task")
Value = TypeVar("Value")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CONNECT_SECONDS = 15

_REMINDER_SECONDS = 60
_DIED_TWICE = "its worker process died twice (out of memory?)"
_loading = threading.Lock()

log = logging.getLogger("gcicorr")


@dataclass
class Outcome(Generic[Value]):
    """What a task gave: a value, or the one-line cause of its failure."""

    value: Value | None = None
    error: str | None = None
    traceback: str = ""
    disk_is_full: bool = False
    warnings: list[str] = field(default_factory=list)


def attempt(function: Callable[[Task], Value], task: Task) -> Outcome[Value]:
    """Run one task, and keep its failure and warnings from reaching the others."""
    outcome: Outcome[Value] = Outcome()
    with collect_warnings() as warnings:
        try:
            outcome.value = function(task)
        except Exception as error:
            outcome.error, outcome.traceback = describe(error), traceback.format_exc()
            outcome.disk_is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    outcome.warnings = list(dict.fromkeys(map(str, warnings)))
    return outcome


class Workers:
    """Runs tasks in this process, one by one. The subclasses run them elsewhere."""

    def map(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value]]]:
        """Yield each task with its outcome, in any order."""
        for task in tasks:
            yield task, attempt(function, task)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


class Processes(Workers):
    """Local processes."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._pool = self._start()

    def map(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value]]]:
        if not self._have_started:
            yield from super().map(function, tasks)
            return
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        while True:
            for task in islice(waiting, 2 * self.jobs - len(running)):
                running[self._submit(function, task)] = task
            if not running:
                return
            done, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            if any(isinstance(future.exception(), BrokenProcessPool) for future in done):
                yield from self._retry(function, running.values())
                running.clear()
            else:
                yield from ((running.pop(future), future.result()) for future in done)

    def __exit__(self, error: object = None, *_: object) -> None:
        if error is not None:
            for process in list(self._pool._processes.values()):
                process.kill()
        self._pool.shutdown(cancel_futures=True)

    @cached_property
    def _have_started(self) -> bool:
        """Wait for the first answer. There is none if the user's script cannot be imported again."""
        try:
            self._pool.submit(int).result()
        except BrokenProcessPool:
            log.warning(
                "the worker processes could not start, so the work runs as one job; a script that asks for "
                "more must be a file, and do its work under 'if __name__ == \"__main__\":'"
            )
            return False
        return True

    def _start(self) -> futures.ProcessPoolExecutor:
        pool = futures.ProcessPoolExecutor(self.jobs, _context(), _prepare_process)
        with _interrupts_held():
            for _ in range(self.jobs):  # Start them all now, so that they import side by side.
                pool.submit(int)
        return pool

    def _submit(self, function: Callable[[Task], Value], task: Task) -> futures.Future[Outcome[Value]]:
        try:
            return self._pool.submit(_attempt_on_worker, _Parcel.of(function, task))
        except BrokenProcessPool as error:
            failed: futures.Future[Outcome[Value]] = futures.Future()
            failed.set_exception(error)
            return failed

    def _retry(
        self, function: Callable[[Task], Value], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome[Value]]]:
        """After a worker died, run what was in flight one by one: only the cause fails."""
        log.warning("a worker process died; its tasks are run again")
        self._restart()
        for task in tasks:
            try:
                yield task, self._submit(function, task).result()
            except BrokenProcessPool:
                self._restart()
                yield task, Outcome(error=_DIED_TWICE)

    def _restart(self) -> None:
        self._pool.shutdown()
        self._pool = self._start()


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
            yield task, next(self._run(function, [task]))[1] or Outcome(error=_DIED_TWICE)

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
                future = self._client.submit(_attempt_once, _Parcel.of(function, task), uuid4().hex)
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


def start_workers(jobs: int, scheduler: str | None) -> Workers:
    """Return the workers that the user asked for, or this process alone where it can have no others."""
    this = multiprocessing.current_process()
    if scheduler:
        return Cluster(scheduler)
    if jobs <= 1:
        return Workers()
    if getattr(this, "_inheriting", False):
        # This is a new worker, importing a script that has no __main__ guard. Its parent will say so.
        raise SystemExit(1)
    if this.daemon:
        log.warning("a worker of a pool or a cluster may not start processes, so the work runs as one job")
        return Workers()
    try:
        return Processes(jobs)
    except (OSError, NotImplementedError) as error:
        log.warning("this system refuses worker processes (%s), so the work runs as one job", error)
        return Workers()


def _context() -> BaseContext:
    """Fork, which saves the imports, only if this process has one thread: with more, a fork can hang."""
    threads = Path("/proc/self/task")
    alone = threads.is_dir() and len(list(threads.iterdir())) == 1
    return multiprocessing.get_context("fork" if alone else "spawn")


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


@dataclass(frozen=True)
class _Parcel:
    """A task on its way to a worker. It is bytes, so a plugin missing there fails it and not the worker."""

    pickled: bytes
    plugin_files: tuple[Path, ...]
    version: str

    @classmethod
    def of(cls, function: Callable[[Task], Value], task: Task) -> Self:
        try:
            return cls(pickle.dumps((function, task)), tuple(registry().files), __version__)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ConfigError(
                f"cannot send the work to a worker ({error}); put the class in a .py file, or use one job"
            ) from error

    def run(self) -> Any:
        if self.version != __version__:
            raise ConfigError(f"its worker has gcicorr {__version__}, and the command {self.version}")
        _load_plugins(self.plugin_files)
        try:
            function, task = pickle.loads(self.pickled)
        except (AttributeError, ImportError) as error:
            raise ConfigError(
                f"its worker cannot import a class ({error}); put the class in a .py file, or use one job"
            ) from error
        threadpool_limits(1)
        return function(task)


def _attempt_on_worker(parcel: _Parcel) -> Outcome[Any]:
    return attempt(_Parcel.run, parcel)


def _attempt_once(parcel: _Parcel, token: str) -> Outcome[Any] | None:
    """Run a task on a cluster, or return None if it was begun before and did not end.

    Left to itself, Dask lets one task kill four workers, and then also fails those queued behind it.
    """
    from distributed import Event

    begun = Event(f"gcicorr-{token}")
    try:
        if begun.is_set():
            return None
        begun.set()
        return _attempt_on_worker(parcel)
    finally:
        begun.clear()


def _load_plugins(files: Iterable[Path] = ()) -> None:
    with _loading, collect_warnings():  # The main process has reported the broken ones.
        registry().use_files(files)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. A process that starts meanwhile inherits that, and so prints no traceback."""
    hold = getattr(signal, "pthread_sigmask", lambda *_: ())
    before = hold(getattr(signal, "SIG_BLOCK", 0), [signal.SIGINT])
    try:
        yield
    finally:
        hold(getattr(signal, "SIG_SETMASK", 0), before)


def _prepare_process() -> None:
    """Leave Ctrl-C and the log to the main process, use one thread, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    log.handlers.clear()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _load_plugins()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

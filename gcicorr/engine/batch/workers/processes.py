"""Running tasks in local processes."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from multiprocessing.context import BaseContext
from pathlib import Path
from typing import Any

from gcicorr.engine.batch.workers.base import DIED_TWICE, Outcome, Task, Value, Workers
from gcicorr.engine.batch.workers.parcel import Parcel, attempt_on_worker, load_plugins

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


log = logging.getLogger("gcicorr")


class Processes(Workers):
    """Local processes."""

    has_processes = True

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

    def start(self, function: Callable[[Task], Value], task: Task) -> Callable[[], Outcome[Value]]:
        if not self._have_started:
            return super().start(function, task)
        future = self._submit(function, task)

        def wait() -> Outcome[Value]:
            try:
                return future.result()
            except BrokenProcessPool:
                return Outcome(error="a worker process died")

        return wait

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
            return self._pool.submit(attempt_on_worker, Parcel.of(function, task))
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
                yield task, Outcome(error=DIED_TWICE)

    def _restart(self) -> None:
        self._pool.shutdown()
        self._pool = self._start()


def _context() -> BaseContext:
    """Fork, which saves the imports, only if this process has one thread: with more, a fork can hang."""
    threads = Path("/proc/self/task")
    alone = threads.is_dir() and len(list(threads.iterdir())) == 1
    return multiprocessing.get_context("fork" if alone else "spawn")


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
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    threading.Thread(target=_end_with_parent, daemon=True).start()
    load_plugins()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

"""Sending a task to another process, with the local plugins that it needs."""

import pickle
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, collect_warnings
from gcicorr.engine.batch.workers.base import Outcome, Task, Value, attempt
from gcicorr.engine.batch.workers.threads import one_thread
from gcicorr.engine.plugins.registry import registry
from gcicorr.io.stamps import assumed_place, assuming

_loading = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    """A task on its way to a worker. It is bytes, so a plugin missing there fails it and not the worker."""

    pickled: bytes
    plugin_files: tuple[Path, ...]
    version: str
    time_stamp: str = "start"

    @classmethod
    def of(cls, function: Callable[[Task], Value], task: Task) -> Self:
        """Return a packed task. Raise `ConfigError` if it cannot be pickled."""
        try:
            return cls(pickle.dumps((function, task)), tuple(registry().files), __version__, assumed_place())
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ConfigError(
                f"cannot send the work to a worker ({error}); put the class in a .py file, or use one job"
            ) from error

    def run(self) -> Any:
        """Unpack the task, do it on one thread, and return its value."""
        if self.version != __version__:
            raise ConfigError(f"its worker has gcicorr {__version__}, and the command {self.version}")
        load_plugins(self.plugin_files)
        try:
            function, task = pickle.loads(self.pickled)
        except (AttributeError, ImportError) as error:
            raise ConfigError(
                f"its worker cannot import a class ({error}); put the class in a .py file, or use one job"
            ) from error
        one_thread()
        with assuming(self.time_stamp):
            return function(task)


def attempt_on_worker(parcel: Parcel) -> Outcome[Any]:
    """Return the outcome of a parcel, which may be a failure to unpack it."""
    return attempt(Parcel.run, parcel)


def load_plugins(files: Iterable[Path] = ()) -> None:
    """Load the installed plugins, and these local ones."""
    with _loading, collect_warnings():  # The main process has reported the broken ones.
        registry().use_files(files)

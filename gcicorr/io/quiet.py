"""Silence for astropy's remarks on files, whose real faults are raised as errors."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.utils.exceptions import AstropyWarning

_lock = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Ignore astropy's warnings. The filters are global, so only one thread at a time does."""
    with _lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield

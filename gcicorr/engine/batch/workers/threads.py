"""Keeping the numerical libraries to one thread, so that results do not depend on the number of cores."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Limit the libraries' thread pools at once, and return the context at whose end the limit is lifted."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Find the pools. That searches every loaded library, so it is repeated only after a new import."""
    return ThreadpoolController()

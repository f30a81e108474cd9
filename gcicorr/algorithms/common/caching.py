"""Results that depend on a PSF, kept for the next image."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

Options = ParamSpec("Options")
Result = TypeVar("Result")
OfKernel = Callable[Concatenate[np.ndarray, Options], Result]


def cached_by_kernel(size: int) -> Callable[[OfKernel[Options, Result]], OfKernel[Options, Result]]:
    """Return a decorator that caches a function by the values of its first argument, a small array.

    The function gets the array as read-only float64. Its other arguments must be hashable.
    """

    def decorate(function: OfKernel[Options, Result]) -> OfKernel[Options, Result]:
        @lru_cache(maxsize=size)
        def of_bytes(values: bytes, shape: tuple[int, ...], /, *args: Any, **kwargs: Any) -> Result:
            return function(np.frombuffer(values).reshape(shape), *args, **kwargs)

        @wraps(function)
        def cached(kernel: np.ndarray, /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
            return of_bytes(np.asarray(kernel, float).tobytes(), kernel.shape, *args, **kwargs)  # type: ignore[arg-type]

        return cached

    return decorate

"""The errors and warnings that gcicorr raises."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class GcicorrError(Exception):
    """Base of every error that gcicorr raises on purpose. Its message is one line for the user."""


class InputError(GcicorrError, ValueError):
    """An image or a reference cannot be used. A batch goes on, and exits with status 1."""


class ConfigError(GcicorrError, ValueError):
    """A name, parameter, pipeline, database or output path is wrong. The command exits with status 2."""


class MissingReferenceError(ConfigError):
    """No reference of a needed kind fits the image."""


class StepOrderError(InputError):
    """A correction is repeated, or comes before or after its turn."""


class GcicorrWarning(UserWarning):
    """Base of gcicorr's warnings."""


class InputWarning(GcicorrWarning):
    """An input was usable only in part, or on an assumption."""


class CalibrationWarning(GcicorrWarning):
    """A reference is old, extrapolated or at odds with another."""


class PluginWarning(GcicorrWarning):
    """A plugin failed to load, or clashes with another."""


_collected: ContextVar[list[GcicorrWarning] | None] = ContextVar("collected", default=None)


def warn(warning: GcicorrWarning) -> None:
    """Issue a warning, or hand it to the enclosing `collect_warnings`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(warning, stacklevel=2)
    else:
        collected.append(warning)


@contextmanager
def collect_warnings() -> Iterator[list[GcicorrWarning]]:
    """Gather what `warn` is given. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[GcicorrWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any `InputError` with the file that it is about, once."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith((f"{source}:", f"{source}[", f"{source},")):
            error.args = (f"{source}: {error}",)
        raise


def describe(error: BaseException) -> str:
    """Return an error as one line."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror} ({error.filename})" if error.filename else error.strerror
    elif isinstance(error, GcicorrError | OSError):
        text = str(error)
    else:
        text = f"unexpected {type(error).__name__}: {error} (--debug shows where)"
    return " ".join(text.split("\n"))


def close_match(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return a sentence that offers the nearest choice, if one is near. Letter case does not count."""
    spelt = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word.lower(), spelt, n=1, cutoff=cutoff)
    return f"Did you mean '{spelt[close[0]]}'?" if close else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists them all."""
    names = sorted(set(choices))
    return close_match(word, names) or (f"Choose from: {', '.join(names)}." if names else "There are none.")

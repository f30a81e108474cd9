"""The entry point: errors become one line and an exit status."""

import gc
import importlib
import io
import os
import re
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType

from gcicorr.cli.console import discard, logging_to, printable
from gcicorr.cli.parser import build
from gcicorr.cli.parsing import parse
from gcicorr.core.errors import ConfigError, describe

DONE, FAILED, USAGE, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if "numpy" not in sys.modules:  # Images run in parallel; a thread pool under each would oversubscribe.
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may have letters that the terminal lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(words)
    except KeyboardInterrupt:
        print("gcicorr: interrupted; the same command takes up where this one stopped", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        discard(sys.stdout)
        return DONE
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else USAGE
    except Exception as error:
        if "--debug" in words:
            traceback.print_exc()
        print(f"gcicorr: error: {printable(describe(error))}", file=sys.stderr)
        return USAGE if isinstance(error, ConfigError) else FAILED


def _dispatch(words: list[str]) -> int:
    arguments = parse(build(), words)
    _spare_inputs(arguments)
    with (
        logging_to(arguments.log_level, arguments.log_file, debug=arguments.debug),
        _plugins(arguments.plugin),
    ):
        module, _, function = arguments.handler.partition(":")
        command = getattr(_imported(f"gcicorr.cli.{module}"), function)
        with _time_stamp(arguments):
            status = command(arguments)
    sys.stdout.flush()  # So that a closed pipe shows here, and not as Python ends.
    return status


def _imported(name: str) -> ModuleType:
    """Import a command. In a new process, keep the garbage collector out of the libraries' way."""
    if "astropy" in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _spare_inputs(arguments: Namespace) -> None:
    """Refuse a log or parameter file that is an input."""
    given = (str(path) for name in ("inputs", "files") for path in getattr(arguments, name, ()))
    inputs = {os.path.realpath(file) for path in given for file in (path, re.sub(r"\[[^]]*\]$", "", path))}
    for path in (arguments.log_file, getattr(arguments, "save_parameters", None)):
        if path and os.path.realpath(path) in inputs:
            raise ConfigError(f"{path}: this is an input, and inputs are never overwritten")


def _time_stamp(arguments: Namespace) -> AbstractContextManager[None]:
    """Return what applies ``--time-stamp`` for the length of one command."""
    if not (place := getattr(arguments, "time_stamp", None)):
        return nullcontext()
    from gcicorr.io.stamps import assuming

    return assuming(place)


@contextmanager
def _plugins(files: Sequence[Path] | None) -> Iterator[None]:
    """Load local plugins for the length of one command."""
    if not files:
        yield
        return
    from gcicorr.engine.plugins.registry import registry

    before = list(registry().files)
    try:
        registry().use_files([*before, *files])
        yield
    finally:
        registry().use_files(before)

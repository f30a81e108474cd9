"""The entry point: errors become one line and an exit status."""

import importlib
import os
import sys
import traceback
from collections.abc import Sequence

from gcicorr.cli.parser import parse
from gcicorr.errors import ConfigError, describe

DONE, FAILED, USAGE, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if "numpy" not in sys.modules:  # Images run in parallel; a thread pool under each would oversubscribe.
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
    try:
        return _dispatch(words)
    except KeyboardInterrupt:
        print("gcicorr: interrupted; the same command takes up where this one stopped", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else USAGE
    except Exception as error:
        if "--debug" in words:
            traceback.print_exc()
        print(f"gcicorr: error: {describe(error)}", file=sys.stderr)
        return USAGE if isinstance(error, ConfigError) else FAILED


def _dispatch(words: list[str]) -> int:
    arguments = parse(words)
    from gcicorr.cli.console import logging_to

    with logging_to(arguments.log_level, arguments.log_file, debug=arguments.debug):
        if arguments.plugin:
            from gcicorr.engine.registry import registry

            for path in arguments.plugin:
                registry().load_file(path)
        module, _, function = arguments.handler.partition(":")
        return getattr(importlib.import_module(f"gcicorr.cli.{module}"), function)(arguments)

"""The options that several commands share, and the types of their values."""

import argparse
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.cli.parsing import Parser


def add_command(commands: Any, name: str, handler: str, help: str, **kwargs: Any) -> Parser:
    """Add a command, with the options of logging and plugins, and return its parser.

    `handler` is ``MODULE:FUNCTION`` in cli/. It takes the parsed arguments, and returns the exit status.
    """
    parser = commands.add_parser(name, help=help, description=f"{help[0].upper()}{help[1:]}.", **kwargs)
    parser.set_defaults(handler=handler)
    group = parser.add_argument_group("logging and plugins")
    levels = ("debug", "info", "warning", "error")
    group.add_argument("--log-level", type=str.lower, choices=levels, default="info", help="default: info")
    group.add_argument(
        "-v", "--verbose", dest="log_level", action="store_const", const="debug", help="--log-level debug"
    )
    group.add_argument("--log-file", type=user_path, metavar="FILE", help="also append the log to this file")
    group.add_argument("--debug", action="store_true", help="show tracebacks")
    group.add_argument(
        "--plugin", type=user_path, action="append", metavar="FILE.py", help="load a local plugin"
    )
    return parser


def add_product_folders(parser: Parser, help: str, *more_names: str) -> None:
    """Take folders of products, as operands or after ``--output-dir`` and `more_names`."""
    parser.add_argument("folders", nargs="*", type=user_path, metavar="FOLDER", help=help)
    parser.add_argument(
        "--output-dir",
        *more_names,
        dest="more_folders",
        type=user_path,
        action="append",
        default=[],
        metavar="DIR",
        help="the same as FOLDER",
    )


def product_folders(arguments: argparse.Namespace) -> list[Path]:
    """Return the folders of `add_product_folders`, whichever way they were given."""
    return [*arguments.folders, *arguments.more_folders]


def add_tolerance(parser: Parser) -> None:
    """Add ``--tolerance``."""
    parser.add_argument(
        "--tolerance",
        type=_fraction,
        default=DEFAULT_TOLERANCE,
        metavar="FRACTION",
        help="a product is current until its references have moved by more than this; default: %(default)s",
    )


def add_caldb(parser: Parser) -> None:
    """Add ``--caldb``."""
    parser.add_argument(
        "--caldb", type=user_path, metavar="DIR", help="the calibration database; default: $GCICORR_CALDB"
    )


def add_solar_flux(parser: Parser) -> None:
    """Add ``--solar-flux``."""
    parser.add_argument("--solar-flux", type=user_path, metavar="FILE", help="default: the database's")


def add_time_stamp(parser: Parser) -> None:
    """Add ``--time-stamp``."""
    parser.add_argument(
        "--time-stamp",
        type=str.lower,
        choices=("start", "middle", "end"),
        help="where in the exposure an input's time lies, if its file does not say; "
        "default: $GCICORR_TIME_STAMP, or start",
    )


def add_pipeline(parser: Parser) -> None:
    """Add ``--pipeline``."""
    parser.add_argument("--pipeline", default="l1b_to_l1c", metavar="NAME|FILE", help="default: %(default)s")


def add_jobs(parser: Parser, *, cluster: bool = False) -> None:
    """Add ``--jobs``, and ``--scheduler`` if the command can use a `cluster`."""
    parser.add_argument(
        "--jobs", type=positive, metavar="N", help="local processes; default: one a core, up to 8"
    )
    if cluster:
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _fraction(text: str) -> float:
    """Read a relative change, such as 0.001 or 0.1%."""
    with suppress(ValueError):
        fraction = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= fraction < math.inf:
            return fraction
    raise argparse.ArgumentTypeError(f"'{text}' is not a fraction from 0 up, such as 0.001 or 0.1%")


def positive(text: str) -> int:
    """Return a whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def user_path(text: str) -> Path:
    """Return a path, expanding the ``~`` that a shell leaves alone after '='."""
    return Path(os.path.expanduser(text))

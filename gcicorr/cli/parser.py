"""The commands and their options. Nothing heavy is imported here, so ``--help`` is instant."""

import argparse
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from gcicorr._version import __version__
from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.core.errors import ConfigError, did_you_mean

_SETTINGS_HELP = """\
settings:
  --steps.SLOT.PARAM=VALUE        a parameter of a step or a calibration
  --steps.SLOT.skip=true          leave a slot out, and record that
  --steps.SLOT.use=NAME           fill it with another step: a name, a dotted class or FILE.py:CLASS
  --steps.SLOT.save_results=true  also write the image as it is after that slot
  --override_KIND=FILE            use this reference, not the database's
Hyphens and underscores mean the same. The command line wins over a pipeline file, and that over defaults."""


_SHARED_WITH_VALUE = ("--caldb", "--log-level", "--log-file", "--plugin")


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, with the nearest valid word."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        kwargs.setdefault("allow_abbrev", False)
        super().__init__(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        if match := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            hint = did_you_mean(match[1], match[2].replace("'", "").split(", "))
            raise ConfigError(f"{message[: match.start()]}'{match[1]}' is not known. {hint}")
        raise ConfigError(f"{message} (see '{self.prog} --help')")

    @property
    def options(self) -> dict[str, argparse.Action]:
        """The action of each option string."""
        return self._option_string_actions

    @property
    def commands(self) -> dict[str, "Parser"]:
        """The parsers of the sub-commands."""
        nested = [action for action in self._actions if isinstance(action, argparse._SubParsersAction)]
        return dict(nested[0].choices) if nested else {}


def parse(words: list[str]) -> argparse.Namespace:
    """Parse a command line. Options that only a step or a pipeline can know end up in `settings`."""
    parser = build()
    while (place := _place_of_command(parser, words)) is not None:
        parser, words = parser.commands[words[place]], words[:place] + words[place + 1 :]
    if parser.commands:
        return parser.parse_args(
            [word for word in words if word in parser.options] or _operands(words) or ["--help"]
        )
    known, settings = _split(parser, words)
    if parser.add_help and {"-h", "--help"} & set(known):
        # parse_intermixed_args hides the defaults of positional arguments, and their help would crash.
        parser.parse_args(["--help"])
    arguments = parser.parse_intermixed_args(known)
    arguments.parser, arguments.settings = parser, settings
    return arguments


def _place_of_command(parser: Parser, words: list[str]) -> int | None:
    """Return where a sub-command's name stands. Options may come first, as in ``--caldb cal list``."""
    place = next(_operand_places(words), None)
    asks_for_help = not parser.options.keys().isdisjoint(words[:place])
    return place if place is not None and words[place] in parser.commands and not asks_for_help else None


def _operands(words: list[str]) -> list[str]:
    return [words[place] for place in _operand_places(words)]


def _operand_places(words: list[str]) -> Iterator[int]:
    """Yield the places of the words that are neither options nor the values of those that commands share."""
    for place, word in enumerate(words):
        is_value = place > 0 and words[place - 1].replace("_", "-") in _SHARED_WITH_VALUE
        if not (word.startswith("-") or is_value):
            yield place


def _split(parser: Parser, words: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return the words that are for argparse, and the settings."""
    known: list[str] = []
    settings: dict[str, str] = {}
    rest = list(words)
    while rest and (word := rest.pop(0)) != "--":
        name, equals, value = word.partition("=")
        option = name.replace("_", "-")
        if not word.startswith("--"):
            known.append(word)
        elif option in parser.options and not (equals and option == "--verbose"):  # A step's own verbose=
            known.append(option + equals + value)
        elif parser.get_default("takes_settings"):
            key = name[2:].replace("-", "_")
            settings[key] = value if equals else _next_value(key, rest)
        else:
            raise ConfigError(f"unknown option {name}. {did_you_mean(option, parser.options)}")
    return known + [f"./{name}" if name.startswith("-") else name for name in rest], settings


def _next_value(key: str, rest: list[str]) -> str:
    """Take the value of a setting that has no '='. Before an option or an input, it is a switch."""
    last = key.rpartition(".")[2]
    takes_file = last == "use" or last.startswith("override_")
    if not rest or rest[0].startswith("--") or (os.path.exists(rest[0]) and not takes_file):
        return "true"
    return rest.pop(0)


def build() -> Parser:
    """Return the parser of the whole command."""
    parser = Parser(
        prog="gcicorr",
        description="Turn Carruthers GCI L1B images into calibrated exospheric radiance (L1C).",
        epilog="Exit status: 0 done, 1 some input failed, 2 wrong usage or configuration, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"gcicorr {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    _add_batch_commands(commands)
    _add_caldb_commands(commands.add_parser("caldb", help="manage a calibration database"))
    _command(commands, "list", "listing:list_offers", "show the steps, calibrations and pipelines")
    inspect = _command(
        commands, "inspect", "listing:inspect", "show frames, and the role process would give each"
    )
    inspect.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="files or folders")
    _add_pipeline_option(inspect)
    _add_timeseries_command(commands)
    _add_picture_commands(commands)
    _add_study_commands(commands)
    return parser


def _command(commands: Any, name: str, handler: str, help: str, **kwargs: Any) -> Parser:
    parser = commands.add_parser(name, help=help, description=f"{help[0].upper()}{help[1:]}.", **kwargs)
    parser.set_defaults(handler=handler)
    group = parser.add_argument_group("logging and plugins")
    levels = ("debug", "info", "warning", "error")
    group.add_argument("--log-level", type=str.lower, choices=levels, default="info", help="default: info")
    group.add_argument(
        "-v", "--verbose", dest="log_level", action="store_const", const="debug", help="--log-level debug"
    )
    group.add_argument("--log-file", type=_path, metavar="FILE", help="also append the log to this file")
    group.add_argument("--debug", action="store_true", help="show tracebacks")
    group.add_argument("--plugin", type=_path, action="append", metavar="FILE.py", help="load a local plugin")
    return parser


def _add_batch_commands(commands: Any) -> None:
    help = "update the calibration database from the inputs, and write L1C for the nadir science images"
    process = _command(commands, "process", "batch:process", help, epilog=_SETTINGS_HELP)
    process.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="files or folders")
    _add_pipeline_option(process)
    help = "run one step, calibration or pipeline against the database as it stands"
    run = _command(commands, "run", "batch:run", help, epilog=_SETTINGS_HELP, add_help=False)
    run.add_argument(
        "name", nargs="?", metavar="NAME", help="a name, dotted class, FILE.py, FILE.yaml or product"
    )
    run.add_argument("inputs", nargs="*", type=_path, metavar="INPUT", help="files or folders")
    run.add_argument("-h", "--help", action="store_true", help="show this help; with NAME, its parameters")
    run.add_argument("--output-file", type=_path, metavar="FILE", help="the name of a single product")
    for parser in (process, run):
        parser.set_defaults(takes_settings=True, output_file=None)
        _add_caldb_option(parser)
        parser.add_argument("--output-dir", type=_path, metavar="DIR", help="default: the current folder")
        parser.add_argument("--suffix", help="ends the products' names; default: l1c, or the step's name")
        parser.add_argument(
            "--format", type=str.lower, choices=("fits", "netcdf"), help="default: the input's"
        )
        parser.add_argument(
            "--overwrite", action="store_true", help="redo every product, and replace others' files"
        )
        parser.add_argument(
            "--data-version",
            metavar="N.N",
            help="the version in netCDF products' names; default: the input's",
        )
        parser.add_argument(
            "--compress",
            action="store_true",
            help="write far smaller products, at an error far below the noise",
        )
        _add_tolerance_option(parser)
        _add_jobs_option(parser, cluster=True)
        parser.add_argument(
            "--save-parameters", type=_path, metavar="FILE", help="write every setting to a YAML file"
        )


def _add_caldb_commands(caldb: Parser) -> None:
    commands = caldb.add_subparsers(metavar="ACTION", required=True)
    add = _command(
        commands, "add", "caldb:add", "add references; each file's kind is recognised from its contents"
    )
    add.add_argument("files", nargs="*", type=_path, metavar="FILE", help="files or folders")
    add.add_argument("--standins", action="store_true", help="add made-up PSFs and responsivities")
    listing = _command(commands, "list", "status:show", "show the references")
    listing.add_argument("--all", action="store_true", help="include superseded ones")
    listing.add_argument("--frames", action="store_true", help="show the frames that calibrations have seen")
    status = _command(commands, "status", "status:status", "show what is covered, and what needs attention")
    status.add_argument("--json", action="store_true", help="print it all as JSON")
    _add_product_folders(status, "look for stale products here")
    _add_tolerance_option(status)
    redo = _command(
        commands, "redo", "caldb:redo", "process the inputs that are owed, and remake stale products"
    )
    _add_product_folders(redo, "remake the stale products here")
    _add_tolerance_option(redo)
    _add_jobs_option(redo, cluster=True)
    prune = _command(commands, "prune", "caldb:prune", "delete the superseded results that no product needs")
    _add_product_folders(prune, "keep what the products here were made with", "--keep")
    prune.add_argument("-n", "--dry-run", action="store_true", help="show what would go, and delete nothing")
    sky = _command(
        commands, "map", "caldb:write_map", "write the map of interplanetary hydrogen for one date"
    )
    sky.add_argument("--date", required=True, help="such as 2026-04-10, which means noon UTC")
    sky.add_argument("--output-file", type=_path, required=True, metavar="FILE", help="a FITS file")
    sky.add_argument("--overwrite", action="store_true", help="replace a file that is no such map")
    verify = _command(commands, "verify", "caldb:verify", "check the index and every file's checksum")
    verify.add_argument(
        "--repair", action="store_true", help="mend or forget damaged summaries, and remake results"
    )
    for name, help in (("withdraw", "stop using references or frames"), ("restore", "use them again")):
        action = _command(commands, name, f"caldb:{name}", help)
        action.add_argument("names", nargs="+", metavar="NAME", help="an id, a name, a frame's key or a file")
    for parser in caldb.commands.values():
        _add_caldb_option(parser)


def _add_timeseries_command(commands: Any) -> None:
    help = "write light curves of rings and sectors from L1C files"
    series = _command(commands, "timeseries", "timeseries:timeseries", help)
    series.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="L1C files or folders")
    series.add_argument(
        "--edges", required=True, metavar="R1,R2,...", help="the rings' edges, in Earth radii"
    )
    series.add_argument(
        "--sectors", default="1", metavar="N", help="a number, dawn-dusk or north-south; default: %(default)s"
    )
    series.add_argument(
        "--radius",
        type=str.lower,
        choices=("tangent", "image"),
        default="tangent",
        help="of the line of sight's tangent point (the default), or in the image plane",
    )
    _add_solar_flux_option(series)
    series.add_argument("--over-solar-flux", action="store_true", help="also divide by the solar flux")
    series.add_argument("--interpolated", action="store_true", help="count the pixels that were filled in")
    series.add_argument(
        "--output-file", type=_path, required=True, metavar="FILE", help="a .csv, .ecsv or .nc file"
    )
    series.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    _add_caldb_option(series)
    _add_jobs_option(series, cluster=True)


def _add_study_commands(commands: Any) -> None:
    demo = _command(commands, "demo", "demo:demo", "simulate a small campaign, process it and show the error")
    demo.add_argument(
        "--output-dir", type=_path, default=Path("gcicorr-demo"), metavar="DIR", help="default: %(default)s"
    )
    simulate = _command(
        commands, "simulate", "simulate:simulate", "write a simulated L1B campaign with its truth"
    )
    simulate.add_argument(
        "campaign", nargs="?", default="demo", help="a YAML file or a preset; default: %(default)s"
    )
    simulate.add_argument(
        "--output-dir", type=_path, default=Path("simulated"), metavar="DIR", help="default: %(default)s"
    )
    simulate.add_argument("--seed", type=int, help="default: the campaign's")
    simulate.add_argument(
        "--format",
        type=str.lower,
        choices=("fits", "netcdf", "official"),
        default="fits",
        help="official imitates the public L1C; default: %(default)s",
    )
    simulate.add_argument(
        "--release", type=int, choices=(1, 2), default=2, help="the netCDF encoding; default: %(default)s"
    )
    simulate.add_argument(
        "--overwrite", action="store_true", help="write into a folder that holds other files"
    )
    validate = _command(commands, "validate", "validate:validate", "measure the accuracy on simulated data")
    mode = validate.add_mutually_exclusive_group()
    mode.add_argument(
        "--quick", dest="full", action="store_false", default=False, help="small samples (the default)"
    )
    mode.add_argument("--full", action="store_true", help="the paper's sample sizes")
    validate.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    validate.add_argument(
        "--study",
        action="append",
        dest="studies",
        metavar="NAME",
        help="paper (the default), headline, flaws, coverage or year; may be repeated",
    )
    _add_jobs_option(validate)


def _add_picture_commands(commands: Any) -> None:
    report = _command(commands, "report", "report:report", "write one HTML page on a folder of products")
    report.add_argument("folder", type=_path, metavar="DIR", help="L1C products, ours or official")
    report.add_argument("--output-file", type=_path, metavar="FILE", help="default: DIR/report.html")
    report.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    report.add_argument(
        "--l1b",
        type=_path,
        metavar="DIR",
        help="the folder of the L1B files, for the picture before correction",
    )
    movie = _command(commands, "movie", "movie:movie", "write an MP4 or GIF of L1C images")
    movie.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="L1C files or folders")
    movie.add_argument(
        "--output-file",
        type=_path,
        default=Path("movie.mp4"),
        metavar="FILE",
        help=".mp4 or .gif; default: %(default)s",
    )
    movie.add_argument(
        "--channel", type=str.upper, choices=("NFI", "WFI"), help="default: both, side by side"
    )
    movie.add_argument(
        "--view",
        type=str.lower,
        choices=("radiance", "over-mean", "over-quiet"),
        default="radiance",
        help="the radiance (the default), or that over its radial mean or over a quiet day",
    )
    movie.add_argument(
        "--reach", type=float, metavar="RADII", help="Earth radii from the middle to each side"
    )
    movie.add_argument("--fps", type=float, default=10, help="frames a second; default: %(default)s")
    movie.add_argument("--size", type=_positive, default=512, metavar="PIXELS", help="default: %(default)s")
    movie.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    for parser in (report, movie):
        _add_solar_flux_option(parser)
        _add_caldb_option(parser)
        _add_jobs_option(parser)
        parser.add_argument(
            "--quiet-day",
            metavar="DATE",
            help="YYYY-MM-DD, the day to compare with; default: that of median brightness",
        )


def _add_product_folders(parser: Parser, help: str, *more_names: str) -> None:
    parser.add_argument("folders", nargs="*", type=_path, metavar="FOLDER", help=help)
    parser.add_argument(
        "--output-dir",
        *more_names,
        dest="more_folders",
        type=_path,
        action="append",
        default=[],
        metavar="DIR",
        help="the same as FOLDER",
    )


def _add_tolerance_option(parser: Parser) -> None:
    parser.add_argument(
        "--tolerance",
        type=_share,
        default=DEFAULT_TOLERANCE,
        metavar="SHARE",
        help="a product is current until its references have moved by more than this; default: %(default)s",
    )


def _add_caldb_option(parser: Parser) -> None:
    parser.add_argument(
        "--caldb", type=_path, metavar="DIR", help="the calibration database; default: $GCICORR_CALDB"
    )


def _add_solar_flux_option(parser: Parser) -> None:
    parser.add_argument("--solar-flux", type=_path, metavar="FILE", help="default: the database's")


def _add_pipeline_option(parser: Parser) -> None:
    parser.add_argument("--pipeline", default="l1b_to_l1c", metavar="NAME|FILE", help="default: %(default)s")


def _add_jobs_option(parser: Parser, *, cluster: bool = False) -> None:
    parser.add_argument(
        "--jobs", type=_positive, metavar="N", help="local processes; default: one a core, up to 8"
    )
    if cluster:
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _share(text: str) -> float:
    """Read a relative change, such as 0.001 or 0.1%."""
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= share < math.inf:
            return share
    raise argparse.ArgumentTypeError(f"'{text}' is not a share from 0 up, such as 0.001 or 0.1%")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def _path(text: str) -> Path:
    """Expand the ``~`` that a shell leaves alone after '='."""
    return Path(os.path.expanduser(text))

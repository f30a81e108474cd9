"""The commands and their options. Nothing heavy is imported here, so ``--help`` is instant."""

import argparse
import os
import re
from pathlib import Path
from typing import Any, NoReturn

from gcicorr._version import __version__
from gcicorr.core.errors import ConfigError, did_you_mean

_SETTINGS_HELP = """\
settings:
  --steps.SLOT.PARAM=VALUE        a parameter of a step or a calibration
  --steps.SLOT.skip=true          leave a slot out, and record that
  --steps.SLOT.use=NAME           fill it with another step: a name, a dotted class or FILE.py:CLASS
  --steps.SLOT.save_results=true  also write the image as it is after that slot
  --override_KIND=FILE            use this reference, not the database's
Hyphens and underscores mean the same. The command line wins over a pipeline file, and that over defaults."""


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
    while words and words[0] in parser.commands:
        parser, words = parser.commands[words[0]], words[1:]
    if parser.commands:
        return parser.parse_args(words or ["--help"])
    known, settings = _split(parser, words)
    arguments = parser.parse_intermixed_args(known)
    arguments.parser, arguments.settings = parser, settings
    return arguments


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
        elif option in parser.options:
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
    _add_study_commands(commands)
    return parser


def _command(commands: Any, name: str, handler: str, help: str, **kwargs: Any) -> Parser:
    parser = commands.add_parser(name, help=help, description=f"{help[0].upper()}{help[1:]}.", **kwargs)
    parser.set_defaults(handler=handler)
    group = parser.add_argument_group("logging and plugins")
    levels = ("debug", "info", "warning", "error")
    group.add_argument("--log-level", type=str.lower, choices=levels, default="info", help="default: info")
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
        _add_jobs_option(parser)
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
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
    listing = _command(commands, "list", "caldb:show", "show the references")
    listing.add_argument("--all", action="store_true", help="include superseded ones")
    listing.add_argument("--frames", action="store_true", help="show the frames that calibrations have seen")
    verify = _command(commands, "verify", "caldb:verify", "check the index and every file's checksum")
    verify.add_argument(
        "--repair", action="store_true", help="forget damaged summaries, and remake damaged results"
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
    series.add_argument("--solar-flux", type=_path, metavar="FILE", help="default: the database's")
    series.add_argument("--over-solar-flux", action="store_true", help="also divide by the solar flux")
    series.add_argument("--interpolated", action="store_true", help="count the pixels that were filled in")
    series.add_argument(
        "--output-file", type=_path, required=True, metavar="FILE", help="a .csv, .ecsv or .nc file"
    )
    series.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    _add_caldb_option(series)
    _add_jobs_option(series)
    series.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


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
    simulate.add_argument("--format", type=str.lower, choices=("fits", "netcdf"), default="fits")
    simulate.add_argument(
        "--overwrite", action="store_true", help="write into a folder that holds other files"
    )
    validate = _command(
        commands, "validate", "validate:validate", "repeat the paper's studies on simulated data"
    )
    mode = validate.add_mutually_exclusive_group()
    mode.add_argument(
        "--quick", dest="full", action="store_false", default=False, help="small samples (the default)"
    )
    mode.add_argument("--full", action="store_true", help="the paper's sample sizes")
    validate.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    _add_jobs_option(validate)
    report = _command(commands, "report", "report:report", "write one HTML page on a folder of products")
    report.add_argument("folder", type=_path, metavar="DIR", help="L1C products, ours or official")
    report.add_argument("--output-file", type=_path, metavar="FILE", help="default: DIR/report.html")
    report.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    _add_caldb_option(report)


def _add_caldb_option(parser: Parser) -> None:
    parser.add_argument(
        "--caldb", type=_path, metavar="DIR", help="the calibration database; default: $GCICORR_CALDB"
    )


def _add_pipeline_option(parser: Parser) -> None:
    parser.add_argument("--pipeline", default="l1b_to_l1c", metavar="NAME|FILE", help="default: %(default)s")


def _add_jobs_option(parser: Parser) -> None:
    parser.add_argument(
        "--jobs", type=_positive, metavar="N", help="local processes; default: one a core, up to 8"
    )


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def _path(text: str) -> Path:
    """Expand the ``~`` that a shell leaves alone after '='."""
    return Path(os.path.expanduser(text))

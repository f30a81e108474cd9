"""The commands and their options. Nothing heavy is imported here, so ``--help`` is instant."""

from functools import cache
from pathlib import Path
from typing import Any

from gcicorr._version import __version__
from gcicorr.cli.analysis_options import add_analysis_commands, add_product_options
from gcicorr.cli.density_options import add_density_command
from gcicorr.cli.options import (
    add_caldb,
    add_command,
    add_jobs,
    add_pipeline,
    add_product_folders,
    add_solar_flux,
    add_time_stamp,
    add_tolerance,
    positive,
    user_path,
)
from gcicorr.cli.parsing import Parser

_SETTINGS_HELP = """\
settings:
  --steps.SLOT.PARAM=VALUE        a parameter of a step or a calibration
  --steps.SLOT.skip=true          leave a slot out, and record that
  --steps.SLOT.use=NAME           fill it with another step: a name, a dotted class or FILE.py:CLASS
  --steps.SLOT.save_results=true  also write the image as it is after that slot
  --override_KIND=FILE            use this reference, not the database's
Hyphens and underscores mean the same. The command line wins over a pipeline file, and that over defaults."""


@cache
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
    about = "Manage a calibration database. Each action takes --caldb DIR, or reads $GCICORR_CALDB."
    _add_caldb_commands(commands.add_parser("caldb", help="manage a calibration database", description=about))
    add_command(commands, "list", "listing:list_offers", "show the steps, calibrations and pipelines")
    inspect = add_command(
        commands, "inspect", "listing:inspect", "show each image's role, or a product's verdict and errors"
    )
    inspect.add_argument("inputs", nargs="+", type=user_path, metavar="INPUT", help="files or folders")
    add_pipeline(inspect)
    add_time_stamp(inspect)
    priors = add_command(
        commands, "priors", "priors:priors", "show the tuned numbers, or write them for editing"
    )
    add_caldb(priors)
    priors.add_argument("--output-file", type=user_path, metavar="FILE", help="a CSV table for 'caldb add'")
    priors.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    add_analysis_commands(commands)
    _add_responsivity_command(commands)
    add_density_command(commands)
    _add_picture_commands(commands)
    _add_study_commands(commands)
    return parser


def _add_batch_commands(commands: Any) -> None:
    help = "update the calibration database from the inputs, and write L1C for the nadir science images"
    process = add_command(commands, "process", "batch:process", help, epilog=_SETTINGS_HELP)
    process.add_argument("inputs", nargs="+", type=user_path, metavar="INPUT", help="files or folders")
    add_pipeline(process)
    help = "run one step, calibration or pipeline against the database as it stands"
    run = add_command(commands, "run", "batch:run", help, epilog=_SETTINGS_HELP, add_help=False)
    run.add_argument(
        "name", nargs="?", metavar="NAME", help="a name, dotted class, FILE.py, FILE.yaml or product"
    )
    run.add_argument("inputs", nargs="*", type=user_path, metavar="INPUT", help="files or folders")
    run.add_argument("-h", "--help", action="store_true", help="show this help; with NAME, its parameters")
    run.add_argument("--output-file", type=user_path, metavar="FILE", help="the name of a single product")
    # Steps may have parameters of these names, as cross_cal has. For a single step, its parameter wins.
    run.set_defaults(yielding=("--tolerance", "--compress", "--data-version", "--verbose"))
    for parser in (process, run):
        parser.set_defaults(takes_settings=True, output_file=None)
        add_caldb(parser)
        parser.add_argument("--output-dir", type=user_path, metavar="DIR", help="default: the current folder")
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
        add_tolerance(parser)
        add_time_stamp(parser)
        add_jobs(parser, cluster=True)
        parser.add_argument(
            "--save-parameters", type=user_path, metavar="FILE", help="write every setting to a YAML file"
        )


def _add_caldb_commands(caldb: Parser) -> None:
    commands = caldb.add_subparsers(metavar="ACTION", required=True)
    add = add_command(
        commands, "add", "caldb:add", "add references; each file's kind is recognised from its contents"
    )
    add.add_argument("files", nargs="*", type=user_path, metavar="FILE", help="files or folders")
    add.add_argument("--standins", action="store_true", help="add made-up PSFs and responsivities")
    listing = add_command(commands, "list", "status:show", "show the references")
    listing.add_argument("--all", action="store_true", help="include superseded ones")
    listing.add_argument("--frames", action="store_true", help="show the frames that calibrations have seen")
    status = add_command(
        commands, "status", "status:status", "show what is covered, and what needs attention"
    )
    status.add_argument("--json", action="store_true", help="print it all as JSON")
    add_product_folders(status, "look for stale and missing products here")
    add_tolerance(status)
    redo = add_command(
        commands, "redo", "caldb:redo", "finish pending work, and remake stale or missing products"
    )
    add_product_folders(redo, "remake the stale and missing products here")
    add_tolerance(redo)
    add_jobs(redo, cluster=True)
    prune = add_command(
        commands, "prune", "caldb:prune", "delete the superseded results that no product needs"
    )
    add_product_folders(prune, "keep what the products here were made with", "--keep")
    prune.add_argument("-n", "--dry-run", action="store_true", help="show what would go, and delete nothing")
    sky = add_command(
        commands, "map", "caldb:write_map", "write the map of interplanetary hydrogen for one date"
    )
    sky.add_argument("--date", required=True, help="such as 2026-04-10, which means noon UTC")
    sky.add_argument("--output-file", type=user_path, required=True, metavar="FILE", help="a FITS file")
    sky.add_argument("--overwrite", action="store_true", help="replace a file that is no such map")
    sky.add_argument("--rayleigh", action="store_true", help="write that date's radiance, not a reference")
    verify = add_command(commands, "verify", "caldb:verify", "check the index and every file's checksum")
    verify.add_argument(
        "--repair", action="store_true", help="mend or forget damaged summaries, and remake results"
    )
    backup = add_command(commands, "backup", "caldb:backup", "copy the database, even while it is in use")
    add_product_folders(backup, "a new folder for the copy")
    add_command(
        commands, "rebuild", "caldb:rebuild", "make a new index, if it is lost or disagrees with the files"
    )
    for name, help in (("withdraw", "stop using references or frames"), ("restore", "use them again")):
        action = add_command(commands, name, f"caldb:{name}", help)
        action.add_argument("names", nargs="+", metavar="NAME", help="an id, a name, a frame's key or a file")
    for parser in caldb.commands.values():
        add_caldb(parser)


def _add_study_commands(commands: Any) -> None:
    demo = add_command(
        commands, "demo", "demo:demo", "simulate a small campaign, process it and show the error"
    )
    demo.add_argument(
        "--output-dir",
        type=user_path,
        default=Path("gcicorr-demo"),
        metavar="DIR",
        help="default: %(default)s",
    )
    simulate = add_command(
        commands, "simulate", "simulate:simulate", "write a simulated L1B campaign with its truth"
    )
    simulate.add_argument(
        "campaign", nargs="?", default="demo", help="a YAML file or a preset; default: %(default)s"
    )
    simulate.add_argument(
        "--output-dir", type=user_path, default=Path("simulated"), metavar="DIR", help="default: %(default)s"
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
    validate = add_command(
        commands, "validate", "validate:validate", "measure the accuracy on simulated data"
    )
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
        help="paper (the default), headline, flaws, coverage, year, surprises, ageing or density"
        "; may be repeated",
    )
    add_jobs(validate)


def _add_responsivity_command(commands: Any) -> None:
    help = "measure each camera's responsivity on the stars of L1C products, and write a dated table"
    parser = add_command(commands, "responsivity", "responsivity:responsivity", help)
    parser.add_argument(
        "--catalogue",
        action="append",
        default=[],
        type=user_path,
        metavar="FILE",
        help="for the absolute scale: a CALSPEC spectrum, a folder of them, or TD-1; may be repeated",
    )
    parser.add_argument(
        "--passband", type=user_path, metavar="FILE", help="a table of wavelength and response"
    )
    add_product_options(parser, "a .csv file for 'caldb add'", solar_flux=False)


def _add_picture_commands(commands: Any) -> None:
    report = add_command(commands, "report", "report:report", "write one HTML page on a folder of products")
    report.add_argument("folder", type=user_path, metavar="DIR", help="L1C products, ours or official")
    report.add_argument(
        "more", nargs="*", type=user_path, metavar="INPUT", help="further products, or a density file"
    )
    report.add_argument("--output-file", type=user_path, metavar="FILE", help="default: DIR/report.html")
    report.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    report.add_argument(
        "--l1b",
        type=user_path,
        metavar="DIR",
        help="the folder of the L1B files, for the picture before correction",
    )
    movie = add_command(commands, "movie", "movie:movie", "write an MP4 or GIF of L1C images")
    movie.add_argument("inputs", nargs="+", type=user_path, metavar="INPUT", help="L1C files or folders")
    movie.add_argument(
        "--output-file",
        type=user_path,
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
    movie.add_argument("--size", type=positive, default=512, metavar="PIXELS", help="default: %(default)s")
    movie.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    for parser in (report, movie):
        add_time_stamp(parser)
        add_solar_flux(parser)
        add_caldb(parser)
        add_jobs(parser)
        parser.add_argument(
            "--quiet-day",
            metavar="DATE",
            help="YYYY-MM-DD, the day to compare with; default: that of median brightness",
        )

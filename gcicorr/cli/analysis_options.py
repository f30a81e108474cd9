"""The options of the commands that measure many L1C images."""

from typing import Any

from gcicorr.cli.options import (
    add_caldb,
    add_command,
    add_jobs,
    add_solar_flux,
    add_time_stamp,
    positive,
    user_path,
)
from gcicorr.cli.parsing import Parser

_EDGES = "the rings' edges, in Earth radii"


def add_analysis_commands(commands: Any) -> None:
    """Add ``timeseries``, ``profile`` and ``sightlines``."""
    _add_timeseries(commands)
    help = "write one radial profile from both cameras, averaged over the images, beside the models"
    profile = add_command(commands, "profile", "analysis:profile", help)
    profile.add_argument("--edges", metavar="R1,R2,...", help=f"{_EDGES}; default: 5%% apart, from 1 to 30")
    _add_table_options(profile)
    help = "write binned radiance with its rays and errors, for a retrieval of density"
    sightlines = add_command(commands, "sightlines", "analysis:sightlines", help)
    sightlines.add_argument(
        "--edges", metavar="R1,R2,...", help=f"{_EDGES}; default: 7%% apart, over the whole field"
    )
    sightlines.add_argument("--sectors", type=positive, default=24, metavar="N", help="default: %(default)s")
    add_product_options(sightlines, "a .nc file")


def add_product_options(parser: Parser, output: str, *, solar_flux: bool = True) -> None:
    """Add the inputs, the file to write, and the options that `analysis.command_products` reads."""
    parser.add_argument("inputs", nargs="+", type=user_path, metavar="INPUT", help="L1C files or folders")
    parser.add_argument("--output-file", type=user_path, required=True, metavar="FILE", help=output)
    parser.add_argument("--overwrite", action="store_true", help="replace a file that gcicorr did not write")
    parser.add_argument("--include-bad", action="store_true", help="keep the images whose quality is bad")
    if solar_flux:
        add_solar_flux(parser)
    add_caldb(parser)
    add_time_stamp(parser)
    add_jobs(parser, cluster=True)


def _add_timeseries(commands: Any) -> None:
    help = "write light curves of rings and sectors from L1C files"
    series = add_command(commands, "timeseries", "analysis:timeseries", help)
    series.add_argument("--edges", required=True, metavar="R1,R2,...", help=_EDGES)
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
    series.add_argument("--quiet", metavar="START,END", help="give the change from this interval, in UTC")
    series.add_argument("--over-solar-flux", action="store_true", help="also divide by the solar flux")
    series.add_argument("--interpolated", action="store_true", help="count the pixels that were filled in")
    series.add_argument(
        "--index",
        type=user_path,
        action="append",
        metavar="FILE",
        help="indices to draw, and to measure the lag behind: OMNI2, Kyoto's WDC, CelesTrak or a table; "
        "repeat it for more files",
    )
    series.add_argument(
        "--index-name",
        metavar="NAME,...",
        help="the indices to draw, such as ap,f107; the lag is behind the first; default: dst,sym_h,kp,f107",
    )
    _add_table_options(series)


def _add_table_options(parser: Parser) -> None:
    parser.add_argument(
        "--figure",
        type=user_path,
        action="append",
        default=[],
        metavar="FILE",
        help="also draw a figure, as .png or .pdf; repeat it for both",
    )
    add_product_options(parser, "a .csv, .ecsv or .nc file; or a .png or .pdf, for the figure alone")

"""The options of ``gcicorr density``."""

from typing import Any

from gcicorr.cli.analysis_options import add_product_options
from gcicorr.cli.options import add_command

_INPUTS_HELP = """\
An INPUT is L1C (a file or a folder), a file of 'gcicorr sightlines', or a table with the columns
radiance,x,y,z,look_x,look_y,look_z: Rayleigh, then the observer in km and a unit vector, in GSE."""


def add_density_command(commands: Any) -> None:
    """Add ``density``."""
    help = "retrieve the hydrogen density from 3 to 25 Earth radii, with its errors"
    parser = add_command(commands, "density", "density:density", help, epilog=_INPUTS_HELP)
    parser.add_argument(
        "--g-factor", type=float, metavar="G", help="scatterings for each atom and second, in place of a flux"
    )
    parser.add_argument(
        "--albedo",
        type=str.lower,
        choices=("glow", "none"),
        default="glow",
        help="correct for the light of the inner glow (the default), or not",
    )
    parser.add_argument(
        "--quiet", metavar="START,END", help="the interval of the quiet density; default: all but storms"
    )
    add_product_options(parser, "a .nc file")

"""The built-in kinds of reference: what a step finds in `refs`, and what ``override_<kind>`` takes.

Each class opens its own files with ``read``.
"""

from gcicorr.references.bad_pixels import BadPixels
from gcicorr.references.burn_in import BurnIn
from gcicorr.references.centre_series import CentreSeries
from gcicorr.references.channel_ratio import ChannelRatio
from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.flat_image import FlatImage
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.references.iph_map import IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.priors import PriorTable
from gcicorr.references.psf import Psf
from gcicorr.references.residual_background import ResidualBackground
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux
from gcicorr.references.star_trend import StarTrend

__all__ = [
    "BadPixels",
    "BurnIn",
    "CentreSeries",
    "ChannelRatio",
    "CrossCal",
    "FlatImage",
    "HotPixels",
    "IphMap",
    "Oob",
    "PriorTable",
    "Psf",
    "ResidualBackground",
    "Responsivity",
    "SolarFlux",
    "StarTrend",
]

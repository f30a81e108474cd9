"""The built-in kinds of reference: what a step finds in `refs`, and what ``override_<kind>`` takes.

Each class opens its own files with ``read``.
"""

from gcicorr.references.cross_cal import CrossCal
from gcicorr.references.iph_map import IphMap
from gcicorr.references.oob import Oob
from gcicorr.references.psf import Psf
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux

__all__ = ["CrossCal", "IphMap", "Oob", "Psf", "Responsivity", "SolarFlux"]

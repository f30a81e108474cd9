"""What comes after calibration: geometry maps, bins and light curves with errors, Rayleigh and sunpy.

Every function of an image takes a `gcicorr.Frame`, a plain `CCDData` or the path of a file, and leaves
it alone. Of a daily file, `time_series` and `mean_profile` take every image; the others take the one
that ``day.nc[1]`` names, or else the first, with a warning. Radii are plain numbers, in Earth radii of
6371 km; astropy's ``R_earth`` is 6378.1 km.
"""

from gcicorr.analysis.bins import channel_ratio, polar_bins, radial_profile
from gcicorr.analysis.coordinates import GseAngles, gse_angles, image_radius, tangent_radius
from gcicorr.analysis.images import to_rayleigh
from gcicorr.analysis.iph_map import read_iph_map
from gcicorr.analysis.profiles.mean import mean_profile
from gcicorr.analysis.responsivity import responsivity_from_stars
from gcicorr.analysis.series import time_series
from gcicorr.analysis.solar_map import to_map

__all__ = [
    "GseAngles",
    "channel_ratio",
    "gse_angles",
    "image_radius",
    "mean_profile",
    "polar_bins",
    "radial_profile",
    "read_iph_map",
    "responsivity_from_stars",
    "tangent_radius",
    "time_series",
    "to_map",
    "to_rayleigh",
]

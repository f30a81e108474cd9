"""The celestial coordinate system of a WCS (Calabretta and Greisen 2002, section 3), against ICRS."""

import math
from functools import lru_cache

import numpy as np
from astropy.wcs import WCS

from gcicorr.core.errors import InputError
from gcicorr.geometry.frames import to_vectors

_LONGITUDES = ("RA", "ELON", "GLON", "SLON")
_REFERENCE_FRAMES = ("ICRS", "FK5", "FK4", "FK4-NO-E")
_EQUINOXES = (1800, 2200)
_PROBE_RADIANS = 0.1  # About the half-width of WFI.


def rotation_to_icrs(wcs: WCS) -> np.ndarray:
    """Return the (3, 3) matrix M for which ``vectors @ M`` takes the WCS's unit vectors to ICRS.

    It honours CTYPE, RADESYS and EQUINOX. Unlike astropy's WCS, it also knows ecliptic coordinates.

    Raises
    ------
    InputError
        For a system that is not fixed to the stars, such as a helioprojective or an apparent one.
    """
    wcs.wcs.set()  # This applies the standard's defaults to RADESYS and EQUINOX.
    longitude, reference = wcs.wcs.lngtyp.strip(), wcs.wcs.radesys.strip().upper() or "ICRS"
    if longitude not in _LONGITUDES:
        raise InputError(f"the WCS is in {longitude}; it must be equatorial, ecliptic or galactic")
    if reference not in _REFERENCE_FRAMES:
        raise InputError(f"the WCS has RADESYS = {reference!r}; it must be {', '.join(_REFERENCE_FRAMES)}")
    if (longitude, reference) == ("RA", "ICRS"):
        return np.eye(3)
    equinox = 2000.0 if math.isnan(wcs.wcs.equinox) else float(wcs.wcs.equinox)
    if not _EQUINOXES[0] <= equinox <= _EQUINOXES[1]:
        raise InputError(f"the WCS has EQUINOX = {equinox:g}, which is not a credible year")
    lon, lat = wcs.wcs.crval[[wcs.wcs.lng, wcs.wcs.lat]].round().tolist()
    return _rotation(longitude, reference, equinox, lon, lat)


@lru_cache(maxsize=16)
def _rotation(longitude: str, reference: str, equinox: float, lon: float, lat: float) -> np.ndarray:
    """Return the rotation that best matches astropy's transformation around one point (Wahba's problem).

    Every system but FK4 is an exact rotation. FK4's E-terms leave under 0.1 arcsec at the edge of WFI.
    """
    from astropy import coordinates
    from astropy.time import Time
    from scipy.spatial.transform import Rotation

    epoch = Time(equinox, format="byear" if reference.startswith("FK4") else "jyear", scale="tt")
    dated = {"FK5": coordinates.FK5, "FK4": coordinates.FK4, "FK4-NO-E": coordinates.FK4NoETerms}
    if longitude in ("GLON", "SLON"):
        frame = coordinates.Galactic() if longitude == "GLON" else coordinates.Supergalactic()
    elif longitude == "ELON":
        frame = coordinates.BarycentricMeanEcliptic(equinox=epoch)
    else:
        frame = dated[reference](equinox=epoch)
    probes = to_vectors(lon, lat) + _PROBE_RADIANS * np.vstack([np.eye(3), -np.eye(3)])
    points = coordinates.CartesianRepresentation(probes.T).represent_as(
        coordinates.UnitSphericalRepresentation
    )
    icrs = frame.realize_frame(points).transform_to(coordinates.ICRS()).cartesian.xyz.value.T
    return Rotation.align_vectors(icrs, points.to_cartesian().xyz.value.T)[0].as_matrix().T

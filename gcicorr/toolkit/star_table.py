"""The table STARS that a frame keeps of its stars."""

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.photometry.apertures import Photometry, StarFlag
from gcicorr.core.frame import Frame
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_angles
from gcicorr.instrument.observation import if_stated

STAR_TABLE = "STARS"

_CLEAR_OF_LIMB = 2.0
"""The tangent radius, in Earth radii, inside which the exosphere is too steep, and absorbs starlight."""


def star_table(ccd: Frame, stars: Photometry, earth: Earth | None) -> Table:
    """Return the table of a frame's stars, brightest first. Without a WCS, `ra` and `dec` are NaN."""
    ra = dec = np.full(len(stars.x), np.nan)
    if len(stars.x) and (camera := if_stated(lambda frame: Camera(frame.wcs, frame.shape), ccd)):
        ra, dec = to_angles(camera.directions(stars.x, stars.y))
    flags = stars.flags
    if earth is not None:
        near_limb = np.hypot(stars.x - earth.x, stars.y - earth.y) < _CLEAR_OF_LIMB * earth.size
        flags = flags | near_limb * np.int16(StarFlag.NEAR_LIMB)
    meanings = ", ".join(f"{flag.value} {flag.name}" for flag in StarFlag)
    columns = (
        ("x", stars.x, u.pix, "Centroid, zero-based"),
        ("y", stars.y, u.pix, "Centroid, zero-based"),
        ("ra", ra, u.deg, "ICRS"),
        ("dec", dec, u.deg, "ICRS"),
        ("flux", stars.flux, ccd.unit, "Whole flux, before the flat field"),
        ("flux_error", stars.error, ccd.unit, "1-sigma random error"),
        ("flags", flags, None, meanings),
    )
    order = np.argsort(-stars.flux, kind="stable")
    return Table(
        [Column(values[order], name, unit=unit, description=text) for name, values, unit, text in columns]
    )

"""The table STARS that a frame keeps of its stars."""

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.flat.response import field_position, optical_axis
from gcicorr.algorithms.photometry.apertures import Photometry, StarFlag
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_angles, to_ecliptic, to_vectors
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, if_stated, view_of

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
    unit = u.adu if ccd.unit == u.DN else ccd.unit  # FITS has no unit DN.
    columns = (
        ("x", stars.x, u.pix, "Centroid, zero-based"),
        ("y", stars.y, u.pix, "Centroid, zero-based"),
        ("ra", ra, u.deg, "ICRS"),
        ("dec", dec, u.deg, "ICRS"),
        ("flux", stars.flux, unit, "Whole flux, before the flat field"),
        ("flux_error", stars.error, unit, "1-sigma random error"),
        ("flags", flags, None, meanings),
        ("width", stars.width, u.pix, "FWHM across the trail"),
    )
    order = np.argsort(-stars.flux, kind="stable")
    return Table(
        [Column(values[order], name, unit=unit, description=text) for name, values, unit, text in columns],
        copy=False,
    )


def sightings_of(ccd: Frame) -> Sightings:
    """Return the sound and the saturated stars of a frame's table, but no planet."""
    if (table := ccd.tables.get(STAR_TABLE)) is None:
        raise InputError("it has no table STARS; star_mask writes one, so make the product again from L1B")
    exposure, camera = Observation.of(ccd), view_of(ccd).camera
    x, y, flux, error, flags = (np.asarray(table[name]) for name in ("x", "y", "flux", "flux_error", "flags"))
    row, col = (
        np.clip(np.rint(at).astype(int), 0, size - 1) for at, size in zip((y, x), ccd.shape, strict=True)
    )
    saturated = flags & StarFlag.SATURATED != 0
    kept = ((flags == 0) & (flux > 0) | saturated) & (ccd.dq[row, col] & int(DQ.PLANET | DQ.MOON) == 0)
    flux, count = np.where(saturated, np.nan, flux)[kept], int(kept.sum())
    direction = to_vectors(np.asarray(table["ra"])[kept], np.asarray(table["dec"])[kept])
    to_rate = keywords.to_dn(table["flux"].unit or u.dimensionless_unscaled, ccd.meta) / exposure.exposure
    return Sightings(
        np.full(count, exposure.middle.timestamp()),
        np.full(count, exposure.channel),
        np.full(count, exposure.filter),
        np.full(count, exposure.nadir),
        direction,
        np.full(count, camera.scale),
        *field_position(*to_ecliptic(direction), optical_axis(camera), exposure.channel),
        flux * to_rate,
        error[kept] / flux,
    )

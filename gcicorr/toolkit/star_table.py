"""The table STARS that a frame keeps of its stars."""

from dataclasses import astuple, dataclass

import numpy as np
from astropy import units as u
from astropy.table import Column, Table

from gcicorr.algorithms.flat.response import field_position, optical_axis
from gcicorr.algorithms.photometry.apertures import Photometry, StarFlag, light_outside
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.state import card
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_angles, to_ecliptic, to_vectors
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import Observation, if_stated, view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.psf import Psf

STAR_TABLE = "STARS"


@dataclass(frozen=True)
class ApertureCorrection:
    """What a frame's fluxes owe to its PSF, so that frames with different PSFs can be compared."""

    enclosed: float = card("APENCL", "Fraction of a star's light in its aperture")
    outside: float = card("APOUT", "Fraction outside it, for an untrailed star")
    outside_error: float = card("APOUTERR", "Error of APOUT, from that of the PSF")


def record_stars(ccd: Frame, stars: Photometry, psf: Psf | None, priors: InstrumentPriors) -> None:
    """Give a frame its table STARS, and its `ApertureCorrection` if that rests on a PSF."""
    ccd.tables[STAR_TABLE] = _table(ccd, stars)
    if psf and len(stars.x):
        fractions = stars.enclosed, *light_outside(psf.kernel, psf.errors_under(priors))
        ccd.store(ApertureCorrection(*(round(fraction, 6) for fraction in fractions)))


def _table(ccd: Frame, stars: Photometry) -> Table:
    """Return the table of a frame's stars, brightest first. Without a WCS, `ra` and `dec` are NaN."""
    ra = dec = np.full(len(stars.x), np.nan)
    if len(stars.x) and (camera := if_stated(lambda frame: Camera(frame.wcs, frame.shape), ccd)):
        ra, dec = to_angles(camera.directions(stars.x, stars.y))
    meanings = ", ".join(f"{flag.value} {flag.name}" for flag in StarFlag)
    unit = u.adu if ccd.unit == u.DN else ccd.unit  # FITS has no unit DN.
    columns = (
        ("x", stars.x, u.pix, "Centroid, zero-based"),
        ("y", stars.y, u.pix, "Centroid, zero-based"),
        ("ra", ra, u.deg, "ICRS"),
        ("dec", dec, u.deg, "ICRS"),
        ("flux", stars.flux, unit, "Whole flux, before the flat field"),
        ("flux_error", stars.error, unit, "1-sigma random error"),
        ("flags", stars.flags, None, meanings),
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
    correction = ccd.recall(ApertureCorrection) or ApertureCorrection(np.nan, np.nan, np.nan)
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
        *(np.full(count, fraction) for fraction in astuple(correction)),
    )

"""Made-up L1C images whose every value is known."""

from datetime import UTC, datetime

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.frame import Frame, as_frame
from gcicorr.geometry.ephemeris import sun_distance
from gcicorr.instrument.observation import view_of

DISTANCE_KM = 1.5e6
PHOTONS = u.photon / u.cm**2 / u.s
OBLIQUITY = 23.4393


def power_law(radius, _):
    return 1e4 / np.maximum(radius, 1) ** 2


def lopsided(radius, azimuth):
    """Dawn is 10% brighter than the mean, and dusk 10% fainter."""
    return power_law(radius, azimuth) * (1 - 0.1 * np.cos(azimuth))


def storm():
    """Return five daily frames under a brightening Sun. On the fourth, the exosphere is 20% brighter."""
    frames = []
    for day, factor in enumerate([1, 1, 1, 1.2, 1]):
        at_1_au = 3e11 * (1 + 0.02 * day) * sun_distance(datetime(2026, 3, 20 + day, 12, 15, tzinfo=UTC)) ** 2
        cards = {"DATE-OBS": f"2026-03-{20 + day}T12:00:00", "SOLFLUX": at_1_au}
        frames.append(made_up(lopsided, size=128, scale=5e-4, roll=40 * day, **cards))
        frames[-1].data *= factor * (1 + 0.02 * day)
    return frames


def made_up(rayleigh=power_law, *, sigma=10, size=64, scale=1e-3, roll=0, mirrored=False, **cards):
    """Return Earth as seen from the Sun's side at the March equinox, on pixel (size/2, size/2).

    With no roll, dusk is to the right and ecliptic north is up.
    `rayleigh` is a function of radius and azimuth.
    """
    angle = np.radians(roll - OBLIQUITY)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [180, 0], [size / 2 + 1] * 2
    wcs.wcs.cdelt = np.degrees([-scale, scale])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    wcs.wcs.pc = turn * [-1 if mirrored else 1, 1]
    header = fits.Header({"CHANNEL": "NFI", "FILTER": "LyaN", "LEVEL": "L1C", "EXPTIME": 1800.0})
    header.update({"DATE-OBS": "2026-03-20T12:00:00", "GCRSX_SC": DISTANCE_KM, "GCRSY_SC": 0, "GCRSZ_SC": 0})
    header.update(cards)
    frame = as_frame(Frame(np.ones((size, size)), unit=PHOTONS, meta=header, wcs=wcs))
    frame.data[:] = 1e6 * rayleigh(view_of(frame).radius, view_of(frame).azimuth)
    if sigma is not None:
        frame.sigma = np.full(frame.shape, 1e6 * sigma)
    return frame

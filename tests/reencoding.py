"""Other ways to state the same pointing and the same time."""

from datetime import datetime, timedelta

import numpy as np
from astropy import coordinates as c
from astropy.io import fits

from gcicorr.io.wcs import PRIMARY_WCS

SYSTEMS = {
    "icrs": (c.ICRS(), "RA--", "DEC-", {"RADESYS": "ICRS", "EQUINOX": 2026.0}),
    "fk5 of date": (c.FK5(equinox="J2026.93"), "RA--", "DEC-", {"RADESYS": "fk5", "EQUINOX": 2026.93}),
    "equinox alone": (c.FK5(equinox="J2050"), "RA--", "DEC-", {"EQUINOX": "J2050"}),
    "old names": (c.FK5(equinox="J1975"), "RA--", "DEC-", {"RADECSYS": "FK5", "EPOCH": 1975}),
    "fk4": (c.FK4(), "RA--", "DEC-", {"RADESYS": "FK4"}),
    "1950 alone": (c.FK4(), "RA--", "DEC-", {"EQUINOX": 1950.0}),
    "no e-terms": (c.FK4NoETerms(equinox="B1900"), "RA--", "DEC-", {"RADESYS": "FK4-NO-E", "EQUINOX": 1900}),
    "galactic": (c.Galactic(), "GLON", "GLAT", {"RADESYS": "FK4"}),
    "supergalactic": (c.Supergalactic(), "SLON", "SLAT", {}),
    "ecliptic": (c.BarycentricMeanEcliptic(), "ELON", "ELAT", {}),
    "ecliptic of date": (c.BarycentricMeanEcliptic(equinox="J2026"), "ELON", "ELAT", {"EQUINOX": 2026}),
    "icrs ecliptic of date": (
        c.BarycentricMeanEcliptic(equinox="J2026"),
        "ELON",
        "ELAT",
        {"RADESYS": "ICRS", "EQUINOX": 2026},
    ),
}
AHEAD_OF_UTC = {"UTC": 0, "UTC(NIST)": 0, "tt": 69.184, "TT(TAI)": 69.184, "TAI": 37, "GPS": 18}


def in_system(header, name):
    """Return a header whose ICRS WCS is restated in another system. Astropy does the transformation."""
    frame, lon, lat, cards = SYSTEMS[name]
    centre = c.SkyCoord(header["CRVAL1"], header["CRVAL2"], unit="deg")
    north = centre.directional_offset_by(c.Angle("0d"), c.Angle("0.5d")).transform_to(frame)
    centre = centre.transform_to(frame)
    new = header.copy()
    for key in ("RADESYS", "LATPOLE"):
        new.remove(key, ignore_missing=True)
    new.update(cards, CTYPE1=f"{lon}-TAN", CTYPE2=f"{lat}-TAN")
    new.update(CRVAL1=centre.spherical.lon.deg, CRVAL2=centre.spherical.lat.deg)
    new["LONPOLE"] = 180 + centre.position_angle(north).deg
    return new


def rearranged(image, header, *, flip_x=False, flip_y=False, transpose=False):
    """Return an image in another pixel order, and a header with the CD matrix that follows it."""
    scale = np.array([[header["CDELT1"]], [header["CDELT2"]]])
    matrix = scale * [[header.get(f"PC{i}_{j}", float(i == j)) for j in (1, 2)] for i in (1, 2)]
    crpix = np.array([header["CRPIX1"], header["CRPIX2"]])
    for axis in np.flatnonzero([flip_x, flip_y]):
        image, crpix[axis] = np.flip(image, 1 - axis), image.shape[1 - axis] + 1 - crpix[axis]
        matrix[:, axis] *= -1
    if transpose:
        image, crpix, matrix = image.T, crpix[::-1], matrix[:, ::-1]
    linear = [key for key in header if PRIMARY_WCS.fullmatch(key) and key.startswith(("PC", "CDELT"))]
    new = fits.Header([card for card in header.cards if card.keyword not in linear], copy=True)
    new.update({f"CD{i + 1}_{j + 1}": matrix[i, j] for i in (0, 1) for j in (0, 1)})
    new.update(CRPIX1=crpix[0], CRPIX2=crpix[1])
    return image, new


def on_clock(header, scale, key, unit):
    """Return a header that gives the time by another keyword, on another clock, in another unit."""
    new = header.copy()
    start, seconds = datetime.fromisoformat(new.pop("DATE-OBS")), new.pop("EXPTIME")
    new.remove("MJD-OBS", ignore_missing=True)
    elapsed = {"AVG": 0.5, "END": 1}.get(key[-3:], 0) * seconds
    time = start + timedelta(seconds=AHEAD_OF_UTC[scale] + elapsed)
    new[key] = (time - datetime(1858, 11, 17)) / timedelta(days=1) if "MJD" in key else time.isoformat()
    new.update(
        TIMESYS=scale, TIMEUNIT=unit, XPOSURE=seconds / {"s": 1, "min": 60, "h": 3600, "d": 86400}[unit]
    )
    return new

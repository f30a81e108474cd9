import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from gcicorr.core.frame import DQ, RADIANCE_UNIT, Frame, as_frame
from gcicorr.io.wcs import header_wcs

L1B = {
    "CHANNEL": "WFI",
    "FILTER": "LyaN",
    "LEVEL": "L1B",
    "DATE-OBS": "2026-03-15T06:15:00.000",
    "EXPTIME": 1800.0,
    "GCRSX_SC": -1.2e6,
    "GCRSY_SC": -0.9e6,
    "GCRSZ_SC": 0.0,
}
# Earth is at RA atan(3/4), on zero-based pixel (20, 16).
SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRPIX1": 21.0,
    "CRPIX2": 17.0,
    "CRVAL1": 36.86989764584402,
    "CRVAL2": 0.0,
    "CDELT1": -0.25,
    "CDELT2": 0.25,
    "PC1_1": 0.8,
    "PC1_2": -0.6,
    "PC2_1": 0.6,
    "PC2_2": 0.8,
}


@pytest.fixture
def header():
    return fits.Header({**L1B, **SKY, "BUNIT": "DN"})


@pytest.fixture
def image():
    """Whole numbers of DN, with the first six columns outside the field."""
    values = 1000 + np.arange(32 * 40, dtype=np.float32).reshape(32, 40)
    values[:, :6] = 0
    return values


@pytest.fixture
def l1b(image):
    return as_frame(Frame(image, unit=u.DN, meta=fits.Header(L1B), wcs=header_wcs(fits.Header(SKY))))


@pytest.fixture
def l1c(l1b):
    frame = l1b.copy()
    frame.unit, frame.meta["LEVEL"] = RADIANCE_UNIT, "L1C"
    frame.data *= 1e6
    frame.data[3, 30] = -2e6
    frame.sigma = np.abs(frame.data) / 8
    frame.dq[10, 10] = DQ.STAR | DQ.INTERPOLATED
    frame.dq[20, 20] = DQ.MOON | DQ.DO_NOT_USE
    frame.layers = {"IPH": np.full(frame.shape, 5e8, np.float32), "OOB": frame.data / 4}
    frame.meta["RECORD"] = "{'step': \"deblur\" / it's & long} " * 9 + "end"
    frame.meta["HISTORY"] = "made for a test"
    frame.settle()
    return frame

"""The noise of a frame that someone else has deblurred, and the keywords that describe it."""

import re
from itertools import count, takewhile

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.refine.noise import LONGEST_LAG, measure_noise
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument import keywords
from gcicorr.toolkit.geometry import locate_earth
from gcicorr.toolkit.noise import record_correlation

_OFF_AXIS = [(rows, cols) for rows in range(1, LONGEST_LAG + 1) for cols in range(1, rows + 1)]


def measured_pixels(ccd: Frame) -> np.ndarray:
    """Return a copy of a frame's data in which the filled pixels are NaN, like the masked ones."""
    return np.where(ccd.has(DQ.INTERPOLATED), np.float32(np.nan), ccd.data)


def measure_uncertainty(ccd: Frame) -> bool:
    """Replace a frame's uncertainty and its correlation keywords by what the image itself shows.

    Such noise is not smooth enough in the lag to be interpolated from CORR1, CORR2, ..., so each lag off
    the axes gets a keyword too: CORR2_1 is for pixels 2 apart along one axis and 1 along the other.
    CORRRMS allows for heavy tails, and CORRAREA includes it.

    Returns
    -------
    bool
        False if the image has too few pixels to tell. The frame is then unchanged.
    """
    if (noise := measure_noise(measured_pixels(ccd), locate_earth(ccd))) is None:
        return False
    for key in [key for key in ccd.meta if re.fullmatch(r"CORR\d+|DBCUTOFF", key)]:
        del ccd.meta[key]
    ccd.sigma = noise.sigma
    record_correlation(ccd, noise.area, noise.lags[0, 1:])
    ccd.meta["CORRRMS"] = round(noise.rms, 4), "Rms of the noise over UNCERT, which covers 68%"
    for lag in _OFF_AXIS:
        comment = "Correlation of errors {} by {} px apart".format(*lag)
        ccd.meta["CORR{}_{}".format(*lag)] = round(float(noise.lags[lag]), 4), comment
    return True


def stated_correlation(header: fits.Header) -> tuple[float | None, np.ndarray]:
    """Return the area and the lags that a header states, as `correlation_kernel` takes them."""
    area = keywords.number(header, "CORRAREA") if "CORRAREA" in header else None
    stated = takewhile(header.__contains__, (f"CORR{lag}" for lag in count(1)))
    along = [keywords.number(header, key) for key in stated]
    if "CORR1_1" not in header or len(along) != LONGEST_LAG:
        return area, np.array(along)
    table = np.zeros((LONGEST_LAG + 1,) * 2)
    table[0] = table[:, 0] = [1, *along]
    for lag in _OFF_AXIS:
        table[lag] = table[lag[::-1]] = keywords.number(header, "CORR{}_{}".format(*lag))
    return area, table * keywords.number(header, "CORRRMS") ** 2

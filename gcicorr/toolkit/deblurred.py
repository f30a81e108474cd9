"""The noise of a frame that someone else has deblurred."""

import numpy as np

from gcicorr.algorithms.refine.noise import measure_noise
from gcicorr.core.frame import DQ, Frame
from gcicorr.toolkit.geometry import locate_earth
from gcicorr.toolkit.noise import record_correlation


def measured_pixels(ccd: Frame) -> np.ndarray:
    """Return a copy of a frame's data in which the filled pixels are NaN, like the masked ones."""
    return np.where(ccd.has(DQ.INTERPOLATED), np.float32(np.nan), ccd.data)


def measure_uncertainty(ccd: Frame) -> bool:
    """Replace a frame's uncertainty and its `Frame.noise` by what the image itself shows.

    Such noise is not smooth enough in the lag to be interpolated, so the lags off the axes are kept too.

    Returns
    -------
    bool
        False if the image has too few pixels to tell. The frame is then unchanged.
    """
    if (noise := measure_noise(measured_pixels(ccd), locate_earth(ccd))) is None:
        return False
    ccd.sigma = noise.sigma
    record_correlation(ccd, noise.area, noise.correlation.lags)
    off_axis = tuple(noise.correlation.off_axis.round(4).tolist())
    ccd.update_noise(off_axis=off_axis, rms=round(noise.rms, 4), cutoff=None)
    return True

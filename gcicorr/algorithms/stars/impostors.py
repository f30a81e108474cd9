"""Tell the faint particle tracks and hot pixels that the search for stars finds from real stars."""

import numpy as np
from astropy.stats import gaussian_fwhm_to_sigma

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.detector.templates import BILINEAR_SPREAD, REACH, defect_templates, scene_templates
from gcicorr.algorithms.stars.peaks import Peaks

_MARGIN = 1.0
"""The chi-squared by which a defect must fit better than any star. In simulated flight frames that tells
three quarters of the tracks that were left, and mistakes one star in 200, which is masked all the same."""

_NARROWEST_STAR = 1.5 * BILINEAR_SPREAD
"""The sigma, in pixels, below which a star is too like a resampled defect to be told from one."""


def is_sharper_than_psf(residual: np.ndarray, found: Peaks, width: float, area: float) -> np.ndarray:
    """Say which peaks a hot pixel or a track fits better than any star or trail does.

    ``bad_pixels`` must be sure before it masks a pixel, and works among the stripes. Here each peak is
    known to be something, so the better fit decides.

    Parameters
    ----------
    residual : (rows, cols) array
        The image without its background, over its noise.
    width
        The PSF's full width at half maximum, in pixels.
    area
        The sum of the noise's correlation over all lags.

    Returns
    -------
    (peaks,) bool array
    """
    if (sigma := round(width * gaussian_fwhm_to_sigma, 1)) < _NARROWEST_STAR:
        return np.zeros(len(found.y), bool)
    stamps = np.nan_to_num(neighbourhoods(residual, found.y, found.x, REACH))
    as_defect = _best_fit(stamps, defect_templates(BILINEAR_SPREAD, tracks=True))
    as_star = _best_fit(stamps, scene_templates(sigma)[0])
    return as_defect - as_star > _MARGIN * area


def _best_fit(stamps: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Return the chi-squared that the best template takes from each stamp."""
    return np.max(stamps @ templates.T / np.linalg.norm(templates, axis=1), axis=1) ** 2

"""The ``bad_pixels`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.detector.impossible import find_ceiling
from gcicorr.algorithms.detector.outliers import find_outliers, mend_noise, round_clipped_light
from gcicorr.algorithms.detector.persistence import is_confirmed
from gcicorr.instrument import keywords
from gcicorr.priors.detector import DetectorPriors
from gcicorr.references.hot_pixels import HotPixels
from gcicorr.toolkit import ensure_uncertainty
from gcicorr.toolkit.detector_checks import check_noise, check_pixels
from gcicorr.toolkit.noise import mask_impossible, mask_outliers

_ROUNDING = 1 - 1e-6
"""A pixel that was clipped at SATURATE may have been rounded to just below it, in float32."""


class BadPixelsStep(Step):
    """Mask hot and dead pixels, particle tracks, impossible values and saturated pixels.

    A defect is what is sharper than the PSF, a long thin line, what ``hot_pixel_fit`` found to persist, or
    what the user's own map marks. It is flagged OUTLIER, and ``fill_holes`` fills it.
    It works on any 2-D image.
    """

    name = "bad_pixels"
    optional_references = ("psf", "hot_pixels", "bad_pixels", "priors")
    precedes = ("deblur",)

    threshold: float = parameter(5.0, "The minimum significance of a defect in one frame, in sigma.", gt=2)
    psf_width: float | None = parameter(
        None,
        "The stars' full width at half maximum. By default it is the PSF's, and without a PSF about 1.7.",
        unit="pix",
        ge=0.5,
        le=30,
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        if supplied := refs.get("bad_pixels"):
            ccd.flag(supplied.mask & ~ccd.has(DQ.OUTSIDE_FIELD), DQ.OUTLIER | DQ.DO_NOT_USE)
            ccd.settle()
        is_stated = ccd.sigma is not None
        if is_stated:  # Otherwise ensure_uncertainty does this, before it fits the noise.
            mask_impossible(ccd)
        psf, sigma = refs.get("psf"), ensure_uncertainty(ccd)
        found = find_outliers(
            ccd.data,
            sigma,
            correlation=ccd.noise.input_correlation,
            psf_width=self.psf_width or (psf and width_of(psf.kernel)),
            threshold=self.threshold,
        )
        outliers, persistent = found.bright | found.dark, _persistent(ccd, sigma, refs.get("hot_pixels"))
        saturated = _saturated(ccd, sigma)
        if saturated.any():
            outliers &= ~round_clipped_light(saturated)
        if not is_stated:
            mend_noise(sigma, outliers)
        outliers.flat[persistent] = True
        mask_outliers(ccd, outliers)
        ccd.meta["NHOTPIX"] = len(persistent), "Of those, known to be hot or dead"
        ccd.flag(saturated, DQ.SATURATED | DQ.DO_NOT_USE)
        ccd.meta["NSATURAT"] = int(np.count_nonzero(saturated)), "Pixels masked as saturated"
        priors = refs.priors_of(DetectorPriors)
        check_pixels(ccd, int(np.count_nonzero(outliers)) - len(persistent), found.skewness, priors)
        check_noise(ccd, priors)
        return ccd


def _persistent(ccd: Frame, sigma: np.ndarray, known: HotPixels | None) -> np.ndarray:
    """Return the flat indices of the listed pixels, if the list fits this frame."""
    if known is None or known.shape != ccd.shape or not is_confirmed(ccd.data, sigma, known.hot, known.dead):
        return np.zeros(0, int)
    return known.places[np.isfinite(ccd.data.take(known.places))]


def _saturated(ccd: Frame, sigma: np.ndarray) -> np.ndarray:
    """Return the pixels at SATURATE, or at a level where the image is plainly clipped."""
    ceiling = keywords.number(ccd.meta, "SATURATE") if "SATURATE" in ccd.meta else np.inf
    if ccd.noise.is_measured:  # A model without noise may have a flat top.
        ceiling = min(ceiling if ceiling > 0 else np.inf, find_ceiling(ccd.data, sigma))
    return ccd.data >= ceiling * _ROUNDING if 0 < ceiling < np.inf else np.zeros(ccd.shape, bool)

"""The ``star_mask`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import gaussian_kernel, width_of
from gcicorr.algorithms.photometry.apertures import measure_stars
from gcicorr.algorithms.psf.motion import FASTEST_RATE
from gcicorr.algorithms.stars.search import LONGEST_TRAIL, find_stars, measure_width, patch_defects
from gcicorr.instrument import timing
from gcicorr.instrument.observation import if_stated
from gcicorr.priors.detector import DetectorPriors
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.toolkit import ensure_uncertainty, locate_bodies, locate_earth, view_of
from gcicorr.toolkit.detector_checks import check_stars
from gcicorr.toolkit.noise import mask_outliers
from gcicorr.toolkit.star_table import record_stars


class StarMaskStep(Step):
    """Mask the cores of stars, and subtract their wings.

    A matched filter finds them against a background that follows Earth's limb. It works on any
    2-D image. Without a PSF, nothing is subtracted and the masks grow instead. A bright compact source
    is masked whatever its shape. A faint track that ``bad_pixels`` has missed is flagged OUTLIER.
    Each star is first measured with photutils, for the table STARS.
    """

    name = "star_mask"
    optional_references = ("psf", "priors")
    precedes = ("iph_subtract", "deblur", "oob_subtract", "radiance")

    threshold: float = parameter(
        5.0, "The minimum significance of a star, in sigma of the matched filter.", gt=2
    )
    longest_trail: float | None = parameter(
        None,
        "The longest trail to expect of a star. By default it is what tracking Earth can give, at most 16.",
        unit="pix",
        ge=0,
        le=64,
    )
    psf_width: float | None = parameter(
        None,
        "The stars' full width at half maximum, if there is no PSF. By default it is measured.",
        unit="pix",
        ge=1,
        le=30,
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        psf, sigma, earth = refs.get("psf"), ensure_uncertainty(ccd), locate_earth(ccd)
        kernel = (
            psf.kernel
            if psf
            else gaussian_kernel(self.psf_width or measure_width(ccd.data, sigma, earth=earth))
        )
        # The Moon's edge is no star, and body_mask deals with it.
        moon = locate_bodies(ccd, width_of(kernel), ("moon",), required=False).get("moon")
        outliers = ccd.has(DQ.OUTLIER)
        saturated = ccd.has(DQ.SATURATED) & ~outliers
        image, sigma = patch_defects(ccd.data, sigma, outliers, saturated)
        if moon is not None:
            image[moon] = np.nan
        priors = refs.priors_of(DetectorPriors)
        stars = find_stars(
            image,
            sigma,
            kernel,
            correlation=ccd.noise.input_correlation,
            defects=outliers,
            saturated=saturated,
            earth=earth,
            psf_is_known=bool(psf),
            threshold=self.threshold,
            overflow=priors.wing_overflow,
            longest_trail=_longest_trail(ccd) if self.longest_trail is None else self.longest_trail,
        )
        measured = measure_stars(
            stars,
            sigma,
            kernel,
            earth=earth,
            noise_area=ccd.noise.input_correlation.area,
            saturated=saturated,
            defects=outliers,
        )
        record_stars(ccd, measured, psf, refs.priors_of(InstrumentPriors))
        ccd.data -= stars.light
        ccd.flag(stars.mask, DQ.STAR | DQ.DO_NOT_USE)
        if stars.impostors.any():
            mask_outliers(ccd, stars.impostors)
        ccd.meta["NSTARS"] = stars.count, "Stars found"
        ccd.meta["TRAIL"] = round(float(np.hypot(*stars.trail)), 1), "[pix] Length of their trails"
        check_stars(ccd, stars, priors)
        return ccd


def _longest_trail(ccd: Frame) -> float:
    """Return the longest trail that a frame can show, in pixels. A longer streak is a particle's track."""
    view, seconds = if_stated(view_of, ccd), if_stated(timing.exposure, ccd.meta)
    if view is None or seconds is None:
        return LONGEST_TRAIL
    return min(FASTEST_RATE * seconds / 86400 / view.camera.scale, LONGEST_TRAIL)

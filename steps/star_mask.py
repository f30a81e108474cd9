"""The ``star_mask`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import gaussian_kernel, width_of
from gcicorr.algorithms.stars.search import find_stars, measure_width, patch_defects
from gcicorr.toolkit import ensure_uncertainty, locate_bodies, locate_earth, noise_correlation


class StarMaskStep(Step):
    """Mask the cores of stars, and subtract their wings.

    A matched filter finds them against a background that follows Earth's limb. It works on any
    2-D image. Without a PSF, nothing is subtracted and the masks grow instead. A bright compact source
    is masked whatever its shape.
    """

    name = "star_mask"
    optional_references = ("psf",)
    precedes = ("iph_subtract", "deblur", "oob_subtract", "radiance")

    threshold: float = parameter(
        5.0, "The least significance of a star, in sigma of the matched filter.", gt=2
    )
    longest_trail: float = parameter(16.0, "The longest trail to expect of a star.", unit="pix", ge=0, le=64)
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
        image, sigma = patch_defects(ccd.data, sigma, outliers, ccd.has(DQ.SATURATED) & ~outliers)
        if moon is not None:
            image[moon] = np.nan
        stars = find_stars(
            image,
            sigma,
            kernel,
            correlation=noise_correlation(ccd),
            defects=outliers,
            earth=earth,
            psf_is_known=bool(psf),
            **self.only("threshold", "longest_trail"),
        )
        ccd.data -= stars.light
        ccd.flag(stars.mask, DQ.STAR | DQ.DO_NOT_USE)
        ccd.meta["NSTARS"] = stars.count, "Stars found"
        ccd.meta["TRAIL"] = round(float(np.hypot(*stars.trail)), 1), "[pix] Length of their trails"
        return ccd

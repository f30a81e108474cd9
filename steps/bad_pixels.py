"""The ``bad_pixels`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.detector.impossible import find_impossible
from gcicorr.algorithms.detector.outliers import find_outliers
from gcicorr.instrument import keywords
from gcicorr.toolkit import ensure_uncertainty, noise_correlation


class BadPixelsStep(Step):
    """Mask hot and dead pixels, particle tracks, impossible values and saturated pixels."""

    name = "bad_pixels"
    optional_references = ("psf",)
    precedes = ("deblur",)

    threshold: float = parameter(5.0, "The least significance of a defect, in sigma.", gt=2)

    def process(self, ccd: Frame, refs: References) -> Frame:
        impossible = find_impossible(ccd.data, ccd.sigma)
        if impossible.any():
            ccd.flag(impossible, DQ.OUTLIER | DQ.DO_NOT_USE)
            ccd.settle()
        if "SATURATE" in ccd.meta:
            ccd.flag(
                ccd.data >= keywords.number(ccd.meta, "SATURATE") * (1 - 1e-6), DQ.SATURATED | DQ.DO_NOT_USE
            )
        psf = refs.get("psf")
        found = find_outliers(
            ccd.data,
            ensure_uncertainty(ccd),
            correlation=noise_correlation(ccd),
            psf_width=psf and width_of(psf.kernel),
            threshold=self.threshold,
        )
        ccd.flag(found.bright | found.dark, DQ.OUTLIER | DQ.DO_NOT_USE)
        ccd.meta["NOUTLIER"] = int(np.count_nonzero(ccd.has(DQ.OUTLIER))), "Pixels masked as outliers"
        return ccd

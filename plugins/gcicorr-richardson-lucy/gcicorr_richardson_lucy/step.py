"""The ``richardson_lucy`` step."""

from gcicorr import Frame, References, Step, parameter
from gcicorr.references import Psf
from gcicorr.toolkit import ensure_uncertainty, noise_correlation, record_correlation, record_psf

from .deconvolve import noise_covariance, richardson_lucy


class RichardsonLucyStep(Step):
    """Undo the PSF by Richardson-Lucy iterations.

    Masked pixels carry no weight, so holes and the field's edge do not ring.
    """

    name = "richardson_lucy"
    correction = "deblur"
    references = ("psf",)
    precedes = ("oob_subtract", "radiance")

    iterations: int = parameter(20, "The number of iterations. More is sharper, and noisier.", ge=1, le=1000)

    def process(self, ccd: Frame, refs: References) -> Frame:
        psf: Psf = refs.psf
        sigma = ensure_uncertainty(ccd)
        record_psf(ccd, psf)
        lags, total = noise_covariance(psf.kernel, self.iterations, noise_correlation(ccd).spectrum)
        ccd.data = richardson_lucy(ccd.data, psf.kernel, self.iterations)
        ccd.sigma = sigma * lags[0] ** 0.5
        # With this record, gcicorr.analysis gets the error of a bin right.
        record_correlation(ccd, total / lags[0], lags[1:] / lags[0])
        return ccd

"""The ``richardson_lucy`` step."""

from gcicorr import Frame, References, Step, parameter

from .deconvolve import noise_covariance, pixel_noise, richardson_lucy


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
        sigma = pixel_noise(ccd.data) if ccd.sigma is None else ccd.sigma
        variance, *lags = noise_covariance(refs.psf.kernel, self.iterations)
        ccd.data = richardson_lucy(ccd.data, refs.psf.kernel, self.iterations)
        ccd.sigma = sigma * variance**0.5
        # With these keywords, gcicorr.analysis gets the error of a bin right.
        ccd.meta["CORRAREA"] = round(1 / variance, 4), "Sum of the noise's correlation over all lags"
        for lag, covariance in enumerate(lags, start=1):
            ccd.meta[f"CORR{lag}"] = round(covariance / variance, 4), f"Correlation of errors {lag} px apart"
        return ccd

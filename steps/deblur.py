"""The ``deblur`` step."""

from functools import partial

from gcicorr import DQ, Frame, InputWarning, References, Step, parameter, warn
from gcicorr.algorithms.deblur.restore import NOISE_GAIN, deblur
from gcicorr.algorithms.psf.varying import deblur_varying
from gcicorr.priors.detector import DetectorPriors
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.toolkit import ensure_uncertainty, locate_earth, record_correlation
from gcicorr.toolkit.detector_checks import check_saturation
from gcicorr.toolkit.psf import record_psf


class DeblurStep(Step):
    """Undo the PSF, keeping fine detail only where it stands above the noise.

    Flux is kept, and Earth's sharp edge is modelled so that it does not ring. It works on any 2-D image.
    The header states how the errors of neighbouring pixels correlate. A PSF that varies over the field takes
    one pass for each of its kernels.
    """

    name = "deblur"
    references = ("psf",)
    optional_references = ("priors",)
    precedes = ("oob_subtract", "radiance")

    noise_gain: float = parameter(
        NOISE_GAIN,
        "The noise of the result over the input's photon noise, where there is no detail. More is sharper.",
        ge=0.1,
        le=10,
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        record_psf(ccd, refs.psf, refs.priors_of(InstrumentPriors))
        saturated = ccd.has(DQ.SATURATED) & ccd.mask
        if saturated.any():
            warn(InputWarning("the light of saturated pixels is unknown, so errors near them are larger"))
        restore = partial(
            deblur,
            ccd.data,
            ensure_uncertainty(ccd),
            noise_gain=self.noise_gain,
            correlation=ccd.noise.input_correlation,
            earth=locate_earth(ccd),
            filled=ccd.has(DQ.INTERPOLATED),
            saturated=saturated,
        )
        result = deblur_varying(restore, refs.psf.grid) if refs.psf.grid else restore(refs.psf.kernel)
        ccd.data, ccd.sigma = result.image, result.sigma
        ccd.update_noise(cutoff=round(result.cutoff, 4))
        record_correlation(ccd, result.bands.area, result.bands.correlation)
        if result.spill is not None:
            check_saturation(ccd, result.spill, refs.priors_of(DetectorPriors))
        return ccd

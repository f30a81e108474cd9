"""The ``noise_measure`` step."""

from gcicorr import Frame, InputError, References, parameter
from gcicorr.toolkit.deblurred import measure_uncertainty

from .base import RefineStep, is_deblurred_by_gcicorr


class NoiseMeasureStep(RefineStep):
    """Measure the noise of an L1C image and its correlation, so that bins get right errors.

    The result replaces any uncertainty that the file gave, except that of gcicorr's own ``deblur``.
    """

    name = "noise_measure"

    always: bool = parameter(False, "Measure it even in an image that gcicorr deblurred.")

    def refine(self, ccd: Frame, refs: References) -> None:
        if (self.always or not is_deblurred_by_gcicorr(ccd)) and not measure_uncertainty(ccd):
            raise InputError("the noise cannot be measured: no patch of 32 x 32 pixels is nearly all data")

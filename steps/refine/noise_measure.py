"""The ``noise_measure`` step."""

from gcicorr import ErrorTerm, Frame, InputError, References, parameter
from gcicorr.toolkit.deblurred import measure_uncertainty

from .base import RefineStep, is_deblurred_by_gcicorr


class NoiseMeasureStep(RefineStep):
    """Measure the noise of an L1C image and its correlation, so that bins get right errors.

    The result replaces any uncertainty that the file gave, except that of gcicorr's own ``deblur``.
    """

    name = "noise_measure"

    always: bool = parameter(False, "Measure it even in an image that gcicorr deblurred.")
    pointing_error: float = parameter(
        0.5, "The error of Earth's place to state, if none was stated or measured.", unit="pix", ge=0
    )

    def refine(self, ccd: Frame, refs: References) -> None:
        if is_deblurred_by_gcicorr(ccd) and not self.always:
            return
        if not measure_uncertainty(ccd):
            raise InputError("the noise cannot be measured: no patch of 32 x 32 pixels is nearly all data")
        if not any(term.owner for term in ccd.budget.of_kind("pointing")):
            what = "Earth's position"
            ccd.add_error(
                ErrorTerm("pointing", self.pointing_error, "pixel", "assumed", False, description=what)
            )

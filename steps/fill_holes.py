"""The ``fill_holes`` step."""

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.holes.fill import fill_holes
from gcicorr.priors.detector import DetectorPriors
from gcicorr.toolkit import ensure_uncertainty, locate_earth
from gcicorr.toolkit.detector_checks import check_filling


class FillHolesStep(Step):
    """Fill masked holes with the smooth surface round them. The Moon and a saturated limb stay masked.

    A filled pixel is flagged INTERPOLATED, and its uncertainty is that of the fit. It works on any 2-D image.
    """

    name = "fill_holes"
    optional_references = ("priors",)
    precedes = ("deblur", "radiance")

    max_size: int = parameter(3000, "The area of the largest hole to fill.", unit="pix2", ge=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        of_source = ccd.has(DQ.STAR | DQ.PLANET)
        # What saturates a pixel outshines its surroundings. Only a star or a defect may be replaced.
        fillable = ~ccd.has(DQ.OUTSIDE_FIELD | DQ.MOON) & (
            of_source | ccd.has(DQ.OUTLIER) | ~ccd.has(DQ.SATURATED)
        )
        ccd.data, ccd.sigma, filled = fill_holes(
            ccd.data,
            ensure_uncertainty(ccd),
            fillable,
            defects=~of_source,
            area=ccd.noise.input_correlation.area,
            earth=locate_earth(ccd),
            max_size=self.max_size,
        )
        ccd.unmask(filled)
        ccd.flag(filled, DQ.INTERPOLATED)
        check_filling(ccd, filled, refs.priors_of(DetectorPriors))
        return ccd

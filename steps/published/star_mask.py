"""The ``star_mask_published`` step."""

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.published.stars import find_stars
from gcicorr.toolkit import ensure_uncertainty, locate_earth


class PublishedStarMaskStep(Step):
    """Mask stars as the paper does: as outliers within rings and sectors about Earth."""

    name = "star_mask_published"
    correction = "star_mask"
    optional_references = ("psf",)
    precedes = ("iph_subtract", "deblur", "oob_subtract", "radiance")

    radial_zones: int = parameter(10, "The number of rings.", ge=1, le=1000)
    angular_slices: int = parameter(12, "The number of sectors.", ge=1, le=1000)
    threshold: float = parameter(
        25.0, "The minimum squared residual of a star, over its region's variance.", gt=0
    )
    iterations: int = parameter(5, "The maximum number of passes.", ge=1, le=100)
    dilation: float = parameter(1.5, "The radius masked round each detection, in PSF widths.", ge=0, le=20)
    psf_width: float = parameter(
        2.0, "The full width at half maximum, if there is no PSF.", unit="pix", gt=0, le=30
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        ensure_uncertainty(ccd, measure=False)
        earth, psf = locate_earth(ccd), refs.get("psf")
        centre = (earth.x, earth.y) if earth else (ccd.shape[1] / 2, ccd.shape[0] / 2)
        width = self.dilation * (width_of(psf.kernel) if psf else self.psf_width)
        options = self.only("radial_zones", "angular_slices", "threshold", "iterations")
        ccd.flag(find_stars(ccd.data, centre=centre, psf_width=width, **options), DQ.STAR | DQ.DO_NOT_USE)
        return ccd

"""The ``artifact_fill`` step."""

from gcicorr import DQ, Frame, References, parameter
from gcicorr.algorithms.holes.fill import fill_holes
from gcicorr.toolkit import ensure_uncertainty, locate_earth

from .base import RefineStep


class ArtifactFillStep(RefineStep):
    """Fill the stars, planets and defects that were masked in an L1C image.

    It does what ``fill_holes`` does, but leaves Earth's disk and every other gap of the file as it came.
    """

    name = "artifact_fill"
    correction = "fill_holes"

    max_size: int = parameter(3000, "The area of the largest hole to fill.", unit="pix2", ge=0)

    def refine(self, ccd: Frame, refs: References) -> None:
        fillable = ccd.has(DQ.STAR | DQ.PLANET | DQ.OUTLIER) & ~ccd.has(
            DQ.OUTSIDE_FIELD | DQ.MOON | DQ.EARTH_DISK
        )
        # Deblurring has taken the wings off sources, so the pixels next to any hole can be trusted.
        ccd.data, ccd.sigma, filled = fill_holes(
            ccd.data,
            ensure_uncertainty(ccd),
            fillable,
            defects=fillable,
            area=ccd.meta.get("CORRAREA", 1.0),
            earth=locate_earth(ccd),
            max_size=self.max_size,
        )
        ccd.unmask(filled)
        ccd.flag(filled, DQ.INTERPOLATED)

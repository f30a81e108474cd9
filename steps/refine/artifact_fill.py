"""The ``artifact_fill`` step."""

from gcicorr import DQ, Frame, References
from gcicorr.algorithms.refine.fill import fill_smoothly
from gcicorr.toolkit import ensure_uncertainty, locate_earth

from .base import RefineStep


class ArtifactFillStep(RefineStep):
    """Fill the stars, planets and defects that were masked in an L1C image, with the scene round them.

    A filled pixel is flagged INTERPOLATED, and its uncertainty is that of the fill. The Moon, Earth's disk
    and every other gap of the file stay masked.
    """

    name = "artifact_fill"
    correction = "fill_holes"

    def refine(self, ccd: Frame, refs: References) -> None:
        kept_out = DQ.OUTSIDE_FIELD | DQ.MOON | DQ.EARTH_DISK | DQ.SATURATED
        holes = ccd.mask & ccd.has(DQ.STAR | DQ.PLANET | DQ.OUTLIER) & ~ccd.has(kept_out)
        if holes.any() and not ccd.mask.all():
            sigma, area = ensure_uncertainty(ccd), ccd.noise.area
            ccd.data[holes], sigma[holes] = fill_smoothly(
                ccd.data, sigma, holes, locate_earth(ccd), area=area
            )
            ccd.unmask(holes)
            ccd.flag(holes, DQ.INTERPOLATED)

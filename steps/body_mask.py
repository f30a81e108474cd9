"""The ``body_mask`` step."""

from typing import Literal, get_args

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import width_of
from gcicorr.algorithms.holes.spill import measure_glare, spilled_light
from gcicorr.core.field import touching
from gcicorr.instrument.observation import view_of
from gcicorr.priors.detector import DetectorPriors
from gcicorr.references.psf import Psf
from gcicorr.toolkit import ensure_uncertainty, locate_bodies, locate_earth
from gcicorr.toolkit.detector_checks import check_glare

Body = Literal["moon", "mars", "jupiter", "saturn", "uranus", "neptune"]


class BodyMaskStep(Step):
    """Mask the Moon and the planets from Mars to Neptune, and flag Earth's disk.

    Each mask holds the body's disk throughout the exposure, as the spacecraft sees it, with a margin
    for the PSF and the ephemeris. A body behind Earth is not masked.
    """

    name = "body_mask"
    optional_references = ("psf", "priors")
    precedes = ("iph_subtract", "deblur", "oob_subtract", "radiance")

    bodies: tuple[Body, ...] = parameter(get_args(Body), "The bodies to mask.")
    margin: float = parameter(1.5, "The margin round a body, in PSF widths.", ge=0, le=50)
    psf_width: float = parameter(
        3.0, "The full width at half maximum, if there is no PSF.", unit="pix", gt=0, le=30
    )
    subtract_wings: bool = parameter(True, "Subtract the moonlight that the PSF carries past the mask.")

    def process(self, ccd: Frame, refs: References) -> Frame:
        psf = refs.get("psf")
        width = width_of(psf.kernel) if psf else self.psf_width
        for body, mask in locate_bodies(ccd, self.margin * width, self.bodies).items():
            if body == "moon" and self.subtract_wings:
                _subtract_moonlight(ccd, mask, psf, refs.priors_of(DetectorPriors))
            # What star_mask took for a star here is the body itself.
            mistaken = touching(ccd.has(DQ.STAR), mask)
            np.bitwise_and(ccd.dq, ~int(DQ.STAR), out=ccd.dq, where=mistaken)
            ccd.flag(mask | mistaken, DQ.DO_NOT_USE | (DQ.MOON if body == "moon" else DQ.PLANET))
        ccd.flag(view_of(ccd).radius < 1, DQ.EARTH_DISK)
        return ccd


def _subtract_moonlight(ccd: Frame, moon: np.ndarray, psf: Psf | None, priors: DetectorPriors) -> None:
    """Subtract what the PSF, if there is one, carries out of the Moon's mask, and check what is left."""
    sigma, earth = ensure_uncertainty(ccd), locate_earth(ccd)
    if psf:
        box, light = spilled_light(ccd.data, sigma, moon, psf.kernel, earth=earth)
        ccd.data[box] -= light
    check_glare(ccd, measure_glare(ccd.data, sigma, moon, earth=earth, area=ccd.noise.area), priors)

"""The ``fill_holes_published`` step."""

from typing import Literal

import numpy as np

from gcicorr import DQ, Frame, References, Step, parameter
from gcicorr.algorithms.common.filters import continue_smoothly
from gcicorr.algorithms.published.holes import fill_holes
from gcicorr.toolkit import ensure_uncertainty


class PublishedFillHolesStep(Step):
    """Fill small holes as the paper does: with radial basis functions. The Moon stays masked.

    A filled pixel gets the uncertainty of its neighbours.
    """

    name = "fill_holes_published"
    correction = "fill_holes"
    precedes = ("deblur", "radiance")

    neighbors: int = parameter(100, "The number of measured pixels behind each value.", ge=1, le=2000)
    degree: int = parameter(3, "The degree of the polynomial.", ge=1, le=6)
    max_size: int = parameter(250, "The area of the largest hole to fill.", unit="pix2", ge=0)
    smoothing: float = parameter(0.0, "As in scipy's RBFInterpolator; 0 follows every noisy pixel.", ge=0)
    nearest_to: Literal["hole", "pixel"] = parameter(
        "hole", "Whether the neighbours are those of the whole hole, or of each pixel in it."
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        sigma = ensure_uncertainty(ccd, measure=False)
        ccd.data, filled = fill_holes(ccd.data, ~ccd.has(DQ.OUTSIDE_FIELD | DQ.MOON), **self.parameters)
        ccd.sigma = np.where(filled, continue_smoothly(sigma), sigma)
        ccd.unmask(filled)
        ccd.flag(filled, DQ.INTERPOLATED)
        return ccd

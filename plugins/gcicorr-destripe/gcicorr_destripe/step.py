"""The ``destripe`` step."""

import numpy as np

from gcicorr import Frame, References, Step, parameter
from gcicorr.toolkit import view_of

from .stripes import column_offsets


class DestripeStep(Step):
    """Subtract an offset from each column, and keep it as the layer STRIPES.

    The exosphere's own profile is modelled first, so that it is not taken for stripes.
    """

    name = "destripe"
    precedes = ("deblur", "radiance")

    inner: float = parameter(2.0, "The minimum tangent radius to measure stripes at, in Earth radii.", ge=0)
    scale: float = parameter(
        8.0,
        "The Gaussian sigma of the smoothing that tells the scene from stripes.",
        unit="pix",
        ge=1,
        le=200,
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        radius = view_of(ccd).radius
        offsets = column_offsets(np.where(radius > self.inner, ccd.data, np.nan), radius, self.scale)
        ccd.layers["STRIPES"] = np.tile(offsets.astype(np.float32), (ccd.shape[0], 1))
        ccd.data -= ccd.layers["STRIPES"]
        ccd.meta["STRIPRMS"] = float(offsets.std()), "RMS of the column offsets, in the input's unit"
        return ccd

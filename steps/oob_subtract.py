"""The ``oob_subtract`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step
from gcicorr.algorithms.oob.lines import OXYGEN_LINES
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, lyman_alpha_observation


class OobSubtractStep(Step):
    """Subtract the oxygen airglow above Earth's limb from a deblurred NFI image.

    The latest OOB sequence before the image is used, or else the first one after it. The stated error,
    SYSOOB, grows with the time between them.
    """

    name = "oob_subtract"
    references = ("oob", "responsivity")
    requires = ("deblur",)
    precedes = ("radiance",)
    channels = ("NFI",)

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure, view, oob = lyman_alpha_observation(ccd), view_of(ccd), refs.oob
        responses = (
            refs.responsivity.value("NFI", exposure.filter, line, exposure.middle) for line in OXYGEN_LINES
        )
        table = oob.signal(*responses) / (4 * np.pi * intensity_scale(ccd))
        ring = (view.radius >= oob.inner) & (view.radius < oob.outer)
        ensure_uncertainty(ccd)
        layer = ccd.layers["OOB"] = np.zeros(ccd.shape, np.float32)
        layer[ring] = oob.sample(table, view.radius[ring], view.azimuth[ring])
        ccd.data -= layer
        ccd.flag(ring, DQ.OOB_CORRECTED)
        ccd.meta["SYSOOB"] = oob.error_at(exposure.middle), "Relative systematic error of the OOB layer"
        ccd.meta["OOBAGE"] = (
            round(oob.age(exposure.middle), 2),
            "[d] Time between the image and its OOB sequence",
        )
        ccd.meta["OOBDRIFT"] = oob.drift, "Change of the limb during the OOB sequence"
        return ccd

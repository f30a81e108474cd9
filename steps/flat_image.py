"""The ``flat_image`` step."""

import numpy as np

from gcicorr import DQ, Frame, References, Step
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.toolkit import ensure_uncertainty


class FlatImageStep(Step):
    """Divide by the user's own flat field, if there is one for the image's date.

    It comes early, so that every calibration sees the mended frames. A pixel for which the flat has no usable
    value is masked.
    """

    name = "flat_image"
    optional_references = ("flat",)
    precedes = ("iph_subtract", "deblur", "radiance")

    def process(self, ccd: Frame, refs: References) -> Frame:
        flat, start = refs.get("flat"), if_stated(keywords.start_time, ccd.meta)
        # A flat describes wear, so unlike other references it never serves before its date.
        if flat is None or (flat.time and start and start < flat.time):
            return ccd
        sigma, unknown = ensure_uncertainty(ccd), np.isnan(flat.response)
        response = np.where(unknown, np.float32(1), flat.response)
        ccd.data /= response
        ccd.sigma = sigma / response
        ccd.flag(unknown & np.isfinite(ccd.data), DQ.DO_NOT_USE | DQ.OUTLIER)
        return ccd

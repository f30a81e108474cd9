"""The ``oob_subtract`` step."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import DQ, ErrorTerm, Finding, Frame, References, Step, card
from gcicorr.algorithms.oob.lines import OXYGEN_LINES
from gcicorr.algorithms.oob.sequence import EXOBASE
from gcicorr.instrument.observation import view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.base import Footprint
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, lyman_alpha_observation


@dataclass(frozen=True)
class SubtractedAirglow:
    """The OOB sequence that a frame's airglow was taken from."""

    age: float = card("OOBAGE", "[d] Time between the image and its OOB sequence")
    drift: float = card("OOBDRIFT", "Change of the limb during the OOB sequence")


class OobSubtractStep(Step):
    """Subtract the oxygen airglow above Earth's limb from a deblurred NFI image.

    The latest OOB sequence before the image is used, or else the first one after it. The stated error,
    SYSOOB, grows with the time between them.
    """

    name = "oob_subtract"
    references = ("oob", "responsivity")
    optional_references = ("priors",)
    requires = ("deblur",)
    precedes = ("radiance",)
    channels = ("NFI",)

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure, view, oob = lyman_alpha_observation(ccd), view_of(ccd), refs.oob
        responses = (
            refs.responsivity.value("NFI", exposure.filter, line, exposure.middle) for line in OXYGEN_LINES
        )
        table = oob.signal(*responses) / (4 * np.pi * intensity_scale(ccd))
        box = view.cutout(oob.outer, 2)
        ring = (view.radius[box] >= oob.inner) & (view.radius[box] < oob.outer)
        ensure_uncertainty(ccd)
        layer = ccd.layers["OOB"] = np.zeros(ccd.shape, np.float32)
        layer[box][ring] = oob.sample(table, view.radius[box][ring], view.azimuth_in(box)[ring])
        ccd.data[box] -= layer[box]
        ccd.dq[box][ring] |= DQ.OOB_CORRECTED.value
        ccd.store(SubtractedAirglow(round(oob.age(exposure.middle), 2), oob.drift))
        priors = refs.priors_of(InstrumentPriors)
        change = oob.change_error(exposure.middle, priors)
        term = partial(ErrorTerm, unit="fraction", kind="oob", layer="OOB")
        ccd.add_error(
            term(
                "oob", round(oob.error, 5), standing="measured", shared=True, description="the oxygen airglow"
            ),
            term(
                "oob_change",
                round(change, 5),
                standing="assumed",
                shared=False,
                description="the airglow's change since it was measured",
            ),
        )
        if not oob.is_resolved:
            reason = f"a bad frame in its OOB sequence leaves the airglow uncertain by {oob.error:.0%}"
            size = round(100 * oob.error, 1)
            ccd.add_finding(Finding("airglow_uncertain", "caution", reason, size, "%", None, EXOBASE[1]))
        if oob.scattered > priors.max_scattered_light:
            reason = (
                f"NFI scatters light beyond its PSF: {oob.scattered:.0%} of the limb's is above the airglow"
            )
            ccd.add_finding(Finding("scattered_light", "caution", reason, round(100 * oob.scattered, 1), "%"))
        return ccd

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike]:
        return refs.oob.values_for(image, refs.priors_of(InstrumentPriors))

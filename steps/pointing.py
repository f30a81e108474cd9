"""The ``pointing`` step."""

import numpy as np

from gcicorr import Frame, InputError, InputWarning, References, Step, parameter, warn
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.toolkit import View, view_of
from gcicorr.toolkit.pointing import apply_pointing, check_limb, measure_earth, summed_noise


class PointingStep(Step):
    """Measure Earth's position from its limb, and correct the WCS. No pixel is resampled.

    The shift is applied as far as the measurement is better than the header, and not at all if it is within
    its error. The limb's size and the day side check the WCS's scale and roll. A frame that does not show
    Earth passes untouched.
    """

    name = "pointing"
    optional_references = ("priors",)
    precedes = ("body_mask", "iph_subtract", "deblur", "oob_subtract", "radiance")

    correct: bool = parameter(
        True,
        "Correct the WCS. If false, the shift is only recorded, and Earth stays where registration put it.",
    )
    header_error: float = parameter(0.4, "The usual error of the WCS along one axis.", unit="pix", gt=0)
    large_shift: float = parameter(5.0, "The shift from which a warning is given.", unit="pix", gt=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        view = if_stated(view_of, ccd)
        if view is None or if_stated(keywords.filter_name, ccd.meta) == "Blocked":
            return ccd
        stated = np.array(view.earth_pixel)
        # A stale CRPIX can put Earth off the image, but hardly by several times its size.
        if not (np.abs(stated) < 3 * max(ccd.shape)).all():
            return ccd
        priors = refs.priors_of(InstrumentPriors)
        if found := measure_earth(ccd, summed_noise(ccd), priors):
            self._check(np.array([found.x, found.y]) - stated, view)
            apply_pointing(ccd, found, **self.only("header_error", "correct"))
        check_limb(ccd, found, priors)
        return ccd

    def _check(self, shift: np.ndarray, view: View) -> None:
        """Warn of a large shift. Refuse one for which the frame was taken to point away from Earth."""
        distance = float(np.hypot(*shift))
        finding = f"Earth's limb is {distance:.1f} pixels from where the WCS puts it"
        cause = "was the image cropped or flipped without its CRPIX?"
        if not view.is_nadir and distance > max(view.pixels_per_radius, self.large_shift):
            raise InputError(f"{finding}; {cause}")
        if distance > self.large_shift:
            outcome = "shifted to match" if self.correct else "left as it is"
            warn(InputWarning(f"{finding} ({cause}); the WCS was {outcome}"))

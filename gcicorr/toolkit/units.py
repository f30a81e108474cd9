"""What a frame's numbers measure."""

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.instrument import keywords
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation, view_of


def intensity_scale(ccd: Frame) -> float:
    """Return the factor that turns the frame's unit into DN/s/sr, which is responsivity x radiance / 4 pi."""
    return keywords.to_dn(ccd.unit, ccd.meta) / keywords.exposure(ccd.meta) / view_of(ccd).camera.solid_angle


def lyman_alpha_observation(ccd: Frame) -> Observation:
    """Describe a frame, and refuse one whose filter does not pass Lyman-alpha."""
    seen = Observation.of(ccd)
    if seen.filter not in LYMAN_ALPHA_FILTERS:
        raise InputError(
            f"the {seen.filter} filter passes no Lyman-alpha; use {', '.join(LYMAN_ALPHA_FILTERS)}"
        )
    return seen

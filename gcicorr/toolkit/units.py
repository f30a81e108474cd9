"""What a frame's numbers measure."""

from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.instrument import keywords
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation, view_of


def intensity_scale(ccd: Frame) -> float:
    """Return the factor that turns a frame's counts into an intensity.

    Returns
    -------
    float
        DN/s/sr for 1 in the frame's unit. That intensity is responsivity x radiance / 4 pi.
    """
    return keywords.to_dn(ccd.unit, ccd.meta) / keywords.exposure(ccd.meta) / view_of(ccd).camera.solid_angle


def lyman_alpha_observation(ccd: Frame) -> Observation:
    """Return a frame's `Observation`, or raise `InputError` if its filter passes no Lyman-alpha."""
    observation = Observation.of(ccd)
    if observation.filter not in LYMAN_ALPHA_FILTERS:
        raise InputError(
            f"the {observation.filter} filter passes no Lyman-alpha; use {', '.join(LYMAN_ALPHA_FILTERS)}"
        )
    return observation

"""The steps and calibrations of the pipeline ``l1c_refine``."""

from .artifact_fill import ArtifactFillStep
from .artifact_mask import ArtifactMaskStep
from .background_fit import BackgroundFit
from .background_subtract import BackgroundSubtractStep
from .channel_tie import ChannelTieStep
from .channel_tie_fit import ChannelTieFit
from .noise_measure import NoiseMeasureStep

__all__ = [
    "ArtifactFillStep",
    "ArtifactMaskStep",
    "BackgroundFit",
    "BackgroundSubtractStep",
    "ChannelTieFit",
    "ChannelTieStep",
    "NoiseMeasureStep",
]

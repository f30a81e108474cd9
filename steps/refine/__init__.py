"""The steps and calibrations of the pipeline ``l1c_refine``."""

from .artifact_fill import ArtifactFillStep
from .artifact_mask import ArtifactMaskStep
from .background_fit import BackgroundFit
from .background_subtract import BackgroundSubtractStep
from .centre import CentreStep
from .centre_fit import CentreFit
from .channel_tie import ChannelTieStep
from .channel_tie_fit import ChannelTieFit
from .image_check import ImageCheckStep
from .inherited_errors import InheritedErrorsStep
from .noise_measure import NoiseMeasureStep

__all__ = [
    "ArtifactFillStep",
    "ArtifactMaskStep",
    "BackgroundFit",
    "BackgroundSubtractStep",
    "CentreFit",
    "CentreStep",
    "ChannelTieFit",
    "ChannelTieStep",
    "ImageCheckStep",
    "InheritedErrorsStep",
    "NoiseMeasureStep",
]

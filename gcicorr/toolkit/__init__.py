"""What a step needs to know of a frame: its noise, its geometry and the scale of its unit."""

from gcicorr.algorithms.common.background import Earth
from gcicorr.core.correlation import NoiseCorrelation
from gcicorr.core.noise import NoiseState
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.view import View
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit.geometry import locate_bodies, locate_earth
from gcicorr.toolkit.noise import ensure_uncertainty, noise_correlation, record_correlation
from gcicorr.toolkit.psf import record_psf
from gcicorr.toolkit.responsivity import frame_ratio
from gcicorr.toolkit.units import intensity_scale, lyman_alpha_observation

__all__ = [
    "Camera",
    "Earth",
    "NoiseCorrelation",
    "NoiseState",
    "View",
    "ensure_uncertainty",
    "frame_ratio",
    "intensity_scale",
    "locate_bodies",
    "locate_earth",
    "lyman_alpha_observation",
    "noise_correlation",
    "record_correlation",
    "record_psf",
    "view_of",
]

"""What the report measures in every image: a few rings with their errors, and the radial profile."""

from dataclasses import dataclass

import numpy as np

from gcicorr.analysis.binned.measurement import Bins, Measurement
from gcicorr.analysis.curves.asymmetry import asymmetries
from gcicorr.analysis.grid import BinGrid
from gcicorr.core.frame import Frame
from gcicorr.geometry.view import View
from gcicorr.references.priors import PriorTable
from gcicorr.report.ratios import RELIABLE_FROM, radial_mean, reliable_values

RING_EDGES = {"NFI": (1.5, 2.5, 3.5, 4.5, 5.5), "WFI": (3.5, 4.5, 5.5, 8, 12, 20, 30)}
"""The rings of the light curves, in Earth radii. Two are common to both channels."""

PROFILE_RADII = 4.0 * 2.0 ** (np.arange(-15, 28) / 8)
"""Where the profile is sampled: from 1.1 to 41 Earth radii, in steps of 9%."""


@dataclass(frozen=True, slots=True)
class Rings:
    """One image's points on the light curves, as `gcicorr.analysis.time_series` measures them.

    Attributes
    ----------
    bins
        The whole rings between `RING_EDGES`, in Rayleigh.
    ratios
        Each ring's ``dusk_over_dawn`` and ``north_over_south``, with their errors.
    """

    bins: Bins
    ratios: dict[str, np.ndarray]


def measure_profile(frame: Frame, view: View, channel: str) -> np.ndarray:
    """Return the mean at each of `PROFILE_RADII`, in the frame's unit; NaN if unreliable or out of view."""
    usable = np.where(view.radius >= RELIABLE_FROM[channel], reliable_values(frame), np.nan)
    profile = radial_mean(usable, view.radius, 1 / view.pixels_per_radius, at=PROFILE_RADII)
    profile[view.whole_radius < PROFILE_RADII] = np.nan
    return profile.astype(np.float32)


def measure_rings(frame: Frame, channel: str, priors: PriorTable) -> Rings:
    """Return the rings of a frame that is in Rayleigh."""
    image, grid = Measurement(frame, priors), BinGrid.of(RING_EDGES[channel])
    return Rings(image.bins(grid), asymmetries(image, grid))

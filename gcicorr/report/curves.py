"""What the report measures in every frame: a few rings with their errors, and the radial profile."""

from dataclasses import dataclass

import numpy as np

from gcicorr.analysis import polar_bins
from gcicorr.core.frame import Frame
from gcicorr.geometry.view import View
from gcicorr.report.ratios import RELIABLE_FROM, radial_mean

RING_EDGES = {"NFI": (1.5, 2.5, 3.5, 4.5, 5.5), "WFI": (3.5, 4.5, 5.5, 8, 12, 20, 30)}
"""The rings of the light curves, in Earth radii. Two are common to both channels."""

PROFILE_RADII = 4.0 * 2.0 ** (np.arange(-15, 28) / 8)
"""Where the profile is sampled: from 1.1 to 41 Earth radii, in steps of 9%."""

QUADRANTS = {"all": (0, 1, 2, 3), "dawn": (1, 2), "dusk": (0, 3), "north": (0, 1), "south": (2, 3)}
"""The quarters of a ring that make up each sector. They count from dusk through north."""

_LEAST_COVER = 0.5
"""The share of a quarter that must be usable, for its mean to stand for all of it."""


@dataclass(frozen=True, slots=True)
class Curves:
    """One frame's points on the light curves, in Rayleigh.

    Attributes
    ----------
    profile : (radii,) array
        The mean over azimuth at `PROFILE_RADII`; NaN where it is unreliable or out of view.
    quarters : (5, rings, 4) array or None
        For each quarter of each ring: its pixels, its mean, its random error, the systematic error that it
        shares with the other quarters, and that from the pointing.
    """

    profile: np.ndarray
    quarters: np.ndarray | None

    @property
    def tracked(self) -> float:
        """The radiance at 4 Earth radii, which both fields hold."""
        return float(self.profile[np.searchsorted(PROFILE_RADII, 4.0)])


def measure_curves(frame: Frame, view: View, channel: str, *, rings: bool = True) -> Curves:
    """Measure a frame that is in Rayleigh: its profile, and its `rings` if they are wanted."""
    usable = np.where(view.radius >= RELIABLE_FROM[channel], frame.data, np.nan)
    profile = radial_mean(usable, view.radius, 1 / view.pixels_per_radius, at=PROFILE_RADII)
    quarters = _quarters(frame, view, np.array(RING_EDGES[channel])) if rings else None
    profile[view.whole_radius < PROFILE_RADII] = np.nan
    return Curves(profile.astype(np.float32), quarters)


def _quarters(frame: Frame, view: View, edges: np.ndarray) -> np.ndarray:
    """Return `Curves.quarters`, from the bins that `gcicorr.analysis.time_series` also uses.

    The mean is its ``even_mean``, which does not change with the masks or with the spacecraft's distance.
    """
    table = polar_bins(frame, edges, 4)
    pixels, mean, error, systematic, pointing = (
        np.asarray(table[name], float).reshape(-1, 4)
        for name in ("pixels", "even_mean", "error", "systematic", "systematic_pointing")
    )
    shared = np.sqrt(np.maximum(systematic**2 - pointing**2, 0))
    quarters = np.array([pixels, mean, error, shared, pointing], np.float32)
    whole = np.pi / 4 * np.diff(edges**2)[:, None] * view.pixels_per_radius**2
    quarters[1:, pixels < _LEAST_COVER * whole] = np.nan
    return quarters


def sector_columns(quarters: np.ndarray, sector: str) -> dict[str, np.ndarray]:
    """Join quarters into a sector.

    Parameters
    ----------
    quarters : (frames, 5, rings, 4) array
        `Curves.quarters` of several frames.

    Returns
    -------
    dict of (frames, rings) arrays
        The ``mean``, ``error``, ``systematic`` and ``systematic_pointing``, in Rayleigh.
    """
    pixels, mean, error, shared, pointing = np.moveaxis(quarters[..., QUADRANTS[sector]], 1, 0)
    share = pixels / np.maximum(pixels.sum(axis=-1, keepdims=True), 1)
    # A shift brightens one side as much as it dims the other, so its errors add as vectors.
    outwards = 1j ** np.array(QUADRANTS[sector])
    pointing = np.abs((share * pointing * outwards).sum(axis=-1))
    return {
        "mean": (share * mean).sum(axis=-1),
        "error": np.linalg.norm(share * error, axis=-1),
        "systematic": np.hypot((share * shared).sum(axis=-1), pointing),
        "systematic_pointing": pointing,
    }

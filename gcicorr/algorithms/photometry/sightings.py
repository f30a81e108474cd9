"""The measurements of stars in many images, and which of them are of the same star."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np

MATCH_PIXELS = 2.5
"""The distance within which two centroids are one star's. Aberration and pointing each move it by under 1."""


@dataclass(frozen=True, eq=False)
class Sightings:
    """N measurements, each of one star in one image. Every array has N rows.

    Attributes
    ----------
    time
        The middle of the exposure, in POSIX seconds.
    channel, filter, nadir
        Which camera and filter took the image, and whether it points at Earth.
    direction : (N, 3)
        ICRS unit vectors.
    pixel
        The side of the image's pixels, in radians.
    east, north
        The place in the field, in field radii from the optical axis.
    rate, error
        The whole signal in DN/s, and its relative random error. Both are NaN if the star is saturated.
    enclosed, outside, outside_error
        By the image's PSF: the fraction of a star's light in its aperture, the fraction that an untrailed
        star has outside its own, and that one's error. They are NaN without a PSF, and before version 0.3.1.
    """

    time: np.ndarray
    channel: np.ndarray
    filter: np.ndarray
    nadir: np.ndarray
    direction: np.ndarray
    pixel: np.ndarray
    east: np.ndarray
    north: np.ndarray
    rate: np.ndarray
    error: np.ndarray
    enclosed: np.ndarray
    outside: np.ndarray
    outside_error: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def joined(cls, parts: Iterable[Mapping[str, np.ndarray]]) -> Self:
        """Return the rows of one or more sets, each given as its arrays by name. One that it lacks is NaN."""
        parts = [defaultdict(partial(np.full, len(part["time"]), np.nan), part) for part in parts]
        return cls(*(np.concatenate([part[each.name] for part in parts]) for each in fields(cls)))


def light_curves(sightings: Sightings) -> list[np.ndarray]:
    """Match stars between images, with no catalogue.

    Each sighting that is not yet taken, the most precise first, gathers all others near it.

    Returns
    -------
    list of int arrays
        For each star in each channel and filter, its rows. A star that is ever saturated is left out, as
        is one that an image shows twice.
    """
    from scipy.spatial import KDTree

    curves = []
    configurations = np.char.add(sightings.channel, sightings.filter)
    for configuration in np.unique(configurations):
        rows = np.flatnonzero(configurations == configuration)
        own = sightings[rows]
        tree, is_free = KDTree(own.direction), np.ones(len(own), bool)
        for seed in np.argsort(own.error):
            if is_free[seed]:
                near = np.sort(tree.query_ball_point(own.direction[seed], MATCH_PIXELS * own.pixel[seed]))
                near = near[is_free[near]]
                is_free[near] = False
                if np.isfinite(own.rate[near]).all() and len(np.unique(own.time[near])) == len(near):
                    curves.append(rows[near])
    return curves

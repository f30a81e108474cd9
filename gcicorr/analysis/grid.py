"""Rings and sectors about Earth, as a user asks for them."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from gcicorr.analysis.coordinates import radius_in_image
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.geometry.view import EARTH_RADIUS_KM, View

RadiusKind = Literal["tangent", "image"]

_RING_WIDTH = 0.05
"""The width of a default ring, over its radius."""

_MAX_BINS = 10_000_000

_HALVES = {"dawn-dusk": (("dusk", "dawn"), -90.0), "north-south": (("north", "south"), 0.0)}
"""For each named pair of sectors: their names, and the azimuth in degrees at which the first begins."""


@dataclass(frozen=True)
class PolarGrid:
    """Bins, numbered ring by ring.

    Attributes
    ----------
    edges
        The rising radii between the rings, in Earth radii.
    names
        Those of the equal sectors of a ring.
    start
        The azimuth at which the first sector begins, in degrees from dusk through ecliptic north.
    """

    edges: np.ndarray
    names: tuple[str, ...]
    start: float
    radius: RadiusKind

    @classmethod
    def of(cls, edges: ArrayLike, sectors: int | str = 1, radius: RadiusKind = "tangent") -> Self:
        """Check a user's choices, and raise `ConfigError` for one that is wrong."""
        radii = _checked_edges(edges)
        if radius not in ("tangent", "image"):
            raise ConfigError(f"radius must be 'tangent' or 'image', not {radius!r}")
        if isinstance(sectors, str) and (pair := sectors.lower().replace("_", "-")) in _HALVES:
            return cls(radii, *_HALVES[pair], radius)
        most = _MAX_BINS // len(radii)
        if not isinstance(sectors, int | np.integer) or not 1 <= sectors <= most:
            choices = f"{', '.join(_HALVES)} or a whole number from 1 to {most}"
            raise ConfigError(f"sectors must be {choices}, not {sectors}")
        # A name such as 0-30 would turn into a date in a spreadsheet.
        names = tuple(f"az{(number + 0.5) * 360 / sectors:g}" for number in range(sectors))
        return cls(radii, names if sectors > 1 else ("all",), 0.0, radius)

    def __len__(self) -> int:
        return (len(self.edges) - 1) * len(self.names)

    def radii(self, view: View) -> np.ndarray:
        """Return the radius of each pixel, of the kind that `edges` are."""
        return view.radius if self.radius == "tangent" else radius_in_image(view)

    def labels(self, view: View, usable: np.ndarray) -> np.ndarray:
        """Return the number of each pixel's bin; -1 if it is in none, or not `usable`."""
        labels = np.searchsorted(self.edges, self.radii(view), side="right").astype(np.int32) - 1
        inside = usable & (labels >= 0) & (labels < len(self.edges) - 1)
        if (sectors := len(self.names)) > 1:
            turns = (view.azimuth - np.float32(np.radians(self.start))) * (sectors / (2 * np.pi))
            labels = labels * sectors + np.floor(turns).astype(np.int32) % sectors
        return np.where(inside, labels, -1)

    def describe(self) -> dict[str, np.ndarray]:
        """Return each bin's ``inner`` and ``outer`` radius, ``sector``, and middle ``azimuth``."""
        sectors, rings = len(self.names), len(self.edges) - 1
        middles = self.start + (np.arange(sectors) + 0.5) * (360 / sectors)
        return {
            "inner": np.repeat(self.edges[:-1], sectors),
            "outer": np.repeat(self.edges[1:], sectors),
            "sector": np.tile(self.names, rings),
            "azimuth": np.tile(middles, rings) * u.deg,
        }


def default_edges(view: View, usable: np.ndarray, radius: RadiusKind = "tangent") -> np.ndarray:
    """Return rings from the limb to the last usable pixel, 5% or one pixel wide, whichever is more."""
    radii = (radius_in_image(view) if radius == "image" else view.radius)[usable & (view.radius >= 1)]
    if not radii.size:
        raise InputError("the image has no usable pixel beyond Earth's limb")
    edges, last = [max(float(np.floor(radii.min())), 1.0)], radii.max()
    while edges[-1] <= last:
        edges.append(edges[-1] + max(_RING_WIDTH * edges[-1], 1 / view.pixels_per_radius))
    return np.array(edges)


def _checked_edges(edges: ArrayLike) -> np.ndarray:
    fault = ConfigError("edges must be two or more rising radii, in Earth radii or in a unit of length")
    if isinstance(edges, u.Quantity) and edges.unit.is_equivalent(u.km):
        edges = edges.to(u.km) / (EARTH_RADIUS_KM * u.km)
    try:
        radii = u.Quantity(edges, dtype=float)
    except (TypeError, ValueError):
        raise fault from None
    if radii.unit != u.one or radii.ndim != 1 or len(radii) < 2 or not (np.diff(radii) > 0).all():
        raise fault
    return radii.value

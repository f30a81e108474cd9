"""Rings and sectors about Earth, as a user asks for them."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.analysis.coordinates import radius_in_image
from gcicorr.core.errors import ConfigError, InputError
from gcicorr.geometry.view import EARTH_RADIUS_KM, View

RadiusKind = Literal["tangent", "image"]

_MAX_BINS = 10_000_000

_HALVES = {"dawn-dusk": (("dusk", "dawn"), -np.pi / 2), "north-south": (("north", "south"), 0.0)}
"""For each named pair of sectors: their names, and the azimuth in radians at which the first begins."""


@dataclass(frozen=True, eq=False)
class BinGrid(PolarGrid):
    """Polar cells whose sectors have names.

    Attributes
    ----------
    radius
        The kind of radius that the edges are.
    halves
        The names of the two sectors, if they are one of the named pairs.
    """

    radius: RadiusKind = "tangent"
    halves: tuple[str, ...] = ()

    @classmethod
    def of(cls, edges: ArrayLike, sectors: int | str = 1, radius: RadiusKind = "tangent") -> Self:
        """Check a user's choices, and raise `ConfigError` for one that is wrong."""
        radii = _checked_edges(edges)
        if radius not in ("tangent", "image"):
            raise ConfigError(f"radius must be 'tangent' or 'image', not {radius!r}")
        if isinstance(sectors, str) and (pair := sectors.lower().replace("_", "-")) in _HALVES:
            names, start = _HALVES[pair]
            return cls(radii, 2, start, radius, names)
        limit = _MAX_BINS // len(radii)
        if not isinstance(sectors, int | np.integer) or not 1 <= sectors <= limit:
            choices = f"{', '.join(_HALVES)} or a whole number from 1 to {limit}"
            raise ConfigError(f"sectors must be {choices}, not {sectors}")
        return cls(radii, int(sectors), 0.0, radius)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of a ring's sectors."""
        if self.sectors == 1:
            return ("all",)
        # A name such as 0-30 would turn into a date in a spreadsheet.
        return self.halves or tuple(f"az{middle:g}" for middle in np.degrees(self.azimuths))

    def title(self, number: int) -> str:
        """Return a bin's name for people, such as ``5 to 7 Earth radii, dusk``."""
        ring, sector = divmod(number, self.sectors)
        radii = f"{self.edges[ring]:g} to {self.edges[ring + 1]:g} Earth radii"
        return radii if self.sectors == 1 else f"{radii}, {self.names[sector]}"

    def divided(self, sectors: int) -> Self:
        """Return the same rings with this number of sectors, from the same azimuth."""
        return replace(self, sectors=sectors, halves=())

    def pixel_radii(self, view: View) -> np.ndarray:
        """Return the radius of each pixel, of the kind that `edges` are."""
        return view.radius if self.radius == "tangent" else radius_in_image(view)

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair (2, n) of bins that touch, once, and the colours that `bin_covariances` takes."""
        sectors = self.sectors
        ring, sector = np.divmod(np.arange(len(self)), sectors)
        steps = ((0, 1), (1, -1), (1, 0), (1, 1))
        pairs = np.hstack(
            [[np.arange(len(self)), (ring + out) * sectors + (sector + on) % sectors] for out, on in steps]
        )
        pairs = np.unique(np.sort(pairs[:, (pairs[1] < len(self)) & (pairs[0] != pairs[1])], axis=0), axis=1)
        # The ring closes, so the sectors beyond the last multiple of three get colours of their own.
        around = np.where(sector < sectors - sectors % 3, sector % 3, 3 + sector % 3)
        return pairs, 5 * (ring % 3) + around

    def describe(self) -> dict[str, Any]:
        """Return each bin's ``inner`` and ``outer`` radius, ``sector``, and middle ``azimuth``."""
        (rings, sectors), middles = self.shape, np.degrees(self.azimuths).round(9)
        return {
            "inner": np.repeat(self.edges[:-1], sectors),
            "outer": np.repeat(self.edges[1:], sectors),
            "sector": np.tile(self.names, rings),
            "azimuth": np.tile(middles, rings) * u.deg,
        }


def default_edges(
    view: View, usable: np.ndarray, radius: RadiusKind = "tangent", width: float = 0.05, pixels: float = 1
) -> np.ndarray:
    """Return rings from the limb to the last usable pixel.

    Each is `width` times its radius wide, or that many `pixels` if that is more.
    """
    radii = (radius_in_image(view) if radius == "image" else view.radius)[usable & (view.radius >= 1)]
    if not radii.size:
        raise InputError("the image has no usable pixel beyond Earth's limb")
    edges, last = [max(float(np.floor(radii.min())), 1.0)], radii.max()
    while edges[-1] <= last:
        edges.append(edges[-1] + max(width * edges[-1], pixels / view.pixels_per_radius))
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

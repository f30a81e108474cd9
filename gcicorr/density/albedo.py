"""The light that the thick inner exosphere sends back to the gas beyond 3 Earth radii.

An atom sees the inner glow much as our cameras do: a disk whose radiance falls with the tangent radius. It
scatters only the core of that light's line. So the radiance of each ring is turned into a line profile, by
the curve of growth of a Doppler line, weighted by the atom's own profile, and summed over the ring's solid
angle. The result is in units of g, like the direct sunlight's 1.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from gcicorr.algorithms.hydrogen.rays import CROSS_SECTION, EARTH_RADIUS_CM
from gcicorr.density.basis import INNER_RADIUS
from gcicorr.priors.density import DensityPriors

_THICK_SOURCE = 2.0
"""The radiance in the core of a saturated line over the solar flux, with radiance integrated over 4 pi.

A thick layer that loses no photons returns them all into half of the sky."""

_EDGES = np.array([0, 1, 1.2, 1.4, 1.7, 2, 2.3, 2.6, INNER_RADIUS])
_MIDDLES = np.sqrt((_EDGES[:-1] ** 2 + _EDGES[1:] ** 2) / 2)
_MEASURED_WITHIN = 2.6  # With no ray inside this radius, most of the glow is extrapolated.


@dataclass(frozen=True, eq=False)
class Albedo:
    """The inner glow as a source of light.

    Attributes
    ----------
    source
        For each ring of `_EDGES`: the spectral radiance that an atom responds to, over the solar flux.
    is_measured
        Whether the rays showed the glow, or it had to be extrapolated from farther out.
    night
        What the night side sends out, over what the day side does. Photons diffuse round Earth.
    """

    source: np.ndarray
    is_measured: bool
    night: float

    @classmethod
    def from_glow(
        cls, tangent_radius: np.ndarray, radiance_over_g: np.ndarray, priors: DensityPriors
    ) -> Self:
        """Return the glow that rays near Earth show from the day side. Their radiance is in Rayleigh."""
        order = np.argsort(tangent_radius)
        radius, glow = tangent_radius[order], radiance_over_g[order]
        # Inside the innermost ray the glow rises as 1 / r, as flight images show, and is level on the disk.
        inward = glow[0] * np.maximum(radius[0], 1) / np.maximum(_MIDDLES, 1)
        rings = np.where(radius[0] > _MIDDLES, inward, np.interp(_MIDDLES, radius, glow))
        doppler_width = CROSS_SECTION / (np.sqrt(np.pi) * _centre_cross_section(priors.temperature))
        width = 1e6 * CROSS_SECTION * rings / (_THICK_SOURCE * doppler_width)
        source = _THICK_SOURCE * np.interp(width, *_curve_of_growth())
        return cls(source, bool(radius[0] < _MEASURED_WITHIN), priors.night_glow)

    def at_noon(self, radius: np.ndarray) -> np.ndarray:
        """Return the scattered light over the direct sunlight, under the Sun, in the shape of `radius`."""
        sine = np.minimum(_EDGES / radius[..., None], 1)
        return -np.diff(np.sqrt(1 - sine**2), axis=-1) / 2 @ self.source

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """Return the same at GSE positions, (..., 3), in Earth radii."""
        radius = np.linalg.norm(position, axis=-1)
        lit_fraction = (1 + position[..., 0] / radius) / 2
        return self.at_noon(radius) * (self.night + (1 - self.night) * lit_fraction)


def optical_depth(radius: np.ndarray, density: np.ndarray, temperature: float) -> np.ndarray:
    """Return the optical depth at line centre from each of some rising radii outwards, for atoms/cm3 there.

    Beyond the last radius the density is taken to fall as r^-3. The gas's `temperature` is in K.
    """
    shells = np.diff(np.log(radius)) * ((density * radius)[1:] + (density * radius)[:-1]) / 2
    columns = np.append(shells, density[-1] * radius[-1] / 2)[::-1].cumsum()[::-1]
    return _centre_cross_section(temperature) * EARTH_RADIUS_CM * columns


def _centre_cross_section(temperature: float) -> float:
    """Return the cross-section at the centre of Lyman-alpha, in cm2, for a temperature in K."""
    return 5.9e-12 / temperature**0.5


@cache
def _curve_of_growth() -> tuple[np.ndarray, np.ndarray]:
    """Return a Doppler line's equivalent width, in Doppler widths, and its overlap with a thin line."""
    offset = np.linspace(-6, 6, 241)
    line = -np.expm1(-np.append(0, np.geomspace(1e-3, 1e6, 200))[:, None] * np.exp(-(offset**2)))
    return np.trapezoid(line, offset), np.trapezoid(line * np.exp(-(offset**2)), offset) / np.sqrt(np.pi)

r"""What the profiles across Earth's limb can look like.

From L1 the Sun is up to 30 degrees off the line of sight. On one side the terminator then lies a few pixels
inside the limb, and a fit to the steepest edge is pulled half a pixel sunward. So each profile is

.. math:: \mathrm{PSF} * \Big(\sum_j a_j \, s_j(\mu_0) + \sum_j b_j \, e_j(h) + \text{its own terms}\Big).

The :math:`s_j` are laws of reflection in the cosine of the Sun's zenith angle, and the :math:`e_j` are
profiles of airglow, exosphere and Earth's shadow in the height :math:`h`. Their amplitudes are common to all
sectors. Clouds, aurora and the exosphere's asymmetry are each sector's own.

Brightness is in units of the profiles' whole range, and lengths are in pixels.
"""

import numpy as np

from gcicorr.algorithms.pointing.sectors import REACH, Sectors
from gcicorr.algorithms.scene.limb import layers, ring_blur

LAWS = 4
"""How many of the common terms, at the start, are laws of reflection."""

_STEP = 0.2
"""The radial spacing of the model before it is blurred."""

_DEEPEST = 0.85
"""The depth, in its radii, to which a small Earth is modelled. Rings blur differently at its centre."""

_AIRGLOW_HEIGHTS = (0.03, 0.08)
"""The scale heights of the airglow, in Earth radii. They bracket that of atomic oxygen."""

_EXOSPHERE_POWERS = (0, -2, -5)
"""The powers of the radius that make up the exosphere above the limb."""

_SHADOW_DEPTHS = (0.5, 2.0)
"""The depths behind the limb, in Earth radii, over which two models of the exosphere emit."""

_TWILIGHT = 0.15
"""The cosine of the Sun's zenith angle over which the upper air goes dark."""

_CLOUDS = (0.1, 0.7, 1.0)
"""The scatter of a sector's reflected light, and of its terms in the viewing angle's cosine and square."""

_OWN_SLOPE, _OWN_STEP, _OWN_AIRGLOW = 0.003, 0.03, 0.03
"""The scatter of a sector's slope per pixel, of its step at the limb, and of its airglow."""

_FAINTEST_DISK, _FOREGROUND = 0.03, 0.5
"""The minimum reflected light, and the fraction of the light above the limb that is in front of the disk."""


class LimbModel:
    """The terms of the model, before blurring, on a fine grid of heights.

    Parameters
    ----------
    radius
        Earth's radius.
    sun : (3,) array
        The unit vector from Earth to the Sun: along x, along y, and towards the observer.

    Attributes
    ----------
    common : (terms, sectors, fine heights) array
    inside : (fine heights,) array
        1 on the disk, and 0 above it.
    """

    def __init__(self, sectors: Sectors, radius: float, sun: np.ndarray) -> None:
        self._sampled, self._radius = sectors.heights, radius
        depth = min(2 * REACH, _DEEPEST * radius)
        self._height = _STEP * (np.arange(-depth // _STEP + 1, 2 * REACH / _STEP) + 0.5)
        distance = 1 + self._height / radius
        self.inside = (distance < 1).astype(float)
        self._mu = np.sqrt(np.maximum(1 - distance**2, 0))
        # The Sun's height changes within a sector, so the laws are averaged over about four of its spokes.
        angles = sectors.angles[:, :: max(sectors.angles.shape[1] // 4, 1), None]
        angles = angles + (sectors.angles.mean() - angles.mean())
        mu0 = (sun[0] * np.cos(angles) + sun[1] * np.sin(angles)) * distance + sun[2] * self._mu
        lit = np.maximum(mu0, 0)
        laws = np.mean([np.ones_like(lit), np.sqrt(lit), lit, np.tanh(mu0 / _TWILIGHT)], axis=2) * self.inside

        above = np.maximum(distance, 1)
        self._airglow = layers(distance, radius / _STEP, _AIRGLOW_HEIGHTS)
        rings = np.array([*(above**power for power in _EXOSPHERE_POWERS), self._mu, *self._airglow])
        shadows = _shadows(sectors.angles.mean(axis=1)[:, None], above, sun) * (1 - self.inside)
        self.common = np.concatenate([laws, rings[:, None].repeat(len(angles), axis=1), shadows])
        self._clouds = np.array([scatter * self._mu**power for power, scatter in enumerate(_CLOUDS)])
        others = np.ones_like(self._height), _OWN_SLOPE * self._height, _OWN_STEP * self.inside
        self._others = np.array([*(_OWN_AIRGLOW * self._airglow), *others])

    def own_terms(self, scene: np.ndarray) -> np.ndarray:
        """Return each sector's own terms times their scatter, as (sectors, terms, fine heights).

        Clouds scale with the reflected light, which is taken from `scene`, (sectors, fine heights).
        """
        limb = scene[:, [np.argmin(self.inside)]]
        disk = np.maximum(np.abs(scene - _FOREGROUND * limb), _FAINTEST_DISK) * self.inside
        terms = np.empty((len(scene), len(self._clouds) + len(self._others), scene.shape[1]))
        terms[:, : len(self._clouds)], terms[:, len(self._clouds) :] = (
            disk[:, None] * self._clouds,
            self._others,
        )
        return terms

    def blurring(self, sigma: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `ring_blur` for a core of this `sigma`, from the fine heights to the sampled ones."""
        return ring_blur(self._height, self._sampled, self._radius, sigma)


def _shadows(azimuth: np.ndarray, distance: np.ndarray, sun: np.ndarray) -> np.ndarray:
    """Return the fraction of the far exosphere that Earth's shadow darkens, for each of `_SHADOW_DEPTHS`.

    Lines of sight are given by their azimuth and distance in Earth radii, as arrays that broadcast.
    """
    angle, tilt = azimuth - np.arctan2(sun[1], sun[0]), max(np.hypot(sun[0], sun[1]), 1e-3)
    half_chord = np.sqrt(np.maximum(1 - (distance * np.sin(angle)) ** 2, 0))
    near, far = (
        np.maximum(sign * half_chord - distance * np.cos(angle) * sun[2], 0) / tilt for sign in (-1, 1)
    )
    return np.array([far / np.hypot(far, depth) - near / np.hypot(near, depth) for depth in _SHADOW_DEPTHS])

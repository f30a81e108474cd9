"""Spherical models of the hydrogen density that users compare with. Radii are in Earth radii."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from gcicorr.geometry.view import EARTH_RADIUS_KM

Profile = Callable[[np.ndarray], np.ndarray]
"""Takes radii of any shape, and returns the density there in atoms/cm3."""

EXOBASE = 1 + 480 / EARTH_RADIUS_KM
"""The radius of a typical exobase, 480 km up."""

ESCAPE_KELVIN = 7583.0
"""G M m / k for a hydrogen atom at one Earth radius."""

_POWER_LAWS_2015 = {"minimum": (12264.1, 2.87646), "maximum": (16840.9, 2.74640)}
"""The density at one Earth radius, in atoms/cm3, and the index, for each phase of the solar cycle."""


def chamberlain(
    radius: ArrayLike, temperature: float = 1000.0, exobase_density: float = 1e5, exobase: float = EXOBASE
) -> np.ndarray:
    """Evaluate Chamberlain's (1963) exosphere of ballistic and escaping atoms, with no satellite atoms.

    Parameters
    ----------
    temperature, exobase_density
        The Maxwellian gas at the exobase, in K and atoms/cm3. The defaults are typical.
    exobase
        The radius of the exobase. Below it the barometric law continues.

    Returns
    -------
    ndarray
        Atoms/cm3, in the shape of `radius`.
    """
    base = ESCAPE_KELVIN / (temperature * exobase)
    depth = ESCAPE_KELVIN / (temperature * np.asarray(radius, float))
    above = np.minimum(depth, base)
    psi = above**2 / (above + base)
    missing_cone = np.sqrt(1 - (above / base) ** 2) * np.exp(-psi)
    ballistic = gammainc(1.5, above) - missing_cone * gammainc(1.5, above - psi)
    escaping = (1 - missing_cone - ballistic) / 2
    return exobase_density * np.exp(depth - base) * (ballistic + escaping)


def zoennchen_2015(radius: ArrayLike, solar: Literal["minimum", "maximum"] = "maximum") -> np.ndarray:
    """Evaluate the spherical mean of Zoennchen et al. (2015), which was fitted from 3 to 8 radii.

    Returns
    -------
    ndarray
        Atoms/cm3, in the shape of `radius`.
    """
    at_one_radius, index = _POWER_LAWS_2015[solar]
    return at_one_radius * np.asarray(radius, float) ** -index


def zoennchen_2022(radius: ArrayLike) -> np.ndarray:
    """Evaluate the profile of Zoennchen et al. (2022), which is good to about 25%.

    Returns
    -------
    ndarray
        Atoms/cm3, in the shape of `radius`.
    """
    return 370520 * (np.asarray(radius, float) + 2.47) ** -3.67


MODELS: dict[str, Profile] = {
    "Chamberlain, 1000 K": chamberlain,
    "Zoennchen 2015, solar minimum": partial(zoennchen_2015, solar="minimum"),
    "Zoennchen 2015, solar maximum": partial(zoennchen_2015, solar="maximum"),
    "Zoennchen 2022": zoennchen_2022,
}
"""The profiles that figures show, by their labels."""

r"""The absolute responsivity, from stars of known spectrum.

A star gives the rate :math:`\int r(\lambda) F_\lambda \lambda / hc \, d\lambda`. That fixes the scale of the
passband :math:`r` where the star shines, which is beside Lyman-alpha and not in it: interstellar hydrogen and
the star's own absorb the line. Only the passband's shape carries the scale to 1216 A.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting import Prior, capped, fit_linear
from gcicorr.algorithms.photometry.sightings import MATCH_PIXELS, Sightings, light_curves

_HC = 1.98644586e-8
"""Planck's constant times the speed of light, in erg Angstrom."""

_SECOND_RADIATION = 1.438777e8
"""hc / k, in Angstrom K."""

_TEMPERATURES = np.geomspace(1e4, 1e5, 200)
"""The colour temperatures, in K, of stars that are extrapolated. Cooler ones are dark below 1500 A."""

_FAR_ULTRAVIOLET = np.arange(1100.0, 3000.0, 5.0)
_ABSORPTION = 15.0
"""The half width, in Angstrom, of the Lyman-alpha absorption that an extrapolated star is given."""

_MAX_UNCOVERED = 0.1
"""The fraction of a passband's area that may lie beyond a spectrum's ends, where its last value is held."""


class Spectrum(NamedTuple):
    """A star's flux in erg/s/cm2/A at rising wavelengths in Angstrom.

    `error` is its own relative error, or NaN if it states none. `is_extrapolated` says that it was not
    measured near the line.
    """

    direction: np.ndarray
    wavelength: np.ndarray
    flux: np.ndarray
    error: float
    is_extrapolated: bool = False


class Passband(NamedTuple):
    """The response to a photon at rising wavelengths in Angstrom, over that at Lyman-alpha; 0 beyond."""

    wavelength: np.ndarray
    response: np.ndarray


class Scale(NamedTuple):
    """A responsivity at Lyman-alpha in DN cm2/photon, its relative error, and the number of its stars."""

    responsivity: float
    error: float
    stars: int


def equivalent_flux(spectrum: Spectrum, passband: Passband) -> float:
    """Return the Lyman-alpha photons/cm2/s that would give a star's signal; NaN for too short a spectrum."""
    grid = np.union1d(spectrum.wavelength, passband.wavelength)
    grid = grid[(grid >= passband.wavelength[0]) & (grid <= passband.wavelength[-1])]
    response = np.interp(grid, *passband)
    uncovered = (grid < spectrum.wavelength[0]) | (grid > spectrum.wavelength[-1])
    if np.trapezoid(response * uncovered, grid) > _MAX_UNCOVERED * np.trapezoid(response, grid):
        return np.nan
    return float(
        np.trapezoid(response * np.interp(grid, spectrum.wavelength, spectrum.flux) * grid / _HC, grid)
    )


def extrapolated_spectrum(
    direction: np.ndarray, at_1565: float, at_2365: float, error: float
) -> Spectrum | None:
    """Return the black body through two fluxes, with Lyman-alpha absorbed; None for a star under 10,000 K."""

    def planck(wavelength: np.ndarray | float, temperature: np.ndarray | float) -> np.ndarray:
        return np.power(wavelength, -5.0) / np.expm1(_SECOND_RADIATION / (wavelength * temperature))

    colours = planck(1565.0, _TEMPERATURES) / planck(2365.0, _TEMPERATURES)
    if not (at_2365 > 0 and at_1565 / at_2365 >= colours[0]):
        return None
    temperature = float(np.interp(at_1565 / at_2365, colours, _TEMPERATURES))
    flux = at_1565 * planck(_FAR_ULTRAVIOLET, temperature) / planck(1565.0, temperature)
    offset = (_FAR_ULTRAVIOLET - 1215.67) / _ABSORPTION
    return Spectrum(direction, _FAR_ULTRAVIOLET, flux * np.exp(-(offset**-2)), error, True)


def steady_stars(sightings: Sightings, response: np.ndarray) -> Sightings:
    """Return one row for each star: its best sighting, with the mean of its rates over `response` (N,)."""
    curves = light_curves(sightings)
    stars = sightings[np.array([rows[np.argmin(sightings.error[rows])] for rows in curves], int)]
    for star, rows in enumerate(curves):
        logs = np.log(sightings.rate[rows] / response[rows])
        fit = fit_linear(np.ones((len(rows), 1)), logs, sightings.error[rows], loss=capped(3))
        stars.rate[star], stars.error[star] = np.exp(fit.mean[0]), fit.error[0]
    return stars


def match_catalogue(stars: Sightings, directions: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs (row of `stars`, row of `directions`) in which a star has one counterpart only."""
    from scipy.spatial import KDTree

    if not (len(stars) and len(directions)):
        return []
    near = KDTree(directions).query_ball_point(stars.direction, MATCH_PIXELS * stars.pixel)
    return [(star, found[0]) for star, found in enumerate(near) if len(found) == 1]


def fit_scale(
    stars: Sightings,
    spectra: Sequence[Spectrum],
    passband: Passband,
    *,
    extrapolation_error: float,
    default_error: float,
) -> Scale | None:
    """Return the responsivity that N stars of one channel and filter give, each with its spectrum.

    Extrapolated spectra share an error, which is fitted where there are measured ones too. The passband's
    own error is not included. A spectrum that states no relative error gets `default_error`. The result is
    None if no spectrum covers the passband.
    """
    fluxes = np.array([equivalent_flux(spectrum, passband) for spectrum in spectra])
    if not (usable := fluxes > 0).any():
        return None
    guessed = np.array([spectrum.is_extrapolated for spectrum in spectra])
    own = np.nan_to_num([spectrum.error for spectrum in spectra], nan=default_error)
    sigma = np.sqrt(stars.error**2 + own**2 + (extrapolation_error * guessed) ** 2)
    design = np.column_stack([np.ones(len(spectra)), guessed])[usable]
    logs = np.log(stars.rate[usable] / fluxes[usable])
    prior = Prior([np.inf, extrapolation_error])
    fit = fit_linear(design, logs, sigma[usable], prior, loss=capped(3))
    return Scale(float(np.exp(fit.mean[0])), float(fit.error[0]), int(usable.sum()))

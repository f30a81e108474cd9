"""The exosphere's Lyman-alpha, integrated along lines of sight from the spacecraft."""

import numpy as np

from gcicorr.algorithms.hydrogen.rays import phase_function
from gcicorr.geometry.frames import ECLIPTIC_NORTH
from gcicorr.simulate import settings
from gcicorr.simulate.density import Hydrogen, saturate
from gcicorr.simulate.instrument import fade
from gcicorr.simulate.pointing import Rays, Vantage

_LIMB_NODE = 128  # the table is even in ln(1 + radius), with so many nodes up to the limb
_STEP = float(np.log(2)) / _LIMB_NODE
_AZIMUTHS = 2 * np.pi * np.arange(5) / 5  # the density is quadratic in direction, so five are exact
_STORM_ONSET_DAYS = 0.25
_STORM_RADIUS = 8.0  # Earth radii at which half of `storm_outer_factor` acts


class Glow:
    """The exosphere as seen from one place on one day, tabulated by angle from Earth and harmonic of azimuth.

    Parameters
    ----------
    day
        Days since the campaign's start.
    sunlight
        The solar flux at Earth's distance, over its mean at 1 au.
    """

    def __init__(
        self, model: settings.Exosphere, hydrogen: Hydrogen, vantage: Vantage, day: float, sunlight: float
    ) -> None:
        self._sunlight = sunlight
        nodes = np.arange(np.log1p(np.pi * vantage.distance) / _STEP + 2)
        angle = np.clip(np.expm1(_STEP * nodes), 1, np.pi * vantage.distance - 1e-3) / vantage.distance
        thin = activity(model, day) * _integrate(model, hydrogen, vantage, angle, day)
        thin[: _LIMB_NODE + 1] /= 2  # Earth hides the far half of the line
        harmonics = np.fft.rfft(thin, axis=1).T * np.array([[1], [2], [2]]) / len(_AZIMUTHS)
        harmonics *= np.minimum(np.expm1(_STEP * nodes), 1) ** np.arange(3)[:, None]
        self._tables = np.concatenate([harmonics.real, -harmonics.imag[1:]]).astype(np.float32)

    def radiance(self, rays: Rays) -> np.ndarray:
        """Return the radiance in Rayleigh along each line of sight, (rows, cols)."""
        place = np.log1p(rays.arc) / _STEP
        node = np.floor(place)
        index, beyond = node.astype(np.intp), place - node
        mean, cos1, cos2, sin1, sin2 = (
            table.take(index) + beyond * np.diff(table).take(index) for table in self._tables
        )
        cos, sin = rays.across / rays.radius, rays.up / rays.radius
        thin = mean + cos * cos1 + sin * sin1 + (cos * cos - sin * sin) * cos2 + 2 * cos * sin * sin2
        return self._sunlight * saturate(thin)


def activity(model: settings.Exosphere, day: float) -> float:
    """Return the factor on all densities, from the slow variation and the storm."""
    slow = 1 + model.variation * np.sin(2 * np.pi * day / model.variation_days)
    return float(slow * (1 + (model.storm_factor - 1) * storm_phase(model, day)))


def storm_phase(model: settings.Exosphere, day: float) -> float:
    """Return 0 outside the storm and 1 during it. It takes six hours to set in, and six to end."""
    before, during = (fade(np.array(day), edge, edge + _STORM_ONSET_DAYS) for edge in model.storm_days)
    return float(during - before)


def ripple(model: settings.Ripple, size: int, centre: np.ndarray) -> np.ndarray:
    """Return the ripple round pixel `centre`, as a fraction of the radiance. Its crests are oblique."""
    x, y = np.arange(size) - centre[:, None]
    waves = [
        np.exp(-0.5 * (offset / model.width) ** 2 + 2j * np.pi * lean * offset / model.period)
        for offset, lean in ((y, 0.6), (x, 0.8))
    ]
    return (model.amplitude * np.outer(*waves).imag).astype(np.float32)


def _integrate(
    model: settings.Exosphere, hydrogen: Hydrogen, vantage: Vantage, angle: np.ndarray, day: float
) -> np.ndarray:
    """Return optically thin Rayleigh for each angle from Earth and each of `_AZIMUTHS`."""
    sin, cos = np.sin(angle), np.cos(angle)
    impact = np.maximum(vantage.distance * sin, 1)
    along, radiance = hydrogen.samples(impact, -vantage.distance * cos)
    radius = np.hypot(impact[:, None], along)
    outer_fraction = radius**4 / (radius**4 + _STORM_RADIUS**4)
    radiance *= 1 + (model.storm_outer_factor - 1) * storm_phase(model, day) * outer_fraction
    # The direction from Earth's centre to each piece, as parts towards nadir and towards the azimuth.
    forward = (along * cos[:, None] - (impact * sin)[:, None]) / radius
    outward = (along * sin[:, None] + (impact * cos)[:, None]) / radius
    dusk = np.cross(ECLIPTIC_NORTH, vantage.sun)
    axes = np.array([vantage.sun, dusk, ECLIPTIC_NORTH])
    tail = radius / (radius + 5)
    columns = []
    for azimuth in _AZIMUTHS:
        side = np.cos(azimuth) * vantage.dusk + np.sin(azimuth) * vantage.north
        x, y, z = (a * forward + b * outward for a, b in zip(axes @ vantage.nadir, axes @ side, strict=True))
        shape = 1 - model.day_night * tail * x - model.dawn_dusk * y - model.polar_depletion * (z * z - 1 / 3)
        look = np.outer(cos, axes @ vantage.nadir) + np.outer(sin, axes @ side)
        columns.append((radiance * shape).sum(axis=1) * (phase_function(look) if model.phase_function else 1))
    return np.column_stack(columns)

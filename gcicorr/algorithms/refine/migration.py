"""Convert a template of format 1, which had terms of its own, to the terms that the sky fit uses too."""

import numpy as np

from gcicorr.algorithms.fitting import Prior, fit_linear
from gcicorr.algorithms.refine import model
from gcicorr.algorithms.refine.falloff import profile_coefficients
from gcicorr.algorithms.scene.exosphere import power_law, shape_basis
from gcicorr.geometry.frames import from_ecliptic, to_ecliptic

_KNOT_RADII = 10 * np.exp(0.15 * np.arange(12))
_ASYMMETRIES, _TRENDS = np.array([0.15, 0.1, 0.03, 0.01]), np.array([1.0, 0.7, 0.3])
_FIELD_SIZES = np.array([8.0, 8.0, 3.0, 3.0, 8.0, 2.0])
_BUMP_SPACING, _BUMP_WIDTH = np.radians(3.6), np.radians(2.88)
"""The scales of format 1's terms. They are part of that format, and must not change."""

_PATTERN_FRACTION = 0.2
"""Format 1 has no `Template.pattern_error`. This is its usual fraction of `Template.error`."""


def convert_template(
    profile: np.ndarray,
    asymmetry: np.ndarray,
    error: float,
    field: np.ndarray,
    nodes: np.ndarray,
    heights: np.ndarray,
) -> model.Template:
    """Match the present terms to the stored parts of a template of format 1.

    Returns
    -------
    Template
        It gives the same background to a fraction of a Rayleigh.
    """
    from scipy.interpolate import CubicSpline

    radius = np.geomspace(_KNOT_RADII[0], _KNOT_RADII[-1], 34)
    flattened = CubicSpline(np.log(_KNOT_RADII), profile / power_law(_KNOT_RADII))(np.log(radius))
    coefficients = profile_coefficients(radius, (flattened * power_law(radius))[:, None])[:, 0]
    slope_west, slope_north, stretch, shear, square, fourth = field * _FIELD_SIZES
    response = np.array([-slope_west, slope_north, square + fourth, fourth, stretch, -shear, 0, 0])
    sky = _sky(nodes, heights)
    return model.Template(coefficients, _shape(asymmetry), response, *sky, error, _PATTERN_FRACTION * error)


def _shape(asymmetry: np.ndarray) -> np.ndarray:
    """Convert harmonics of azimuth times powers of ln r."""
    radius, azimuth = (axis.ravel() for axis in np.meshgrid(np.geomspace(10, 40, 9), np.arange(9) * 0.7))
    trends = np.log(radius / 20)[:, None] ** np.arange(len(_TRENDS)) * _TRENDS
    waves = np.exp(1j * np.outer(azimuth, np.arange(1, len(_ASYMMETRIES) + 1))) * _ASYMMETRIES
    terms = np.hstack([waves.real, waves.imag])[:, :, None] * trends[:, None]
    return fit_linear(shape_basis(radius, azimuth), terms.reshape(len(radius), -1) @ asymmetry).mean


def _sky(nodes: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert Gaussian bumps about `nodes`, and return the knots and their heights."""
    knots = model.knots_near(nodes)
    lon, lat = model.SKY.directions(knots)
    offsets = model.SKY.spacing * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None] / 4
    directions = from_ecliptic(lon + offsets[0], lat + offsets[1]).reshape(-1, 3)
    bumps = np.exp((directions @ nodes.T - 1) / _BUMP_WIDTH**2) / (
        2 * np.pi * (_BUMP_WIDTH / _BUMP_SPACING) ** 2
    )
    knots = model.knots_near(directions)
    basis = model.SKY.basis(*to_ecliptic(directions), knots)
    return knots, fit_linear(basis, bumps @ heights, prior=Prior(1e3)).mean

"""The exosphere's radial profile, smooth enough that its own noise cannot pass for stripes."""

import copy
from typing import NamedTuple, Self

import numpy as np

from gcicorr.algorithms.common.splines import cubic_basis, differences
from gcicorr.algorithms.fitting import NormalEquations, Prior
from gcicorr.algorithms.fitting.medians import row_medians

_INNERMOST, _LIMB_PIXELS = 1.3, 8.0
"""The radius in Earth radii, and the pixels beyond it, inside which the scene is too steep to use."""

_KNOT_SPACING = 0.28
"""The step of the knots in the logarithm of the radius. The spline then follows a power law to 0.03%."""

_SAMPLES = 16_000
"""The pixels from which the profile is taken. They fix it far better than one stripe is known."""

_RING, _MIN_IN_RING = 16, 5
"""The samples that form a ring, and those of them that must hold data for a median to outvote a star."""

_BEND_SIGMA, _FREE = 100.0, 3e4
"""The priors on the spline's third differences and on its coefficients, over the error of a ring."""

_DOUBLING = 1.3
"""The ratio of radii over which the exosphere's brightness about doubles."""

_SHADOW_RADIUS, _SHADOW_LENGTH = 1.1, 25.0
"""The radius of Earth's shadow with its air, and how far behind Earth it has gas to darken, in radii."""

_STEPS = 8
"""The entries for each pixel of distance in the table from which the profile is looked up."""


class Disk(NamedTuple):
    """Earth in an image.

    Attributes
    ----------
    x, y, radius
        Its centre and its radius, in pixels.
    sun
        The part of the unit vector towards the Sun that lies in the image, as x + iy.
    """

    x: float
    y: float
    radius: float
    sun: complex = 0j

    def is_shadowed(self, x: np.ndarray, y: np.ndarray, margin: float) -> np.ndarray:
        """Say which pixels look through Earth's shadow, or pass within `margin` pixels of it."""
        if not self.sun:
            return np.zeros(np.shape(x), bool)
        place = (x - self.x + 1j * (y - self.y)) / -np.exp(1j * np.angle(self.sun))
        nearest = np.clip(place.real, 0, _SHADOW_LENGTH * self.radius * abs(self.sun))
        return np.abs(place - nearest) < _SHADOW_RADIUS * self.radius + margin


class RadialProfile:
    """A cubic spline in the logarithm of the distance from Earth, through the medians of an image's rings.

    The sky's level is taken off, roughly, so that what remains is about the exosphere's light.

    Attributes
    ----------
    innermost, span
        The distance in pixels from which it holds, and the logarithm of the largest distance over that.
    """

    def __init__(self, image: np.ndarray, disk: Disk) -> None:
        self.disk, self.innermost = disk, _INNERMOST * disk.radius + _LIMB_PIXELS
        rows, cols = image.shape
        farthest = np.hypot(max(disk.y, rows - disk.y), max(disk.x, cols - disk.x))
        self.span = float(np.log(max(farthest / self.innermost, 2)))
        nodes = self.innermost * np.exp(np.linspace(0, self.span, 600))
        light = self.basis(nodes) @ self._fit(image)
        distances = (np.arange(_STEPS * farthest) + 0.5) / _STEPS
        self._table = np.interp(distances, nodes, light).astype(np.float32)

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        """Return the profile at distances in pixels, in the image's unit."""
        return self._table.take((_STEPS * distance).astype(np.intp), mode="clip")

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the distance from Earth's centre of each pixel in some rows and columns, as (rows, cols)."""
        y, x = rows[:, None] - self.disk.y, cols - self.disk.x
        squares = np.square(y, dtype=np.float32) + np.square(x, dtype=np.float32)
        return np.sqrt(squares, out=squares)

    def transposed(self) -> Self:
        """Return the profile of the image with x and y exchanged."""
        other = copy.copy(self)
        other.disk = Disk(self.disk.y, self.disk.x, self.disk.radius, 1j * self.disk.sun.conjugate())
        return other

    def basis(self, distance: np.ndarray) -> np.ndarray:
        """Return the B-splines at N distances, as (N, knots)."""
        place = np.clip(np.log(np.maximum(distance, 1) / self.innermost), 0, self.span) / _KNOT_SPACING
        return cubic_basis(place + 1, int(self.span / _KNOT_SPACING) + 4)

    def _fit(self, image: np.ndarray) -> np.ndarray:
        """Return the spline's coefficients, less the sky's level."""
        step = max(int(np.sqrt(image.size / _SAMPLES)), 1)
        y, x = np.ogrid[: image.shape[0] : step, : image.shape[1] : step]
        distance, values = np.hypot(y - self.disk.y, x - self.disk.x), image[::step, ::step]
        # Geometry alone deals the pixels into rings, so that masking one changes no other ring.
        outside = np.flatnonzero(distance > self.innermost)
        rings = outside[np.argsort(distance.take(outside))][len(outside) % _RING :].reshape(-1, _RING)
        rings = rings[np.isfinite(values.take(rings)).sum(axis=1) >= _MIN_IN_RING]
        radii, levels = distance.take(rings).mean(axis=1), row_medians(values.take(rings))
        basis = self.basis(radii)
        # The weak priors carry the spline across knots that have no ring.
        bends = differences(basis.shape[1], 3, circular=False)
        smoothness = NormalEquations.from_design(bends, 0, _BEND_SIGMA)
        coefficients = (NormalEquations.from_design(basis, levels) + smoothness).solve(Prior(_FREE)).mean
        # If the exosphere doubles from the outermost ring inward, the rise is its light at that ring.
        edge, inside = self.basis(0.95 * radii.max(initial=1) / np.array([1, _DOUBLING])) @ coefficients
        return coefficients - (edge - abs(inside - edge))

"""Unit vectors, and the rotation between ICRS and the mean ecliptic of J2000."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

ICRS_TO_ECLIPTIC: np.ndarray = erfa.ecm06(erfa.DJ00, 0.0)
"""The axes of astropy's Barycentric- and HeliocentricMeanEcliptic frames."""

ECLIPTIC_NORTH: np.ndarray = ICRS_TO_ECLIPTIC[2]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return vectors (..., 3) scaled to a length of 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def to_vectors(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Return unit vectors (..., 3) for longitudes and latitudes (...) in degrees."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return longitude (0 to 360) and latitude (...) in degrees, for vectors (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def to_ecliptic(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ecliptic longitude and latitude (...) of ICRS vectors (..., 3), in degrees."""
    return to_angles(vectors @ ICRS_TO_ECLIPTIC.T)


def from_ecliptic(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Return ICRS unit vectors (..., 3) for ecliptic longitudes and latitudes (...) in degrees."""
    return to_vectors(lon, lat) @ ICRS_TO_ECLIPTIC


def separation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the angle (...) between vectors (..., 3) of any length, in radians."""
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))

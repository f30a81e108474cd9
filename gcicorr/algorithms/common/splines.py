"""Cubic B-splines on evenly spaced knots, and the differences that penalise them (Eilers and Marx 1996)."""

import numpy as np

_POLYNOMIALS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""The coefficients of 1, t, t^2 and t^3 in the four splines that cover the interval 0 <= t < 1."""


def cubic_weights(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the four knots that reach each position, and their weights, both of shape (..., 4).

    Knots are at whole numbers.
    """
    cell = np.floor(position)
    after = position - cell
    powers = np.stack([np.ones_like(after), after, after * after, after * after * after], axis=-1)
    return cell.astype(int)[..., None] + np.arange(-1, 3), powers @ _POLYNOMIALS


def cubic_basis(position: np.ndarray, count: int) -> np.ndarray:
    """Return the weight of each knot at N positions, as (N, count). The knots form a circle."""
    knots, weights = cubic_weights(position)
    places = knots % count + count * np.arange(len(position))[:, None]
    return np.bincount(places.ravel(), weights.ravel(), count * len(position)).reshape(-1, count)


def differences(count: int, order: int, *, circular: bool) -> np.ndarray:
    """Return the matrix, (differences, count), that takes differences of this order between knots."""
    identity = np.eye(count)
    return np.diff(np.vstack([identity, identity[:order]]) if circular else identity, order, axis=0)

"""Cubic B-splines on evenly spaced knots, and the differences that penalise them (Eilers and Marx 1996)."""

import numpy as np


def cubic_weights(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the four knots that reach each position, and their weights, both of shape (..., 4).

    Knots are at whole numbers.
    """
    from scipy.interpolate import BSpline

    cell = np.floor(position)
    four_splines = BSpline.construct_fast(np.arange(-3.0, 5.0), np.eye(4), 3)
    return cell.astype(int)[..., None] + np.arange(-1, 3), four_splines(position - cell)


def cubic_basis(position: np.ndarray, count: int) -> np.ndarray:
    """Return the weight of each knot at N positions, as (N, count). The knots form a circle."""
    knots, weights = cubic_weights(position)
    basis = np.zeros((len(position), count))
    np.add.at(basis, (np.arange(len(position))[:, None], knots % count), weights)
    return basis


def differences(count: int, order: int, *, circular: bool) -> np.ndarray:
    """Return the matrix, (differences, count), that takes differences of this order between knots."""
    identity = np.eye(count)
    return np.diff(np.vstack([identity, identity[:order]]) if circular else identity, order, axis=0)

"""Cubic B-splines on evenly spaced knots."""

import numpy as np


def cubic_weights(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the four knots that reach each position, and their weights. Knots are at whole numbers."""
    cell = np.floor(position)
    t = (position - cell)[..., None]
    weights = np.concatenate(
        [(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3], axis=-1
    )
    return cell.astype(int)[..., None] + np.arange(-1, 3), weights / 6


def cubic_basis(position: np.ndarray, count: int) -> np.ndarray:
    """Return the weight of each of `count` knots at each position. The knots form a circle."""
    knots, weights = cubic_weights(position)
    basis = np.zeros((len(position), count))
    np.add.at(basis, (np.arange(len(position))[:, None], knots % count), weights)
    return basis


def differences(count: int, order: int, *, circular: bool) -> np.ndarray:
    """Return the matrix that takes differences of this order between neighbouring knots."""
    identity = np.eye(count)
    return np.diff(np.vstack([identity, identity[:order]]) if circular else identity, order, axis=0)

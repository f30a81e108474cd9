"""Stray light: smooth light that is fixed neither on the sky nor on Earth, and is new in each image."""

import numpy as np
from numpy.polynomial import legendre

_DEGREE = 4
"""The total degree of the polynomial.

It also takes up the broad part of the stripes, which no step can tell from the scene. That is as strong in
every degree, so all terms have one size: with smaller high ones, the prior on the constant would come out too
wide, and off-nadir frames would say too little about the level.
"""

STRAY_TERMS = (_DEGREE + 1) * (_DEGREE + 2) // 2
"""The number of columns of `stray_basis`."""


def stray_basis(east: np.ndarray, north: np.ndarray, degree: int = _DEGREE) -> np.ndarray:
    """Evaluate products of Legendre polynomials over the field.

    Parameters
    ----------
    east, north : ndarray, shape (...)
        The place in the field, in units of its radius.
    degree
        The highest total degree.

    Returns
    -------
    ndarray, shape (..., terms)
        By rising degree, so the first is the constant. Each is at most 1 in the field.
    """
    in_east, in_north = np.transpose(
        [(k, total - k) for total in range(degree + 1) for k in range(total + 1)]
    )
    return legendre.legvander(east, degree)[..., in_east] * legendre.legvander(north, degree)[..., in_north]

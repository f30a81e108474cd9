"""Split what several filters see into emission lines."""

import numpy as np

from gcicorr.algorithms.fitting import fit_linear
from gcicorr.core.errors import InputError

OXYGEN_LINES = (1304.0, 1356.0)
LINES = (1216.0, *OXYGEN_LINES)
"""In Angstrom: Lyman-alpha, and the two lines of atomic oxygen."""

_FAINTEST = 1e-4
"""A filter's signal counts as at least this fraction of the brightest one's, to keep its weight finite."""


def unmixing(response: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return the matrix that takes each filter's signal to the radiance in each line.

    Responsivities are wrong by a fraction of each filter's `signal`, so that sets the weights: the filters
    that block Lyman-alpha fix the oxygen lines, and the others say how much of it leaks through them.

    Parameters
    ----------
    response : (filters, lines)
        The signal of each filter, in DN/s/sr, for unit radiance in each of `LINES`.
    signal : (filters,)
        What each filter sees at the limb.

    Returns
    -------
    (lines, filters)
        The weighted least-squares inverse of `response`.
    """
    if np.linalg.matrix_rank(response) < len(LINES):
        raise InputError("the filters' responsivities cannot tell 1216, 1304 and 1356 A apart")
    sigma = np.maximum(np.abs(signal), _FAINTEST * np.abs(signal).max())
    # The fit is linear, so its matrix is its result for a unit signal in each filter in turn.
    return fit_linear(response, np.eye(len(response)), sigma).mean.T


def error_gain(response: np.ndarray, signal: np.ndarray, science: np.ndarray) -> float:
    """Propagate the responsivities' errors to the oxygen light in a science filter.

    That light is a difference between filters, each with an error of its own, as the science filter has.

    Parameters
    ----------
    response, signal
        As in `unmixing`.
    science : (lines,)
        The science filter's response.

    Returns
    -------
    float
        The relative error of that light, over that of one responsivity.
    """
    parts = science[1:] @ unmixing(response, signal)[1:] * signal
    return float(np.hypot(np.linalg.norm(parts) / (parts.sum() or np.inf), 1))

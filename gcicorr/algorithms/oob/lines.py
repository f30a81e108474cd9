"""Split what several filters see into emission lines."""

import numpy as np

from gcicorr.core.errors import InputError

LINES = (1216.0, 1304.0, 1356.0)


def unmixing(response: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return the matrix that takes each filter's signal to the radiance in each line.

    Responsivities are wrong by a share of each filter's `signal`, so that sets the weights: the filters
    that block Lyman-alpha fix the oxygen lines, and the others say how much of it leaks through them.

    Parameters
    ----------
    response
        The signal of each filter (rows) for unit radiance in each of `LINES` (columns).
    """
    if np.linalg.matrix_rank(response) < len(LINES):
        raise InputError("the filters' responsivities cannot tell 1216, 1304 and 1356 A apart")
    weight = 1 / np.maximum(np.abs(signal), 1e-4 * np.abs(signal).max())
    return np.linalg.pinv(response * weight[:, None]) * weight


def error_gain(response: np.ndarray, signal: np.ndarray) -> float:
    """Return the relative error of the oxygen light in the first filter, over that of one responsivity.

    That light is a difference between filters, each with an error of its own, as the first filter has.
    """
    shares = response[0, 1:] @ unmixing(response, signal)[1:] * signal
    return float(np.hypot(np.linalg.norm(shares) / (shares.sum() or np.inf), 1))

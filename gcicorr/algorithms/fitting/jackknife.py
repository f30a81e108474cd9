"""What a fit would give without some of its data, as a jackknife needs it."""

import numpy as np

from gcicorr.algorithms.fitting.equations import NormalEquations
from gcicorr.algorithms.fitting.gaussian import Posterior


def shift_without(posterior: Posterior, places: np.ndarray, equations: NormalEquations) -> np.ndarray:
    """Find how far the solution moves if some data are left out.

    By Woodbury's identity this needs a system of only the m parameters that those data concern.

    Parameters
    ----------
    posterior
        The fit of n parameters to all data.
    places : ndarray of int, shape (m,)
        Where those m are among them.
    equations
        The data's equations for a step of the m from the solution; see `NormalEquations.shifted`.

    Returns
    -------
    ndarray, shape (n,)
    """
    columns = posterior.covariance[places].T
    remaining = np.eye(len(places)) - equations.matrix @ columns[places]
    return -columns @ np.linalg.solve(remaining, equations.vector)

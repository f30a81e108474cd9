"""How much of a measured pointing error to believe."""

import numpy as np
from scipy.special import expit

_EXACT = 0.2
"""The prior probability that a header's pointing is exact."""


def shrink_shift(shift: np.ndarray, error: float, header_error: float) -> tuple[np.ndarray, float]:
    """Return the posterior mean of a shift, under a spike-and-slab prior (Mitchell and Beauchamp 1988).

    The header is either exact or off by a normal error. A shift that is much larger than that error shows
    that the header is worse than was thought, and is taken nearly whole.

    Parameters
    ----------
    shift : (2,) array
        The measured centre minus the header's, in pixels.
    error, header_error
        The 1-sigma errors of the measurement and of the header, in pixels along one axis.

    Returns
    -------
    shift : (2,) array
        The shift to apply.
    error : float
        The 1-sigma error that remains along one axis.
    """
    square = float(shift @ shift)
    slab = max(header_error**2, square / 2 - error**2)
    share = slab / (slab + error**2)
    log_odds = np.log((1 - _EXACT) / _EXACT * (1 - share)) + 0.5 * share * square / error**2
    is_off = float(expit(log_odds))
    variance = is_off * share * error**2 + is_off * (1 - is_off) * share**2 * square / 2
    return is_off * share * shift, float(np.sqrt(variance))

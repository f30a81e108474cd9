"""How much of a measured pointing error to believe."""

import numpy as np
from scipy.special import expit

_EXACT = 0.2
"""The prior probability that a header's pointing is exact."""


def shrink_shift(shift: np.ndarray, error: float, header_error: float) -> tuple[np.ndarray, float]:
    """Return the shift to believe, under a spike-and-slab prior (Mitchell and Beauchamp 1988).

    The header is either exact or off by a normal error, and the likelier of the two is taken. So a shift
    within about twice its error becomes exactly zero. One that is much larger than `header_error` shows that
    the header is worse than was thought, and is taken nearly whole.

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
    gain = slab / (slab + error**2)
    log_odds = np.log((1 - _EXACT) / _EXACT * (1 - gain)) + 0.5 * gain * square / error**2
    is_off = float(expit(log_odds))
    chance_of_wrong_choice = min(is_off, 1 - is_off)
    variance = is_off * gain * error**2 + chance_of_wrong_choice * gain**2 * square / 2
    return gain * shift if is_off > 0.5 else np.zeros(2), float(np.sqrt(variance))

r"""The noise that fitting Earth's edge adds to bins at the limb.

``deblur`` restores the edge from a model that is fitted round the whole limb. The model's error is small in a
pixel, but it is the same along much of the limb, so it hardly averages down. In height :math:`h` it is mostly
the part of a step that the base band, with cut-off :math:`f_0`, would have lost (Gibbs's ringing):

.. math:: g(h) = 1 / 2 - \operatorname{Si}(2 \pi f_0 h) / \pi.
"""

import numpy as np
from scipy.special import sici

from gcicorr.algorithms.common.background import Earth
from gcicorr.algorithms.common.binning import bin_sizes

_STEP_ERROR, _SLOPE_ERROR = 8.6, 0.9
"""The errors of the step's height and of the slope above it, for one pixel of limb, over the photon noise.
They come from repeated noise on simulated images, and change little with the PSF."""

_SLOPE_HEIGHT, _SLOPE_WIDTH = 0.27, 0.2
"""Where the slope's error peaks, and its width, in periods of the cut-off."""

_RINGING_PERIODS = 0.8
"""The height, in those periods, at which the ringing has died away."""

_HARMONICS_PER_PERIOD, _MAX_HARMONICS = 0.95, 8
"""The harmonics of azimuth in the model of the edge, for each such period in Earth's radius."""


def limb_errors(
    photon_noise: np.ndarray, labels: np.ndarray, count: int, sectors: int, earth: Earth, cutoff: float
) -> np.ndarray:
    """Return what the fitted edge adds, in quadrature, to the error of each bin's mean.

    Parameters
    ----------
    photon_noise, labels : (rows, cols) array
        Each pixel's noise before deblurring, and its bin, from 0 to ``count - 1`` or -1 for none.
    sectors
        The bins in one ring.
    cutoff
        That of the base band, in cycles a pixel.

    Returns
    -------
    (count,) array
        In the unit of `photon_noise`.
    """
    box = earth.box(_RINGING_PERIODS / cutoff + 1)
    periods = (earth.radius[box] - 1) * earth.size * cutoff
    near = (labels[box] >= 0) & (periods >= 0) & (periods < _RINGING_PERIODS)
    periods, bins, noise = periods[near], labels[box][near], photon_noise[box][near]
    step = _STEP_ERROR * (0.5 - sici(2 * np.pi * periods)[0] / np.pi)
    slope = _SLOPE_ERROR * np.exp(-(((periods - _SLOPE_HEIGHT) / _SLOPE_WIDTH) ** 2))
    total = np.hypot(*(np.bincount(bins, shape * noise, count) for shape in (step, slope)))
    # The error is independent between sectors, unless they are shorter than the model's finest wave.
    harmonics = int(np.clip(_HARMONICS_PER_PERIOD * earth.size * cutoff, 1, _MAX_HARMONICS))
    length = 2 * np.pi * earth.size / min(sectors, 2 * harmonics + 1)
    return total / np.sqrt(length) / np.maximum(bin_sizes(labels, count), 1)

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
from gcicorr.algorithms.deblur.edge import MAX_HARMONICS
from gcicorr.priors.analysis import AnalysisPriors

_HARMONICS_PER_PERIOD = 0.95
"""The harmonics of azimuth that `fit_edge` takes for each period of the cut-off in Earth's radius."""


def limb_errors(
    photon_noise: np.ndarray,
    labels: np.ndarray,
    count: int,
    sectors: int,
    earth: Earth,
    cutoff: float,
    priors: AnalysisPriors,
) -> np.ndarray:
    """Return what the fitted edge adds, in quadrature, to the error of each bin's mean.

    Parameters
    ----------
    photon_noise, labels : (rows, cols) array
        Each pixel's noise before deblurring, and its bin, from 0 to ``count - 1`` or -1 for none.
    sectors
        The bins in one ring.
    cutoff
        The base band's cut-off, in cycles a pixel.

    Returns
    -------
    (count,) array
        In the unit of `photon_noise`.
    """
    box = earth.box(priors.edge_reach / cutoff + 1)
    periods = (earth.radius[box] - 1) * earth.size * cutoff
    near = (labels[box] >= 0) & (periods >= 0) & (periods < priors.edge_reach)
    periods, bins, noise = periods[near], labels[box][near], photon_noise[box][near]
    step = priors.edge_step_error * (0.5 - sici(2 * np.pi * periods)[0] / np.pi)
    from_peak = (periods - priors.edge_slope_height) / priors.edge_slope_width
    slope = priors.edge_slope_error * np.exp(-(from_peak**2))
    total = np.hypot(*(np.bincount(bins, shape * noise, count) for shape in (step, slope)))
    # The error is independent between sectors, unless they are shorter than the model's finest wave.
    harmonics = int(np.clip(_HARMONICS_PER_PERIOD * earth.size * cutoff, 1, MAX_HARMONICS))
    length = 2 * np.pi * earth.size / min(sectors, 2 * harmonics + 1)
    return total / np.sqrt(length) / np.maximum(bin_sizes(labels, count), 1)

"""The IPH of one image: the model's prediction, adjusted to what the image itself shows."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.flat.response import response_terms
from gcicorr.algorithms.iph.nuisance import fit_alone, group_sizes
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.visits import Visit
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.exosphere import in_outer_ring

_LEAST_SIZES = group_sizes(scale=0.001, tilt=0.0002, round=0.01, lopsided=0.005, stray=0.0003)
"""The least size of each group of one frame's `Nuisance`. The fit may have had only each day's mean."""

_SHARE_OF_ERROR = group_sizes(scale=1.0, tilt=0.5, round=2.0, lopsided=2.0, stray=0.1)
"""How much of the prediction's relative error goes to each group.

A prediction for another date is wrong mostly in scale, and the exosphere changes more than the sky does.
"""


class Adjustment(NamedTuple):
    """How one WFI nadir frame differs from the prediction.

    Attributes
    ----------
    scale, tilt
        Its IPH is the predicted one times ``scale + tilt @ (east, north)``.
    stray_light
        The rms over the field of smooth light that is neither IPH nor exosphere.
    ring_error
        The error, in the outer ring, of sharing the frame's light between those three.
    """

    scale: float
    tilt: np.ndarray
    stray_light: float
    ring_error: float


def adjust_to_frame(
    sky: DatedSky, visit: Visit, sun: SolarHistory, *, prediction_error: float, flat_fielded: bool
) -> Adjustment:
    """Fit a frame's nuisance parameters, with the sky and the exosphere of its date held fixed.

    Parameters
    ----------
    visit
        The frame beyond the inner exosphere, in DN/s/sr of WFI/LyaN.
    prediction_error
        The relative error of the predicted IPH, beyond that of the frames which were fitted.
    flat_fielded
        Whether the frame has been divided by the fitted flat field.

    Returns
    -------
    Adjustment
        Its brightnesses are in the unit of `visit`.
    """
    flat = 1.0 if flat_fielded else 1 + response_terms(visit.east, visit.north) @ sky.flat[0]
    iph = sky.iph(visit.lon, visit.lat, sun) * flat
    exosphere = sky.exosphere(visit.radius, visit.azimuth, sun) * flat
    typical = np.maximum(sky.mean(lambda model: model.frame_sizes), _LEAST_SIZES)
    sizes = np.hypot(typical, prediction_error * _SHARE_OF_ERROR)
    nuisance, covariance = fit_alone(visit, iph, exosphere, sizes)
    ring = in_outer_ring(visit.radius)
    # The frame's total is measured well, so the error of its exosphere is that of all the rest.
    in_ring = nuisance.columns(iph, exosphere)[ring if ring.any() else slice(None)].mean(axis=0)
    in_ring *= nuisance.is_exosphere
    ring_error = float(np.sqrt(in_ring @ covariance @ in_ring))
    return Adjustment(nuisance.scale, nuisance.tilt, nuisance.stray_rms, ring_error)

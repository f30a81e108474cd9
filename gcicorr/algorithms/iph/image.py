"""The IPH of one image: the model's prediction, adjusted to what the image itself shows."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.flat.response import response_terms
from gcicorr.algorithms.iph.errors import in_outer_ring
from gcicorr.algorithms.iph.freedom import fit_alone
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.visits import Visit
from gcicorr.algorithms.iph.windows import DatedSky

_LEAST_SIZES = np.array([0.001, 0.0002, 0.01, 0.005, 0.0003])
"""The least size of each group of one frame's `Freedom`. The fit may have had only each day's mean."""

_SHARE_OF_ERROR = np.array([1.0, 0.5, 2.0, 2.0, 0.1])
"""How much of the prediction's relative error goes to each group."""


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

    scale: float = 1.0
    tilt: np.ndarray = np.zeros(2)
    stray_light: float = 0.0
    ring_error: float = 0.0


def adjust_to_frame(
    sky: DatedSky, visit: Visit, sun: SolarHistory, *, prediction_error: float, flat_fielded: bool
) -> Adjustment:
    """Fit a frame's own freedom, with the sky and the exosphere of its date held fixed.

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
    freedom, covariance = fit_alone(
        visit, iph, exosphere, np.hypot(typical, prediction_error * _SHARE_OF_ERROR)
    )
    ring = in_outer_ring(visit.radius)
    # The frame's total is measured well, so the error of its exosphere is that of all the rest.
    in_ring = freedom.columns(iph, exosphere)[ring if ring.any() else slice(None)].mean(axis=0)
    in_ring *= freedom.is_exosphere
    return Adjustment(
        freedom.scale, freedom.tilt, freedom.stray_rms, float(in_ring @ covariance @ in_ring) ** 0.5
    )

"""How one WFI frame differs from the sky and the exosphere that are predicted for it."""

from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.flat.response import response_terms
from gcicorr.algorithms.iph.binned import BinnedFrame
from gcicorr.algorithms.iph.nuisance import SCALE, Prediction, expected_sizes, fit_alone, group_sizes
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.exosphere import radial_profile
from gcicorr.priors.iph import IphPriors

_MIN_SIZE_FACTORS = group_sizes(scale=1, tilt=0.4, round=1, lopsided=1, stray=1, rings=1)
"""The floor of one frame's sizes, over the expected ones. The fit may have had only each day's mean."""

_ERROR_FACTORS = group_sizes(scale=1.0, tilt=0.5, round=2.0, lopsided=2.0, stray=0.1, rings=0.2)
"""How much of the prediction's relative error goes to each group.

A prediction for another date is wrong mostly in scale, and the exosphere changes more than the sky does.
"""


class Adjustment(NamedTuple):
    """One frame against its prediction. Brightnesses are in the unit of `frame`.

    Attributes
    ----------
    iph, exosphere : ndarray, shape (cells,)
        The prediction.
    scale, tilt
        The frame's IPH is the predicted one times ``scale + tilt @ (east, north)``.
    sizes : ndarray, shape (`GROUPS`,)
        How large each group of its `Nuisance` was expected to be.
    stray_light, residual : ndarray, shape (cells,)
        The smooth light that is neither IPH nor exosphere, and what none of the three explains.
    extra_light
        The rms of both beyond the noise, as a fraction of IPH.
    prediction_error
        The relative error that the predicted IPH was allowed.
    ring_error
        The error, in the outer ring, of dividing the frame's light between those three.
    """

    frame: BinnedFrame
    iph: np.ndarray
    exosphere: np.ndarray
    scale: float
    tilt: np.ndarray
    sizes: np.ndarray
    stray_light: np.ndarray
    residual: np.ndarray
    extra_light: float
    prediction_error: float
    ring_error: float

    @property
    def stray_fraction(self) -> float:
        """The root mean square of the stray light, over IPH."""
        return float(np.sqrt(np.mean(self.stray_light**2)) / abs(self.iph.mean()))

    @property
    def brightness(self) -> float:
        """The frame over its prediction, in the median cell."""
        return float(median(self.frame.value / (self.iph + self.exosphere)))


def adjust_to_frame(
    sky: DatedSky,
    frame: BinnedFrame,
    sun: SolarHistory,
    priors: IphPriors,
    *,
    prediction_error: float,
    flux_error: float,
    flat_fielded: bool,
) -> Adjustment:
    """Fit a frame's nuisance parameters, with the sky and the exosphere of its date held fixed.

    Parameters
    ----------
    frame
        The frame beyond the inner exosphere, in DN/s/sr of WFI/LyaN.
    prediction_error
        The relative error of the predicted IPH, beyond that of the frames which were fitted.
    flux_error
        The relative error of the day's tabulated solar flux.
    flat_fielded
        Whether the frame has been divided by a flat field.

    Returns
    -------
    Adjustment
    """
    flat = 1.0 if flat_fielded else 1 + response_terms(frame.east, frame.north) @ sky.flat[0]
    iph = sky.iph(frame.lon, frame.lat, sun) * flat
    exosphere = sky.exosphere(frame.radius, frame.azimuth, sun) * flat
    typical = np.maximum(
        sky.mean(lambda model: model.frame_sizes), _MIN_SIZE_FACTORS * expected_sizes(priors)
    )
    sizes = np.hypot(typical, prediction_error * _ERROR_FACTORS)
    round_part = sky.mean(lambda model: radial_profile(model.profile, frame.radius)) * sun.at(sky.day) * flat
    nuisance, equations = fit_alone(frame, Prediction(iph, exosphere, round_part), sizes, priors)

    # The map has corrected the day's flux from this very frame, so the error must not lean on that again.
    nuisance.sizes[SCALE] = np.hypot(nuisance.sizes[SCALE], sky.trust * priors.single_scattering * flux_error)
    # The frame's total is measured well, so the error of its exosphere is that of all the rest.
    ring_error = float(equations.solve(nuisance.prior).error_of(nuisance.exosphere_in_ring))
    fitted = nuisance.scale, nuisance.tilt, sizes, nuisance.stray_light, nuisance.residual
    return Adjustment(frame, iph, exosphere, *fitted, nuisance.extra_light, prediction_error, ring_error)

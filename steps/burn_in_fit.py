"""The ``burn_in_fit`` calibration."""

from collections.abc import Mapping, Sequence

import numpy as np

from gcicorr import DQ, Calibration, Frame, Group, Observation, References
from gcicorr.algorithms.flat.burn_in import GRID, measure_loss
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.burn_in import BurnIn
from gcicorr.toolkit import ensure_uncertainty, view_of

_CLEAR_OF_EARTH = 30.0
"""The tangent radius, in Earth radii, beyond which the exosphere is as smooth as the sky."""


class BurnInFit(Calibration):
    """Look in WFI's off-nadir frames for a loss of gain where nadir images have Earth.

    Nothing is corrected: ``flat_field`` widens the errors by the loss. A flat image mends it.
    """

    name = "burn_in_fit"
    makes = "burn_in"
    input = "fill_holes"
    optional_summary_references = ("priors",)

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        wide = [each for each in observations if each.channel == "WFI" and each.filter in LYMAN_ALPHA_FILTERS]
        return {"all": frames} if (frames := [each for each in wide if not each.nadir]) else {}

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view = view_of(ccd)
        y, x = (np.arange(size) - (size - 1) / 2 for size in ccd.shape)
        place = (x + 1j * y[:, None]) / view.pixels_per_radius
        used = np.abs(place) < GRID.edges[-1]
        image = np.where(ccd.has(DQ.INTERPOLATED) | (view.radius < _CLEAR_OF_EARTH), np.nan, ccd.data)[used]
        sigma = ensure_uncertainty(ccd)[used] * np.sqrt(ccd.noise.input_correlation.area)
        priors = refs.priors_of(InstrumentPriors)
        loss, error = measure_loss(image, sigma, np.abs(place[used]), np.angle(place[used]), priors)
        return {"loss": loss, "error": error}

    def combine(self, group: Group, refs: References) -> BurnIn:
        summaries = [group.summary(frame) for frame in group.observations]
        columns = {name: np.array([each[name] for each in summaries]) for name in ("loss", "error")}
        return BurnIn(
            {"time": np.array([frame.middle.timestamp() for frame in group.observations]), **columns}
        )

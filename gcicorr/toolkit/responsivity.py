"""A frame's responsivity relative to another configuration's."""

from dataclasses import astuple, dataclass

import numpy as np

from gcicorr.algorithms.flat.response import response_image
from gcicorr.core.errors import CalibrationWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.core.state import card
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.cross_cal import ANCHOR, TABLE_ERROR, CrossCal, Ratio, relative_responsivity
from gcicorr.references.responsivity import Responsivity


@dataclass(frozen=True)
class RecordedRatio:
    """What ``cross_cal`` found: a frame's Lyman-alpha responsivity over that of WFI/LyaN."""

    value: float = card("XCAL", f"Ly-alpha responsivity over that of {ANCHOR}")
    error: float = card("XCALERR", "Relative error of XCAL", TABLE_ERROR)
    measured: bool = card("XCALMEAS", "XCAL was measured, not taken from the table", False)
    age: float | None = card("XCALAGE", "[d] Time to the pairs that measured XCAL", None)
    excess: float | None = card("XCALDIFF", "XCAL over the table's ratio, minus 1", None)


@dataclass(frozen=True)
class AppliedFlat:
    """The smooth response that ``flat_field`` divided by, which is 1 on the optical axis."""

    to_axis: float = card("FLATXCAL", "Takes the measured NFI/WFI ratio to the axes")
    east: float = card("FLATEAST", "Slope of the response, axis to east edge", 0.0)
    north: float = card("FLATNRTH", "Slope of the response, axis to north edge", 0.0)
    vignetting: float = card("FLATVIG", "Response at the edge of the field, minus 1", 0.0)
    fourth_order: float = card("FLATVIG4", "Its fourth-order vignetting", 0.0)
    astigmatism_1: float = card("FLATAST1", "Its term in east^2 - north^2", 0.0)
    astigmatism_2: float = card("FLATAST2", "Its term in 2 east north", 0.0)
    coma_east: float = card("FLATCOME", "Its third-order term to the east", 0.0)
    coma_north: float = card("FLATCOMN", "Its third-order term to the north", 0.0)


def applied_response(ccd: Frame) -> np.ndarray | None:
    """Return the smooth response, (rows, cols), that ``flat_field`` divided a frame by, if it has run."""
    if (flat := ccd.recall(AppliedFlat)) is None:
        return None
    return response_image(view_of(ccd).camera, Observation.of(ccd).channel, np.array(astuple(flat)[1:]))


def recorded_ratio(ccd: Frame) -> Ratio | None:
    """Return the responsivity over that of WFI/LyaN that ``cross_cal`` recorded, if it has run."""
    found = ccd.recall(RecordedRatio)
    return Ratio(found.value, found.error, found.measured, found.age or 0.0) if found else None


def frame_ratio(
    ccd: Frame,
    measured: CrossCal | None,
    table: Responsivity | None,
    to: str = ANCHOR,
    priors: InstrumentPriors | None = None,
) -> Ratio:
    """Return a frame's Lyman-alpha responsivity over that of `to`, and warn if its pairs are old.

    Pairs are measured before ``flat_field``. Once that step has run, its FLATXCAL takes a measured ratio
    of NFI over WFI to the optical axes, where the flat fields are 1. A ratio that no pair has measured
    comes from `table`, with the error that `priors` give it.
    """
    exposure = Observation.of(ccd)
    ratio = relative_responsivity(exposure.configuration, exposure.middle, measured, table, to, priors)
    if measured and ratio.age > measured.window:
        pairs = f"the pairs that tie {exposure.configuration} to {to} are {ratio.age:.0f} days from the image"
        warn(CalibrationWarning(f"{pairs}; at that age the cross-calibration is good to {ratio.error:.1%}"))
    if not ratio.measured or to.startswith(exposure.channel):
        return ratio
    factor = flat.to_axis if (flat := ccd.recall(AppliedFlat)) else 1.0
    return ratio._replace(value=ratio.value * (factor if exposure.channel == "NFI" else 1 / factor))

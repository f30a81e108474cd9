"""A frame's responsivity relative to another configuration's."""

from gcicorr.core.errors import CalibrationWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.instrument.observation import Observation
from gcicorr.references.cross_cal import ANCHOR, CrossCal, Ratio, relative_responsivity
from gcicorr.references.responsivity import Responsivity


def frame_ratio(ccd: Frame, measured: CrossCal | None, table: Responsivity | None, to: str = ANCHOR) -> Ratio:
    """Return a frame's Lyman-alpha responsivity over that of `to`, and warn if its pairs are old.

    Pairs are measured before ``flat_field``. Once that step has run, its FLATXCAL takes a measured ratio
    of NFI over WFI to the optical axes, where the flat fields are 1.
    """
    exposure = Observation.of(ccd)
    ratio = relative_responsivity(exposure.configuration, exposure.middle, measured, table, to)
    if measured and ratio.age > measured.window:
        pairs = f"the pairs that tie {exposure.configuration} to {to} are {ratio.age:.0f} days from the image"
        warn(CalibrationWarning(f"{pairs}; at that age the cross-calibration is good to {ratio.error:.1%}"))
    if not ratio.measured or to.startswith(exposure.channel):
        return ratio
    factor = ccd.meta.get("FLATXCAL", 1.0)
    return ratio._replace(value=ratio.value * (factor if exposure.channel == "NFI" else 1 / factor))

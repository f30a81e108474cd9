"""The ``centre`` step."""

from functools import partial

import numpy as np

from gcicorr import ErrorTerm, Finding, Frame, Observation, References, parameter
from gcicorr.algorithms.pointing.disk import MIN_RADIUS
from gcicorr.algorithms.pointing.limb import LimbFit
from gcicorr.algorithms.refine.centre import pixel_noise, register
from gcicorr.core.errors import collect_warnings
from gcicorr.instrument.observation import view_of
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.centre_series import CentreSeries
from gcicorr.toolkit.pointing import Pointing, apply_pointing, measure_earth

from .base import RefineStep, cells_above_limb

_SURROUNDINGS = (1.1, 1.3)
"""The tangent radii, in Earth radii, of the exosphere with which the disk is compared."""

_MIN_DATA, _MIN_CONTRAST = 0.5, 1.25
"""The fraction of each that must be data, and the ratio of their brightness, for there to be a limb. The
sunlit disk is about twice as bright; an L1C image may have lost that light."""

_pointing_error = partial(ErrorTerm, unit="pixel", kind="pointing")


class CentreStep(RefineStep):
    """Measure Earth's place in an L1C image, and correct the WCS. No pixel is resampled.

    If the image shows Earth's disk, its limb is fitted, as ``pointing`` does in L1B. If the disk is masked,
    the light above it is registered on that of the neighbouring images. An image that has neither, or whose
    pointing gcicorr has measured before, passes untouched.
    """

    name = "centre"
    correction = "pointing"
    optional_references = ("centre_series", "priors")
    precedes = ("body_mask", "background_subtract")

    correct: bool = parameter(True, "Correct the WCS. If false, the shift is only recorded.")
    header_error: float = parameter(0.5, "The usual error of the WCS along one axis.", unit="pix", gt=0)

    def refine(self, ccd: Frame, refs: References) -> None:
        if ccd.recall(Pointing) or view_of(ccd).pixels_per_radius < MIN_RADIUS:
            return
        if found := _fit_limb(ccd, refs.priors_of(InstrumentPriors)):
            self._apply(ccd, found, refs.priors_of(RefinePriors), "what deblurring did to Earth's edge")
        elif series := refs.get("centre_series"):
            self._register(ccd, series, refs.priors_of(RefinePriors))

    def _register(self, ccd: Frame, series: CentreSeries, priors: RefinePriors) -> None:
        view, frame = view_of(ccd), Observation.of(ccd)
        others, days = series.neighbours(frame.channel, frame.middle, view.pixels_per_radius)
        cells, days = np.concatenate([[cells_above_limb(ccd)], others]), np.append(0, days)
        if not (centre := register(cells, days, view.pixels_per_radius, self.header_error, priors)):
            return
        if not centre.is_sound:
            reason = "it was not centred: no small shift makes the light round Earth like its neighbours'"
            ccd.add_finding(Finding("not_centred", "caution", reason))
            return
        angles = centre.shift / (view.pixels_per_radius * view.distance)
        x, y = view.camera.pixels(view.nadir + angles @ [view.dusk, view.north])
        self._apply(ccd, LimbFit(float(x), float(y), centre.error), priors, "a lasting error of the headers")
        size, what = round(centre.trend_error, 4), "the pointing of the neighbouring images"
        ccd.add_error(
            _pointing_error("centre_trend", size, standing="measured", shared=False, description=what)
        )

    def _apply(self, ccd: Frame, found: LimbFit, priors: RefinePriors, bias: str) -> None:
        """Move the WCS, and state the errors; `bias` describes the one that all images share."""
        ccd.drop_errors("pointing")
        apply_pointing(ccd, found, **self.only("header_error", "correct"))
        size = priors.centre_bias
        ccd.add_error(_pointing_error("centre_bias", size, standing="assumed", shared=True, description=bias))


def _fit_limb(ccd: Frame, priors: InstrumentPriors) -> LimbFit | None:
    """Return Earth's limb, if the image shows a bright disk whose edge the limb's model describes."""
    view = view_of(ccd)
    box = view.cutout(_SURROUNDINGS[1])
    patch, radius = ccd.data[box], view.radius[box]
    disk, around = patch[radius < 1], patch[(radius > _SURROUNDINGS[0]) & (radius < _SURROUNDINGS[1])]
    if not all(part.size and np.isfinite(part).mean() >= _MIN_DATA for part in (disk, around)):
        return None
    if not np.nanmedian(disk) > _MIN_CONTRAST * np.nanmedian(around):
        return None
    # The limb's fit widens its own error if this noise is too low.
    noise = np.float32(max(pixel_noise(patch), 1e-4 * np.nanmax(np.abs(patch))))
    with collect_warnings():  # The neighbours may yet tell where Earth is.
        found = measure_earth(ccd, np.broadcast_to(noise, ccd.shape), priors)
    return found if found and np.isfinite(found.radius) else None

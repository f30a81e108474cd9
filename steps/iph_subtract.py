"""The ``iph_subtract`` step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import (
    DQ,
    CalibrationWarning,
    ErrorTerm,
    Finding,
    Frame,
    InputWarning,
    References,
    Step,
    card,
    parameter,
    warn,
)
from gcicorr.algorithms.iph.estimate import IphEstimate, Settings, Target, from_models
from gcicorr.algorithms.iph.lookup import out_of_reach
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.instrument.observation import Observation
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.iph import IphPriors
from gcicorr.references.base import Footprint
from gcicorr.references.cross_cal import Ratio, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT, solar_history
from gcicorr.toolkit import intensity_scale
from gcicorr.toolkit.responsivity import recorded_ratio

from .iph_map import sky_image

_STALE_DAYS = 30.0
"""The age of a map at which a warning is given. IPH can change by 8% in that time."""


@dataclass(frozen=True)
class SubtractedIph:
    """What ``iph_subtract`` found of an image's IPH."""

    scale: float = card("IPHSCALE", "Sunlight that IPH follows, over SOLFLUX")
    separated: bool = card("IPHSEP", "IPH was told apart from the outer exosphere")
    stray_light: float | None = card("IPHSTRAY", "Stray light left in the image, rms over IPH", None)


class IphSubtractBase(Step):
    """What both methods share: scaling the map to an image, and subtracting it."""

    correction = "iph_subtract"
    references = ("iph_map", "solar_flux")
    optional_references: ClassVar[tuple[str, ...]] = ("responsivity",)
    requires = ("cross_cal",)
    precedes = ("radiance",)

    def ratio(self, ccd: Frame, refs: References) -> float:
        """Return the image's responsivity over that of the map: XCAL, unless cross_cal was skipped."""
        return _ratio_to_map(ccd, Observation.of(ccd), refs).value

    def subtract(self, ccd: Frame, refs: References, sky: np.ndarray, extrapolated: np.ndarray) -> None:
        """Subtract `sky`, which is in the map's unit, and keep it as the layer IPH."""
        flux = refs.solar_flux.at(Observation.of(ccd).middle)
        factor = self.ratio(ccd, refs) * flux / FLUX_UNIT / intensity_scale(ccd)
        _subtract_layer(ccd, sky * np.float32(factor), extrapolated, flux)


class IphSubtractStep(IphSubtractBase):
    """Subtract interplanetary hydrogen, and check the image against the predicted sky.

    The sky of the image's date is scaled by the sunlight that it scatters, and by XCAL. A WFI nadir frame
    then refines its own scale and tilt. An image that is too bright or too faint, or that has stray light or
    other unexplained structure, gets wider errors and a finding; that light is not removed. SYSADD states the
    additive error. If the map could not tell IPH from the outer exosphere, IPHSEP is false and every pixel is
    flagged.
    """

    name = "iph_subtract"
    optional_references = ("responsivity", "psf", "priors")

    max_error: float = parameter(
        0.03, "Flag IPH_EXTRAPOLATED where the map's relative error is larger.", gt=0
    )
    flux_error: float = parameter(0.005, "The relative error of a day's solar flux.", ge=0)
    max_stray_light: float = parameter(
        0.01, "Stray light or structure above this fraction of the sky makes the image 'caution'.", gt=0
    )

    def process(self, ccd: Frame, refs: References) -> Frame:
        exposure = Observation.of(ccd)
        flux = refs.solar_flux.at(exposure.middle)
        found = self._estimate(ccd, exposure, flux, refs)
        _subtract_layer(ccd, found.layer, found.extrapolated if found.separated else True, flux)
        stray_light = found.stray_light and round(found.stray_light, 5)
        ccd.store(SubtractedIph(found.scale, found.separated, stray_light))
        ccd.add_error(*(each for each in found.doubts if isinstance(each, ErrorTerm)))
        for finding in (each for each in found.doubts if isinstance(each, Finding)):
            ccd.add_finding(finding)
            warn(
                (CalibrationWarning if finding.name == "iph_not_separated" else InputWarning)(finding.reason)
            )
        if (age := refs.iph_map.age(exposure.middle)) > _STALE_DAYS:
            warn(CalibrationWarning(f"the IPH map is {age:.0f} days from the image; SYSIPH allows for that"))
        return ccd

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        iph = refs.iph_map
        lon, lat = to_ecliptic(image.directions)
        flux = refs.solar_flux.at(image.time) / FLUX_UNIT
        common = {"flux": flux}
        if not iph.models:
            error = 0.0 if iph.uncertainty is None else iph.grid.sample(iph.uncertainty, lon, lat)
            sky = iph.grid.sample(iph.sky, lon, lat)
            subtracted = sky * flux * iph.scale(image.time)[0]
            return {_layer_name(iph.separated): subtracted, "error": 1 + error / sky, **common}
        if not (dated := iph.sky_for(image.time, image.directions)):
            return None
        sky = dated.iph(lon, lat, solar_history(refs.solar_flux, dated.day, dated.day))
        light = dated.series.light_at(dated.day)[0] if image.channel == "NFI" else 0
        error = np.hypot(dated.level_error * flux / sky.mean(), light)
        step = dated.series.gain_step(refs.priors_of(IphPriors))
        common["gain"] = 1 + (step.size if step else 0)
        return {_layer_name(dated.separated): sky, "error": 1 + error, **common}

    def _estimate(self, ccd: Frame, exposure: Observation, flux: float, refs: References) -> IphEstimate:
        image, ratio = sky_image(ccd, exposure.channel, refs), _ratio_to_map(ccd, exposure, refs)
        flat_fielded = ccd.was_corrected("flat_field")
        target = Target(image, exposure, ratio.value, ratio.error, flux / FLUX_UNIT, flat_fielded)
        settings = Settings(self.max_error, self.flux_error, self.max_stray_light, refs.priors_of(IphPriors))
        if not refs.iph_map.models:
            return refs.iph_map.fixed_estimate(target, refs.solar_flux, settings)
        if not (sky := refs.iph_map.sky_for(exposure.middle, image.view.camera.nodes)):
            raise out_of_reach(image.view.camera)
        return from_models(target, sky, solar_history(refs.solar_flux, sky.day, sky.day), settings)


def _subtract_layer(ccd: Frame, layer: np.ndarray, extrapolated: np.ndarray | bool, flux: float) -> None:
    ccd.layers["IPH"] = layer
    ccd.data -= layer
    if np.any(extrapolated):
        ccd.flag(np.broadcast_to(extrapolated, ccd.shape), DQ.IPH_EXTRAPOLATED)
    ccd.meta["SOLFLUX"] = flux, "[ph/s/cm2/A] Solar flux at line centre"


def _layer_name(separated: bool) -> str:
    """Name the layer in `values_for`. Another name counts as a change, as it must when IPHSEP changes."""
    return "iph" if separated else "unseparated iph"


def _ratio_to_map(ccd: Frame, exposure: Observation, refs: References) -> Ratio:
    """Return the responsivity over the map's that cross_cal recorded, or else the table's."""
    table, priors = refs.get("responsivity"), refs.priors_of(InstrumentPriors)
    return recorded_ratio(ccd) or relative_responsivity(
        exposure.configuration, exposure.middle, None, table, priors=priors
    )

"""The ``iph_subtract`` step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import DQ, CalibrationWarning, Frame, InputError, InputWarning, References, Step, parameter, warn
from gcicorr.algorithms.flat.response import field_position, optical_axis, response_error, response_terms
from gcicorr.algorithms.iph.cells import average_cells
from gcicorr.algorithms.iph.errors import in_outer_ring
from gcicorr.algorithms.iph.image import Adjustment, adjust_to_frame
from gcicorr.algorithms.iph.lookup import look_up, on_raster, out_of_reach
from gcicorr.algorithms.iph.model import ageing_error
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.visits import coarsen
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.references.base import Footprint
from gcicorr.references.cross_cal import TABLE_ERROR, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT, solar_history
from gcicorr.toolkit import ensure_uncertainty, intensity_scale

from .iph_map import sky_pixels

_STALE_DAYS = 30.0
"""The age of a map at which a warning is given. IPH can change by 8% in that time."""

_INNER_RADIUS = 10.0
"""The tangent radius, in Earth radii, beyond which a frame is compared with the model."""

_SAMPLE = np.s_[::8, ::8]
"""Enough pixels for a mean."""


class _Estimate(NamedTuple):
    """The IPH of an image, in DN/s/sr of WFI/LyaN for a solar flux of `FLUX_UNIT`.

    `scale` is its ratio to what a steady Sun would give. The errors and `stray_light` are shares of it:
    `error` is that of the layer, and `residual_error` that of what subtracting it leaves.
    """

    sky: np.ndarray
    extrapolated: np.ndarray
    separated: bool
    scale: float
    error: float
    residual_error: float
    stray_light: float | None = None


class IphSubtractBase(Step):
    """What both methods share: scaling the map to an image, and subtracting it."""

    correction = "iph_subtract"
    references = ("iph_map", "solar_flux")
    optional_references = ("responsivity",)
    requires = ("cross_cal",)
    precedes = ("radiance",)

    def ratio(self, ccd: Frame, refs: References) -> float:
        """Return the image's responsivity over that of the map: XCAL, unless cross_cal was skipped."""
        if "XCAL" in ccd.meta:
            return ccd.meta["XCAL"]
        exposure = Observation.of(ccd)
        return relative_responsivity(
            exposure.configuration, exposure.middle, None, refs.get("responsivity")
        ).value

    def subtract(self, ccd: Frame, refs: References, sky: np.ndarray, extrapolated: np.ndarray) -> None:
        """Subtract `sky`, which is in the map's unit, and keep it as the layer IPH."""
        flux = refs.solar_flux.at(Observation.of(ccd).middle)
        ccd.layers["IPH"] = sky * np.float32(self.ratio(ccd, refs) * flux / FLUX_UNIT / intensity_scale(ccd))
        ccd.data -= ccd.layers["IPH"]
        ccd.flag(extrapolated, DQ.IPH_EXTRAPOLATED)
        ccd.meta["SOLFLUX"] = flux, "[ph/s/cm2/A] Solar flux at line centre"


class IphSubtractStep(IphSubtractBase):
    """Subtract interplanetary hydrogen.

    The sky of the image's date is scaled by the sunlight that it scatters, and by XCAL. A WFI nadir frame
    then refines its own scale and tilt, and is checked for stray light. SYSADD states the additive error
    that is left. If the map could not tell IPH from the outer exosphere, IPHSEP is false and every pixel is
    flagged.
    """

    name = "iph_subtract"

    max_error: float = parameter(
        0.03, "Flag IPH_EXTRAPOLATED where the map's relative error is larger.", gt=0
    )
    flux_error: float = parameter(0.005, "The relative error of the solar flux, for SYSIPH.", ge=0)
    max_stray_light: float = parameter(0.01, "Warn of stray light that exceeds this share of IPH.", gt=0)

    def process(self, ccd: Frame, refs: References) -> Frame:
        ensure_uncertainty(ccd)  # The noise follows the whole signal, so it is set before any is taken away.
        exposure = Observation.of(ccd)
        estimate = (self._from_models if refs.iph_map.models else self._from_fixed_map)(ccd, exposure, refs)
        self.subtract(ccd, refs, estimate.sky, estimate.extrapolated | (not estimate.separated))
        self._record(ccd, exposure, estimate)
        if not estimate.separated:
            warn(
                CalibrationWarning("IPH is not separated from the exosphere: the map needs off-nadir frames")
            )
        if (age := refs.iph_map.age(exposure.middle)) > _STALE_DAYS:
            warn(CalibrationWarning(f"the IPH map is {age:.0f} days from the image; SYSIPH allows for that"))
        if (estimate.stray_light or 0) > self.max_stray_light:
            finding = f"the image has stray light of about {estimate.stray_light:.0%} of IPH"
            warn(InputWarning(f"{finding}; it is not removed, and SYSADD includes it"))
        return ccd

    def values_for(self, image: Footprint, refs: References) -> Mapping[str, ArrayLike] | None:
        iph, (lon, lat) = refs.iph_map, to_ecliptic(image.directions)
        flux = refs.solar_flux.at(image.time) / FLUX_UNIT
        if not iph.models:
            error = iph.uncertainty is not None and iph.grid.sample(iph.uncertainty, lon, lat)
            sky = iph.grid.sample(iph.sky, lon, lat)
            values = {"iph": sky * flux * iph.scale(image.time)[0], "error": 1 + error / sky}
            return {**values, "flux": flux, "separated": 1 + iph.separated}
        if not (dated := iph.sky_for(image.time, image.directions)):
            return None
        sky = dated.iph(lon, lat, solar_history(refs.solar_flux, dated.day, dated.day))
        error = dated.mean(lambda model: model.level_error) * flux / sky.mean()
        return {"iph": sky, "flux": flux, "error": 1 + error, "separated": 1 + dated.separated}

    def _from_fixed_map(self, ccd: Frame, exposure: Observation, refs: References) -> _Estimate:
        iph = refs.iph_map
        sky, errors = look_up(iph.sky, iph.uncertainty, iph.grid, view_of(ccd).camera)
        scale, flux_share = iph.scale(exposure.middle)
        terms = (
            np.median(errors[_SAMPLE]),
            flux_share * self.flux_error,
            ageing_error(iph.age(exposure.middle)),
        )
        error = float(np.linalg.norm([*terms, ccd.meta.get("XCALERR", TABLE_ERROR)]))
        return _Estimate(sky * np.float32(scale), errors > self.max_error, iph.separated, scale, error, error)

    def _from_models(self, ccd: Frame, exposure: Observation, refs: References) -> _Estimate:
        camera, flux = view_of(ccd).camera, refs.solar_flux.at(exposure.middle) / FLUX_UNIT
        if not (dated := refs.iph_map.sky_for(exposure.middle, camera.nodes)):
            raise out_of_reach(camera)
        sun = solar_history(refs.solar_flux, dated.day, dated.day)
        lon, lat = to_ecliptic(camera.nodes.reshape(-1, 3))
        east, north = field_position(lon, lat, optical_axis(camera), exposure.channel)
        inside = np.hypot(east, north) <= max(1, np.hypot(east, north).min())
        errors = dated.iph_error(lon, lat)
        # Among the fitted nadir frames, all errors but the level's have been fitted away.
        unfitted = np.sqrt(1 - (dated.trust * exposure.nadir) ** 2)
        prediction_error = unfitted * np.hypot(np.median(errors[inside]), self.flux_error)
        gain_error = ccd.meta.get("XCALERR", TABLE_ERROR)
        own = self._adjustment(ccd, exposure, refs, dated, sun, float(np.hypot(prediction_error, gain_error)))

        adjusted = own or Adjustment()
        sky = dated.iph(lon, lat, sun) / flux * (adjusted.scale + adjusted.tilt @ [east, north])
        scale = (
            sky[inside].mean()
            / dated.mean(lambda model: model.steady_iph(lon, lat, dated.day))[inside].mean()
        )
        if exposure.channel == "WFI" and "FLATERR" not in ccd.meta:  # The image still has its flat field.
            sky *= 1 + response_terms(east, north) @ dated.flat[0]

        level = abs(sky[inside].mean())
        frame_error = dated.mean(lambda model: model.frame_sizes[0])
        own_errors = (own.ring_error / flux / level,) if own else (prediction_error, gain_error, frame_error)
        residual = np.linalg.norm([dated.mean(lambda model: model.level_error) / level, *own_errors])
        return _Estimate(
            camera.smooth_map(lambda _: sky.reshape(camera.nodes.shape[:2])),
            on_raster(dated.iph_error, camera) > self.max_error
            if errors.max() > self.max_error
            else np.zeros(camera.shape, bool),
            dated.separated,
            float(scale),
            float(np.hypot(residual, response_error(dated.flat[1])[0])),
            float(residual),
            own and own.stray_light / flux / level,
        )

    def _adjustment(
        self,
        ccd: Frame,
        exposure: Observation,
        refs: References,
        sky: DatedSky,
        sun: SolarHistory,
        error: float,
    ) -> Adjustment | None:
        """Compare a WFI nadir frame with the prediction. Return None for any other."""
        if not (exposure.channel == "WFI" and exposure.nadir and exposure.filter in LYMAN_ALPHA_FILTERS):
            return None
        view = view_of(ccd)
        try:
            cells = average_cells(*sky_pixels(ccd, _INNER_RADIUS), view)
        except InputError:
            return None
        visit = coarsen(cells, optical_axis(view.camera), sky.day, exposure.configuration, nadir=True)
        visit = visit.scaled(1 / self.ratio(ccd, refs))
        return adjust_to_frame(sky, visit, sun, prediction_error=error, flat_fielded="FLATERR" in ccd.meta)

    def _record(self, ccd: Frame, exposure: Observation, estimate: _Estimate) -> None:
        layer, ring = ccd.layers["IPH"][_SAMPLE], in_outer_ring(view_of(ccd).radius[_SAMPLE])
        level = abs(float(layer[ring].mean() if exposure.channel == "WFI" and ring.any() else layer.mean()))
        additive = level * float(np.hypot(estimate.residual_error, estimate.stray_light or 0))
        if exposure.channel == "NFI":
            additive = level * estimate.error
        ccd.meta["IPHSCALE"] = estimate.scale, "Sunlight that IPH follows, over SOLFLUX"
        ccd.meta["IPHSEP"] = estimate.separated, "IPH was told apart from the outer exosphere"
        if estimate.stray_light is not None:
            ccd.meta["IPHSTRAY"] = (
                round(estimate.stray_light, 5),
                "Stray light left in the image, rms over IPH",
            )
        ccd.meta["SYSIPH"] = estimate.error, "Relative systematic error of the IPH layer"
        ccd.meta["SYSADD"] = additive, "Additive systematic error, in BUNIT"

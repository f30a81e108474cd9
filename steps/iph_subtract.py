"""The ``iph_subtract`` step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcicorr import DQ, CalibrationWarning, Frame, InputError, InputWarning, References, Step, parameter, warn
from gcicorr.algorithms.flat.response import field_position, optical_axis, response_error, response_terms
from gcicorr.algorithms.iph.cells import average_cells
from gcicorr.algorithms.iph.image import Adjustment, adjust_to_frame
from gcicorr.algorithms.iph.lookup import look_up, on_raster, out_of_reach
from gcicorr.algorithms.iph.model import ageing_error
from gcicorr.algorithms.iph.sunlight import SolarHistory, damping_error
from gcicorr.algorithms.iph.visits import coarsen
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.algorithms.scene.exosphere import in_outer_ring
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.references.base import Footprint
from gcicorr.references.cross_cal import TABLE_ERROR, Ratio, relative_responsivity
from gcicorr.references.iph_map import FLUX_UNIT, solar_history
from gcicorr.references.solar_flux import DAY
from gcicorr.toolkit import ensure_uncertainty, intensity_scale

from .iph_map import sky_pixels

_STALE_DAYS = 30.0
"""The age of a map at which a warning is given. IPH can change by 8% in that time."""

_INNER_RADIUS = 10.0
"""The tangent radius, in Earth radii, beyond which a frame is compared with the model."""

_COARSE_ERROR = 0.025
"""The error of WFI's level, over the sky, for pixels one Earth radius wide. It goes as their area.

The fit takes the exosphere as it is blurred, and coarse pixels spread its bright inner part into the fitted
radii. This matches simulated rasters of 128 pixels. At full size it is 0.04%.
"""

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
        return _ratio_to_map(ccd, refs).value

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
        _record(ccd, exposure.channel, estimate)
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
        iph = refs.iph_map
        lon, lat = to_ecliptic(image.directions)
        flux = refs.solar_flux.at(image.time) / FLUX_UNIT
        if not iph.models:
            error = 0.0 if iph.uncertainty is None else iph.grid.sample(iph.uncertainty, lon, lat)
            sky = iph.grid.sample(iph.sky, lon, lat)
            subtracted = sky * flux * iph.scale(image.time)[0]
            return {_layer_name(iph.separated): subtracted, "flux": flux, "error": 1 + error / sky}
        if not (dated := iph.sky_for(image.time, image.directions)):
            return None
        sky = dated.iph(lon, lat, solar_history(refs.solar_flux, dated.day, dated.day))
        error = dated.level_error * flux / sky.mean()
        return {_layer_name(dated.separated): sky, "flux": flux, "error": 1 + error}

    def _from_fixed_map(self, ccd: Frame, exposure: Observation, refs: References) -> _Estimate:
        iph, time = refs.iph_map, exposure.middle
        sky, errors = look_up(iph.sky, iph.uncertainty, iph.grid, view_of(ccd).camera)
        scale, flux_share = iph.scale(time)
        flux_error = self.flux_error
        if not iph.is_drawn_for(time):  # It is made to follow the day's flux in full, which IPH does not.
            day = time.timestamp() / DAY
            flux_error = np.hypot(flux_error, damping_error(solar_history(refs.solar_flux, day, day), day))
        terms = (
            np.median(errors[_SAMPLE]),
            flux_share * flux_error,
            ageing_error(iph.age(time)),
            _ratio_to_map(ccd, refs).error,
        )
        error = float(np.linalg.norm(terms))
        return _Estimate(sky * np.float32(scale), errors > self.max_error, iph.separated, scale, error, error)

    def _from_models(self, ccd: Frame, exposure: Observation, refs: References) -> _Estimate:
        """Predict the sky at the camera's coarse grid of nodes, and adjust it to the image."""
        camera, flux = view_of(ccd).camera, refs.solar_flux.at(exposure.middle) / FLUX_UNIT
        if not (dated := refs.iph_map.sky_for(exposure.middle, camera.nodes)):
            raise out_of_reach(camera)
        sun = solar_history(refs.solar_flux, dated.day, dated.day)
        lon, lat = to_ecliptic(camera.nodes.reshape(-1, 3))
        east, north = field_position(lon, lat, optical_axis(camera), exposure.channel)
        off_axis = np.hypot(east, north)
        in_field = off_axis <= max(1, off_axis.min())  # At least one node, however the raster was cropped.

        # Among the fitted nadir frames, all errors but the level's have been fitted away.
        map_errors, ratio = dated.iph_error(lon, lat), _ratio_to_map(ccd, refs)
        unfitted = np.sqrt(1 - dated.trust**2) if exposure.nadir else 1.0
        sky_error = unfitted * np.hypot(np.median(map_errors[in_field]), self.flux_error)
        prediction_error = float(np.hypot(sky_error, ratio.error))
        adjustment = _adjust(ccd, dated, sun, ratio.value, prediction_error)

        sky = dated.iph(lon, lat, sun) / flux
        if adjustment:
            sky *= adjustment.scale + adjustment.tilt @ [east, north]
        steady = dated.mean(lambda model: model.steady_iph(lon, lat, dated.day))
        scale = float(sky[in_field].mean() / steady[in_field].mean())
        if exposure.channel == "WFI" and not _is_flat_fielded(ccd):
            sky *= 1 + response_terms(east, north) @ dated.flat[0]

        level = abs(sky[in_field].mean())
        if adjustment:
            frame_error = adjustment.ring_error / flux / level
            stray_light = adjustment.stray_light / flux / level
        else:
            frame_error, stray_light = np.hypot(prediction_error, dated.scale_scatter), None
        coarse_error = _COARSE_ERROR / view_of(ccd).pixels_per_radius ** 2 if exposure.channel == "WFI" else 0
        residual_error = float(np.linalg.norm([dated.level_error / level, frame_error, coarse_error]))
        flat_error, _ = response_error(dated.flat[1])

        extrapolated = np.zeros(camera.shape, bool)
        if map_errors.max() > self.max_error:
            extrapolated = on_raster(dated.iph_error, camera) > self.max_error
        return _Estimate(
            sky=camera.smooth_map(lambda _: sky.reshape(camera.nodes.shape[:2])),
            extrapolated=extrapolated,
            separated=dated.separated,
            scale=scale,
            error=float(np.hypot(residual_error, flat_error)),
            residual_error=residual_error,
            stray_light=stray_light,
        )


def _layer_name(separated: bool) -> str:
    """Name the layer in `values_for`. Another name counts as a change, as it must when IPHSEP changes."""
    return "iph" if separated else "unseparated iph"


def _ratio_to_map(ccd: Frame, refs: References) -> Ratio:
    """Return the responsivity over the map's that cross_cal recorded, or else the table's."""
    if "XCAL" in ccd.meta:
        return Ratio(ccd.meta["XCAL"], ccd.meta.get("XCALERR", TABLE_ERROR), bool(ccd.meta.get("XCALMEAS")))
    exposure = Observation.of(ccd)
    return relative_responsivity(exposure.configuration, exposure.middle, None, refs.get("responsivity"))


def _is_flat_fielded(ccd: Frame) -> bool:
    return "FLATERR" in ccd.meta


def _adjust(ccd: Frame, sky: DatedSky, sun: SolarHistory, ratio: float, error: float) -> Adjustment | None:
    """Compare a WFI nadir frame with a prediction of this relative error. Return None for any other."""
    exposure, view = Observation.of(ccd), view_of(ccd)
    if not (exposure.channel == "WFI" and exposure.nadir and exposure.filter in LYMAN_ALPHA_FILTERS):
        return None
    try:
        cells = average_cells(*sky_pixels(ccd, _INNER_RADIUS), view)
    except InputError:  # It shows too little sky.
        return None
    visit = coarsen(cells, optical_axis(view.camera), sky.day, exposure.configuration, nadir=True)
    return adjust_to_frame(
        sky, visit.scaled(1 / ratio), sun, prediction_error=error, flat_fielded=_is_flat_fielded(ccd)
    )


def _additive_error(ccd: Frame, channel: str, estimate: _Estimate) -> float:
    """Return SYSADD, in the image's unit: in WFI's outer ring, or over NFI's whole field."""
    layer = ccd.layers["IPH"][_SAMPLE]
    if channel == "NFI":  # WFI's flat field is in the map, and NFI does not share it.
        return abs(float(layer.mean())) * estimate.error
    ring = in_outer_ring(view_of(ccd).radius[_SAMPLE])
    level = layer[ring].mean() if ring.any() else layer.mean()
    return abs(float(level)) * float(np.hypot(estimate.residual_error, estimate.stray_light or 0))


def _record(ccd: Frame, channel: str, estimate: _Estimate) -> None:
    ccd.meta["IPHSCALE"] = estimate.scale, "Sunlight that IPH follows, over SOLFLUX"
    ccd.meta["IPHSEP"] = estimate.separated, "IPH was told apart from the outer exosphere"
    if estimate.stray_light is not None:
        stray_light = round(estimate.stray_light, 5)
        ccd.meta["IPHSTRAY"] = stray_light, "Stray light left in the image, rms over IPH"
    ccd.meta["SYSIPH"] = estimate.error, "Relative systematic error of the IPH layer"
    ccd.meta["SYSADD"] = _additive_error(ccd, channel, estimate), "Additive systematic error, in BUNIT"

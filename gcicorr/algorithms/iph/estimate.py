"""The IPH of one image, its errors, and what comparing the two shows."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.flat.response import field_position, optical_axis, response_error, response_terms
from gcicorr.algorithms.iph import brightness, structure
from gcicorr.algorithms.iph.binned import coarsen
from gcicorr.algorithms.iph.brightness import Doubt
from gcicorr.algorithms.iph.cells import average_cells
from gcicorr.algorithms.iph.image import Adjustment, adjust_to_frame
from gcicorr.algorithms.iph.lookup import on_image
from gcicorr.algorithms.iph.sky_image import SkyImage
from gcicorr.algorithms.iph.sunlight import SolarHistory
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.core.budget import ErrorTerm
from gcicorr.core.errors import InputError
from gcicorr.core.verdict import Finding
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.instrument.names import LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Observation
from gcicorr.priors.iph import IphPriors

_INNER_RADIUS = 10.0
"""The tangent radius, in Earth radii, beyond which a frame is compared with the model."""


@dataclass
class IphEstimate:
    """The IPH of an image.

    Attributes
    ----------
    layer, extrapolated : ndarray, shape (rows, cols)
        IPH in the unit of the image's pixels, and where its relative error is too large.
    separated
        Whether the map told IPH from the outer exosphere.
    scale
        The ratio of IPH to what a steady Sun of the day's flux would give.
    doubts
        The terms of its error, and the findings.
    stray_light
        The rms of the image's stray light over IPH, if the image can show it.
    """

    layer: np.ndarray
    extrapolated: np.ndarray
    separated: bool
    scale: float
    doubts: list[Doubt] = field(default_factory=list)
    stray_light: float | None = None


class Settings(NamedTuple):
    """The parameters of ``iph_subtract``, and its priors."""

    max_error: float
    flux_error: float
    max_stray_light: float
    priors: IphPriors


@dataclass(frozen=True)
class Target:
    """An image whose IPH is wanted.

    Attributes
    ----------
    ratio, ratio_error
        Its responsivity over that of WFI/LyaN, and the relative error of that.
    flux
        The tabulated solar flux at its time, in the unit of the map.
    flat_fielded
        Whether it has been divided by a flat field.
    """

    image: SkyImage
    exposure: Observation
    ratio: float
    ratio_error: float
    flux: float
    flat_fielded: bool

    @property
    def from_map(self) -> float:
        """The factor from DN/s/sr of WFI/LyaN to the unit of the image's pixels."""
        return self.ratio / self.image.to_intensity

    @property
    def shows_lyman_alpha(self) -> bool:
        """Whether its filter passes the light that the checks look for."""
        return self.exposure.filter in LYMAN_ALPHA_FILTERS


def from_fixed_map(
    target: Target,
    sky: np.ndarray,
    errors: np.ndarray,
    settings: Settings,
    *,
    scale: float,
    separated: bool,
    age_error: float,
    flux_error: float,
) -> IphEstimate:
    """Scale a map that does not change with time. It knows no exosphere, so only gross faults show.

    Parameters
    ----------
    sky, errors : ndarray, shape (rows, cols)
        The map for unit flux at each pixel, and its relative error.
    scale
        The map's correction to the solar flux.
    age_error, flux_error
        The relative errors that come from the map's age and from the day's sunlight.

    Returns
    -------
    IphEstimate
    """
    layer = sky * np.float32(scale * target.flux * target.from_map)
    shared = float(np.linalg.norm([np.median(errors[::8, ::8]), age_error, target.ratio_error]))
    level = abs(float(layer[::8, ::8].mean()))
    doubts = _error_terms(level, shared, shared, flux_error, separated=separated)
    if target.shows_lyman_alpha:
        doubts += brightness.check_plausible(target.image, layer, shared, settings.priors)
    return IphEstimate(layer, errors > settings.max_error, separated, scale, doubts)


def from_models(target: Target, sky: DatedSky, sun: SolarHistory, settings: Settings) -> IphEstimate:
    """Predict the sky at the camera's coarse grid of nodes, adjust it to the image, and check the image.

    Returns
    -------
    IphEstimate
        In the unit of the image's pixels.
    """
    camera, exposure, priors = target.image.view.camera, target.exposure, settings.priors
    lon, lat = to_ecliptic(camera.nodes.reshape(-1, 3))
    axis = optical_axis(camera)
    east, north = field_position(lon, lat, axis, exposure.channel)
    off_axis = np.hypot(east, north)
    in_field = off_axis <= max(1, off_axis.min())  # At least one node, however the image was cropped.

    # Among the fitted nadir frames, all errors but the level's have been fitted away.
    map_errors = sky.iph_error(lon, lat, priors)
    flux_error = sun.error_at(sky.day, settings.flux_error, priors)
    unfitted = np.sqrt(1 - sky.trust**2) if exposure.nadir else 1.0
    sky_error = float(unfitted * np.hypot(median(map_errors[in_field]), flux_error))
    prediction_error = float(np.hypot(sky_error, target.ratio_error))

    iph = sky.iph(lon, lat, sun)
    adjustment = _adjust(target, axis, sky, sun, priors, prediction_error, flux_error)
    # An image that is far off says nothing of the sky. Off nadir, what differs may be what the user is after.
    is_near = adjustment and not brightness.is_far_off(adjustment.brightness, priors)
    trusted = adjustment if is_near and exposure.nadir else None
    if trusted:
        iph *= trusted.scale + trusted.tilt @ [east, north]
    steady = sky.mean(lambda model: model.steady_iph(lon, lat, sky.day))
    scale = float(iph[in_field].mean() / steady[in_field].mean() / target.flux)
    if exposure.channel == "WFI" and not target.flat_fielded:
        iph *= 1 + response_terms(east, north) @ sky.flat[0]
    layer = camera.smooth_map(lambda _: iph.reshape(camera.nodes.shape[:2]) * target.from_map)

    level = abs(float(iph[in_field].mean()))
    doubts = _fitted_errors(target, sky, trusted, level, sky_error) + _check_pixels(target, priors)
    if target.shows_lyman_alpha:
        gross = brightness.check_plausible(target.image, layer, prediction_error, priors)
        doubts += gross or _check_brightness(target, adjustment, sky, sun, settings)
        doubts += _check_structure(target, adjustment if is_near else None, sky, level, settings)

    extrapolated = np.zeros(camera.shape, bool)
    if map_errors.max() > settings.max_error:
        extrapolated = on_image(partial(sky.iph_error, priors=priors), camera) > settings.max_error
    stray_light = trusted.stray_fraction if trusted else None
    return IphEstimate(layer, extrapolated, sky.separated, scale, doubts, stray_light)


def _fitted_errors(
    target: Target, sky: DatedSky, adjustment: Adjustment | None, level: float, sky_error: float
) -> list[Doubt]:
    """Return the `_error_terms` of IPH from fitted models, after an `adjustment` if one was applied.

    `level` is the mean IPH in the unit of the map, and `sky_error` the relative error of predicting it.
    """
    own = adjustment.ring_error / level if adjustment else float(np.hypot(sky_error, sky.scale_scatter))
    left = float(np.hypot(sky.level_error * target.flux / level, 0 if adjustment else target.ratio_error))
    in_layer = float(np.hypot(left, response_error(sky.flat[1])[0]))
    # The error of WFI's flat field is in both the map and WFI's images, so it cancels there but not in NFI.
    left = left if target.exposure.channel == "WFI" else in_layer
    return _error_terms(level * target.from_map, left, in_layer, own, separated=sky.separated)


def _check_pixels(target: Target, priors: IphPriors) -> list[Doubt]:
    """Return a finding for a WFI image that has been binned too far."""
    pixel = 1 / target.image.view.pixels_per_radius
    if target.exposure.channel != "WFI" or pixel <= priors.max_pixel:
        return []
    reason = f"its pixels, of {pixel:.1f} Earth radii, are too coarse to tell IPH from the exosphere"
    return [Finding("coarse_sky_pixels", "caution", reason, pixel, "Earth radii")]


def _check_brightness(
    target: Target, adjustment: Adjustment | None, sky: DatedSky, sun: SolarHistory, settings: Settings
) -> list[Doubt]:
    """Check an image's scale: against its own sky if it shows enough of that, else against WFI's frames."""
    against = sky, sun, settings.flux_error, settings.priors
    if adjustment:
        doubts = brightness.check_against_sky(adjustment, *against)
    else:
        ring = target.image.inner_ring / target.ratio
        doubts = brightness.check_against_neighbours(ring, target.ratio_error, *against)
    return doubts + brightness.check_steady_gain(sky.series, settings.priors)


def _check_structure(
    target: Target, adjustment: Adjustment | None, sky: DatedSky, level: float, settings: Settings
) -> list[Doubt]:
    """Look for light that does not belong. `level` is the mean IPH, in the unit of the map."""
    priors, limit, iph = settings.priors, settings.max_stray_light, level * target.from_map
    if not target.exposure.nadir:
        return structure.check_flatness(adjustment, iph, priors) if adjustment else []
    inner = structure.check_pattern(target.image, sky, target.exposure.channel != "WFI", priors)
    if adjustment:
        return inner + structure.check_structure(adjustment, target.from_map, limit, priors)
    return inner + structure.check_neighbours_light(sky, iph, limit)


def _adjust(
    target: Target,
    axis: tuple[float, float],
    sky: DatedSky,
    sun: SolarHistory,
    priors: IphPriors,
    prediction_error: float,
    flux_error: float,
) -> Adjustment | None:
    """Compare a WFI frame with its prediction. Return None for any other."""
    exposure = target.exposure
    if not (exposure.channel == "WFI" and target.shows_lyman_alpha):
        return None
    try:
        cells = average_cells(target.image, _INNER_RADIUS)
    except InputError:  # It shows too little sky.
        return None
    frame = coarsen(cells, axis, sky.day, exposure.configuration, nadir=exposure.nadir)
    frame = frame.scaled(1 / target.ratio)
    errors = {"prediction_error": prediction_error, "flux_error": flux_error}
    return adjust_to_frame(sky, frame, sun, priors, flat_fielded=target.flat_fielded, **errors)


def _error_terms(level: float, left: float, in_layer: float, own: float, *, separated: bool) -> list[Doubt]:
    """Return the errors of the IPH layer and of what subtracting it leaves, each shared and per image.

    Parameters
    ----------
    level
        The layer's mean, in the image's unit. The others are fractions of it.
    left, in_layer
        The error that all images share: in the exosphere, and in the layer.
    own
        The error that is this image's own.
    """
    common, changing = "IPH's level, told from the exosphere", "IPH's brightness in this image"
    doubts: list[Doubt] = [
        ErrorTerm("sky_level", left * level, "image", "measured", True, "additive", description=common),
        ErrorTerm("sky_scale", own * level, "image", "measured", False, "additive", description=changing),
        ErrorTerm("iph_level", in_layer, "fraction", "measured", True, "iph", "IPH", description=common),
        ErrorTerm("iph_scale", own, "fraction", "measured", False, "iph", "IPH", description=changing),
    ]
    if not separated:
        reason = "IPH is not separated from the exosphere: the map needs off-nadir frames"
        doubts.append(Finding("iph_not_separated", "caution", reason, 100 * left, "% of IPH"))
    return doubts

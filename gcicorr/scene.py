"""What the algorithms need to know of a frame, from its header: noise, Earth, and the scale of its unit."""

from collections.abc import Iterable

import numpy as np

from gcicorr.algorithms.background import Earth
from gcicorr.algorithms.noise import fit_noise_model, noise_map
from gcicorr.errors import InputError
from gcicorr.frame import Frame
from gcicorr.geometry.bodies import body_masks
from gcicorr.io import keywords
from gcicorr.observation import LYMAN_ALPHA_FILTERS, Observation, if_stated, view_of


def noise_of(ccd: Frame) -> np.ndarray:
    """Return the frame's uncertainty. Where it has none, it gets one: from DNVAR and RDNOISE, or by a fit."""
    lacking = ~ccd.mask if ccd.sigma is None else ~(ccd.mask | (ccd.sigma > 0))
    if ccd.sigma is not None and not lacking.any():
        return ccd.sigma
    stated = keywords.noise_model(ccd.meta)
    to_dn = stated and if_stated(lambda unit: keywords.to_dn(unit, ccd.meta), ccd.unit)
    if stated and to_dn:
        gain, floor = (value / to_dn for value in stated)
    else:
        gain, floor = fit_noise_model(ccd.data)
        ccd.meta["FITVAR"] = gain, "Fitted: variance = FITVAR x signal + FITNOISE^2"
        ccd.meta["FITNOISE"] = floor, "Both are in the unit of the input image"
    sigma = noise_map(ccd.data, gain, floor)
    ccd.sigma = sigma = sigma if ccd.sigma is None else np.where(lacking, sigma, ccd.sigma)
    return sigma


def earth_in(ccd: Frame) -> Earth | None:
    """Return where Earth is, or None if it is off the raster or the header does not tell."""
    if (view := if_stated(view_of, ccd)) is None:
        return None
    x, y = view.earth_pixel
    inside = 0 <= x < ccd.shape[1] and 0 <= y < ccd.shape[0]
    return Earth(x, y, view.pixels_per_radius, view.radius) if inside else None


def bodies_in(
    ccd: Frame, margin: float, bodies: Iterable[str], *, required: bool = True
) -> dict[str, np.ndarray]:
    """Return the mask of each body in view. Unless `required`, a header that does not tell means none."""

    def masks(ccd: Frame) -> dict[str, np.ndarray]:
        start, seconds = keywords.start_time(ccd.meta), keywords.exposure(ccd.meta)
        return body_masks(view_of(ccd), start, seconds, margin=margin, bodies=bodies)

    return masks(ccd) if required else if_stated(masks, ccd) or {}


def to_intensity(ccd: Frame) -> float:
    """Return the factor that turns the frame's unit into DN/s/sr, which is responsivity x radiance / 4 pi."""
    return keywords.to_dn(ccd.unit, ccd.meta) / keywords.exposure(ccd.meta) / view_of(ccd).camera.solid_angle


def lyman_alpha_observation(ccd: Frame) -> Observation:
    """Describe a frame, and refuse one whose filter does not pass Lyman-alpha."""
    seen = Observation.of(ccd)
    if seen.filter not in LYMAN_ALPHA_FILTERS:
        raise InputError(
            f"the {seen.filter} filter passes no Lyman-alpha; use {', '.join(LYMAN_ALPHA_FILTERS)}"
        )
    return seen


def record_correlation(ccd: Frame, noise_gain: float, lags: np.ndarray) -> None:
    """State in the header how a filter that keeps flux has correlated the noise."""
    ccd.meta["CORRAREA"] = round(noise_gain**-2, 4), "Sum of the noise's correlation over all lags"
    for lag, value in enumerate(lags, start=1):
        ccd.meta[f"CORR{lag}"] = round(float(value), 4), f"Correlation of errors {lag} px apart"

"""The noise of a frame: its size in each pixel, and its correlation between pixels."""

import numpy as np

from gcicorr.algorithms.detector.impossible import find_impossible
from gcicorr.algorithms.detector.noise import NoiseModel, fit_noise_model, noise_map
from gcicorr.algorithms.detector.spectrum import NoiseSpectrum, measure_spectrum
from gcicorr.core.correlation import WHITE, NoiseCorrelation
from gcicorr.core.errors import InputWarning, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument import keywords
from gcicorr.instrument.observation import if_stated

_TOLERANCE = 0.1
"""The fraction by which white noise may exceed a stated uncertainty before the image is believed instead."""

_WORTH_A_WARNING = 1.3
"""The factor on a stated noise from which any step warns. The verdict's limit is a prior of its own."""

_QUIETEST = 0.2
"""Resampling leaves at least half of the stated noise. Under a fifth, the image is a model or a mean."""


def ensure_uncertainty(ccd: Frame, *, measure: bool = True) -> np.ndarray:
    """Give a frame the 1-sigma random error of each pixel, unless an earlier step has, and return it.

    The error comes from the frame's own uncertainty, from DNVAR and RDNOISE, or from a fit to the image.
    The noise's spectrum is then measured: it gives the correlation, and rescales the error to the true rms of
    a pixel. `Frame.noise` keeps both, so that this is done once. Values that no detector can give are first
    masked as OUTLIER, since one would ruin the fit.

    Parameters
    ----------
    measure
        If false, the noise is taken to be white and as stated, as in the published method.

    Returns
    -------
    (rows, cols) array
        ``ccd.sigma``, in the frame's unit.
    """
    is_settled = ccd.sigma is not None and ccd.noise.is_settled
    if measure and not is_settled and not ccd.was_corrected("bad_pixels"):
        mask_impossible(ccd)
    sigma, is_fitted = _complete_uncertainty(ccd, refined=measure and not is_settled)
    if not is_settled:
        spectrum = measure_spectrum(ccd.data, sigma) if measure else None
        if spectrum and spectrum.scale < _QUIETEST:
            spectrum = None
        _record_spectrum(ccd, spectrum)
        if spectrum and _contradicts(spectrum, is_fitted=is_fitted):
            sigma = _rescale(ccd, sigma, spectrum, is_fitted=is_fitted)
    if sigma is not ccd.sigma:
        ccd.sigma = sigma
    return sigma


def remeasure_noise(ccd: Frame) -> None:
    """Measure a frame's noise spectrum again, after a step has removed something that inflated it."""
    sigma, noise = ensure_uncertainty(ccd), ccd.noise
    is_from_image = noise.gain is not None or noise.scale is not None
    if is_from_image and noise.is_measured and (spectrum := measure_spectrum(ccd.data, sigma)):
        _record_spectrum(ccd, spectrum)
        ccd.sigma = _rescale(ccd, sigma, spectrum, is_fitted=noise.scale is None)


def mask_impossible(ccd: Frame) -> None:
    """Mask, as OUTLIER, the values that no detector can give."""
    ccd.flag(find_impossible(ccd.data, ccd.sigma), DQ.OUTLIER | DQ.DO_NOT_USE)
    ccd.settle()


def mask_outliers(ccd: Frame, where: np.ndarray) -> None:
    """Flag pixels as OUTLIER and unusable, and bring the header's count of outliers up to date."""
    ccd.flag(where, DQ.OUTLIER | DQ.DO_NOT_USE)
    ccd.meta["NOUTLIER"] = int(np.count_nonzero(ccd.has(DQ.OUTLIER))), "Pixels masked as outliers"


def noise_correlation(ccd: Frame) -> NoiseCorrelation:
    """Call `ensure_uncertainty` if no step has, and return ``ccd.noise.input_correlation``."""
    if ccd.noise.is_measured is None:
        ensure_uncertainty(ccd)
    return ccd.noise.input_correlation


def record_correlation(ccd: Frame, area: float, lags: np.ndarray) -> None:
    """State how the errors of a frame's pixels now correlate, so that bins get right errors.

    Parameters
    ----------
    area
        The sum of the correlation coefficient over all lags in both axes, in pixels.
    lags
        The coefficient of pixels 1, 2, ... apart.
    """
    rounded = tuple(round(float(value), 4) for value in lags)
    ccd.update_noise(stated_area=round(float(area), 4), lags=rounded, off_axis=(), rms=None)


def _complete_uncertainty(ccd: Frame, *, refined: bool) -> tuple[np.ndarray, bool]:
    """Return an error for every usable pixel, and whether all of it was fitted to the image."""
    given = ccd.sigma
    if given is not None:
        valid = ccd.mask | ((given > 0) & (given < np.inf))
        if valid.all():
            return given, False
    stated = keywords.noise_model(ccd.meta)
    to_dn = stated and if_stated(lambda unit: keywords.to_dn(unit, ccd.meta), ccd.unit)
    if stated and to_dn:
        model = NoiseModel(*(value / to_dn for value in stated))
        # The keywords say nothing of the flat field. The fit sees the same fraction of both terms.
        if refined and (fit := fit_noise_model(ccd.data, refined=True)).flat and fit.gain:
            model = model._replace(flat=fit.flat * (model.gain / fit.gain) ** 0.5)
    else:
        model = fit_noise_model(ccd.data, refined=refined)
        ccd.update_noise(gain=model.gain, floor=model.floor, flat=model.flat or None)
    sigma = noise_map(ccd.data, *model)
    if given is None or (valid == ccd.mask).all():
        return sigma, not (stated and to_dn)
    return np.where(valid, given, sigma), False


def _contradicts(spectrum: NoiseSpectrum, *, is_fitted: bool) -> bool:
    """Say whether a spectrum shows that the errors with which it was measured have the wrong size."""
    if not spectrum.correlation.is_white or spectrum.by_sigma is not None:
        return True
    # White noise is what a fit sees rightly, and a stated error that is larger may have its reasons.
    return not is_fitted and spectrum.scale >= 1 + _TOLERANCE + 3 * spectrum.scale_error


def _rescale(ccd: Frame, sigma: np.ndarray, spectrum: NoiseSpectrum, *, is_fitted: bool) -> np.ndarray:
    """Return the errors at the size that a spectrum calls for, and record the change."""
    noise = ccd.noise
    if is_fitted:
        powers = {"gain": 2, "floor": 1, "flat": 1}
        fitted = {name: value for name in powers if (value := getattr(noise, name)) is not None}
        ccd.update_noise(**{name: value * spectrum.scale ** powers[name] for name, value in fitted.items()})
    else:
        ccd.update_noise(scale=round((noise.scale or 1) * spectrum.scale, 4))
        if spectrum.scale > _WORTH_A_WARNING:
            finding = f"the noise is {spectrum.scale:.1f} times the stated one"
            warn(InputWarning(f"{finding}; the measured noise is used"))
    scale = spectrum.scale if spectrum.by_sigma is None else np.interp(sigma, *spectrum.by_sigma)
    return sigma * np.asarray(scale, np.float32)


def _record_spectrum(ccd: Frame, spectrum: NoiseSpectrum | None) -> None:
    found = spectrum.correlation if spectrum else WHITE
    ccd.update_noise(
        is_measured=spectrum is not None,
        input_x=found.along_x,
        input_y=found.along_y,
        input_diagonal=found.diagonal,
    )
    if not found.is_white:
        record_correlation(ccd, found.area, found.lags)

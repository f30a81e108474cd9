"""The noise of a frame: its size in each pixel, and its correlation between pixels."""

import numpy as np

from gcicorr.algorithms.detector.correlation import NoiseCorrelation
from gcicorr.algorithms.detector.noise import fit_noise_model, noise_map
from gcicorr.core.frame import Frame
from gcicorr.instrument.observation import if_stated
from gcicorr.io import keywords


def ensure_uncertainty(ccd: Frame) -> np.ndarray:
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


def record_correlation(ccd: Frame, noise_gain: float, lags: np.ndarray) -> None:
    """State in the header how a filter that keeps flux has correlated the noise."""
    ccd.meta["CORRAREA"] = round(noise_gain**-2, 4), "Sum of the noise's correlation over all lags"
    for lag, value in enumerate(lags, start=1):
        ccd.meta[f"CORR{lag}"] = round(float(value), 4), f"Correlation of errors {lag} px apart"


def noise_correlation(ccd: Frame) -> NoiseCorrelation:
    """Return how the detector's noise correlates between a frame's pixels, before any deblurring."""
    x, y = ([ccd.meta.get(f"NOISE{axis}{lag}", 0.0) for lag in (1, 2, 3)] for axis in "XY")
    return NoiseCorrelation(tuple(x), tuple(y))

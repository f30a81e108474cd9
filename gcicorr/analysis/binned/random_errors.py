"""The random errors of an image's bins, and how those of neighbouring bins correlate."""

import numpy as np
from scipy import sparse

from gcicorr.algorithms.common.binning import bin_covariances, bin_errors, correlation_kernel, split_noise
from gcicorr.analysis.binned.limb import limb_errors
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.core.frame import DQ, Frame
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.toolkit import locate_earth
from gcicorr.toolkit.deblurred import measure_uncertainty

_MIN_EIGENVALUE, _SHRINKING = 0.02, 0.9
"""Correlations are shrunk, by this factor at a time, until no combination of bins has less variance."""


class PixelNoise:
    """The noise of one image, as independent parts that each have their own correlation.

    The mission's own L1C states no uncertainty that can be used, so such a frame is given a measured one.
    """

    def __init__(self, frame: Frame, priors: AnalysisPriors) -> None:
        if frame.sigma is None and frame.meta.get("INSTRUME") == "GCI":
            measure_uncertainty(frame)
        noise, sigma = frame.noise, frame.sigma
        kernel = correlation_kernel(noise.stated_area, noise.covariance)
        self._parts = [] if sigma is None else [(sigma, kernel)]
        self._earth, self._cutoff, self._priors = locate_earth(frame), noise.cutoff, priors
        if sigma is not None and noise.is_from_deblur:
            signal = np.where(frame.has(DQ.INTERPOLATED), np.nan, sum(frame.layers.values(), frame.data))
            everywhere, detail = split_noise(sigma, signal)
            self._parts = [(everywhere, kernel), (detail, correlation_kernel(0.0))]

    def errors(self, pixels: BinnedPixels, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the 1-sigma error of each bin's mean of the image times `weight`; NaN if it is unknown."""
        labels, count = pixels.labels, len(pixels.grid)
        if not self._parts:
            return np.full(count, np.nan)
        errors = [bin_errors(sigma * weight, labels, count, kernel) for sigma, kernel in self._parts]
        if self._earth and self._cutoff:
            sigma, kernel = self._parts[0]
            photon_noise, sectors = sigma * weight * np.float32(kernel.sum() ** 0.5), pixels.grid.sectors
            edge = self._earth, self._cutoff, self._priors
            errors.append(limb_errors(photon_noise, labels, count, sectors, *edge))
        return np.linalg.norm(errors, axis=0)

    def correlation(self, pixels: BinnedPixels, errors: np.ndarray) -> sparse.csr_array:
        """Return the correlation matrix (bins, bins) of these `errors`. Only bins that touch correlate."""
        pairs, colours = pixels.grid.neighbours()
        parts = (
            bin_covariances(sigma, pixels.labels, kernel, pairs, colours) for sigma, kernel in self._parts
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            coefficients = sum(parts) / errors[pairs].prod(axis=0)
        coefficients = np.clip(np.nan_to_num(coefficients), -1, 1)
        while not _is_definite(pairs, coefficients, len(errors)):
            coefficients *= _SHRINKING
        return correlation_matrix(pairs, coefficients, len(errors))


def correlation_matrix(pairs: np.ndarray, coefficients: np.ndarray, count: int) -> sparse.csr_array:
    """Return the symmetric matrix with a unit diagonal, and these coefficients at pairs (2, n) of bins."""
    upper = sparse.coo_array((coefficients, tuple(pairs)), shape=(count, count))
    return sparse.csr_array(upper + upper.T + sparse.eye_array(count))


def _is_definite(pairs: np.ndarray, coefficients: np.ndarray, count: int) -> bool:
    """Say whether all eigenvalues exceed `_MIN_EIGENVALUE`. Leaving out far bins can make some negative."""
    from scipy.linalg import LinAlgError, cholesky_banded

    bands = np.zeros((np.max(pairs[1] - pairs[0], initial=0) + 1, count))
    bands[0], bands[pairs[1] - pairs[0], pairs[0]] = 1 - _MIN_EIGENVALUE, coefficients
    try:
        cholesky_banded(bands, lower=True)
    except LinAlgError:
        return False
    return True

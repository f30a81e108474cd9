"""Find hot pixels, dead pixels and particle tracks: whatever is sharper than the optics allow.

Resampling spreads a hot pixel over about 2 x 2, so no test of one pixel against its neighbours tells it from
a star. Instead, a stamp round each pixel that stands out is compared with two banks of matched filters, one
of defects and one of light that the PSF has blurred. The filters are blind to a smooth background, and are
whitened for the noise's correlation. A defect must be significant, and must fit better than any scene: a
generalised likelihood-ratio test.
"""

from typing import NamedTuple

import numpy as np
from astropy.stats import gaussian_fwhm_to_sigma
from scipy import fft

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.common.filters import box_mean, plane_polynomials
from gcicorr.algorithms.detector.correlation import WHITE, NoiseCorrelation
from gcicorr.algorithms.detector.templates import REACH, SIDE, defect_templates, scene_templates

_NARROWEST_SIGMA = 0.65
"""The sigma, in pixels, that stars are allowed before resampling, where no PSF is known."""

_PSF_MARGIN, _WIDEST_SIGMA = 0.9, 1.0
"""Stars may be this share of the PSF's width. A Gaussian of that sigma is a star whatever the PSF says."""

_SEED = 0.65
"""The share of the threshold that one pixel must reach by itself. A track gains the rest from its length."""

_MARGIN = 0.15
"""By how much of the threshold's square a defect's chi-squared must beat the best scene's."""

_GAIN_SCATTER = 0.007
"""The share by which the response may differ from pixel to pixel. On Earth's disk that exceeds the noise."""

_WHITE_FLOOR = 0.15
"""White noise added to the covariance, so that no frequency that resampling emptied is trusted too far."""

_SPARE_MISFIT = 1.5
"""The reduced chi-squared that noise can leave in a stamp. Beyond it, structure counts as noise."""

_FOOTPRINT = 1.5
"""The sigmas from which a pixel that touches a defect belongs to it."""

_BLANK_STAMPS, _MOST_CANDIDATES = 600, 40_000
"""The stamps from which each filter's scatter is measured, and those that are examined at once."""

_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
_MIDDLE = SIDE * SIDE // 2
_CORE = np.maximum(np.abs(_X), np.abs(_Y)) <= 1
_RIM = np.flatnonzero((_X % REACH == 0) & (_Y % REACH == 0) & ~_CORE)
_SURFACES = plane_polynomials((SIDE, SIDE), 3).reshape(-1, SIDE * SIDE).T
_EDGE_LEAK = (0.15 * np.column_stack([_X, _Y]) / np.sum(_X**2)).astype(np.float32)
_NEARNESS = np.exp(-((_X - _X[:, None]) ** 2 + (_Y - _Y[:, None]) ** 2) / 1.5).astype(np.float32) + 1e-12


class Outliers(NamedTuple):
    """The pixels that are too bright and those that are too dark, as (rows, cols) masks."""

    bright: np.ndarray
    dark: np.ndarray


def find_outliers(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    correlation: NoiseCorrelation = WHITE,
    psf_width: float | None = None,
    threshold: float = 5.0,
    tracks: bool = True,
) -> Outliers:
    """Find the defects of one image.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    psf_width
        The PSF's full width at half maximum, in pixels. The default is about 1.7.
    threshold
        The least significance, in sigma of the matched filter.
    tracks
        Whether to look for lines as well as points.

    Returns
    -------
    Outliers
    """
    found = np.zeros((2, *image.shape), bool)
    places = _candidates(image, sigma, _SEED * threshold)
    if len(places):
        bank = _FilterBank(image, sigma, correlation, psf_width, tracks=tracks)
        for start in range(0, len(places), _MOST_CANDIDATES):
            bank.mark(found, places[start : start + _MOST_CANDIDATES], threshold)
        # A defect can hide a fainter one beside it, until it is masked.
        masked = found[0] | found[1]
        y, x = np.divmod(places[~masked.take(places)], image.shape[1])
        beside = masked.take((y[:, None] + _Y) * image.shape[1] + x[:, None] + _X, mode="clip").any(axis=1)
        bank.mark(found, (y * image.shape[1] + x)[beside][:_MOST_CANDIDATES], threshold, masked)
        found &= np.isfinite(image)
    return Outliers(found[0], found[1] & ~found[0])


def _candidates(image: np.ndarray, sigma: np.ndarray, least: float) -> np.ndarray:
    """Return the flat indices of pixels that stand out of their 5 x 5, and are extremes in x or in y."""
    excess = image - box_mean(image, 5)
    excess /= sigma
    step = max(min(image.shape) // 128, 1)
    sample = np.abs(excess[::step, ::step])
    if not (sample := sample[np.isfinite(sample)]).size:
        return np.zeros(0, int)
    # Sparse photon counts have a long tail, which then sets the scale. Defects are too few to.
    middle, tail = np.quantile(sample, [0.6827, 0.98]) / [1, 2.326]
    places = np.flatnonzero(np.abs(excess) > least * max(middle, tail, 0.5))
    value = excess.take(places)
    left, right, below, above = (
        np.sign(value) * (excess.take(places + offset, mode="clip") - value) > 0
        for offset in (-1, 1, -image.shape[1], image.shape[1])
    )
    return places[~(left | right) | ~(below | above)]


class _FilterBank:
    """The matched filters for one image."""

    def __init__(
        self,
        image: np.ndarray,
        sigma: np.ndarray,
        correlation: NoiseCorrelation,
        psf_width: float | None,
        *,
        tracks: bool,
    ) -> None:
        self._image, self._sigma = image, sigma
        # White noise that is blurred by a Gaussian of sigma s correlates by exp(-1 / 4 s^2) at one pixel.
        spread = (-4 * np.log(np.clip(max(correlation.lags[:1], default=0), 0.01, 0.9))) ** -0.5
        star = (
            _PSF_MARGIN * psf_width * gaussian_fwhm_to_sigma
            if psf_width
            else np.hypot(_NARROWEST_SIGMA, spread)
        )
        star = min(star, _WIDEST_SIGMA)
        self._defects, self._points = defect_templates(round(float(min(spread, 0.7 * star)), 1))
        if not tracks:
            self._defects = self._defects[: self._points]
        self._whiten = _whitening(correlation)
        self._sharp, self._soft = (
            _unit_columns(self._whiten.T @ templates.T)
            for templates in (self._defects, scene_templates(round(star * 20) / 20))
        )
        # Stripes make the filters along them scatter more than the noise alone would.
        blank = np.linspace(0, image.size - 1, _BLANK_STAMPS).astype(int)
        scores = np.abs(self._stamps(blank[np.isfinite(image.take(blank))])[0] @ self._whiten @ self._sharp)
        self._scatter = np.ones(len(self._defects), np.float32)
        if len(scores) > 50:
            self._scatter = np.maximum(
                np.sqrt(np.pi / 2) * np.minimum(scores, 4 * np.median(scores[:, 12]) + 1).mean(axis=0), 1
            )

    def mark(
        self, found: np.ndarray, places: np.ndarray, threshold: float, masked: np.ndarray | None = None
    ) -> None:
        """Test the stamps round some flat indices, and set the defects' pixels in `found`: bright, dark."""
        stamps, y, x = self._stamps(places, masked)
        white = stamps @ self._whiten
        sign = np.sign(white @ self._sharp[:, 12])[:, None]
        white *= sign
        scores = white @ self._sharp
        best = scores.argmax(axis=1)
        score, scene = scores[np.arange(len(best)), best], np.abs(white @ self._soft).max(axis=1, initial=0)
        misfit = (np.sum(white**2, axis=1) - score**2) / (white.shape[1] * _SPARE_MISFIT)
        misfit = np.maximum(misfit, np.sum((stamps @ _EDGE_LEAK) ** 2, axis=1))
        variance = np.maximum(misfit, self._scatter[best] ** 2)
        hit = (score**2 > threshold**2 * variance) & (score**2 - scene**2 > _MARGIN * threshold**2 * variance)

        stamps, shape = stamps[hit] * sign[hit], self._defects[best[hit]]
        # The background is fitted away from the defect.
        weighted = _SURFACES[:, :6].T * (shape < 0.05)[:, None] * ~_CORE
        surface = np.linalg.solve(
            weighted @ _SURFACES[:, :6] + 1e-2 * np.eye(6), weighted @ stamps[..., None]
        )
        excess = stamps - surface[..., 0] @ _SURFACES[:, :6].T
        least = np.maximum(_FOOTPRINT, np.sqrt(np.maximum(misfit[hit], 0)))[:, None]
        touched = (excess > least) & (_CORE | (shape > 0.15)) | (shape > 0.6) & _CORE
        which, pixel = np.nonzero(touched)
        rows, cols = y[hit][which] + _Y[pixel], x[hit][which] + _X[pixel]
        inside = (rows >= 0) & (rows < found.shape[1]) & (cols >= 0) & (cols < found.shape[2])
        found[(sign[hit][which, 0] < 0).astype(int)[inside], rows[inside], cols[inside]] = True

    def _stamps(
        self, places: np.ndarray, masked: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return stamps (N, SIDE^2) less their level and over their noise, and their rows and columns."""
        y, x = np.divmod(places, self._image.shape[1])
        stamps = neighbourhoods(self._image, y, x, REACH)
        if masked is not None:
            stamps[masked.take(places[:, None] + _Y * masked.shape[1] + _X, mode="clip")] = np.nan
        gaps = np.flatnonzero(np.isnan(stamps.sum(axis=1)))
        known = np.isfinite(stamps[gaps])
        nearby = (np.nan_to_num(stamps[gaps]) @ _NEARNESS) / (known @ _NEARNESS)
        stamps[gaps] = np.where(known, stamps[gaps], nearby)
        level = np.sort(stamps[:, _RIM], axis=1)[:, len(_RIM) // 2]
        # A defect changes the noise that is estimated round it, so the stamp's rim has a say.
        rim = self._sigma.take(places[:, None] + _Y[_RIM] * self._image.shape[1] + _X[_RIM], mode="clip")
        noise = np.sort(np.where(np.isnan(rim), self._sigma.take(places)[:, None], rim), axis=1)[
            :, len(_RIM) // 2
        ]
        return (stamps - level[:, None]) / np.hypot(noise, np.float32(_GAIN_SCATTER) * level)[:, None], y, x


def _whitening(correlation: NoiseCorrelation) -> np.ndarray:
    """Return the matrix, (SIDE^2, SIDE^2 - 10), that whitens a stamp's noise and drops its cubic surface."""
    size = 4 * SIDE
    lags = fft.irfft2(correlation.spectrum((size, size)), (size, size))
    covariance = lags[_Y - _Y[:, None], _X - _X[:, None]]
    if not correlation.is_white:
        covariance = covariance + _WHITE_FLOOR * np.eye(SIDE * SIDE)
    contrasts = np.linalg.svd(_SURFACES)[0][:, _SURFACES.shape[1] :]
    root = np.linalg.cholesky(contrasts.T @ covariance @ contrasts)
    return np.linalg.solve(root, contrasts.T).T.astype(np.float32)


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=0)

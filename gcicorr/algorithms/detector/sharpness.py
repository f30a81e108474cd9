"""Tell a defect from light that came through the optics, in a stamp of 7 x 7 pixels.

Resampling spreads a hot pixel over about 2 x 2, so no test of one pixel against its neighbours tells it from
a star. Instead, a stamp is compared with two banks of matched filters: one of defects, and one of light that
the PSF has blurred. The filters are blind to a cubic background, and are whitened for the noise's
correlation. The difference of the best scores' squares is a generalised likelihood ratio.
"""

from typing import NamedTuple

import numpy as np
from astropy.stats import gaussian_fwhm_to_sigma
from scipy import fft

from gcicorr.algorithms.common.filters import plane_polynomials
from gcicorr.algorithms.detector.templates import SIDE, X, Y, defect_templates, scene_templates
from gcicorr.algorithms.fitting.medians import median
from gcicorr.core.correlation import NoiseCorrelation

_PSF_MARGIN, _WIDEST_SIGMA = 0.9, 1.0
"""Stars may be this fraction of the PSF's width. A Gaussian of that sigma is a star whatever the PSF says."""

_STAR_OVER_SPREAD, _NARROWEST_SIGMA, _WIDEST_GUESS = 1.75, 0.48, 0.8
"""Without a PSF, stars are this much wider than resampling makes a pixel, between those two sigmas."""

_SPREAD_OVER_STAR = 0.7
"""A defect is taken to be at most this fraction of a star's width, however correlated the noise."""

_RESAMPLED = 0.1
"""The correlation of neighbours from which an image without a PSF is taken to have been resampled."""

_WHITE_FLOOR = 0.15
"""White noise added to the covariance, so that no frequency that resampling emptied is trusted too far."""

_SPARE_MISFIT = 1.5
"""The reduced chi-squared that noise can leave in a stamp. Beyond it, structure counts as noise."""

_SLOPE_LEAK, _CURVE_LEAK = 0.012, 0.07
"""The fractions of a stamp's slope and curvature that count as noise: no limb or star is exactly cubic."""

_DOMINANCE = 0.8
"""How high a defect must be, over the deepest pixel of the other sign. The flank of a track is lower."""

_MIN_BLANK, _BLANK_CLIP = 50, 5.0
"""The blank stamps that give a filter's scatter to 10%, and the most that one counts, over the median."""

_WIDE_STAR = 1.4 * _NARROWEST_SIGMA
"""The sigma from which stars are wide enough that a spread defect can still be told from them."""

# A stamp is the sum of a cubic surface (10 terms) and of contrasts, which are all that the filters see.
_BASIS = np.linalg.qr(plane_polynomials((SIDE, SIDE), 3).reshape(-1, SIDE * SIDE).T, "complete")[0]
_SURFACES, _CONTRASTS = np.split(_BASIS.astype(np.float32), [10], axis=1)
_LEAKS = _SURFACES[:, 1:] * np.array([_SLOPE_LEAK] * 2 + [_CURVE_LEAK] * 7, np.float32)
_INNER_DETAIL = _CONTRASTS[np.maximum(np.abs(X), np.abs(Y)) <= 2] @ _CONTRASTS.T
"""It gives the middle 5 x 5 pixels of a stamp, less the cubic surface."""


class Comparison(NamedTuple):
    """How N stamps compare with the templates.

    Attributes
    ----------
    sign : (N,) array
        1 if the middle is bright, and -1 if it is dark.
    defect, scene : (N,) arrays
        The significance of the best defect and of the best scene. Both are 0 where no defect could be.
    noise : (N,) array
        The noise with the stamp's own structure, over the noise alone.
    template : (N,) int array
        The best defect's index in `FilterBank.defects`.
    """

    sign: np.ndarray
    defect: np.ndarray
    scene: np.ndarray
    noise: np.ndarray
    template: np.ndarray


class FilterBank:
    """The matched filters for one image.

    Parameters
    ----------
    blank : (N, SIDE^2) array
        Stamps from anywhere in it, over their noise. Stripes make the filters along them scatter more than
        noise would, and these show by how much.
    psf_width
        The PSF's full width at half maximum in pixels, if it is known.
    tracks
        Whether defects may be lines.

    Attributes
    ----------
    defects : (templates, SIDE^2) array
    """

    def __init__(
        self, blank: np.ndarray, correlation: NoiseCorrelation, psf_width: float | None, *, tracks: bool
    ) -> None:
        star, spread = _widths(correlation, psf_width)
        self.defects, self._whiten = defect_templates(spread, tracks=tracks), _whitening(correlation)
        banks = [templates @ self._whiten for templates in (self.defects, *scene_templates(star))]
        self._sharp, self._narrow, self._broad = (
            bank / np.linalg.norm(bank, axis=1, keepdims=True) for bank in banks
        )
        self._leak_per_score = self.defects @ _LEAKS / np.linalg.norm(banks[0], axis=1, keepdims=True)
        self._scatter = np.ones(len(self.defects), np.float32)
        if len(blank) >= _MIN_BLANK:
            scores = np.abs(blank @ self._whiten @ self._sharp.T)
            clipped = np.minimum(scores, _BLANK_CLIP * median(scores[:, 0]))
            self._scatter = np.maximum(np.float32(np.sqrt(np.pi / 2)) * clipped.mean(axis=0), 1)

    def compare(self, stamps: np.ndarray, min_significance: float) -> Comparison:
        """Compare (N, SIDE^2) stamps, over their noise. Defects under `min_significance` are dropped."""
        white = stamps @ self._whiten
        sign = np.where(white @ self._sharp[0] < 0, np.float32(-1), np.float32(1))[:, None]
        scores = (white * sign) @ self._sharp.T
        best = scores.argmax(axis=1)
        defect = scores[np.arange(len(best)), best]
        misfit = (np.einsum("ij,ij->i", white, white) - defect**2) / (white.shape[1] * _SPARE_MISFIT)
        leak = stamps @ _LEAKS - sign * defect[:, None] * self._leak_per_score[best]
        structure = np.sqrt(np.maximum(misfit, np.einsum("ij,ij->i", leak, leak)))
        noise = np.maximum(structure, self._scatter[best])

        detail = _INNER_DETAIL @ stamps.T * sign.T
        is_dominant = detail[len(detail) // 2] > -_DOMINANCE * detail.min(axis=0)
        defect *= is_dominant & (defect > min_significance * noise)
        scene, followed = np.zeros_like(defect), np.flatnonzero(defect)
        narrow, broad = (bank @ white[followed].T for bank in (self._narrow, self._broad))
        scene[followed] = np.maximum(narrow.max(axis=0), np.abs(broad).max(axis=0))
        return Comparison(sign[:, 0], defect / noise, scene / noise, noise, best)


def _widths(correlation: NoiseCorrelation, psf_width: float | None) -> tuple[float, float]:
    """Return the sigma in pixels of the narrowest star and of a defect, rounded so that templates recur."""
    neighbours = max(correlation.lags[:1], default=0)
    # White noise that is blurred by a Gaussian of sigma s correlates by exp(-1 / 4 s^2) at one pixel.
    spread = (-4 * np.log(np.clip(neighbours, 0.01, 0.9))) ** -0.5
    guess = min(_STAR_OVER_SPREAD * spread, _WIDEST_GUESS)
    star = _PSF_MARGIN * psf_width * gaussian_fwhm_to_sigma if psf_width else guess
    star = float(np.clip(star, _NARROWEST_SIGMA, _WIDEST_SIGMA))
    # A shift by Fourier transform spreads a pixel and leaves the noise white, so a wide PSF allows for it.
    is_spread = neighbours > _RESAMPLED or star > _WIDE_STAR
    return round(20 * star) / 20, round(float(min(spread, _SPREAD_OVER_STAR * star)), 1) * is_spread


def _whitening(correlation: NoiseCorrelation) -> np.ndarray:
    """Return the matrix, (SIDE^2, SIDE^2 - 10), that whitens a stamp's noise and drops its cubic surface."""
    shape = (4 * SIDE, 4 * SIDE)
    covariance = fft.irfft2(correlation.spectrum(shape), shape)[Y - Y[:, None], X - X[:, None]].astype(float)
    if not correlation.is_white:
        covariance += _WHITE_FLOOR * np.eye(SIDE * SIDE)
    root = np.linalg.cholesky(_CONTRASTS.T @ covariance @ _CONTRASTS)
    return np.linalg.solve(root, _CONTRASTS.T).T.astype(np.float32)

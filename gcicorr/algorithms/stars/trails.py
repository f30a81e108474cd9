"""The trail that stars leave while the camera tracks Earth. It is (dx, dy) in pixels, of unknown sign."""

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.filters import fast_shape, frequencies, transfer_function
from gcicorr.core.correlation import WHITE, NoiseCorrelation

_COARSE_STEP, _FINE_STEP = 2.0, 0.5
"""The spacings, in pixels, of the two grids of trails that are tried."""

_MIN_POWER = 0.01
"""The PSF's power, over its peak, below which a frequency tells nothing of a star."""

_SHARPEST = 0.1
"""A source is a defect if it has this fraction of its passband's power where the PSF passes none."""

_MAJORITY = 0.4
"""The fraction of the stars' weight that must agree on a trail."""

_AGREEMENT = 0.03
"""A star agrees with a trail that fits its spectrum within this of the best one, as a cosine similarity."""


def measure_trail(
    stamps: np.ndarray,
    weights: np.ndarray,
    psf: np.ndarray,
    longest: float,
    correlation: NoiseCorrelation = WHITE,
) -> np.ndarray:
    """Return the trail that most of some stars share; zero if they share none.

    A power spectrum does not depend on where in its stamp a star lies, so each star's spectrum is compared
    with that of the PSF trailed in every possible way. Particle tracks, hot pixels, doubles and bloomed
    stars are outvoted.

    Parameters
    ----------
    stamps : (stars, side, side) array
        Cut-outs over their noise, without background.
    weights : (stars,) array
        How much each counts.
    longest
        The longest trail to try, in pixels.
    correlation
        How the stamps' noise correlates.

    Returns
    -------
    (2,) array
        The trail (dx, dy) in pixels.
    """
    shape = stamps.shape[1:]
    power = np.abs(fft.rfft2(stamps)) ** 2 - stamps[0].size * correlation.spectrum(shape)
    blur = np.abs(transfer_function(psf, shape)) ** 2
    fy, fx = frequencies(shape)
    # The lowest frequencies carry what is left of the background.
    passband = (np.hypot(fy, fx) > 1.5 / shape[0]) & (blur > _MIN_POWER)
    if not passband.any():
        return np.zeros(2)
    if (stopband := blur <= _MIN_POWER).any():
        weights = weights * (power[:, stopband].mean(axis=1) < _SHARPEST * power[:, passband].mean(axis=1))
    spectra = _unit_rows(power[:, passband])
    axes = np.stack(np.broadcast_arrays(fx, fy))[:, passband]

    def similarity(trials: np.ndarray) -> np.ndarray:
        return _unit_rows(np.sinc(trials.astype(np.float32) @ axes) ** 2 * blur[passband]) @ spectra.T

    coarse = _grid(longest, _COARSE_STEP)
    coarse = coarse[(np.hypot(*coarse.T) <= longest) & (coarse[:, 1] >= 0)]
    fits = similarity(coarse)
    votes = weights * (fits > fits.max(axis=0) - _AGREEMENT)
    voters = votes[np.argmax(votes.sum(axis=1))]
    if not voters.sum() > _MAJORITY * weights.sum():
        return np.zeros(2)
    fine = coarse[np.argmax(fits @ voters)] + _grid(_COARSE_STEP - _FINE_STEP, _FINE_STEP)
    return fine[np.argmax(similarity(fine) @ voters)]


def trailed(psf: np.ndarray, trail: np.ndarray) -> np.ndarray:
    """Return the image of a star of unit flux that moves evenly along `trail`, as a centred kernel."""
    reach = int(np.abs(trail).max() / 2) + 2
    shape = (psf.shape[0] + 2 * reach, psf.shape[1] + 2 * reach)
    # A PSF's side plus its margins is often a prime, which transforms slowly.
    padded = fast_shape(shape, 0)
    image = fft.irfft2(transfer_function(psf, padded) * trail_transfer(trail, *frequencies(padded)), padded)
    rows, cols = (np.arange(size) - size // 2 for size in shape)
    return np.maximum(image[rows][:, cols], 0)


def trail_transfer(trail: np.ndarray, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
    """Return the transform of an even motion along `trail`, at frequencies in cycles a pixel."""
    return np.sinc(fx * np.float32(trail[0]) + fy * np.float32(trail[1]))


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _grid(reach: float, step: float) -> np.ndarray:
    values = step * np.arange(-int(reach / step), int(reach / step) + 1)
    return np.stack(np.meshgrid(values, values), axis=-1).reshape(-1, 2)

"""The trail that stars leave while the camera tracks Earth."""

import numpy as np
from scipy import fft

from gcicorr.algorithms.common.filters import frequencies, transfer_function


def measure_trail(stamps: np.ndarray, weights: np.ndarray, psf: np.ndarray, longest: float) -> np.ndarray:
    """Return the trail (dx, dy), in pixels, that square stamps of stars share. Their noise must be 1.

    A power spectrum does not depend on where in its stamp a star lies, so the stars' spectra are added
    and compared with that of the PSF trailed in every possible way.
    """
    shape = stamps.shape[1:]
    power = np.abs(fft.rfft2(stamps)) ** 2 - stamps[0].size
    blur = np.abs(transfer_function(psf, shape)) ** 2
    size = np.maximum((power * blur).sum(axis=(1, 2)), 1e-30)
    fy, fx = frequencies(shape)
    # The lowest frequencies carry what is left of the background.
    useful = (np.hypot(fy, fx) > 1.5 / shape[0]) & (blur > 0.01)
    if not useful.any():
        return np.zeros(2)
    mean = np.tensordot(weights / size, power[:, useful], 1)
    axes = np.stack(np.broadcast_arrays(fx, fy))[:, useful]

    def best(trials: np.ndarray) -> np.ndarray:
        models = np.sinc(trials.astype(np.float32) @ axes) ** 2 * blur[useful]
        return trials[np.argmax(models @ mean / np.linalg.norm(models, axis=1))]

    coarse = _grid(longest, 2.0)
    rough = best(coarse[(np.hypot(*coarse.T) <= longest) & (coarse[:, 1] >= 0)])
    return best(rough + _grid(1.5, 0.5))


def trailed(psf: np.ndarray, trail: np.ndarray) -> np.ndarray:
    """Return the image of a star of unit flux that moves evenly along `trail`."""
    reach = int(np.abs(trail).max() / 2) + 2
    shape = (psf.shape[0] + 2 * reach, psf.shape[1] + 2 * reach)
    fy, fx = frequencies(shape)
    image = fft.irfft2(fft.rfft2(np.pad(psf, reach)) * np.sinc(fx * trail[0] + fy * trail[1]), shape)
    return np.maximum(image, 0).astype(np.float32)


def _grid(reach: float, step: float) -> np.ndarray:
    values = step * np.arange(-int(reach / step), int(reach / step) + 1)
    return np.stack(np.meshgrid(values, values), axis=-1).reshape(-1, 2)

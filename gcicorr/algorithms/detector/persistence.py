"""Hot and dead pixels that are too faint to be sure of in one frame, and stay in place over many."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.special import bdtrc

from gcicorr.algorithms.common.boxes import neighbourhoods
from gcicorr.algorithms.common.filters import box_mean, dilate
from gcicorr.algorithms.fitting.medians import row_medians

SUSPICION = 3.0
"""The significance from which one frame names a pixel as a suspect. Noise alone names about 0.5%."""

_FALSE_PIXELS = 3.0
"""How many pixels of an image may persist by chance."""

_MIN_FRACTION, _MIN_FRAMES = 0.3, 3
"""The fraction of the frames, and their number, in which a pixel must be a suspect."""

_CONFIRMATION, _CLIP = 4.0, 3.0
"""The significance with which a frame must show a list's pixels, each counted up to so many sigma."""

_MAX_SPOT = 16
"""The pixels of the largest spot that one hot pixel makes."""

_SAMPLE = 500
"""The listed pixels that are looked at. Even at 1 sigma each, so many settle the matter."""


def find_bumps(image: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return the pixels of small bright spots of any shape, stars among them, as a (rows, cols) mask.

    A hot pixel that was resampled twice, or that lies in the intensifier, is as wide as a star. Only its
    staying in place gives it away. NaN pixels of `image` are ignored.
    """
    from photutils.background import MADStdBackgroundRMS

    excess = (image - box_mean(image, 9)) / sigma
    smooth = box_mean(excess, 3)
    sample = smooth[::3, ::3][np.isfinite(excess[::3, ::3])]
    scatter = max(float(MADStdBackgroundRMS(sigma_clip=None)(sample)) if sample.size else 0, 1 / 4)
    return (smooth > SUSPICION * scatter) & (excess > 1)


def small_spots(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat indices among `places` that form spots of a few pixels, and no larger structure."""
    mask = np.zeros(shape, bool)
    mask.flat[places] = True
    labels = ndimage.label(dilate(mask, 2))[0].take(places)
    return places[np.bincount(labels)[labels] <= _MAX_SPOT]


def find_persistent(suspects: Sequence[np.ndarray], pixels: int) -> np.ndarray:
    """Return the pixels that are suspects in more frames than the binomial distribution allows.

    Parameters
    ----------
    suspects
        For each frame, the flat indices of its suspects.
    pixels
        The number of usable pixels in a frame.

    Returns
    -------
    (N,) int array
        Flat indices, in order.
    """
    if not (suspects and pixels):
        return np.zeros(0, int)
    places, counts = np.unique(np.concatenate(suspects), return_counts=True)
    frames = len(suspects)
    # The busiest frame sets the rate, so that frames of unequal noise cannot raise false alarms.
    chance = min(max(map(len, suspects)) / pixels, 1.0)
    is_unlikely = bdtrc(counts - 1, frames, chance) * pixels < _FALSE_PIXELS
    return places[is_unlikely & (counts >= max(_MIN_FRAMES, _MIN_FRACTION * frames))]


def is_confirmed(image: np.ndarray, sigma: np.ndarray, hot: np.ndarray, dead: np.ndarray) -> bool:
    """Say whether listed pixels stand out in an image, taken together.

    They do not if the image was flipped, registered with another shift, or cleaned already.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels and their noise.
    hot, dead : (N,) int arrays
        Flat indices.
    """
    places, sign = np.concatenate([hot, dead]), np.repeat([1, -1], [len(hot), len(dead)])
    known = np.isfinite(image.take(places))
    every = max(known.sum() // _SAMPLE, 1)
    places, sign = places[known][::every], sign[known][::every]
    y, x = np.divmod(places, image.shape[1])
    level = row_medians(neighbourhoods(image, y, x, 2))
    scores = np.clip(sign * (image.take(places) - level) / sigma.take(places), -_CLIP, _CLIP)
    return bool(scores.sum() > _CONFIRMATION * np.sqrt(len(scores)))

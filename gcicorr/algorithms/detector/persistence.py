"""Hot and dead pixels that are too faint to be sure of in one frame, and stay in place over many."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc

from gcicorr.algorithms.common.background import row_medians
from gcicorr.algorithms.common.boxes import neighbourhoods

SUSPICION = 3.0
"""The significance from which one frame names a pixel as a suspect. Noise alone names about 0.5%."""

_FALSE_PIXELS = 3.0
"""How many pixels of a raster may persist by chance."""

_LEAST_SHARE, _FEWEST_FRAMES = 0.3, 3
"""The share of the frames, and their number, in which a pixel must be a suspect."""

_CONFIRMATION, _CLIP = 4.0, 3.0
"""The significance with which a frame must show a list's pixels, each counted up to so many sigma."""

_SAMPLE = 500
"""The listed pixels that are looked at. Even at 1 sigma each, so many settle the matter."""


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
    places, counts = np.unique(np.concatenate(suspects), return_counts=True)
    frames = len(suspects)
    # The busiest frame sets the rate, so that frames of unequal noise cannot raise false alarms.
    chance = min(max(map(len, suspects)) / pixels, 1.0)
    is_unlikely = bdtrc(counts - 1, frames, chance) * pixels < _FALSE_PIXELS
    return places[is_unlikely & (counts >= max(_FEWEST_FRAMES, _LEAST_SHARE * frames))]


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

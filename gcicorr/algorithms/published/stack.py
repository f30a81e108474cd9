"""Bring the frames of a sequence onto one pixel grid, and stack them."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.fitting import fit_linear


def registered(
    image: np.ndarray, radius: np.ndarray, azimuth: np.ndarray, to_radius: np.ndarray, to_azimuth: np.ndarray
) -> np.ndarray:
    """Return an image interpolated linearly to pixels with other tangent points, in the shape of `to_radius`.

    Near Earth the mapping between the two grids is affine.
    """
    pixels = np.indices(image.shape, float).reshape(2, -1)
    affine = fit_linear(_plane(radius, azimuth).reshape(-1, 3), pixels).mean
    wanted = np.moveaxis(_plane(to_radius, to_azimuth) @ affine.T, -1, 0)
    return ndimage.map_coordinates(image, wanted.round(3), order=1, mode="nearest")


def stacked(images: Sequence[np.ndarray], exposures: Sequence[float]) -> np.ndarray:
    """Return the mean of rates, (rows, cols), weighted by exposure. It is NaN only where every image is."""
    if len(images) == 1:
        return images[0]
    from astropy.nddata import CCDData
    from ccdproc import Combiner

    combiner = Combiner([CCDData(np.nan_to_num(image), unit="", mask=np.isnan(image)) for image in images])
    combiner.weights = np.array(
        [np.isfinite(image) * time for image, time in zip(images, exposures, strict=True)]
    )
    # ccdproc also works out a scatter, and warns where no image has data.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mean = combiner.average_combine()
    return np.where(mean.mask, np.nan, mean.data)


def _plane(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return each tangent point's homogeneous coordinates (x, y, 1), of shape (rows, cols, 3)."""
    return np.stack(
        [radius * np.cos(azimuth), radius * np.sin(azimuth), np.ones_like(radius)], axis=-1
    ).astype(float)

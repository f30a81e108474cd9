"""Carry images to the ecliptic IPH map, and the map back to images."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy.wcs import WCS

from gcicorr.algorithms.common.filters import block_sum
from gcicorr.algorithms.fitting import fit_linear
from gcicorr.algorithms.published.resample import block_centres, blocks_to_map, map_to_blocks
from gcicorr.core.errors import InputError
from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_angles, to_ecliptic, unit
from gcicorr.geometry.skygrid import SkyGrid

_MIN_SAMPLES = 64
"""The minimum number of samples of the map along a side of the image."""

_WIDENED_SIZE = 256
"""The side, in pixels, of the coarse camera through which a widened area is sampled."""


def project(
    image: np.ndarray, camera: Camera, grid: SkyGrid, *, min_coverage: float = 0.5
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and columns of the map that an image falls on, and its value in each cell.

    The image is averaged in blocks about as large as a cell, and the blocks are interpolated linearly.

    Parameters
    ----------
    min_coverage
        A cell is NaN unless this fraction of the pixels behind it hold data.

    Returns
    -------
    rows, cols : (m,) and (n,) int arrays
        Indices into the whole map.
    values : (m, n) float32 array
        In the unit of `image`.
    """
    rows, cols = grid.window(camera)
    wcs = grid.window_wcs(rows, cols)
    block = int(np.clip(np.radians(grid.resolution) / camera.scale, 1, min(image.shape)))
    valid = np.isfinite(image)
    binned = np.stack([block_sum(plane, block) / block**2 for plane in (np.where(valid, image, 0), valid)])
    total, coverage = blocks_to_map(binned, camera, block, wcs, (len(rows), len(cols)))
    covered = (coverage >= min_coverage) & (coverage > 0)
    return rows, cols, (total / np.where(covered, coverage, np.nan)).astype(np.float32)


def estimate(
    sky: np.ndarray,
    time_map: np.ndarray,
    grid: SkyGrid,
    camera: Camera,
    *,
    order: int,
    reach: float = 10.0,
    max_gain: float = 20.0,
) -> tuple[np.ndarray, np.ndarray]:
    r"""Return the IPH in each pixel of an image, and a mask of the pixels where it is extrapolated.

    With the map :math:`m` and its measurement time :math:`t` interpolated to the image, the IPH is the
    polynomial :math:`P` that minimises

    .. math:: \sum_i t_i \, (m_i - P(x_i, y_i))^2.

    If the field's own cells cannot fix :math:`P`, the fitted area is widened, and then the order is lowered.
    Every pixel then counts as extrapolated. Otherwise only those do whose sky was never measured.

    Parameters
    ----------
    order
        The total degree of :math:`P`.
    reach
        The maximum widening of the fitted area on each side, in degrees.
    max_gain
        A fit is trusted if its random error, in the middle or at a side of the image, is at most this many
        times that of the data's mean.

    Returns
    -------
    iph, extrapolated : (rows, cols) arrays
        The polynomial, in the unit of `sky`, and a boolean mask.

    Raises
    ------
    InputError
        If the map has no measurement within reach.
    """
    own = _sample(sky, time_map, grid, camera)
    polynomial = _fit(own, camera, order, max_gain)
    if polynomial is not None:
        return camera.smooth_map(polynomial), _unmeasured(own, camera.shape)
    wider = [_sample(sky, time_map, grid, _widened(camera, reach / part)) for part in (4, 2, 1)]
    for lower in range(order, -1, -1):
        for samples in (own, *wider):
            if (polynomial := _fit(samples, camera, lower, max_gain)) is not None:
                return camera.smooth_map(polynomial), np.ones(camera.shape, bool)
    lon, lat = to_ecliptic(camera.boresight)
    raise InputError(
        f"the IPH map has no measurement within {reach:g} degrees of this field (ecliptic longitude "
        f"{lon:.1f}, latitude {lat:.1f}); give iph_map WFI or off-nadir frames of that sky"
    )


class _Samples(NamedTuple):
    """The map at the centres of square blocks of a camera's pixels. `sky` is NaN where `time` is 0."""

    block: int
    directions: np.ndarray
    sky: np.ndarray
    time: np.ndarray


def _sample(sky: np.ndarray, time_map: np.ndarray, grid: SkyGrid, camera: Camera) -> _Samples:
    """Interpolate the map to an image, at least twice a cell. Weighting by time keeps gaps from spreading."""
    rows, cols = grid.window(camera)
    values, time = (plane[np.ix_(rows, cols)].astype(float) for plane in (sky, time_map))
    planes = np.where(np.isfinite(values) & (time > 0), [time * values, time], 0)
    half_cell = np.radians(grid.resolution) / camera.scale / 2
    block = max(int(min(half_cell, min(camera.shape) / _MIN_SAMPLES)), 1)
    y, x = (block_centres(np.arange(size // block), block) for size in camera.shape)
    total, time = map_to_blocks(planes, camera, block, grid.window_wcs(rows, cols), (len(y), len(x)))
    return _Samples(block, camera.directions(x, y[:, None]), total / np.where(time > 0, time, np.nan), time)


def _fit(
    samples: _Samples, camera: Camera, order: int, max_gain: float
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return the fitted polynomial as a function of direction, or None if the samples cannot fix it."""
    measured = samples.time > 0
    if not measured.any():
        return None
    terms = partial(_monomials, camera, order)
    sigma = np.sqrt(samples.time.sum() / samples.time[measured])  # The mean of the data has an error of 1.
    fit = fit_linear(terms(samples.directions[measured]), samples.sky[measured], sigma)
    at = terms(_landmarks(camera))
    if order > 0 and not np.vecdot(at @ fit.covariance, at).max() <= max_gain**2:
        return None
    return lambda directions: terms(directions) @ fit.mean


def _landmarks(camera: Camera) -> np.ndarray:
    """Return the lines of sight of the image's centre, and of the middles of its four sides."""
    x, y = np.array([[1, 0, 2, 1, 1], [1, 1, 1, 0, 2]]) / 2
    return camera.directions(x * (camera.shape[1] - 1), y * (camera.shape[0] - 1))


def _monomials(camera: Camera, order: int, directions: np.ndarray) -> np.ndarray:
    """Return each x^i y^j up to `order`, on the plane that touches the sky at the image's centre."""
    centre, side = _landmarks(camera)[:2]
    up = unit(np.cross(centre, side))
    depth = directions @ centre * _half_width(camera)
    x, y = directions @ np.cross(up, centre) / depth, directions @ up / depth
    return np.stack([x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)], axis=-1)


def _half_width(camera: Camera) -> float:
    return max(camera.shape) * camera.scale / 2


def _widened(camera: Camera, degrees: float) -> Camera:
    """Return a coarse camera that looks the same way, and sees `degrees` farther on each side."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = to_angles(camera.boresight)
    wcs.wcs.crpix = [(_WIDENED_SIZE + 1) / 2] * 2
    wcs.wcs.cdelt = [2 * (np.degrees(_half_width(camera)) + degrees) / _WIDENED_SIZE] * 2
    return Camera(wcs, (_WIDENED_SIZE, _WIDENED_SIZE))


def _unmeasured(samples: _Samples, shape: tuple[int, int]) -> np.ndarray:
    """Return the pixels whose block has no measurement time."""
    rows, cols = (np.arange(size) // samples.block for size in shape)
    return (samples.time == 0).take(rows, axis=0, mode="clip").take(cols, axis=1, mode="clip")

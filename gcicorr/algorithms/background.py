"""The smooth part of an image: a profile that follows Earth's limb, and a coarse mesh for the rest."""

from dataclasses import dataclass

import numpy as np

from gcicorr.algorithms.filters import block_mean, continue_smoothly, enlarge

_SPOKES = 192
_TABLE_STEP = 0.125
"""The spacing, in pixels, of the table from which a profile is looked up."""


@dataclass(frozen=True)
class Earth:
    """Where Earth is in an image.

    Attributes
    ----------
    x, y, size
        The centre and the radius of its disk, in pixels.
    radius
        The tangent radius of each pixel, in Earth radii.
    """

    x: float
    y: float
    size: float
    radius: np.ndarray


@dataclass(frozen=True)
class Profile:
    """A function of the tangent radius, as a fine table."""

    table: np.ndarray
    step: float

    def __call__(self, radius: np.ndarray) -> np.ndarray:
        return self.table.take(
            (radius * np.float32(1 / self.step) + np.float32(0.5)).astype(np.intp), mode="clip"
        )


def radial_profile(image: np.ndarray, earth: Earth) -> Profile:
    """Return the median of an image round each circle about Earth.

    The circles are half a pixel apart at the limb, and farther apart with distance from it. Past the
    last circle that has enough data, the profile goes on as the power law that it ends in.
    """
    reach = float(earth.radius[:: len(image) - 1 or 1, :: image.shape[1] - 1 or 1].max()) * earth.size
    offsets = 25 * np.expm1(0.02 * np.arange(np.log1p(reach / 25) / 0.02))
    circles = np.concatenate([earth.size - offsets[offsets < earth.size][:0:-1], earth.size + offsets])
    angles = (np.arange(_SPOKES) + 0.618 * np.arange(len(circles))[:, None]) * (2 * np.pi / _SPOKES)
    x = np.rint(earth.x + circles[:, None] * np.cos(angles)).astype(int)
    y = np.rint(earth.y + circles[:, None] * np.sin(angles)).astype(int)
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    x, y = x * inside, y * inside
    values = np.where(inside, image[y, x], np.nan)
    known = np.isfinite(values)
    enough = known.sum(axis=1) >= _SPOKES // 2
    step = _TABLE_STEP / earth.size
    if not enough.any():
        return Profile(np.zeros(1, np.float32), step)
    radii = np.maximum.accumulate(_row_medians(np.where(known, earth.radius[y, x], np.nan)[enough]))
    levels = _smoothed(_row_medians(values[enough]), radii > 1 + 25 / earth.size)
    wanted = np.arange(0, 1.1 * reach / earth.size, step)
    table = np.interp(wanted, radii, levels) * np.maximum(wanted / max(radii[-1], step), 1) ** _last_slope(
        radii, levels
    )
    return Profile(table.astype(np.float32), step)


def mesh_background(image: np.ndarray, box: int) -> np.ndarray:
    """Return a background that ignores stars: the median of each box, interpolated to every pixel.

    photutils takes the medians, of an image binned four times for speed. `box` is a multiple of 4.
    """
    from photutils.background import Background2D, MedianBackground

    binned = block_mean(image, 4, least=0.5)
    gaps = np.isnan(binned)
    if gaps.all() or min(binned.shape) < box // 4:
        return enlarge(continue_smoothly(binned), 4, image.shape)
    statistics = Background2D(
        continue_smoothly(binned),
        box // 4,
        bkg_estimator=MedianBackground(),
        sigma_clip=None,
        filter_size=1,
        exclude_percentile=100,
    )
    return enlarge(statistics.background_mesh, box, image.shape)


def _row_medians(values: np.ndarray) -> np.ndarray:
    """Return the median of each row's finite values, much faster than `numpy.nanmedian`."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2].astype(float) + ordered[rows, count // 2]) / 2


def _smoothed(levels: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Smooth the levels far from the limb with a running parabola, which keeps their curvature."""
    window = np.array([-21, 14, 39, 54, 59, 54, 39, 14, -21]) / 231
    if len(levels) < len(window):
        return levels
    smooth = levels.copy()
    smooth[4:-4] = np.convolve(levels, window, "valid")
    return np.where(far, smooth, levels)


def _last_slope(radii: np.ndarray, levels: np.ndarray) -> float:
    radii, levels = radii[-10:], levels[-10:]
    if len(radii) < 10 or levels.min() <= 0 or radii[0] <= 1 or radii[0] == radii[-1]:
        return 0.0
    return float(np.clip(np.polyfit(np.log(radii), np.log(levels), 1)[0], -4, 0))

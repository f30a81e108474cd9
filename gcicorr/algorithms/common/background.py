"""The smooth part of an image: a profile that follows Earth's limb, and a coarse mesh for the rest."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import block_mean, continue_smoothly, enlarge

_SPOKES = 192
_TABLE_STEP = 0.125
"""The spacing, in pixels, of the table from which a profile is looked up."""

_HARMONICS = 4
_LOPSIDED_REACH = 80.0
"""The pixels above the limb out to which the background varies with azimuth faster than a mesh follows."""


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

    def box(self, height: float) -> tuple[slice, ...]:
        """Return the box that holds everything up to `height` pixels above the limb."""
        reach = self.size + height
        return tuple(slice(max(int(mid - reach), 0), int(mid + reach) + 2) for mid in (self.y, self.x))

    def harmonics(self, box: tuple[slice, ...], order: int) -> np.ndarray:
        """Return the cosines and sines of 1 to `order` times the angle about Earth, for a box."""
        rows, cols = (
            np.arange(n, dtype=np.float32)[side] for n, side in zip(self.radius.shape, box, strict=True)
        )
        return _harmonics(np.arctan2(rows[:, None] - np.float32(self.y), cols - np.float32(self.x)), order)


@dataclass(frozen=True)
class Profile:
    """A function of the tangent radius, as a fine table."""

    table: np.ndarray
    step: float

    def __call__(self, radius: np.ndarray) -> np.ndarray:
        index = radius * np.float32(1 / self.step) + np.float32(0.5)
        return self.table.take(index.astype(np.intp), axis=-1, mode="clip")


def radial_profile(image: np.ndarray, earth: Earth) -> Profile:
    """Return the median of an image round each circle about Earth.

    Past the last circle that has enough data, the profile goes on as the power law that it ends in.
    """
    corners = earth.radius[np.ix_([0, -1], [0, -1])]
    values, radii, _ = _circles(image, earth, float(corners.max()) * earth.size)
    step = _TABLE_STEP / earth.size
    if not len(radii):
        return Profile(np.zeros(1, np.float32), step)
    levels = _smoothed(_row_medians(values), radii > 1 + 25 / earth.size)
    wanted = np.arange(0, 1.1 * corners.max(), step)
    tail = np.maximum(wanted / max(radii[-1], step), 1) ** _last_slope(radii, levels)
    return Profile((np.interp(wanted, radii, levels) * tail).astype(np.float32), step)


def lopsided_part(residual: np.ndarray, earth: Earth) -> tuple[tuple[slice, ...], np.ndarray]:
    """Return a box round Earth, and in it what a few harmonics of azimuth explain of a residual.

    The day side is brighter than the night side, so a radial profile leaves a sharp edge at the limb.
    `residual` is in units of the noise. The fit on each circle gives stars little weight.
    """
    box = earth.box(_LOPSIDED_REACH)
    values, radii, angles = _circles(residual, earth, _LOPSIDED_REACH)
    if not len(radii):
        return box, np.zeros_like(residual[box])
    design = np.concatenate(
        [np.ones((1, *angles.shape), np.float32), _harmonics(angles, _HARMONICS)]
    ).swapaxes(0, 1)
    known, target = np.isfinite(values), np.nan_to_num(values)[..., None]
    misfit = np.abs(values)
    for _ in range(4):
        scale = 3 * np.maximum(_row_medians(misfit), 1).astype(np.float32)[:, None]
        weighted = design * np.where(known, 1 / (1 + (misfit / scale) ** 2) ** 2, 0)[:, None]
        normal = weighted @ design.mT + np.eye(design.shape[1], dtype=np.float32)
        amplitudes = np.linalg.solve(normal, weighted @ target)
        misfit = np.abs(values - (design.mT @ amplitudes)[..., 0])
    step = _TABLE_STEP / earth.size
    wanted = np.arange(0, 1 + _LOPSIDED_REACH / earth.size + step, step)
    fade = np.clip(1.2 * (1 - (wanted - 1) * earth.size / _LOPSIDED_REACH), 0, 1)
    tables = [np.interp(wanted, radii, column) * fade**2 * (3 - 2 * fade) for column in amplitudes[..., 0].T]
    terms = Profile(np.array(tables, np.float32), step)(earth.radius[box])
    return box, terms[0] + np.einsum("kij,kij->ij", terms[1:], earth.harmonics(box, _HARMONICS))


def mesh_background(image: np.ndarray, box: int) -> np.ndarray:
    """Return a background that ignores stars: the median of each box, interpolated to every pixel.

    photutils takes the medians, of an image binned four times for speed. `box` is a multiple of 4.
    """
    from photutils.background import Background2D, MedianBackground

    binned = continue_smoothly(block_mean(image, 4, least=0.5))
    if min(binned.shape) < box // 4:
        return np.full(image.shape, np.median(binned), np.float32)
    options = {"sigma_clip": None, "filter_size": 1, "exclude_percentile": 100}
    mesh = Background2D(binned, box // 4, bkg_estimator=MedianBackground(), **options).background_mesh
    return enlarge(mesh, box, image.shape)


def running_background(image: np.ndarray, size: int) -> np.ndarray:
    """Return a background that follows a steep glow: a running median. It is much slower than a mesh.

    On a slope steeper than the noise a median hands back the middle pixel, star and all, so a second
    one is taken after the slope is gone.
    """
    whole = continue_smoothly(image)
    slope = ndimage.gaussian_filter(
        ndimage.median_filter(whole, size, mode="nearest"), size / 4, mode="nearest"
    )
    return slope + ndimage.median_filter(whole - slope, size, mode="nearest")


def _circles(image: np.ndarray, earth: Earth, height: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample circles about Earth: half a pixel apart at the limb, and farther apart away from it.

    Returns the values, radius and angles of each circle that is mostly data.
    """
    offsets = 25 * np.expm1(0.02 * np.arange(np.log1p(height / 25) / 0.02))
    circles = earth.size + np.concatenate([-offsets[offsets < earth.size][:0:-1], offsets])[:, None]
    spokes = np.arange(_SPOKES) + 0.618 * np.arange(len(circles))[:, None]
    angles = (spokes * (2 * np.pi / _SPOKES)).astype(np.float32)
    x = np.rint(earth.x + circles * np.cos(angles)).astype(np.intp)
    y = np.rint(earth.y + circles * np.sin(angles)).astype(np.intp)
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    pixels = (y * image.shape[1] + x) * inside
    values = np.where(inside, image.take(pixels), np.nan)
    known = np.isfinite(values)
    enough = known.sum(axis=1) >= _SPOKES // 2
    radii = _row_medians(np.where(known, earth.radius.take(pixels), np.nan)[enough])
    return values[enough], np.maximum.accumulate(radii), angles[enough]


def _harmonics(angle: np.ndarray, order: int) -> np.ndarray:
    multiples = np.arange(1, order + 1, dtype=np.float32)[:, None, None] * angle
    return np.concatenate([np.cos(multiples), np.sin(multiples)])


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

"""The smooth part of an image: a profile that follows Earth's limb, and a coarse mesh for the rest."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.boxes import Box
from gcicorr.algorithms.common.filters import block_mean, continue_smoothly, enlarge, in_strips, smoothstep
from gcicorr.algorithms.fitting import Loss, Prior, fit_linear, geman_mcclure
from gcicorr.algorithms.fitting.medians import median, row_medians

_SPOKES = 192
"""The pixels sampled on each circle. Their median has a tenth of one pixel's noise."""

_LIMB_SPACING, _SPACING_SCALE = 0.5, 25.0
"""Circles are half a pixel apart at the limb, and that much more for every 25 pixels away from it."""

_GOLDEN_SECTION = 0.618
"""Each circle's spokes are turned by this fraction of their spacing, so that no star lies on many circles."""

_TABLE_STEP = 0.125
"""The spacing, in pixels, of the table from which a profile is looked up."""

_SMOOTHING_CIRCLES = 9
_PARABOLA = np.linalg.pinv(np.vander(np.arange(_SMOOTHING_CIRCLES) - _SMOOTHING_CIRCLES // 2, 3))[-1]
"""The weights that give the middle of a least-squares parabola through so many circles."""

_TAIL_CIRCLES, _STEEPEST_TAIL = 10, -4.0
"""The last circles, whose power law carries the profile on, and the steepest power that an exosphere has."""

_HARMONICS = 4
"""The harmonics of azimuth that follow the day side, the night side and the terminators between."""

LOPSIDED_REACH = 80.0
"""The pixels above the limb out to which the background varies with azimuth faster than a mesh follows."""

_LOSS, _ROBUST_ITERATIONS = geman_mcclure(2.0, min_scale=1.5), 3
"""A sample that is 3 times the median misfit off, or 3 sigma, keeps a quarter of its weight."""

_AMPLITUDE = 1.5
"""The prior on a circle's harmonics, over its median residual. It tames them across a gap in the circle."""


@dataclass(frozen=True)
class Earth:
    """Where Earth is in an image.

    Attributes
    ----------
    x, y, size
        The centre and the radius of its disk, in pixels.
    radius : (rows, cols) array
        The tangent radius of each pixel, in Earth radii.
    """

    x: float
    y: float
    size: float
    radius: np.ndarray

    def box(self, height: float) -> Box:
        """Return the slices that hold everything up to `height` pixels above the limb."""
        reach = self.size + height
        return tuple(slice(max(int(mid - reach), 0), int(mid + reach) + 2) for mid in (self.y, self.x))

    def harmonics(self, box: Box, order: int) -> np.ndarray:
        """Return the cosines, then the sines, of 1 to `order` times the angle about Earth, in a box.

        The shape is (2 order, rows, cols).
        """
        rows, cols = (
            np.arange(n, dtype=np.float32)[side] for n, side in zip(self.radius.shape, box, strict=True)
        )
        up, across = rows[:, None] - np.float32(self.y), cols - np.float32(self.x)
        across[across == 0] = 1e-9  # The centre itself has an angle of 0.
        distance = np.sqrt(up * up + across * across)
        return _harmonics(across / distance, up / distance, order)

    @cached_property
    def circles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The circles about Earth on which an image is sampled, from the centre to the image's corners.

        They are the height above the limb in pixels, (circles,); each spoke's angle and flat index, or -1
        off the image, (circles, spokes); and the median tangent radius, (circles,).
        """
        rows, cols = self.radius.shape
        growth, reach = (
            _LIMB_SPACING / _SPACING_SCALE,
            self.radius[np.ix_([0, -1], [0, -1])].max() * self.size,
        )
        offsets = _SPACING_SCALE * np.expm1(growth * np.arange(np.log1p(reach / _SPACING_SCALE) / growth))
        heights = np.concatenate([-offsets[offsets < self.size][:0:-1], offsets])
        spokes = np.arange(_SPOKES) + _GOLDEN_SECTION * np.arange(len(heights))[:, None]
        angles, distance = (spokes * (2 * np.pi / _SPOKES)).astype(np.float32), self.size + heights[:, None]
        x = np.rint(self.x + distance * np.cos(angles)).astype(np.intp)
        y = np.rint(self.y + distance * np.sin(angles)).astype(np.intp)
        pixels = np.where((x >= 0) & (x < cols) & (y >= 0) & (y < rows), y * cols + x, -1)
        return heights, angles, pixels, row_medians(np.where(pixels >= 0, self.radius.take(pixels), np.nan))


@dataclass(frozen=True)
class Profile:
    """A function of the tangent radius, tabulated every `step` Earth radii. Call it with radii."""

    table: np.ndarray
    step: float

    def __call__(self, radius: np.ndarray) -> np.ndarray:
        is_image = radius.ndim == 2 and self.table.ndim == 1
        return in_strips(self._look_up, radius) if is_image else self._look_up(radius)

    def _look_up(self, radius: np.ndarray) -> np.ndarray:
        index = radius * np.float32(1 / self.step)
        index += np.float32(0.5)
        return self.table.take(index.astype(np.intp), axis=-1, mode="clip")


def radial_profile(image: np.ndarray, earth: Earth) -> Profile:
    """Return the median of a (rows, cols) image round each circle about Earth, in the image's unit.

    Past the last circle that has enough data, the profile goes on as the power law that it ends in.
    """
    corners = earth.radius[np.ix_([0, -1], [0, -1])]
    values, radii, _ = _sample_circles(image, earth)
    step = _TABLE_STEP / earth.size
    if not len(radii):
        return Profile(np.zeros(1, np.float32), step)
    levels = row_medians(values)
    levels = np.where(radii > 1 + _SPACING_SCALE / earth.size, savitzky_golay(levels), levels)
    wanted = np.arange(0, 1.1 * corners.max(), step)
    table, last = np.interp(wanted, radii, levels), max(radii[-1], step)
    tail = np.s_[np.searchsorted(wanted, last, "right") :]
    table[tail] *= (wanted[tail] / last) ** _last_power(radii, levels)
    return Profile(table.astype(np.float32), step)


def lopsided_part(residual: np.ndarray, earth: Earth) -> tuple[Box, np.ndarray]:
    """Return a box round Earth, and in it what a few harmonics of azimuth explain of a residual.

    The day side is brighter than the night side, so a radial profile leaves a sharp edge at the limb.
    `residual` is (rows, cols), in units of the noise. Each circle is fitted by iteratively reweighted least
    squares, with Geman and McClure's weights, so that stars count for little.
    """
    box = earth.box(LOPSIDED_REACH)
    terms = _harmonic_profile(residual, earth, _LOSS)(earth.radius[box])
    return box, terms[0] + np.einsum("kij,kij->ij", terms[1:], earth.harmonics(box, _HARMONICS))


def lopsided_at(residual: np.ndarray, earth: Earth, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return `lopsided_part` at some pixels, in their shape, for a residual whose stars are NaN."""
    rows, cols = earth.radius.shape
    terms = _harmonic_profile(residual, earth, None)(earth.radius[y.clip(0, rows - 1), x.clip(0, cols - 1)])
    angle = np.arctan2(y - earth.y, x - earth.x, dtype=np.float32)
    return terms[0] + (terms[1:] * _harmonics(np.cos(angle), np.sin(angle), _HARMONICS)).sum(axis=0)


def _harmonic_profile(residual: np.ndarray, earth: Earth, loss: Loss | None) -> Profile:
    """Fit each circle near Earth, and return the profiles of its mean and of each harmonic's amplitude."""
    values, radii, angles = _sample_circles(residual, earth, LOPSIDED_REACH)
    step = _TABLE_STEP / earth.size
    if not len(radii):
        return Profile(np.zeros((2 * _HARMONICS + 1, 1), np.float32), step)
    constant = np.ones((1, *angles.shape), np.float32)
    design = np.moveaxis(np.vstack([constant, _harmonics(np.cos(angles), np.sin(angles), _HARMONICS)]), 0, -1)
    prior = Prior(_AMPLITUDE * np.maximum(row_medians(np.abs(values)), 1)[:, None])
    fit = fit_linear(
        design, values, 1.0, prior, loss=loss, iterations=_ROBUST_ITERATIONS, first_residual=values
    )
    wanted = np.arange(0, 1 + LOPSIDED_REACH / earth.size + step, step)
    # The harmonics hold in full for the first sixth of their reach, and then fade, so as to leave no step.
    fade = smoothstep(1.2 * (1 - (wanted - 1) * earth.size / LOPSIDED_REACH))
    tables = [np.interp(wanted, radii, column) * fade for column in fit.mean.T]
    return Profile(np.array(tables, np.float32), step)


def mesh_background(image: np.ndarray, box: int) -> np.ndarray:
    """Return a background that ignores stars: the median of each box, interpolated to every pixel.

    photutils makes the mesh, of an image binned four times for speed. `box` is a multiple of 4 pixels.
    """
    from photutils.background import Background2D

    binned = continue_smoothly(block_mean(image, 4, min_fraction=0.5))
    if min(binned.shape) < box // 4:
        return np.full(image.shape, np.median(binned), np.float32)
    options = {"sigma_clip": None, "filter_size": 1, "exclude_percentile": 100}
    # No box has a gap, so nanmedian's cost is spared. The mesh of the rms is not used.
    mesh = Background2D(binned, box // 4, bkg_estimator=median, bkg_rms_estimator=np.mean, **options)
    return enlarge(mesh.background_mesh, box, image.shape)


def running_background(image: np.ndarray, size: int) -> np.ndarray:
    """Return a background that follows a steep glow: a running median of `size` pixels. It is slow.

    On a slope steeper than the noise a median hands back the middle pixel, star and all, so a second
    one is taken after the slope is gone.
    """
    whole = continue_smoothly(image)
    slope = ndimage.gaussian_filter(
        ndimage.median_filter(whole, size, mode="nearest"), size / 4, mode="nearest"
    )
    return slope + ndimage.median_filter(whole - slope, size, mode="nearest")


def savitzky_golay(values: np.ndarray) -> np.ndarray:
    """Return a series smoothed by a running parabola, which keeps its curvature. The ends stay."""
    # Importing scipy.signal for savgol_filter would add 0.8 s, a third, to the start of every command.
    reach, smooth = _SMOOTHING_CIRCLES // 2, values.copy()
    if len(values) >= _SMOOTHING_CIRCLES:
        smooth[reach:-reach] = np.convolve(values, _PARABOLA, "valid")
    return smooth


def _sample_circles(
    image: np.ndarray, earth: Earth, height: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample circles about Earth, out to `height` pixels above the limb.

    Returns the values (circles, spokes), the radius (circles,) and the angles (circles, spokes) of each
    circle that is mostly data.
    """
    heights, angles, pixels, radii = earth.circles
    pixels = pixels[: np.searchsorted(heights, height)]
    values = image.take(pixels).astype(np.result_type(image, np.float32), copy=False)
    values[pixels < 0] = np.nan
    enough = np.flatnonzero(np.isfinite(values).sum(axis=1, dtype=np.uint8) >= _SPOKES // 2)
    return values[enough], np.maximum.accumulate(radii[enough]), angles[enough]


def _harmonics(cosine: np.ndarray, sine: np.ndarray, order: int) -> np.ndarray:
    """Return the cosines, then the sines, of 1 to `order` times an angle, by Chebyshev's recurrence."""
    waves, twice = np.empty((2, order, *cosine.shape), np.float32), 2 * cosine
    for series, before, first in zip(waves, (1, 0), (cosine, sine), strict=True):
        series[0] = first
        for last, wave in pairwise(series):
            np.multiply(twice, last, out=wave)
            wave -= before
            before = last
    return waves.reshape(-1, *cosine.shape)


def _last_power(radii: np.ndarray, levels: np.ndarray) -> float:
    """Return the power of the radius with which a profile ends; 0 if it cannot be told."""
    radii, levels = radii[-_TAIL_CIRCLES:], levels[-_TAIL_CIRCLES:]
    if len(radii) < _TAIL_CIRCLES or levels.min() <= 0 or radii[0] <= 1 or radii[0] == radii[-1]:
        return 0.0
    spread = np.log(radii) - np.log(radii).mean()
    return min(max(float(spread @ np.log(levels) / (spread @ spread)), _STEEPEST_TAIL), 0)

"""An image as the fit of the sky reads it: its radial profile, and what the PSF has added to that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.background import Earth, Profile, radial_profile
from gcicorr.algorithms.common.caching import cached_by_kernel
from gcicorr.algorithms.fitting.medians import median, row_medians
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.geometry.view import View

INNER_RING = (4.0, 6.0)
"""Tangent radii, in Earth radii, that both cameras see whole, and that WFI resolves."""

INNER_CELLS = PolarGrid(np.array([3.0, 4.5, 6.5, 10.0]), 8)
"""The cells, inside the radii that are fitted, in which an image is compared with its neighbours in time."""

_SAMPLES_PER_RADIUS, _MIN_COVERAGE = 18, 0.6
"""The pixels that are read in an Earth radius, at most, and the fraction of a cell that must hold data."""

_WHOLE_RADIUS, _MIN_WHOLE = 4.5, 0.75
"""A profile needs this fraction of the box that reaches so many Earth radii. NFI's field holds that box."""

_SMOOTHING = 0.3
"""The scattered light is averaged over this many Earth radii, to lower the noise of the profile in it."""


@dataclass(frozen=True, eq=False)
class SkyImage:
    """An image that still holds its IPH.

    Attributes
    ----------
    data, sigma : ndarray, shape (rows, cols)
        The pixels, NaN where they are masked, and their noise, in any one unit.
    unmeasured : ndarray of bool, shape (rows, cols)
        The pixels that are masked or were filled in.
    to_intensity
        The factor that takes that unit to DN/s/sr.
    noise_area
        The noise's correlation, summed over all lags.
    psf : ndarray, optional
        The kernel that has blurred it. Without one the image counts as sharp.
    earth : Earth, optional
        Earth's place in the image, if the caller has it already. Its sampled circles are then reused.
    """

    data: np.ndarray
    sigma: np.ndarray
    unmeasured: np.ndarray
    view: View
    to_intensity: float
    noise_area: float = 1.0
    psf: np.ndarray | None = None
    earth: Earth | None = None

    def scattered_light(self, radius: np.ndarray) -> np.ndarray:
        """Return what the PSF has added to the exosphere at some tangent radii, in the unit of `data`.

        The fit's exosphere is sharp, so that its prior holds for any PSF and size of pixel. The light that
        blur moves outwards, much of it from radii that are not fitted, is found from the image's own profile.
        """
        if self._scattered is None:
            return np.zeros_like(radius)
        return np.interp(
            radius * self.view.pixels_per_radius, np.arange(len(self._scattered)), self._scattered
        )

    def sharp_profile(self, radius: np.ndarray) -> np.ndarray:
        """Return the median round Earth at some tangent radii, less the PSF's effect, in DN/s/sr.

        It is NaN for a frame that is not nadir or lacks one side, and for a circle that it does not hold.
        """
        if self._profile is None:
            return np.full_like(radius, np.nan)
        sharp = (self._profile(radius) - self.scattered_light(radius)) * self.to_intensity
        return np.where(radius <= self.view.whole_radius, sharp, np.nan)

    @cached_property
    def inner_ring(self) -> float:
        """The mean of `sharp_profile` over `INNER_RING`, in DN/s/sr."""
        return float(self.sharp_profile(np.linspace(*INNER_RING, 64)).mean())

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each of the `INNER_CELLS` is above its ring's median, as a fraction, and the noise of that.

        Both have shape (rings, sectors), and are NaN where the image does not hold the cell.
        """
        view, unknown = self.view, np.full(INNER_CELLS.shape, np.nan)
        if self._profile is None:
            return unknown, unknown
        box = self._sample(INNER_CELLS.edges[-1])
        round_part = self._profile(view.radius[box])
        round_part = np.where((round_part > 0) & ~self.unmeasured[box], round_part, np.nan)
        cells = INNER_CELLS.average(
            self.data[box] / round_part,
            self.sigma[box] / round_part * max(self.noise_area**0.5 / box[0].step, 1),
            view.radius[box],
            view.azimuth_in(box),
            min_coverage=_MIN_COVERAGE,
        )
        # A gap, such as the Moon's, moves a cell's pixels round Earth, and the exosphere is lopsided.
        ahead, behind = (np.roll(cells.mean, side, axis=1) for side in (-1, 1))
        offset = (cells.azimuth - INNER_CELLS.azimuths) * INNER_CELLS.sectors / (2 * np.pi)
        bias = np.nan_to_num(offset * (ahead - behind) / 2)
        means = np.where((INNER_CELLS.radii < view.whole_radius)[:, None], cells.mean - bias, np.nan)
        return means - row_medians(means)[:, None], np.sqrt(cells.variance + (bias / 2) ** 2)

    def ring_median(self, inner: float, outer: float) -> float:
        """Return the median of the measured pixels between two tangent radii, in their unit; NaN if none."""
        box = self._sample(outer)
        radius = self.view.radius[box]
        values = self.data[box][(radius >= inner) & (radius < outer) & ~self.unmeasured[box]]
        return float(median(values)) if values.size else np.nan

    def _sample(self, radius: float) -> tuple[slice, slice]:
        """Return the slices that take enough of the pixels in a box round Earth, out to a tangent radius."""
        step = int(np.ceil(self.view.pixels_per_radius / _SAMPLES_PER_RADIUS))
        rows, cols = (slice(side.start, side.stop, step) for side in self.view.cutout(radius))
        return rows, cols

    @cached_property
    def _profile(self) -> Profile | None:
        """The median round Earth. None off nadir, and if so much is missing that it stands for one side."""
        view = self.view
        if not view.is_nadir or np.isfinite(self.data[self._sample(_WHOLE_RADIUS)]).mean() < _MIN_WHOLE:
            return None
        earth = self.earth or Earth(*view.earth_pixel, view.pixels_per_radius, view.radius)
        return radial_profile(self.data, earth)

    @cached_property
    def _scattered(self) -> np.ndarray | None:
        """The scattered light at each whole number of pixels from Earth's centre."""
        if self.psf is None or self._profile is None:
            return None
        size = self.view.pixels_per_radius
        matrix = _scattering_matrix(self.psf, int(np.hypot(*self.data.shape) / 2))
        blurred = self._profile(np.arange(matrix.shape[1]) / size).astype(float)
        # Two of Van Cittert's iterations: the first gives the sharp profile, whose light the second scatters.
        sharp = blurred - np.pad(matrix @ blurred, (0, len(blurred) - len(matrix)))
        return ndimage.gaussian_filter1d(matrix @ sharp, _SMOOTHING * size)


@cached_by_kernel(2)
def _scattering_matrix(kernel: np.ndarray, count: int) -> np.ndarray:
    """Return the matrix, (count, count + margin), that takes a radial profile to its change under a PSF.

    Both are sampled at every pixel from the centre. The kernel counts as its mean over four rotations.
    """
    y, x = (np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2).reshape(2, -1)
    along, across, weights = np.r_[x, y, -x, -y], np.r_[y, x, y, x], np.tile(kernel.ravel() / 4, 4)
    # A round profile is the same on either side of the radius, so the two sides are added up.
    folded = np.zeros((2 * max(kernel.shape) + 1, max(kernel.shape)))
    np.add.at(folded, (along + max(kernel.shape), np.abs(across)), weights)
    along, across = np.nonzero(folded)
    weights, along = folded[along, across], along - max(kernel.shape)
    matrix = -np.eye(count, count + max(kernel.shape) + 1)
    for radius, row in enumerate(matrix):
        above, below = np.modf(np.hypot(radius + along, across))
        row += np.bincount(below.astype(int), weights * (1 - above), len(row))
        row += np.bincount(below.astype(int) + 1, weights * above, len(row))
    return matrix

r"""Earth's centre to a small fraction of a pixel, by fitting a model to its limb.

The limb is lopsided. From L1 the Sun is up to 30 degrees off the line of sight, so on one side the
terminator lies a few pixels inside the limb, and a fit to the steepest edge is pulled half a pixel sunward.
The image is therefore sampled in sectors round the limb, and each sector's radial profile is modelled as

.. math:: \mathrm{PSF} * \Big(\sum_j a_j \, s_j(\mu_0, \mu) + \sum_j b_j \, e_j(h)\Big) + \text{local terms}.

The :math:`s_j` are laws of reflection, in the cosines of the Sun's and the observer's zenith angles. The
:math:`e_j` are profiles of airglow and exosphere in the height :math:`h`. Their amplitudes, the centre, the
radius and the PSF's width are common to all sectors. Clouds, aurora and the exosphere's asymmetry are each
sector's own, and enter as random effects: a linear mixed model, solved by generalised least squares within
Gauss-Newton iterations.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gcicorr.algorithms.common.filters import box_mean

_SECTORS, _SECTOR_PIXELS = (12, 32), 4.0
"""The fewest and the most sectors, and the arc in pixels that one has between those limits."""

_REACH = 6.0
"""The pixels on either side of the limb that are fitted. Three sigma of the widest likely PSF."""

_MODEL_STEP = 0.2
"""The radial spacing, in pixels, of the model before it is blurred."""

_FIRST_BLUR, _BLURS = 1.2, (0.5, 4.0)
"""The sigma of the PSF's core at the start, and its limits, in pixels."""

_AIRGLOW_HEIGHTS = (0.03, 0.08)
"""The scale heights of the profiles of airglow, in Earth radii. They bracket atomic oxygen's."""

_TWILIGHT = 0.15
"""The cosine of the Sun's zenith angle over which the upper air goes dark."""

_CLOUDS = (0.15, 0.5, 1.0)
"""A sector's own share of the disk's brightness, and its terms in mu and mu squared."""

_OWN_STEP, _OWN_AIRGLOW, _OWN_SLOPE = 0.03, 0.03, 0.003
"""A sector's own step at the limb, its own airglow, and its slope per pixel, over the disk's brightness."""

_MODEL_ERROR = 0.003
"""What the model and the interpolation miss in any sample, over the disk's brightness."""

_RADIUS_ERROR = 0.02
"""How far the edge may lie from one Earth radius, in radii: the air is opaque to about 100 km."""

_ITERATIONS, _CONVERGED, _LONGEST_STEP = 8, 0.01, 1.0
"""The most iterations, the move in pixels at which they end, and the longest move of one."""


class LimbFit(NamedTuple):
    """Earth's centre (x, y), and its 1-sigma error along one axis, in pixels."""

    x: float
    y: float
    error: float


def fit_limb(
    image: np.ndarray, sigma: np.ndarray, x: float, y: float, radius: float, sun: np.ndarray
) -> LimbFit | None:
    """Refine Earth's centre from a start that is within two pixels or so.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where unusable, and the noise that one would have if they were independent.
    x, y, radius
        The start, and Earth's radius, in pixels.
    sun : (3,) array
        The unit vector from Earth to the Sun: along x, along y, and towards the observer.

    Returns
    -------
    LimbFit or None
        None if under half of the limb has data, or the fit does not settle. The error is the larger of the
        formal one and that of a jackknife over arcs of the limb.
    """
    sectors = _Sectors(image, sigma, x, y, radius)
    size, blur, previous = radius, _FIRST_BLUR, None
    for iteration in range(_ITERATIONS):
        values, noise = sectors.sample(x, y, size)
        if np.isfinite(noise).all(axis=1).mean() < 0.5 or not (brightness := np.ptp(values)) > 0:
            return None
        model = _LimbModel(sectors, size, blur, sun)
        fit = model.fit(values / brightness, noise / brightness, previous, (radius - size, radius))
        dx, dy, growth, widening = np.clip(fit.parameters[:4], -_LONGEST_STEP, _LONGEST_STEP)
        x, y, size, previous = x + dx, y + dy, size + growth, fit
        blur = float(np.clip(blur + np.clip(widening, -0.3, 0.3), *_BLURS))
        if (iteration > 1 and np.hypot(dx, dy) < max(_CONVERGED, 0.4 * fit.error)) or iteration == 5:
            return LimbFit(float(x), float(y), fit.error)
    return None


class _Sectors:
    """An image as mean radial profiles, in sectors round a centre that may move by a few pixels."""

    def __init__(self, image: np.ndarray, sigma: np.ndarray, x: float, y: float, radius: float) -> None:
        count = int(np.clip(2 * np.pi * radius / _SECTOR_PIXELS, *_SECTORS))
        spokes = int(np.clip(np.ceil(2 * np.pi * radius / count), 3, 12))
        self.angles = (np.arange(count * spokes).reshape(count, spokes) + 0.5) * 2 * np.pi / (count * spokes)
        self.heights = np.arange(-np.floor(min(_REACH, 0.6 * radius)), _REACH + 1)
        steps = np.arange(-min(2 * _REACH, 0.85 * radius) // _MODEL_STEP + 1, 2 * _REACH / _MODEL_STEP)
        self.fine_heights = (steps + 0.5) * _MODEL_STEP
        reach = radius + 2 * _REACH
        self._corner = [max(int(middle - reach), 0) for middle in (y, x)]
        box = np.s_[self._corner[0] : int(y + reach) + 1, self._corner[1] : int(x + reach) + 1]
        pixels = image[box]
        known = np.isfinite(pixels)
        # A lone bad pixel takes the mean of its neighbours. A wider gap spoils the samples that touch it.
        usable = known | (box_mean(known.astype(np.float32), 3) > 0.5)
        filled = np.where(known, pixels, box_mean(pixels, 3))
        self._spline = ndimage.spline_filter(filled, mode="nearest", output=np.float32)
        noise = np.where(known, sigma[box], box_mean(sigma[box], 3))
        self._noise = np.pad(
            np.where(ndimage.minimum_filter(usable, 3), noise, np.inf), 1, constant_values=np.inf
        )
        self._pixels_in_sector = min(2 * np.pi * radius / count, spokes)

    def sample(self, x: float, y: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and their noise, both (sectors, heights). The noise is infinite in a gap."""
        circles = (radius + self.heights)[:, None]
        rows = y - self._corner[0] + circles * np.sin(self.angles[:, None])
        cols = x - self._corner[1] + circles * np.cos(self.angles[:, None])
        values = ndimage.map_coordinates(self._spline, [rows, cols], mode="nearest", prefilter=False)
        nearest = (
            np.clip(np.rint(place + 1), 0, n - 1).astype(int)
            for place, n in zip((rows, cols), self._noise.shape, strict=True)
        )
        noise = self._noise[tuple(nearest)].mean(axis=2, dtype=float) / np.sqrt(self._pixels_in_sector)
        return np.where(np.isfinite(noise), values.mean(axis=2, dtype=float), 0), noise


class _Solution(NamedTuple):
    """One iteration's result.

    Attributes
    ----------
    parameters
        The moves in x, y, radius and blur, in pixels, and then the other common terms.
    disk, scene : (sectors, fine heights) arrays
        The reflected light, and all light, before blurring.
    weights : (sectors,) array
        Below 1 for a sector that the model does not describe.
    """

    parameters: np.ndarray
    error: float
    disk: np.ndarray
    scene: np.ndarray
    weights: np.ndarray


class _LimbModel:
    """The terms of the model for one radius and blur, on a fine grid of heights."""

    def __init__(self, sectors: _Sectors, radius: float, blur: float, sun: np.ndarray) -> None:
        height = sectors.fine_heights
        self._azimuth, self._height = sectors.angles.mean(axis=1)[:, None], height
        self._inside = (height < 0).astype(float)
        self._mu = np.sqrt(np.maximum(1 - (1 + height / radius) ** 2, 0))
        across = sun[0] * np.cos(sectors.angles) + sun[1] * np.sin(sectors.angles)
        across = across[:, np.linspace(0, across.shape[1] - 1, 3).round().astype(int), None]
        mu0 = across * (1 + height / radius) + sun[2] * self._mu
        lit = np.maximum(mu0, 0)
        laws = [np.ones_like(lit), np.sqrt(lit), lit, np.tanh(mu0 / _TWILIGHT), lit / (lit + self._mu + 0.05)]
        self._laws = np.mean(laws, axis=2)[_L] * self._inside
        above = np.maximum(height, 0)
        self._airglow = np.array(
            [(1 - self._inside) * np.exp(-above / (h * radius)) for h in _AIRGLOW_HEIGHTS]
        )
        exosphere = [
            1 + 0 * height,
            (1 + above / radius) ** -2,
            (1 + above / radius) ** -5,
            self._inside,
            self._mu,
        ]
        self._rings = np.array([*exosphere, *self._airglow])

        # A Gaussian blurs a ring into Rice's distribution, which leans inward.
        lag = (sectors.heights - height[:, None]) / blur
        lean = np.sqrt(np.maximum(radius + height[:, None], 0) / np.maximum(radius + sectors.heights, 1))
        core, wing = (
            kernel / kernel.sum(axis=0) for kernel in (lean * np.exp(-0.5 * lag**2), lean / (4 + lag**2))
        )
        self._blur = core + _WING * (wing - core)
        self._move, self._widen = (core * (term - (core * term).sum(axis=0)) / blur for term in (lag, lag**2))

    def fit(
        self,
        values: np.ndarray,
        noise: np.ndarray,
        previous: _Solution | None,
        radius_prior: tuple[float, float],
    ) -> _Solution:
        count = len(values)
        if previous is None:
            step = np.maximum(values[:, :3].mean(axis=1) - values[:, -3:].mean(axis=1), 0.05)
            disk = scene = step[:, None] * self._inside
            weights = np.ones(count)
        else:
            disk, scene, weights = previous.disk, previous.scene, previous.weights
        cos, sin = np.cos(self._azimuth), np.sin(self._azimuth)
        moved, widened = scene @ self._move, scene @ self._widen
        if _DATA:
            moved = -np.gradient(values, axis=1, edge_order=2)
            moved[:, 2:-2] = (8 * (values[:, 1:-3] - values[:, 3:-1]) - values[:, :-4] + values[:, 4:]) / 12
        optics = [cos * moved, sin * moved, moved, widened, (cos**2 - sin**2) * widened, cos * sin * widened]
        common = np.concatenate(
            [
                self._laws,
                np.broadcast_to(self._rings[:, None], (len(self._rings), *disk.shape)),
                [w * a for w in (cos, sin) for a in self._airglow],
            ]
        )
        design = np.concatenate([optics, common @ self._blur]).transpose(1, 2, 0)
        prior = np.array(
            [
                10,
                10,
                _RADIUS_ERROR * radius_prior[1],
                1,
                0.2,
                0.4,
                *[_AMPLITUDE] * len(self._laws),
                1,
                1,
                1,
                1,
                *[_RINGS] * 3,
                *[_DIP] * 4,
            ]
        )

        if previous is None:
            prior[:6] = 1e-3
        clouds = [size * disk * self._mu**power for power, size in enumerate(_CLOUDS)]
        others = [
            1 + 0 * self._height,
            _OWN_SLOPE * self._height,
            _OWN_STEP * self._inside,
            *(_OWN_AIRGLOW * self._airglow),
        ]
        own = np.stack(np.broadcast_arrays(*clouds, *others), axis=1)
        own_blurred = own @ self._blur
        variance = np.minimum(noise, 1e3) ** 2 + _MODEL_ERROR**2
        precision = np.linalg.inv(own_blurred.mT @ own_blurred + variance[:, None] * np.eye(values.shape[1]))
        precision *= weights[:, None, None]

        weighted = design.mT @ precision
        normals, rights = weighted @ design, (weighted @ values[..., None])[..., 0]
        normal, right = normals.sum(axis=0) + np.diag(prior**-2), rights.sum(axis=0)
        right[2] += radius_prior[0] / prior[2] ** 2
        covariance = np.linalg.inv(normal)
        parameters = covariance @ right

        residual = values - design @ parameters
        pull = (precision @ residual[..., None])[..., 0]
        effects = (own_blurred @ pull[..., None]) / weights[:, None, None]
        amplitudes = parameters[len(optics) :]
        new_disk = np.tensordot(amplitudes[: len(self._laws)], self._laws, 1)
        new_scene = np.tensordot(amplitudes, common, 1) + (effects * own).sum(axis=1)
        floor = new_scene[:, self._height > 0][:, :1]
        new_disk = np.maximum(np.abs(new_scene - _FLOOR * floor), 0.03) * self._inside
        misfit = (residual * pull).mean(axis=1) / weights
        typical = max(float(np.median(misfit)), 1)
        formal = np.sqrt(typical * (covariance[0, 0] + covariance[1, 1]) / 2)
        error = max(formal, _jackknife(normal, right, normals, rights))
        return _Solution(
            parameters, float(error), new_disk, new_scene, 1 / np.maximum(misfit / (3 * typical), 1)
        )


_AMPLITUDE, _FLOOR, _ARCS, _WING, _DATA, _L, _RINGS, _DIP = 1.0, 0.5, 8, 0.1, 0, [0, 1, 2, 3, 4], 1.0, 1e-4


def _jackknife(normal: np.ndarray, right: np.ndarray, normals: np.ndarray, rights: np.ndarray) -> float:
    """Return the centre's error along one axis, from solutions that each leave out one arc of sectors."""
    starts = np.arange(_ARCS) * len(normals) // _ARCS
    left_out = [np.add.reduceat(parts, starts) for parts in (normals, rights)]
    centres = np.linalg.solve(normal - left_out[0], (right - left_out[1])[..., None])[:, :2, 0]
    return float(np.sqrt((_ARCS - 1) * centres.var(axis=0).mean()))

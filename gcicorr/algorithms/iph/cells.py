"""One frame's view of the sky, reduced to a few thousand cells. This is what the database keeps of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from gcicorr.algorithms.common.filters import block_sum, zero_outside
from gcicorr.algorithms.fitting import clip, fit_linear
from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.iph.sky_image import SkyImage
from gcicorr.algorithms.scene.exosphere import radial_basis, shape_basis
from gcicorr.algorithms.scene.stray_light import stray_basis
from gcicorr.core.errors import InputError
from gcicorr.geometry.frames import from_ecliptic, to_angles, to_ecliptic, to_vectors
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.geometry.view import View

MIN_ERROR = 2e-4
"""The fraction of its value to which a cell can be trusted, however little noise it has."""

_CELL_DEGREES = 0.28
"""The side of a cell: 8 WFI pixels, so that a faint star or a track spoils only one or two."""

_MIN_FILLED, _MIN_CELLS = 0.4, 30
"""The fraction of a cell's pixels that must hold data, and the number of cells that a frame must have."""

_EXOSPHERE_TOLERANCE = 0.003
"""The fraction of the exosphere's own brightness by which a smooth fit may be wrong in one cell."""

_LOSS, _CLIP_ITERATIONS = clip(4.5), 3
"""A cell is dropped beyond 4.5 standard deviations."""

_DEGREE = 5
"""The degree of the polynomial that stands for the sky of one frame."""


@dataclass(frozen=True)
class SkyCells:
    """Where each of n cells looks, and what it measured. Every attribute has shape (n,).

    Attributes
    ----------
    lon, lat
        Ecliptic degrees.
    radius, azimuth
        The tangent radius in Earth radii, and the angle round Earth in radians.
    value, sigma
        The mean brightness and its error.
    """

    lon: np.ndarray
    lat: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    value: np.ndarray
    sigma: np.ndarray

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SkyCells":
        """Undo ``vars(cells)``, as the database returns it."""
        return cls(*(arrays[item.name].astype(float) for item in fields(cls)))

    def select(self, kept: np.ndarray) -> "SkyCells":
        """Return the cells of a mask.

        Raises
        ------
        InputError
            If too few are left.
        """
        _require_enough(kept)
        return SkyCells(*(values[kept] for values in vars(self).values()))

    @property
    def centre(self) -> tuple[float, float]:
        """The ecliptic longitude and latitude of the middle of the cells, in degrees."""
        lon, lat = to_angles(to_vectors(self.lon, self.lat).mean(axis=0))
        return float(lon), float(lat)


def average_cells(image: SkyImage, inner: float) -> SkyCells:
    """Average the measured pixels beyond a tangent radius in square cells, less the PSF's scattered light.

    Parameters
    ----------
    inner
        In Earth radii.

    Returns
    -------
    SkyCells
        In DN/s/sr.

    Raises
    ------
    InputError
        If too few cells hold data.
    """
    view = image.view
    block = max(round(np.radians(_CELL_DEGREES) / view.camera.scale), 1)
    known = (view.radius > inner) & ~image.unmeasured
    count = block_sum(known, block)
    full = count > _MIN_FILLED * block**2
    _require_enough(full)

    def mean(plane: np.ndarray) -> np.ndarray:
        return block_sum(plane, block)[full].astype(float) / count[full]

    rows, cols = (np.arange(size, dtype=np.float32) for size in known.shape)
    weight = known.astype(np.float32)
    directions = view.camera.directions(mean(weight * cols), mean(weight * rows[:, None]))
    radius, azimuth = view.polar(directions)
    value = mean(zero_outside(image.data, known)) - image.scattered_light(radius)
    noise = mean(zero_outside(image.sigma, known)) * np.sqrt(image.noise_area / count[full])
    noise = np.hypot(noise, MIN_ERROR * value)
    cells = SkyCells(
        *to_ecliptic(directions), radius, azimuth, value * image.to_intensity, noise * image.to_intensity
    )
    return cells.select(np.isfinite(value + noise) & (noise > 0))


def reduce_frame(image: SkyImage, inner: float) -> SkyCells:
    """Do what `average_cells` does, and drop the cells that stand out from a smooth fit to the frame.

    That takes out faint stars and tracks which the masks missed.

    Returns
    -------
    SkyCells
        In DN/s/sr.
    """
    cells, view = average_cells(image, inner), image.view
    x, y = view.camera.pixels(from_ecliptic(cells.lon, cells.lat))
    columns = stray_basis(2 * x / view.camera.shape[1] - 1, 2 * y / view.camera.shape[0] - 1, _DEGREE)
    if view.is_nadir:
        profile, shapes = radial_basis(cells.radius), shape_basis(cells.radius, cells.azimuth)
        columns = np.hstack([columns, profile, shapes * profile.sum(axis=1, keepdims=True)])
        exosphere = np.maximum(cells.value - median(cells.value), 0)
        cells = replace(cells, sigma=np.hypot(cells.sigma, _EXOSPHERE_TOLERANCE * exosphere))
    fit = fit_linear(columns, cells.value, cells.sigma, loss=_LOSS, iterations=_CLIP_ITERATIONS)
    return cells.select(_LOSS.weigh(fit.misfit)[0] > 0)


def footprint(known: np.ndarray, view: View, grid: SkyGrid) -> np.ndarray:
    """Find the map's cells whose centres fall on `known` pixels.

    `reproject_interp` to the nearest neighbour gives the same; `lookup` says why it is not used.

    Returns
    -------
    ndarray of int, shape (n,)
        Their flat indices.
    """
    rows, cols = grid.window(view.camera)
    x, y = (
        np.rint(np.nan_to_num(axis, nan=-1))
        for axis in view.camera.pixels(from_ecliptic(grid.lon[cols], grid.lat[rows, None]))
    )
    inside = (x >= 0) & (x < known.shape[1]) & (y >= 0) & (y < known.shape[0])
    return grid.flat(rows, cols)[inside][known[y[inside].astype(int), x[inside].astype(int)]]


def _require_enough(cells: np.ndarray) -> None:
    if cells.sum() < _MIN_CELLS:
        raise InputError("too little of its field shows the sky")

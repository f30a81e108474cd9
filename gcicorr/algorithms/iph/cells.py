"""One frame's view of the sky, reduced to a few thousand cells. This is what the database keeps of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from astropy.stats import mad_std

from gcicorr.algorithms.common.filters import block_sum
from gcicorr.algorithms.scene.exosphere import radial_basis, shape_basis
from gcicorr.algorithms.scene.stray_light import stray_basis
from gcicorr.core.errors import InputError
from gcicorr.geometry.frames import from_ecliptic, to_angles, to_ecliptic, to_vectors
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.geometry.view import View

LEAST_ERROR = 2e-4
"""The share of its value to which a cell can be trusted, however little noise it has."""

_CELL_DEGREES = 0.28
"""The side of a cell: 8 WFI pixels, so that a faint star or a track spoils only one or two."""

_LEAST_FILLED, _LEAST_CELLS = 0.4, 30
"""The share of a cell's pixels that must hold data, and the number of cells that a frame must have."""

_EXOSPHERE_TOLERANCE = 0.003
"""The share of the exosphere's own brightness by which a smooth fit may be wrong in one cell."""

_CLIP, _CLIP_ROUNDS = 4.5, 3
"""The misfit, in standard deviations, beyond which a cell is dropped, and how often the fit is repeated."""

_DEGREE = 5
"""That of the polynomial that stands for the sky of one frame."""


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

    @property
    def centre(self) -> tuple[float, float]:
        """The ecliptic longitude and latitude of the middle of the cells, in degrees."""
        lon, lat = to_angles(to_vectors(self.lon, self.lat).mean(axis=0))
        return float(lon), float(lat)


def average_cells(image: np.ndarray, sigma: np.ndarray, view: View) -> SkyCells:
    """Average the finite pixels of an image in square cells.

    Parameters
    ----------
    image : ndarray, shape (rows, columns)
        NaN where it does not show the sky.
    sigma : ndarray, shape (rows, columns)
        Each pixel's error, times the square root of the noise's correlation area.

    Returns
    -------
    SkyCells
        In the unit of `image`.

    Raises
    ------
    InputError
        If too few cells hold data.
    """
    block = max(round(np.radians(_CELL_DEGREES) / view.camera.scale), 1)
    known = np.isfinite(image)
    count = block_sum(known, block)
    full = count > _LEAST_FILLED * block**2
    if full.sum() < _LEAST_CELLS:
        raise InputError("too little of its field shows the sky")

    def mean(values: np.ndarray) -> np.ndarray:
        return block_sum(np.where(known, values, 0), block)[full].astype(float) / count[full]

    rows, cols = (np.arange(size, dtype=np.float32) for size in image.shape)
    directions = view.camera.directions(mean(cols), mean(rows[:, None]))
    value = mean(image)
    noise = np.hypot(mean(sigma) / np.sqrt(count[full]), LEAST_ERROR * value)
    return SkyCells(*to_ecliptic(directions), *view.polar(directions), value, noise)


def reduce_frame(image: np.ndarray, sigma: np.ndarray, view: View) -> SkyCells:
    """Do what `average_cells` does, and drop the cells that stand out from a smooth fit to the frame.

    That takes out faint stars and tracks which the masks missed.

    Returns
    -------
    SkyCells
        In the unit of `image`.
    """
    cells = average_cells(image, sigma, view)
    x, y = view.camera.pixels(from_ecliptic(cells.lon, cells.lat))
    columns = stray_basis(2 * x / image.shape[1] - 1, 2 * y / image.shape[0] - 1, _DEGREE)
    if view.is_nadir:
        profile, shapes = radial_basis(cells.radius), shape_basis(cells.radius, cells.azimuth)
        columns = np.hstack([columns, profile, shapes * profile.sum(axis=1, keepdims=True)])
        exosphere = np.maximum(cells.value - np.median(cells.value), 0)
        cells = replace(cells, sigma=np.hypot(cells.sigma, _EXOSPHERE_TOLERANCE * exosphere))
    kept = _sigma_clip(columns, cells.value, cells.sigma)
    return SkyCells(*(values[kept] for values in vars(cells).values()))


def footprint(known: np.ndarray, view: View, grid: SkyGrid) -> np.ndarray:
    """Return the flat indices, shape (n,), of the map's cells whose centres fall on `known` pixels.

    `reproject_interp` to the nearest neighbour gives the same; `lookup` says why it is not used.
    """
    rows, cols = grid.window(view.camera)
    x, y = (
        np.rint(np.nan_to_num(axis, nan=-1))
        for axis in view.camera.pixels(from_ecliptic(grid.lon[cols], grid.lat[rows, None]))
    )
    inside = (x >= 0) & (x < known.shape[1]) & (y >= 0) & (y < known.shape[0])
    return grid.flat(rows, cols)[inside][known[y[inside].astype(int), x[inside].astype(int)]]


def _sigma_clip(columns: np.ndarray, value: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Fit `columns` by least squares with sigma clipping, and return a mask of the cells that were kept."""
    design = columns / noise[:, None]
    design = design[:, design.any(axis=0)]
    design /= np.linalg.norm(design, axis=0)
    kept = np.ones(len(value), bool)
    for _ in range(_CLIP_ROUNDS):
        rows = design[kept]
        normal = rows.T @ rows + 1e-10 * np.eye(rows.shape[1])
        fit = design @ np.linalg.solve(normal, rows.T @ (value / noise)[kept])
        misfit = value / noise - fit
        kept = np.abs(misfit) < _CLIP * max(float(mad_std(misfit)), 1)
    return kept

"""One frame's view of the sky, reduced to a few thousand cells."""

from dataclasses import dataclass, fields

import numpy as np

from gcicorr.algorithms.common.filters import block_sum
from gcicorr.algorithms.detector.noise import robust_sigma
from gcicorr.algorithms.iph.halo import halo_basis
from gcicorr.core.errors import InputError
from gcicorr.geometry.frames import from_ecliptic, to_ecliptic
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.geometry.view import View

_CELL_DEGREES = 0.28
_LEAST_ERROR = 2e-4
"""The share of its value to which a cell can be trusted, however little noise it has."""

_HALO_TOLERANCE = 0.003
"""The share of the halo's own brightness by which its model may be wrong in one cell."""


@dataclass(frozen=True)
class SkyCells:
    """For each cell: where it looks, in ecliptic degrees and about Earth, and what it saw.

    Attributes
    ----------
    smooth
        A fit to this frame alone: `value` without its noise.
    """

    lon: np.ndarray
    lat: np.ndarray
    radius: np.ndarray
    azimuth: np.ndarray
    value: np.ndarray
    sigma: np.ndarray
    smooth: np.ndarray

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], scale: float = 1.0) -> "SkyCells":
        """Rebuild stored cells, with their brightness multiplied by `scale`."""
        factors = {"value": scale, "sigma": scale, "smooth": scale}
        return cls(*(arrays[item.name].astype(float) * factors.get(item.name, 1) for item in fields(cls)))


def reduce_frame(image: np.ndarray, sigma: np.ndarray, view: View) -> SkyCells:
    """Average the finite pixels in square cells, and drop the cells that stand out from a smooth fit."""
    block = max(round(np.radians(_CELL_DEGREES) / view.camera.scale), 1)
    known = np.isfinite(image)
    count = block_sum(known, block)
    full = count > 0.4 * block**2
    if full.sum() < 30:
        raise InputError("too little of its field shows the sky")

    def mean(values: np.ndarray) -> np.ndarray:
        return block_sum(np.where(known, values, 0), block)[full].astype(float) / count[full]

    rows, cols = (np.arange(size, dtype=np.float32) for size in image.shape)
    x, y = mean(cols), mean(rows[:, None])
    directions = view.camera.directions(x, y)
    radius, azimuth = view.polar(directions)
    value, noise = mean(image), np.sqrt(mean(np.square(sigma, dtype=float)) / count[full])
    noise = np.hypot(noise, _LEAST_ERROR * value)
    columns = _polynomial(2 * x / image.shape[1] - 1, 2 * y / image.shape[0] - 1)
    if view.is_nadir:
        columns = np.hstack([columns, halo_basis(radius, azimuth)])
        noise = np.hypot(noise, _HALO_TOLERANCE * np.maximum(value - np.median(value), 0))
    smooth, kept = _clipped_fit(columns, value, noise)
    return SkyCells(
        *(item[kept] for item in (*to_ecliptic(directions), radius, azimuth, value, noise, smooth))
    )


def footprint(known: np.ndarray, view: View, grid: SkyGrid) -> np.ndarray:
    """Return the flat indices of the map's cells whose centres fall on `known` pixels."""
    rows, cols = grid.window(view.camera)
    x, y = (
        np.rint(np.nan_to_num(axis, nan=-1))
        for axis in view.camera.pixels(from_ecliptic(grid.lon[cols], grid.lat[rows, None]))
    )
    inside = (x >= 0) & (x < known.shape[1]) & (y >= 0) & (y < known.shape[0])
    return grid.flat(rows, cols)[inside & known[(y * inside).astype(int), (x * inside).astype(int)]]


def _polynomial(x: np.ndarray, y: np.ndarray, degree: int = 5) -> np.ndarray:
    terms = np.polynomial.legendre.legvander2d(x, y, (degree, degree))
    return terms[:, np.add.outer(np.arange(degree + 1), np.arange(degree + 1)).ravel() <= degree]


def _clipped_fit(columns: np.ndarray, value: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    design = columns / noise[:, None]
    design = design[:, design.any(axis=0)]
    design /= np.linalg.norm(design, axis=0)
    kept = np.ones(len(value), bool)
    for _ in range(3):
        rows = design[kept]
        fit = design @ np.linalg.solve(
            rows.T @ rows + 1e-10 * np.eye(rows.shape[1]), rows.T @ (value / noise)[kept]
        )
        misfit = value / noise - fit
        kept = np.abs(misfit) < 4.5 * max(float(robust_sigma(misfit)), 1)
    return fit * noise, kept

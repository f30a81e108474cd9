"""Means of one image in rings and sectors about Earth."""

from dataclasses import replace

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from gcicorr.algorithms.common import background
from gcicorr.algorithms.common.binning import bin_means, bin_sizes
from gcicorr.analysis.errors import random_errors, systematic_errors
from gcicorr.analysis.grid import PolarGrid, RadiusKind, default_edges
from gcicorr.analysis.images import Image, load, to_rayleigh
from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import locate_earth

_RING_SAMPLES = 256
"""The radii at which the profile is averaged over a whole ring."""


def radial_profile(
    ccd: Image, edges: ArrayLike | None = None, *, interpolated: bool = False, radius: RadiusKind = "tangent"
) -> QTable:
    """Return the mean of the image in rings about Earth, with its random and systematic errors.

    Parameters
    ----------
    edges
        Rising radii, in Earth radii or as lengths. By default the rings run from the limb to the
        edge of the field, and are 5% or one pixel wide, whichever is more.
    interpolated
        Whether to count filled pixels, which hold no information of their own.
    radius
        Whether radii are those of `tangent_radius` or of `image_radius`.

    Returns
    -------
    QTable
        One row a ring, with the columns of `polar_bins` except ``sector`` and ``azimuth``.
    """
    table = polar_bins(ccd, edges, 1, interpolated=interpolated, radius=radius)
    table.remove_columns(["sector", "azimuth"])
    return table


def polar_bins(
    ccd: Image,
    edges: ArrayLike | None = None,
    sectors: int | str = 12,
    *,
    interpolated: bool = False,
    radius: RadiusKind = "tangent",
) -> QTable:
    """Return the mean of the image in cells of radius and azimuth, with its random and systematic errors.

    Parameters
    ----------
    edges, interpolated, radius
        As in `radial_profile`.
    sectors
        The number of equal sectors, counted from dusk through ecliptic north; or ``"dawn-dusk"`` or
        ``"north-south"`` for those halves.

    Returns
    -------
    QTable
        One row a cell, ring by ring: its ``inner`` and ``outer`` radius, the mean ``radius`` of its
        ``pixels``, the ``azimuth`` of its middle and the name of its ``sector``. In the image's unit: the
        ``mean``; its random ``error``, which allows for correlated noise; and the ``systematic`` error,
        which is in quadrature the columns ``systematic_`` + ``additive``, ``responsivity``, ``flat``,
        ``oob``, ``limb`` and ``pointing``. The first is SYSADD, or else ``systematic_iph``.
        ``even_mean`` is the mean as if the pixels covered the ring's radii evenly, whatever the masks.
        What is unknown is NaN, as is all of an empty cell.
    """
    frame = load(ccd)
    usable = usable_pixels(frame, interpolated=interpolated)
    grid = PolarGrid.of(
        default_edges(view_of(frame), usable, radius) if edges is None else edges, sectors, radius
    )
    places, values = measure_bins(frame, grid, usable)
    return QTable(places | {name: column * frame.unit for name, column in values.items()})


def channel_ratio(wfi: Image, nfi: Image, edges: ArrayLike | None = None, sectors: int | str = 1) -> QTable:
    """Return one L1C image over another of the same scene, in cells of radius and azimuth.

    Both are first divided by the radial profile of `nfi`, so that it hardly matters where in a cell each
    camera's pixels fall.

    Parameters
    ----------
    edges, sectors
        As in `polar_bins`. By default 12 rings, from 2 Earth radii to the last that both rasters hold.

    Returns
    -------
    QTable
        ``inner``, ``outer``, ``radius``, ``azimuth``, the ``ratio`` and its random ``error``.
    """
    frames = to_rayleigh(wfi), to_rayleigh(nfi)
    if edges is None:
        edges = np.linspace(2, max(min(view_of(frame).whole_radius for frame in frames), 3), 13)
    grid, (radii, logs) = PolarGrid.of(edges, sectors), _log_profile(frames[1])

    def flattened(frame: Frame) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        view = view_of(frame)
        labels, weight = grid.labels(view, usable_pixels(frame)), np.exp(-np.interp(view.radius, radii, logs))
        means = bin_means(frame.data * weight, labels, len(grid))
        return _places(frame, grid, labels), means, random_errors(frame, grid, labels, weight)

    (places, over, over_error), (_, under, under_error) = map(flattened, frames)
    table = QTable(places)["inner", "outer", "radius", "azimuth"]
    table["ratio"] = over / under
    table["error"] = np.hypot(over_error, over / under * under_error) / np.abs(under)
    return table


def usable_pixels(frame: Frame, *, interpolated: bool = False) -> np.ndarray:
    """Return the pixels that are not masked, and unless `interpolated`, not filled."""
    return ~frame.mask if interpolated else ~frame.has(DQ.DO_NOT_USE | DQ.INTERPOLATED)


def measure_bins(
    frame: Frame, grid: PolarGrid, usable: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the columns of `polar_bins`: those that place the bins, and those in the image's unit."""
    labels = grid.labels(view_of(frame), usable)
    means = bin_means(frame.data, labels, len(grid))
    values = {"mean": means, "error": random_errors(frame, grid, labels, 1.0)}
    values |= systematic_errors(frame, labels, means)
    values["even_mean"] = means + _sampling_correction(frame, grid, labels)
    return _places(frame, grid, labels), values


def _sampling_correction(frame: Frame, grid: PolarGrid, labels: np.ndarray) -> np.ndarray:
    """Return the radial profile's mean over each whole ring, less its mean over the bin's pixels.

    Masks and the pixel grid move a bin's mean radius, and the exosphere is steep. It is NaN for a ring that
    reaches beyond the data.
    """
    if (earth := locate_earth(frame)) is None or frame.mask.all():
        return np.full(len(grid), np.nan)
    radius = grid.radii(view_of(frame))
    profile = background.radial_profile(frame.data, replace(earth, radius=radius))
    places = np.linspace(grid.edges[:-1], grid.edges[1:], 2 * _RING_SAMPLES + 1)[1::2]
    covered = radius[~frame.mask]
    is_held = (grid.edges[:-1] > covered.min() - 1 / earth.size) & (
        grid.edges[1:] < covered.max() + 1 / earth.size
    )
    whole = np.full(len(is_held), np.nan)
    whole[is_held] = np.average(profile(places[:, is_held]), axis=0, weights=places[:, is_held])
    return np.repeat(whole, len(grid.names)) - bin_means(profile(radius), labels, len(grid))


def _places(frame: Frame, grid: PolarGrid, labels: np.ndarray) -> dict[str, np.ndarray]:
    columns = grid.describe()
    columns["radius"] = bin_means(grid.radii(view_of(frame)), labels, len(grid))
    columns["pixels"] = bin_sizes(labels, len(grid))
    return {name: columns[name] for name in ("inner", "outer", "radius", "azimuth", "sector", "pixels")}


def _log_profile(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return radii, and the logarithm of the mean at each."""
    view = view_of(frame)
    grid = PolarGrid.of(default_edges(view, ~frame.mask))
    labels = grid.labels(view, ~frame.mask)
    radii, means = (bin_means(values, labels, len(grid)) for values in (view.radius, frame.data))
    if not (positive := means > 0).any():
        raise InputError("the image has no light beyond Earth's limb")
    return radii[positive], np.log(means[positive])

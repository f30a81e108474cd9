"""Means of one image in rings and sectors about Earth."""

import math
from dataclasses import replace

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from gcicorr.algorithms.common import background
from gcicorr.algorithms.common.binning import bin_means, bin_sizes
from gcicorr.analysis.errors import pointing_errors, random_errors, systematic_errors
from gcicorr.analysis.grid import PolarGrid, RadiusKind, default_edges
from gcicorr.analysis.images import Image, load, to_rayleigh
from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument.observation import view_of
from gcicorr.toolkit import locate_earth

_RING_SAMPLES = 256
"""The radii at which the profile is averaged over a whole ring."""

_ARCS, _LEAST_COVER = 24, 0.5
"""The least number of arcs into which a ring is cut to follow its asymmetry, and the share of the usual
pixels that an arc must have. With fewer, they may all lie on one edge of the ring."""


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
        ``even_mean`` is the mean as if the pixels covered the whole bin evenly, whatever the masks.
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
        ``inner``, ``outer``, ``radius``, ``azimuth``, the ``ratio``, its random ``error``, and
        ``systematic_pointing``, the error from the two images' pointing, which looks like a gradient.
    """
    frames = to_rayleigh(wfi), to_rayleigh(nfi)
    if edges is None:
        edges = np.linspace(2, max(min(view_of(frame).whole_radius for frame in frames), 3), 13)
    grid, (radii, logs) = PolarGrid.of(edges, sectors), _log_profile(frames[1])

    def flattened(frame: Frame) -> dict[str, np.ndarray]:
        """Return the bins' places, their means over the profile, and their relative errors."""
        view, count = view_of(frame), len(grid)
        labels, weight = grid.labels(view, usable_pixels(frame)), np.exp(-np.interp(view.radius, radii, logs))
        means = bin_means(frame.data * weight, labels, count)
        return _places(frame, grid, labels) | {
            "mean": means,
            "error": random_errors(frame, grid, labels, weight) / means,
            "systematic_pointing": pointing_errors(frame, labels, count)
            / bin_means(frame.data, labels, count),
        }

    over, under = map(flattened, frames)
    table = QTable(over)["inner", "outer", "radius", "azimuth"]
    table["ratio"] = ratio = over["mean"] / under["mean"]
    for name in ("error", "systematic_pointing"):
        table[name] = np.abs(ratio) * np.hypot(over[name], under[name])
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
    values["even_mean"] = _even_means(frame, grid, usable)
    return _places(frame, grid, labels), values


def _even_means(frame: Frame, grid: PolarGrid, usable: np.ndarray) -> np.ndarray:
    """Return each bin's mean as if it had no gap. It is NaN for a ring that reaches beyond the data.

    Masks and the pixel grid move a bin's pixels in radius and azimuth, and the exosphere is steep and
    lopsided. So the radial profile is averaged over the whole ring, and only what it leaves over the pixels.
    That remainder is averaged in short arcs, which count equally; one in a gap is interpolated.
    """
    if (earth := locate_earth(frame)) is None or frame.mask.all():
        return np.full(len(grid), np.nan)
    view, sectors = view_of(frame), len(grid.names)
    radius = grid.radii(view)
    profile = background.radial_profile(frame.data, replace(earth, radius=radius))
    covered, pixel = radius[~frame.mask], 1 / earth.size
    is_held = (grid.edges[:-1] > covered.min() - pixel) & (grid.edges[1:] < covered.max() + pixel)
    radii = np.linspace(grid.edges[:-1], grid.edges[1:], 2 * _RING_SAMPLES + 1)[1::2, is_held]
    whole = np.full(len(is_held), np.nan)
    whole[is_held] = np.average(profile(radii), axis=0, weights=radii)

    per_sector = math.ceil(_ARCS / sectors)
    arcs = replace(grid, names=grid.names * per_sector)
    labels = arcs.labels(view, usable)
    remainder = bin_means(frame.data - profile(radius), labels, len(arcs)).reshape(len(whole), -1)
    sizes = bin_sizes(labels, len(arcs)).reshape(len(whole), -1)
    for ring, pixels in zip(remainder, sizes, strict=True):
        if (known := np.flatnonzero(pixels > _LEAST_COVER * np.median(pixels))).size:
            ring[:] = np.interp(np.arange(len(ring)), known, ring[known], period=len(ring))
    even = np.repeat(whole, sectors) + remainder.reshape(len(grid), -1).mean(axis=1)
    return np.where(sizes.reshape(len(grid), -1).any(axis=1), even, np.nan)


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

"""Tables of one image's means in rings and sectors about Earth."""

from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from gcicorr.analysis.binned.measurement import Measurement, reasons_of
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.analysis.binned.systematics import total_error
from gcicorr.analysis.grid import BinGrid, RadiusKind, default_edges
from gcicorr.analysis.images import Image, load, to_rayleigh
from gcicorr.analysis.sources import load_priors
from gcicorr.core.errors import InputError
from gcicorr.core.verdict import Verdict


def radial_profile(
    ccd: Image,
    edges: ArrayLike | None = None,
    *,
    interpolated: bool = False,
    radius: RadiusKind = "tangent",
    priors: Any = None,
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
    priors
        A table of priors, a mapping such as ``{"budget.unmeasured_pointing": 0.2}``, or a database.

    Returns
    -------
    QTable
        One row a ring, with the columns of `polar_bins` except ``sector`` and ``azimuth``.
    """
    table = polar_bins(ccd, edges, 1, interpolated=interpolated, radius=radius, priors=priors)
    table.remove_columns(["sector", "azimuth"])
    return table


def polar_bins(
    ccd: Image,
    edges: ArrayLike | None = None,
    sectors: int | str = 12,
    *,
    interpolated: bool = False,
    radius: RadiusKind = "tangent",
    priors: Any = None,
) -> QTable:
    """Return the mean of the image in cells of radius and azimuth, with its random and systematic errors.

    Parameters
    ----------
    edges, interpolated, radius, priors
        As in `radial_profile`.
    sectors
        The number of equal sectors, counted from dusk through ecliptic north; or ``"dawn-dusk"`` or
        ``"north-south"`` for those halves.

    Returns
    -------
    QTable
        One row a cell, ring by ring. :doc:`/analysis` describes each column.

        - Where it is: ``inner``, ``outer``, ``radius``, ``azimuth``, ``sector``, ``solar_zenith``,
          ``gse_x``, ``gse_y`` and ``gse_z``; its ``pixels``, and the ``coverage`` that they give.
        - In the image's unit: the ``mean`` of those pixels, and the ``even_mean`` of the whole cell; the
          random ``error``; the ``systematic`` error, its parts ``systematic_shared`` and
          ``systematic_own``, and a column ``systematic_<kind>`` for each kind of term.
        - The image's ``quality`` and its ``reasons``, and whether the cell is ``usable``.

        What is unknown is NaN, as is all of an empty cell.
    """
    image = Measurement(load(ccd), load_priors(priors), interpolated=interpolated)
    if edges is None:
        edges = default_edges(image.view, image.measured, radius)
    bins = image.bins(BinGrid.of(edges, sectors, radius))
    radiances = {name: column * image.frame.unit for name, column in bins.radiances().items()}
    return QTable(bins.places() | radiances | _verdict_columns(image.verdict, bins.usable))


def channel_ratio(
    wfi: Image, nfi: Image, edges: ArrayLike | None = None, sectors: int | str = 1, *, priors: Any = None
) -> QTable:
    """Return one L1C image over another of the same scene, in cells of radius and azimuth.

    Both are first divided by the radial profile of `nfi`, so that it hardly matters where in a cell each
    camera's pixels fall.

    Parameters
    ----------
    edges, sectors, priors
        As in `polar_bins`. By default 12 rings, from 2 Earth radii to the last that both images hold.

    Returns
    -------
    QTable
        ``inner``, ``outer``, ``radius``, ``azimuth``, the ``ratio``, its random ``error``, and
        ``systematic_pointing``, the error from the two images' pointing, which looks like a gradient.
        ``coverage``, ``quality``, ``reasons`` and ``usable`` are those of the worse image.
    """
    priors = load_priors(priors)
    images = [Measurement(to_rayleigh(each), priors) for each in (wfi, nfi)]
    if edges is None:
        edges = np.linspace(2, max(min(image.view.whole_radius for image in images), 3), 13)
    grid, (radii, logs) = BinGrid.of(edges, sectors), _log_profile(images[1])

    def flattened(image: Measurement) -> dict[str, np.ndarray]:
        """Return the bins' means over the profile, and their relative errors."""
        pixels = BinnedPixels(image.view, grid, image.counted(grid))
        weight = np.exp(-np.interp(image.view.radius, radii, logs))
        means, plain = pixels.mean(image.frame.data * weight), pixels.mean(image.frame.data)
        pointing = (image.effect(term, pixels) for term in image.budget.of_kind("pointing"))
        return {
            "radius": pixels.mean(pixels.radius),
            "mean": means,
            "error": image.noise.errors(pixels, weight) / means,
            "systematic_pointing": total_error(pointing, plain) / plain,
            "coverage": np.nan_to_num(pixels.coverage),
            "usable": image.usable(pixels),
        }

    over, under = map(flattened, images)
    table = QTable(grid.describe() | over)["inner", "outer", "radius", "azimuth"]
    table["ratio"] = ratio = over["mean"] / under["mean"]
    for name in ("error", "systematic_pointing"):
        table[name] = np.abs(ratio) * np.hypot(over[name], under[name])
    table["coverage"] = np.minimum(over["coverage"], under["coverage"])
    both = Verdict(tuple(dict.fromkeys(finding for image in images for finding in image.verdict.findings)))
    table.update(_verdict_columns(both, over["usable"] & under["usable"]))
    return table


def _verdict_columns(verdict: Verdict, usable: np.ndarray) -> dict[str, Any]:
    texts = {"quality": verdict.quality, "reasons": reasons_of(verdict)}
    return {name: np.full(len(usable), text) for name, text in texts.items()} | {"usable": usable}


def _log_profile(image: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """Return radii, and the logarithm of the mean at each."""
    has_value = ~image.frame.mask
    pixels = BinnedPixels(image.view, BinGrid.of(default_edges(image.view, has_value)), has_value)
    radii, means = pixels.mean(pixels.radius), pixels.mean(image.frame.data)
    if not (positive := means > 0).any():
        raise InputError("the image has no light beyond Earth's limb")
    return radii[positive], np.log(means[positive])

"""What a retrieval of density needs of an image: binned radiance along rays in GSE, with all its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike
from scipy import sparse

from gcicorr.algorithms.scene.cells import harmonics
from gcicorr.algorithms.scene.exosphere import POWER
from gcicorr.analysis.binned.measurement import Measurement
from gcicorr.analysis.binned.pixels import BinnedPixels
from gcicorr.analysis.binned.systematics import Effect
from gcicorr.analysis.grid import BinGrid, default_edges
from gcicorr.analysis.images import rayleigh_per_unit
from gcicorr.analysis.products import ImageInfo, Products
from gcicorr.analysis.sunlight import g_factor
from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame
from gcicorr.geometry.gse import lines_of_sight
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.priors import PriorTable
from gcicorr.references.solar_flux import SolarFlux

_RING_WIDTH, _MIN_RING_PIXELS = 0.07, 3
"""The width of a default ring, over its radius, and in pixels: a narrower one shares its noise too widely."""

_MIN_COVERAGE = 0.25
"""The fraction of a bin that must have pixels for it to give a ray."""

_PATCH_HARMONICS = 3
"""A patchy error is taken to be smooth over an eighth of a ring."""


class Mode(NamedTuple):
    """One signed pattern of systematic error. The error is `values` times a standard normal amplitude.

    Attributes
    ----------
    name, kind
        The term's name, with a suffix if it has several modes, and its kind.
    shared
        Whether one amplitude holds for all images of the same `ImageInfo.group`. If not, each has its own.
    known
        If false, the term's size is unknown, and `values` are for a size of 1: 1 Rayleigh, or 100%.
    values : (rays,) array
        In Rayleigh.
    """

    name: str
    kind: str
    shared: bool
    known: bool
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Sightlines:
    """The rays of one image, one for each polar bin, ring by ring.

    Attributes
    ----------
    info
        The image's time, channel and verdict.
    g_factor
        Scatterings for each atom and second, at Earth's distance from the Sun. NaN without a solar flux.
    origin : (3,) array
        The spacecraft's position in GSE, in km.
    radiance, error : (rays,) array
        The mean of the bin's pixels and its random error, in Rayleigh.
    correlation : (rays, rays) sparse array
        Of the random errors. It is positive definite.
    radius, azimuth : (rays,) array
        The ray's tangent point, in Earth radii and in radians from dusk through ecliptic north. It lies
        where a radiance that falls as the exosphere's does equals its mean over the pixels.
    radius_spread, azimuth_spread : (rays,) array
        The standard deviation, over the pixels, of the radius's logarithm and of the azimuth.
    pixels : (rays,) integer array
    reliable : (rays,) boolean array
        False where the pixels are flagged UNRELIABLE.
    usable : (rays,) boolean array
        Whether the verdict vouches for the errors. It never does for an official image that was not refined.
    effects
        The systematic errors, term by term. `modes` gives them as a plain list.
    """

    info: ImageInfo
    g_factor: float
    origin: np.ndarray
    radiance: np.ndarray
    error: np.ndarray
    correlation: sparse.csr_array
    radius: np.ndarray
    azimuth: np.ndarray
    radius_spread: np.ndarray
    azimuth_spread: np.ndarray
    pixels: np.ndarray
    reliable: np.ndarray
    usable: np.ndarray
    effects: tuple[Effect, ...]

    def __len__(self) -> int:
        return len(self.radiance)

    @property
    def direction(self) -> np.ndarray:
        """The GSE unit vector (rays, 3) along which each ray looks."""
        return lines_of_sight(self.origin, self.radius, self.azimuth)

    def nodes(self, radial: int = 2, azimuthal: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """Return a Gauss-Legendre rule for a model's mean over each bin, for one that varies quickly.

        Returns
        -------
        directions : (rays, radial x azimuthal, 3) array
            GSE unit vectors, with the mean and the spread of the bin's pixels.
        weights : (radial x azimuthal,) array
            They add up to 1.
        """
        (out, out_weights), (on, on_weights) = map(np.polynomial.legendre.leggauss, (radial, azimuthal))
        out, on = (3**0.5 * each.ravel() for each in np.meshgrid(out, on, indexing="ij"))
        spread = self.radius_spread[:, None]
        radius = self.radius[:, None] * np.exp(POWER * spread**2 / 2 + spread * out)
        azimuth = self.azimuth[:, None] + self.azimuth_spread[:, None] * on
        return lines_of_sight(self.origin, radius, azimuth), np.outer(out_weights, on_weights).ravel() / 4

    def modes(self, priors: AnalysisPriors) -> list[Mode]:
        """Return the independent modes of systematic error. A patchy term is split into smooth patches."""
        modes = []
        for effect in self.effects:
            shapes = self._patches(priors.patch_width) if effect.pattern == "patchy" else {"": 1.0}
            for name, values in zip(mode_names(effect), effect.modes, strict=True):
                about = effect.kind, effect.shared, effect.known
                modes += [Mode(name + patch, *about, values * shape) for patch, shape in shapes.items()]
        return [mode for mode in modes if mode.values.any()]

    def select(self, rays: np.ndarray) -> Self:
        """Return some of the rays, chosen by a boolean mask or by their numbers."""
        rays = np.arange(len(self))[rays]
        arrays = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "origin"}
        return replace(
            self,
            correlation=self.correlation[rays][:, rays],
            effects=tuple(effect.select(rays) for effect in self.effects),
            **{name: array[rays] for name, array in arrays.items() if isinstance(array, np.ndarray)},
        )

    def _patches(self, width: float) -> dict[str, Any]:
        """Return smooth shapes (rays,) that are fixed in the field of view, and whose squares add up to 1."""
        around = np.vstack([np.full(len(self), 0.5**0.5), harmonics(self.azimuth, _PATCH_HARMONICS).T])
        around /= np.sqrt(_PATCH_HARMONICS + 0.5)
        level = np.log(np.linalg.norm(self.origin) / self.radius) / width
        shapes: dict[str, np.ndarray] = {}
        for knot in np.unique([np.floor(level), np.ceil(level)]).astype(int):
            across = np.where(np.abs(level - knot) < 1, np.cos(np.pi / 2 * (level - knot)), 0)
            shapes |= {f"_patch{knot}_{number}": across * shape for number, shape in enumerate(around)}
        return shapes


def mode_names(effect: Effect) -> list[str]:
    """Return a name for each of an effect's modes. A gradient has one towards dusk and one towards north."""
    return [effect.name] if len(effect.modes) == 1 else [f"{effect.name}_dusk", f"{effect.name}_north"]


def measure_sightlines(
    products: Products,
    priors: PriorTable,
    edges: ArrayLike | None = None,
    sectors: int = 24,
    solar_flux: SolarFlux | None = None,
) -> Iterator[Sightlines]:
    """Yield the rays of each image, in time order.

    By default the rings run from the limb to the edge of the field, and are 7% or 3 pixels wide.
    """
    grid = BinGrid.of([1, 2] if edges is None else edges, sectors)
    for info, rays in products.measure(
        partial(_measure, grid=grid, priors=priors, whole_field=edges is None)
    ):
        yield Sightlines(info, g_factor(solar_flux, info.time), **rays)


def _measure(frame: Frame, grid: BinGrid, priors: PriorTable, *, whole_field: bool) -> dict[str, Any]:
    """Return the fields of `Sightlines` that the pixels decide."""
    frame.rescale(rayleigh_per_unit(frame), u.R)
    image = Measurement(frame, priors)
    if whole_field:
        edges = default_edges(image.view, image.measured, width=_RING_WIDTH, pixels=_MIN_RING_PIXELS)
        grid = replace(grid, edges=edges)
    pixels = BinnedPixels(image.view, grid, image.counted(grid))
    errors = image.noise.errors(pixels)
    if not (rays := np.flatnonzero(pixels.coverage >= _MIN_COVERAGE)).size:
        raise InputError("it has no usable pixels at these radii")
    radius = np.maximum(pixels.radius, 1e-3).astype(float)
    middles = np.tile(grid.azimuths, grid.shape[0])
    offsets = (pixels.azimuth - middles[pixels.bins] + np.pi) % (2 * np.pi) - np.pi
    columns = {
        "radiance": pixels.mean(frame.data),
        "error": errors,
        "radius": pixels.mean(radius**-POWER) ** (-1 / POWER),
        "azimuth": middles + pixels.mean(offsets),
        "radius_spread": _spread(pixels, np.log(radius)),
        "azimuth_spread": _spread(pixels, offsets),
        "pixels": pixels.sizes,
        "reliable": image.reliable(pixels),
        "usable": image.usable(pixels),
    }
    return {name: column[rays] for name, column in columns.items()} | {
        "origin": image.origin,
        "correlation": image.noise.correlation(pixels, errors)[rays][:, rays],
        "effects": tuple(image.effect(term, pixels).select(rays) for term in image.budget.counted()),
    }


def _spread(pixels: BinnedPixels, values: np.ndarray) -> np.ndarray:
    """Return the standard deviation of values (pixels,) in each bin."""
    return np.sqrt(np.maximum(pixels.mean(values**2) - pixels.mean(values) ** 2, 0))

"""Sightlines in one netCDF file, written and read an image at a time.

The rays of all images lie end to end along ``ray``, as in the contiguous ragged arrays of CF.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from scipy import sparse

from gcicorr.analysis.binned.random_errors import correlation_matrix
from gcicorr.analysis.binned.systematics import Effect
from gcicorr.analysis.columns import DESCRIPTIONS
from gcicorr.analysis.outputs import format_key, kind_of
from gcicorr.analysis.products import ImageInfo
from gcicorr.analysis.sightlines import Sightlines, mode_names
from gcicorr.analysis.sources import changed_priors
from gcicorr.core.errors import InputError
from gcicorr.core.units import RAYLEIGH
from gcicorr.io.netcdf.conventions import add_time, add_variable, describe, new_netcdf
from gcicorr.io.netcdf.file import attribute, open_netcdf
from gcicorr.references.priors import PriorTable

KIND, _VERSION = "sightlines", 1

_RAYS: dict[str, tuple[str, str, Any]] = {
    "radiance": ("f4", "Mean radiance of the bin's pixels", RAYLEIGH),
    "error": ("f4", "Random error of the radiance, 1 sigma", RAYLEIGH),
    "radius": ("f4", "Distance of the ray's tangent point from Earth's centre", u.R_earth),
    "azimuth": ("f4", "Angle of the tangent point round Earth, from dusk through ecliptic north", u.rad),
    "radius_spread": ("f4", "Standard deviation of the natural logarithm of the pixels' radius", None),
    "azimuth_spread": ("f4", "Standard deviation of the pixels' azimuth", u.rad),
    "pixels": ("i4", DESCRIPTIONS["pixels"], None),
    "reliable": ("i1", "0 where the pixels are flagged UNRELIABLE", None),
    "usable": ("i1", DESCRIPTIONS["usable"], None),
}
"""The arrays of `Sightlines` that have a value for each ray: their type, description and unit."""

_INFO = ("channel", "filter", "origin", "quality", "reasons", "spoiled", "file", "index", "settings")
"""The fields of `ImageInfo`. Each is the variable ``image_<name>``, since a ray has an origin too."""

_NEIGHBOURS = 5
"""The later rays that one can touch: three in the next ring, and two in its own where the ring closes."""

_CHUNK, _CACHE_BYTES = 8192, 2**19
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_sightlines(path: Path) -> bool:
    """Say whether `write_sightlines` wrote a file."""
    return kind_of(path) == KIND


def write_sightlines(
    images: Iterable[Sightlines], path: Path, priors: PriorTable, credit: Mapping[str, Any] | None = None
) -> int:
    """Write the rays of images as they come, and return their number. With none, no file is written.

    `credit` holds the inputs' global attributes. It is read last, so it may be filled meanwhile.
    """
    rest = iter(images)
    if (first := next(rest, None)) is None:
        return 0
    path.parent.mkdir(parents=True, exist_ok=True)
    title = "Binned Lyman-alpha radiance along lines of sight in GSE"
    attributes = {format_key(KIND): _VERSION, "priors": changed_priors(priors)}
    with new_netcdf(path, KIND, title, credit, **attributes) as dataset:
        writer = _Writer(dataset)
        for image in chain([first], rest):
            writer.add(image)
        writer.finish()
    return writer.rays


def read_sightlines(path: Path) -> Iterator[Sightlines]:
    """Yield the rays of each image of a file that ``gcicorr sightlines`` wrote."""
    with open_netcdf(path) as dataset:
        if (version := attribute(dataset, format_key(KIND))) is None:
            raise InputError("it is no file of sightlines; 'gcicorr sightlines' writes one")
        if version > _VERSION:
            raise InputError(f"it has format {version}, and this gcicorr reads up to {_VERSION}: upgrade it")
        try:
            yield from _images(dataset)
        except (IndexError, KeyError, AttributeError, ValueError) as error:
            raise InputError(f"it is not as 'gcicorr sightlines' wrote it ({error})") from error


class _Writer:
    """Appends images to an open file."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.rays = dataset, 0
        self._images: list[tuple[ImageInfo, float, int]] = []
        self._modes: dict[tuple[Any, ...], Any] = {}
        for name, size in (("ray", None), ("xyz", 3), ("link", _NEIGHBOURS)):
            dataset.createDimension(name, size)
        for name, about in _RAYS.items():
            self._create(name, *about)
        self._create("image", "i4", "The ray's image, as an index along time")
        self._create("origin", "f8", "Position of the spacecraft in GSE", u.km, "xyz")
        self._create("direction", "f8", "Unit vector in GSE along which the ray looks", None, "xyz")
        self._create("neighbour", "i4", "Later rays whose random errors correlate; -1 is none", None, "link")
        self._create(
            "correlation", "f4", "Correlation of the random error with each neighbour's", None, "link"
        )

    def add(self, image: Sightlines) -> None:
        rays, dataset = slice(self.rays, self.rays + len(image)), self._dataset
        for name in (*_RAYS, "direction"):
            dataset[name][rays] = getattr(image, name)
        dataset["image"][rays] = np.full(len(image), len(self._images))
        dataset["origin"][rays] = np.tile(image.origin, (len(image), 1))
        later = sparse.triu(image.correlation, 1, format="csr").tocoo()
        links = later.row, np.arange(later.nnz) - np.searchsorted(later.row, later.row)
        for name, none, values in (
            ("neighbour", -1, later.col + self.rays),
            ("correlation", 0.0, later.data),
        ):
            table = np.full((len(image), _NEIGHBOURS), none)
            table[links] = values
            dataset[name][rays] = table
        modes = {
            self._mode(effect, number): values
            for effect in image.effects
            for number, values in enumerate(effect.modes)
        }
        for name in self._modes.values():
            dataset[name][rays] = modes.get(name, np.zeros(len(image)))
        self._images.append((image.info, image.g_factor, len(image)))
        self.rays = rays.stop

    def finish(self) -> None:
        dataset, (infos, factors, counts) = self._dataset, zip(*self._images, strict=True)
        times = [
            np.datetime64((each.time + timedelta(microseconds=500)).replace(tzinfo=None)) for each in infos
        ]
        add_time(dataset, times, [each.exposure for each in infos])
        add_variable(dataset, "rays", ["time"], counts, "Number of the image's rays", sample_dimension="ray")
        about = "Scatterings for each atom and second, at Earth's distance from the Sun"
        add_variable(dataset, "g_factor", ["time"], factors, about, 1 / u.s)
        for name in _INFO:
            values = [getattr(each, name) for each in infos]
            add_variable(dataset, f"image_{name}", ["time"], values, DESCRIPTIONS[name])

    def _mode(self, effect: Effect, number: int) -> str:
        """Return the name of a mode's variable, which is made when the first image has that mode."""
        about = {"term": effect.name, "kind": effect.kind, "pattern": effect.pattern, "component": number}
        about |= {name: int(getattr(effect, name)) for name in ("shared", "known", "relative")}
        if (key := tuple(about.values())) not in self._modes:
            name = f"{'mode' if effect.known else 'unknown'}_{mode_names(effect)[number]}"
            while name in self._dataset.variables:  # Images describe one term in different ways.
                name += "_"
            size = "1 sigma" if effect.known else "for a size of 1, since its size is unknown"
            text = f"Shift of the radiance by the systematic error {effect.name}, {size}"
            self._create(name, "f4", text, RAYLEIGH, **about)[: self.rays] = np.zeros(self.rays)
            self._modes[key] = name
        return self._modes[key]

    def _create(self, name: str, dtype: str, text: str, unit: Any = None, *more: str, **about: Any) -> Any:
        chunks = [_CHUNK, *(len(self._dataset.dimensions[each]) for each in more)]
        options = {"compression": "zlib", "complevel": 1, "chunksizes": chunks, "chunk_cache": _CACHE_BYTES}
        variable = self._dataset.createVariable(name, dtype, ("ray", *more), **options)
        describe(variable, text, unit, **about)
        return variable


def _images(dataset: Any) -> Iterator[Sightlines]:
    terms: dict[tuple[Any, ...], list[Any]] = {}
    for variable in dataset.variables.values():
        if "ray" in variable.dimensions:
            variable.set_var_chunk_cache(_CACHE_BYTES)
        if "term" in variable.ncattrs():
            flags = (bool(variable.getncattr(name)) for name in ("shared", "known", "relative"))
            terms.setdefault((variable.term, variable.kind, variable.pattern, *flags), []).append(variable)
    columns = [dataset[f"image_{name}"][:].tolist() for name in _INFO]
    ends = np.cumsum(dataset["rays"][:]).tolist()
    if ends[-1] != len(dataset.dimensions["ray"]):
        raise ValueError("the variable 'rays' does not add up to the number of rays")
    for number, (start, stop) in enumerate(zip([0, *ends], ends, strict=False)):
        rays, time = slice(start, stop), _EPOCH + timedelta(milliseconds=int(dataset["time"][number]))
        exposure = float(np.ptp(dataset["time_bounds"][number])) / 1000
        info = ImageInfo(time, exposure, *(column[number] for column in columns))
        arrays = {
            name: dataset[name][rays].astype({"f4": float, "i4": int, "i1": bool}[kind])
            for name, (kind, *_) in _RAYS.items()
        }
        neighbours = dataset["neighbour"][rays]
        pairs = np.array([np.nonzero(neighbours >= 0)[0], neighbours[neighbours >= 0] - start])
        effects = (
            Effect(name, kind, shared, pattern, np.array([each[rays] for each in modes], float), *flags)
            for (name, kind, pattern, shared, *flags), modes in terms.items()
        )
        yield Sightlines(
            info,
            float(dataset["g_factor"][number]),
            dataset["origin"][start],
            correlation=correlation_matrix(
                pairs, dataset["correlation"][rays][neighbours >= 0], stop - start
            ),
            effects=tuple(effect for effect in effects if effect.modes.any()),
            **arrays,
        )

"""The variables of an open daily file, found by their usual names and put in their usual order."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.extensions import FORMAT_KEY
from gcicorr.core.header import header_text
from gcicorr.core.units import parse_unit, radiance_factor
from gcicorr.instrument.names import CHANNELS
from gcicorr.io import limits
from gcicorr.io.netcdf import axes, mission
from gcicorr.io.netcdf.conventions import result_kind_of, stated_unit
from gcicorr.io.netcdf.packing import attribute, holds_text, strings, values
from gcicorr.io.product import check_format

_ALL = slice(None)


class Day:
    """An open daily file of `count` images of one `shape`. Use it only while the file is open.

    Attributes
    ----------
    roles
        For each dimension, "time", "row", "col" or None.
    """

    def __init__(self, dataset: Any, path: Path) -> None:
        check_format(attribute(dataset, FORMAT_KEY))
        self.dataset, self.path = dataset, path
        self.name = mission.parse_name(path, exact=False)
        self._names = mission.variable_names()
        self._variables = {name.lower(): variable for name, variable in dataset.variables.items()}
        if self.find("images") is None and "irr_121" in self._variables:
            raise InputError("it is a solar_flux reference, not an image; add it with 'gcicorr caldb add'")
        if kind := result_kind_of(dataset):
            raise InputError(f"it is a {kind} file of gcicorr's, and holds no image")
        self.images = self.require("images")
        self.roles = {name: self._stated_role(name) for name in dataset.dimensions}
        places, dimensions = axes.positions(self.images, self.roles), self.images.dimensions
        self._dimensions = {role: dimensions[place] for role, place in places.items()}
        self.roles |= {name: role for role, name in self._dimensions.items() if dimensions.count(name) == 1}
        self.count = self.images.shape[places["time"]] if "time" in places else 1
        self.shape = (self.images.shape[places["row"]], self.images.shape[places["col"]])
        limits.check_count(self.count, limits.MAX_FRAMES, "images")
        limits.check_shape(self.shape)
        if not self.images.size:
            raise InputError("the file holds no image")
        # Some write (x, y) for an image's first and second index, so these two names alone are no proof.
        is_bare_x = self._dimensions["col"].lower() == "x" and self._names["col"] != "x"
        if places["col"] < places["row"] and is_bare_x:
            advice = f"if it is the row, put 'row: x' in the file that {mission.NAMES_VARIABLE} names"
            warn(InputWarning(f"the dimension x comes before y, and was taken as the column; {advice}"))

    @property
    def is_product(self) -> bool:
        """Whether gcicorr wrote the file, with a whole header for each image."""
        return mission.HEADER_VARIABLE in self._variables

    @property
    def is_ours(self) -> bool:
        """Whether gcicorr wrote the file, even if its headers have been dropped since."""
        return self.is_product or attribute(self.dataset, FORMAT_KEY) is not None

    @property
    def channel(self) -> str | None:
        """The channel in the file's name, or else in its attributes."""
        words = f"{self.path.name} {attribute(self.dataset, 'Channel', 'Logical_source')}".upper()
        match = re.search(rf"(?<![A-Z])({'|'.join(CHANNELS)})(?![A-Z])", words)
        return self.name.channel if self.name else match and match[0]

    @property
    def unit(self) -> str:
        """The unit of the images. If the file states none, it follows from the level in its name."""
        usual = "Rayleigh" if self.name and self.name.level == "L1C" else "DN"
        stated = stated_unit(self.images)
        return header_text(stated if stated or self.is_product else usual)

    @property
    def level(self) -> str | None:
        """L1C for radiance whatever the file is called, or else the level in its name."""
        if radiance_factor(parse_unit(self.unit)):
            return "L1C"
        return self.name.level if self.name else None

    @cached_property
    def spans(self) -> tuple[axes.Span, axes.Span] | None:
        """The rows and the columns that remain of the image as it was written; None if nothing tells."""
        if self.is_ours and (numbers := self.find(mission.PIXEL_VARIABLE)) is not None:
            rows, cols = self._pixel_numbers(numbers)
            return axes.span_of(rows, "row"), axes.span_of(cols, "col")
        spans = [self._coordinate_span(role) for role in ("row", "col")]
        return (spans[0] or axes.Span(), spans[1] or axes.Span()) if any(spans) else None

    @property
    def origin(self) -> tuple[int, int]:
        """The pixel (x, y) of the image as it was written, at which the file's images now start."""
        return (self.spans[1].start, self.spans[0].start) if self.spans else (0, 0)

    def find(self, usual: str) -> Any:
        """Return a variable by the name that the user gave it, or by its usual one, or None."""
        for name in (self._names.get(usual, usual), usual):
            if name.lower() in self._variables:
                return self.dataset.variables.get(name, self._variables[name.lower()])
        return None

    def require(self, usual: str) -> Any:
        """Return a variable, or raise `InputError` that says how to name it."""
        if (variable := self.find(usual)) is None:
            raise InputError(
                f"the variable '{self._names.get(usual, usual)}' is missing; if it has another name, put "
                f"'{usual}: NAME' in a YAML file and set {mission.NAMES_VARIABLE} to its path"
            )
        return variable

    def time_axis(self, variable: Any) -> int | None:
        """Return the place of time among a variable's dimensions, or None."""
        roles = [self.roles.get(name) for name in variable.dimensions]
        return roles.index("time") if "time" in roles else None

    def rows(self, usual: str, width: int = 1) -> np.ndarray:
        """Return a small variable as floats, (count, width). One row can serve the whole file."""
        variable = self.require(usual)
        if variable.size in (width, self.count * width):
            array = values(variable).astype(float)
            array = np.moveaxis(array, self.time_axis(variable) or 0, 0) if array.ndim else array
            if array.size == width or len(array) == self.count:
                ordered = array.reshape(-1, width)[:, self._component_order(variable, width)]
                return np.broadcast_to(ordered, (self.count, width))
        shape = (self.count, width) if width > 1 else (self.count,)
        raise InputError(f"'{variable.name}' has shape {variable.shape}, not {shape}")

    def texts(self, usual: str) -> list[str]:
        """Return a variable of strings, one for each image. Numbers are looked up in CF's flag_meanings."""
        variable = self.require(usual)
        texts = strings(variable) if variable.size <= limits.MAX_TABLE_BYTES else []
        if len(texts) not in (1, self.count):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, for {self.count} images")
        if not holds_text(variable) and (meanings := attribute(variable, "flag_meanings")):
            codes = map(str, np.ravel(attribute(variable, "flag_values")))
            words = dict(zip(codes, str(meanings).split(), strict=False))
            texts = [words.get(text, text) for text in texts]
        return texts * (self.count // len(texts))

    def plane(self, variable: Any, index: int, *, raw: bool = False) -> np.ndarray:
        """Return one image's plane of a variable, (rows, cols): as floats, or `raw` as it is stored."""
        where, swap = self._select(variable, index)
        plane = variable[where] if raw else values(variable, where, restore_zeros=variable is self.images)
        rows, cols = (-1 if span.flipped else 1 for span in self.spans or (axes.Span(), axes.Span()))
        return np.ascontiguousarray((plane.T if swap else plane)[::rows, ::cols])

    def optional_plane(self, usual: str, index: int) -> np.ndarray | None:
        """Return `plane`, or None if the variable is absent or has no value for this image."""
        if (variable := self.find(usual)) is None:
            return None
        plane = self.plane(variable, index)
        return None if np.isnan(plane).all() else plane

    def _component_order(self, variable: Any, width: int) -> list[int]:
        """Return the places of x, y, z and w in a vector, by the labels of its dimension if it has any."""
        usual = list("xyzw"[:width])
        for labels in map(self.dataset.variables.get, variable.dimensions if width > 1 else ()):
            if labels is not None and holds_text(labels) and labels.shape[:1] == (width,):
                letters = [text.strip().lower()[-1:] for text in strings(labels)]
                if sorted(letters) == sorted(usual):
                    return [letters.index(letter) for letter in usual]
        return list(range(width))

    def _stated_role(self, dimension: str) -> str | None:
        renamed = {self._names[role].lower(): role for role in ("row", "col") if self._names[role] != role}
        if dimension.lower() in renamed:
            return renamed[dimension.lower()]
        if (time := self.find("time")) is not None and time.dimensions[:1] == (dimension,):
            return None if time.dtype == "S1" and time.ndim == 1 else "time"
        coordinate = self.dataset.variables.get(dimension)
        role = axes.usual_role(dimension, None if coordinate is None else attribute(coordinate, "axis"))
        return None if role in renamed.values() else role

    def _select(self, variable: Any, index: int, row: slice = _ALL, col: slice = _ALL) -> tuple[Any, bool]:
        """Return the index of part of an image's plane, and whether what it selects is transposed."""
        places = axes.positions(variable, self.roles)
        sizes = dict(zip(axes.ROLES, (self.count, *self.shape), strict=True))
        if any(variable.shape[place] != sizes[role] for role, place in places.items()):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, not {self.images.shape}")
        parts = {
            places[role]: part
            for role, part in zip(axes.ROLES, (index, row, col), strict=True)
            if role in places
        }
        return tuple(parts.get(place, 0) for place in range(variable.ndim)), places["col"] < places["row"]

    def _pixel_numbers(self, variable: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the original row of each row, and column of each column, from a product's own record."""
        down, across = (
            values(variable, self._select(variable, 0, **{role: slice(1)})[0]).ravel()
            for role in ("col", "row")
        )
        if np.isnan(down).any() or np.isnan(across).any():  # Blanked by xarray's `where`: read it all.
            where, swap = self._select(variable, 0)
            whole = values(variable, where).T if swap else values(variable, where)
            rows, cols = np.divmod(whole, mission.ROW_STRIDE)
            return np.fmax.reduce(rows, axis=1), np.fmax.reduce(cols, axis=0)
        return down // mission.ROW_STRIDE, across % mission.ROW_STRIDE

    def _coordinate_span(self, role: str) -> axes.Span | None:
        """Return the span that a coordinate variable gives, if it counts pixels, from 0 or from 1."""
        variable = self.dataset.variables.get(self._dimensions[role])
        if variable is None or variable.ndim != 1 or holds_text(variable):
            return None
        pixels, unit = values(variable), str(attribute(variable, "units") or "1").lower()
        if not unit.startswith(("1", "pix", "px")) or not pixels.min() >= 0 or (2 * pixels % 1).any():
            return None
        span = axes.span_of(np.floor(pixels), role)  # Centres may be at halves.
        if span.start != 1:
            return span
        if pixels.size.bit_count() == 1:  # A power of two is a whole detector, counted from 1.
            return span._replace(start=0)
        cause = f"the coordinate '{variable.name}' starts at 1, which was taken for a crop by one pixel"
        warn(InputWarning(f"{cause}; if it only counts from 1, drop it"))
        return span

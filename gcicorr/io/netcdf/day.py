"""The variables of an open daily file, found by their usual names and checked for shape."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gcicorr.core.errors import InputError
from gcicorr.core.frame import RADIANCE_UNIT, header_text
from gcicorr.core.units import parse_unit
from gcicorr.io import limits
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.file import attribute, strings, values
from gcicorr.io.product import FORMAT_KEY, check_format


class Day:
    """An open daily file of `count` images of one `shape`. Use it only while the file is open."""

    def __init__(self, dataset: Any, path: Path) -> None:
        check_format(attribute(dataset, FORMAT_KEY))
        self.dataset, self.path = dataset, path
        self.name = mission.parse_name(path, exact=False)
        self._names = mission.variable_names()
        self._variables = {name.lower(): variable for name, variable in dataset.variables.items()}
        if self.find("images") is None and "irr_121" in self._variables:
            raise InputError("it is a solar_flux reference, not an image; add it with 'gcicorr caldb add'")
        self.images = self.require("images")
        if self.images.ndim != 3:
            raise InputError(f"'{self.images.name}' has {self.images.ndim} dimensions, not time, row, col")
        self.count, self.shape = self.images.shape[0], self.images.shape[1:]
        limits.check_count(self.count, limits.MAX_FRAMES, "images")
        limits.check_shape(self.shape)
        if not self.images.size:
            raise InputError("the file holds no image")

    @property
    def is_product(self) -> bool:
        """Whether gcicorr wrote the file, with a whole header for each image."""
        return mission.HEADER_VARIABLE in self._variables

    @property
    def channel(self) -> str | None:
        """The channel in the file's name, or else in its attributes."""
        words = f"{self.path.name} {attribute(self.dataset, 'Channel', 'Logical_source')}".upper()
        match = re.search(r"(?<![A-Z])[NW]FI(?![A-Z])", words)
        return self.name.channel if self.name else match and match[0]

    @property
    def unit(self) -> str:
        """The unit of the images. If the file states none, it follows from the level in its name."""
        usual = "Rayleigh" if self.name and self.name.level == "L1C" else "DN"
        stated = attribute(self.images, "units")
        return header_text(stated if stated or self.is_product else usual)

    @property
    def level(self) -> str | None:
        """L1C for radiance whatever the file is called, or else the level in its name."""
        unit = parse_unit(self.unit)
        if unit is not None and unit.is_equivalent(RADIANCE_UNIT):
            return "L1C"
        return self.name.level if self.name else None

    def find(self, usual: str) -> Any:
        """Return a variable by the name that the user gave it, or by its usual one, or None."""
        names = (self._names.get(usual, usual).lower(), usual.lower())
        return next((self._variables[name] for name in names if name in self._variables), None)

    def require(self, usual: str) -> Any:
        """Return a variable, or raise `InputError` that says how to name it."""
        if (variable := self.find(usual)) is None:
            raise InputError(
                f"the variable '{self._names[usual]}' is missing; if it has another name, put "
                f"'{usual}: NAME' in a YAML file and set {mission.NAMES_VARIABLE} to its path"
            )
        return variable

    def rows(self, usual: str, width: int = 1) -> np.ndarray:
        """Return a small variable as one row for each image. One row can serve the whole file."""
        variable = self.require(usual)
        shape = (self.count, width) if width > 1 else (self.count,)
        if variable.shape not in (shape, shape[1:], (self.count, width)):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, not {shape}")
        return np.broadcast_to(values(variable).astype(float).reshape(-1, width), (self.count, width))

    def texts(self, usual: str) -> list[str]:
        """Return a variable of strings, one for each image."""
        variable = self.require(usual)
        texts = strings(variable) if variable.size <= limits.MAX_TABLE_BYTES else []
        if len(texts) not in (1, self.count):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, for {self.count} images")
        return texts * (self.count // len(texts))

    def plane(self, usual: str, index: int) -> np.ndarray | None:
        """Return one image's plane of a variable, or None if the variable or the plane is absent."""
        if (variable := self.find(usual)) is None:
            return None
        if variable.shape not in (self.shape, self.images.shape):
            raise InputError(f"'{variable.name}' has shape {variable.shape}, not {self.images.shape}")
        plane = values(variable, index if variable.ndim == 3 else ...)
        return None if np.isnan(plane).all() else plane
